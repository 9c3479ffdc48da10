"""A solved problem as a response spells it."""

from typing import Self

import numpy as np

from equishift.protocols.method import Optimality, Step, Universality
from equishift.protocols.solve import Solution
from equishift.protocols.statistics import Density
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


class DensityOut(Schema):
    """The probability density of one coordinate over time, on a grid that is small enough to draw."""

    time: VectorOut
    state: VectorOut
    """The middles of equal bins."""
    values: RowsOut
    """The probability in each bin over its width, to three digits, with a row for each time."""

    @classmethod
    def of(cls, density: Density) -> Self:
        unit = 10.0 ** (np.floor(np.log10(density.values.max(axis=1, keepdims=True) + 1e-300)) - 2)
        rows = [
            [float(f"{each:.4g}") for each in row]
            for row in (np.round(density.values / unit) * unit).tolist()
        ]
        return cls(time=density.time, state=density.state, values=np.array(rows))


class ProtocolResponse(Schema):
    """A protocol, with the path and the cost that it has under the true nonlinear drift."""

    method: str
    optimality: Optimality
    """Of the problem that the method solved. A `minimum` is local, and has passed a second-order check."""
    cost: float | None
    """Of this very curve, jumps included; `null`, with a warning, if infinite. For `stochastic`, the mean."""
    ramp_cost: float | None
    cost_kt: float | None
    """For the work on a trap, `cost` in units of kT; otherwise `null`."""
    ramp_cost_kt: float | None
    error_estimate: float | None
    """For `optimal` and `stochastic`, how far `cost` may lie from the least one."""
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
    mean_cost: float | None = None
    """The mean over all trials, where the noise is known and the mean needs no sampling."""
    mean_cost_error: float | None = None
    """A bound on the error of `mean_cost`."""
    ramp_mean_cost: float | None = None
    mean_cost_kt: float | None = None
    ramp_mean_cost_kt: float | None = None
    free_energy_change: float | None = None
    """For the work from a start in equilibrium, ΔF from that start to equilibrium under the last control."""
    dissipated_work: float | None = None
    """`mean_cost` less `free_energy_change`."""
    free_energy_change_kt: float | None = None
    dissipated_work_kt: float | None = None
    failure_probability: float | None = None
    """Under the request's noise and conditions, where it needs no sampling."""
    failure_error: float | None = None
    """A bound on the error of `failure_probability`."""
    ramp_failure_probability: float | None = None
    std: RowsOut | None = None
    """For `stochastic`, the standard deviation about `state`: both are of the trials not yet absorbed."""
    density: DensityOut | None = None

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
            mean_cost=solution.mean_cost,
            mean_cost_error=solution.mean_cost_error,
            ramp_mean_cost=solution.ramp_mean_cost,
            mean_cost_kt=solution.in_kt(solution.mean_cost),
            ramp_mean_cost_kt=solution.in_kt(solution.ramp_mean_cost),
            free_energy_change=solution.free_energy_change,
            dissipated_work=solution.dissipated_work,
            free_energy_change_kt=solution.in_kt(solution.free_energy_change),
            dissipated_work_kt=solution.in_kt(solution.dissipated_work),
            failure_probability=solution.failure_probability,
            failure_error=solution.failure_error,
            ramp_failure_probability=solution.ramp_failure_probability,
            std=solution.std,
            density=DensityOut.of(solution.density) if solution.density else None,
        )
