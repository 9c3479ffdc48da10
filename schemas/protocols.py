"""A solved problem as a response spells it."""

from typing import Self

from equishift.protocols.method import Optimality, Step, Universality
from equishift.protocols.solve import Solution
from schemas.base import RowsOut, Schema, VectorOut, WarningOut, warnings_out
from schemas.equilibria import EquilibriumOut


class CoefficientsOut(Schema):
    """The cost's expansion about an equilibrium, in the paper's terms, one entry for each coordinate."""

    nu: VectorOut
    alpha: VectorOut
    gamma: VectorOut
    eta: VectorOut
    eta_tilde: VectorOut


class StepOut(Schema):
    """One linearised step."""

    start_time: float
    end_time: float
    equilibrium: EquilibriumOut
    """Where the step starts, and is linearised."""
    leading_eigenvalue: float
    coefficients: CoefficientsOut
    r_tau: float | None
    """The largest |r|·τ, with r² = ν/a as in the paper; `null` where it is infinite."""
    coupling: float | None
    """The largest Σⱼ≠ᵢ|Mᵢⱼ| / |Mᵢᵢ|; `null` where it is infinite."""
    universality: Universality
    """Whether the cost-free formula solves this step: always, only while rτ ≪ 1, or not at all."""
    optimality: Optimality
    lag: float
    """The distance still to go at the step's end, as a share of the step's whole distance."""

    @classmethod
    def of(cls, step: Step, lag: float) -> Self:
        return cls(
            start_time=step.start_time,
            end_time=step.end_time,
            equilibrium=EquilibriumOut.of(step.equilibrium),
            leading_eigenvalue=step.equilibrium.leading_eigenvalue,
            coefficients=CoefficientsOut(**vars(step.coefficients)),
            r_tau=step.r_tau,
            coupling=step.coupling,
            universality=step.universality,
            optimality=step.optimality,
            lag=lag,
        )


class ProtocolResponse(Schema):
    """A protocol, with the path and the cost that it has under the true nonlinear drift."""

    method: str
    optimality: Optimality
    """Of the problem that the method solved. A `minimum` is local, and has passed a second-order check."""
    cost: float | None
    """Of this very curve, jumps included; `null`, with a warning, if it is infinite."""
    ramp_cost: float | None
    cost_kt: float | None
    """For the work on a trap, `cost` in units of kT; otherwise `null`."""
    ramp_cost_kt: float | None
    error_estimate: float | None
    """For `optimal`, how far `cost` may lie above the least one."""
    iterations: int | None
    starts: int | None
    """How many first guesses the search tried."""
    minima: int | None
    """How many distinct local minima they led to."""
    warnings: list[WarningOut]
    names: list[str]
    control_names: list[str]
    start: EquilibriumOut
    target: EquilibriumOut
    time: VectorOut
    """The protocol is straight between rows, and a repeated time is a jump."""
    control: RowsOut
    state: RowsOut
    steps: list[StepOut]
    """Empty unless the method is stepwise."""

    @classmethod
    def of(cls, solution: Solution) -> Self:
        return cls(
            method=solution.method,
            optimality=solution.optimality,
            cost=solution.cost,
            ramp_cost=solution.ramp_cost,
            cost_kt=solution.in_kt(solution.cost),
            ramp_cost_kt=solution.in_kt(solution.ramp_cost),
            error_estimate=solution.error_estimate,
            iterations=solution.iterations,
            starts=solution.starts,
            minima=solution.minima,
            warnings=warnings_out(solution.warnings),
            names=list(solution.names),
            control_names=list(solution.control_names),
            start=EquilibriumOut.of(solution.start),
            target=EquilibriumOut.of(solution.target),
            time=solution.protocol.time,
            control=solution.protocol.control,
            state=solution.state,
            steps=[StepOut.of(*pair) for pair in zip(solution.steps, solution.lags, strict=True)],
        )
