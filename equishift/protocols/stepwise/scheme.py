"""The paper's iteration: walk along the stable branch in equal steps, each designed on its own."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array, show
from equishift.budget import check_budget
from equishift.equilibria import Equilibrium, follow_branch
from equishift.equilibria.equilibrium import is_same
from equishift.equilibria.target import ACROSS_BRANCHES, branch_end
from equishift.errors import InvalidRequestError, Notice, TargetNotReachedError, TooLargeError
from equishift.protocols.method import Design, Method, Optimality, Step
from equishift.protocols.move import Move, most_rows
from equishift.protocols.protocol import PLOT_ROWS, Protocol
from equishift.protocols.stepwise.linear_step import LinearStep, expand_cost, linearise
from equishift.protocols.stepwise.sampling import Curve, deviation, sample_curve, thinned
from equishift.protocols.stepwise.universality import universality_of

MAX_STEPS = 1000


class StepDesign(NamedTuple):
    """Λ(t) between a step's two jumps."""

    curve: Curve
    optimality: Optimality = "unchecked"
    reason: str = ""
    """Why the curve is a maximum or a saddle."""


@dataclass(frozen=True)
class Stepwise(Method):
    """`steps` divide the control's change and the duration equally. Each ends with `settle` of it at rest."""

    steps: int = 1
    settle: float = 0.0

    @abstractmethod
    def design_step(self, step: LinearStep) -> StepDesign:
        """Return the control within one linearised step."""

    def design(self, move: Move) -> Design:
        self._check(move)
        stops = _stops(move, self.steps)
        times = np.linspace(0, move.duration, self.steps + 1)
        active = (1 - self.settle) * move.duration / self.steps
        steps, pieces = [], []
        warnings: dict[str, Notice] = {}
        for index in range(self.steps):
            check_budget()
            start, end = stops[index], stops[index + 1]
            coefficients, is_truncated = expand_cost(move, start)
            linear = linearise(move, start, end, active, coefficients)
            design = self.design_step(linear)
            piece, strayed = self._rows(move, linear, design.curve)
            pieces.append(Protocol(piece.time, start.control + piece.control / move.model.gain))
            steps.append(
                Step(
                    start_time=float(times[index]),
                    end_time=float(times[index + 1]),
                    equilibrium=start,
                    destination=end,
                    coefficients=coefficients,
                    r_tau=_finite(np.sqrt(np.abs(linear.squared_rates).max()) * active),
                    coupling=_finite(linear.coupling),
                    universality=universality_of(linear),
                    optimality=design.optimality,
                )
            )
            for notice in _notices(move, index, design, is_truncated, strayed):
                warnings.setdefault(notice.code, notice)
        protocol = _joined(steps, pieces, has_rest=self.settle > 0)
        if len(protocol.time) < (rows := move.samples or PLOT_ROWS):
            protocol = protocol.subdivided(rows)
        return Design(protocol, _overall(steps), tuple(warnings.values()), tuple(steps))

    def _check(self, move: Move) -> None:
        if not move.model.has_added_control:
            raise InvalidRequestError(
                f"The method `{self.kind}` is the paper's, which solves each step for u = q′ − F(q). That "
                "needs a control added to every coordinate, and this model has named controls. Use the "
                "method `optimal`, or `ramp`.",
                "/method",
                remedies=[{"method": "ramp"}],
            )
        if not move.at_rest or move.start.flat_rate:
            raise InvalidRequestError(
                f"The method `{self.kind}` linearises about a stable state with a finite relaxation time, "
                "and the start is none. Use the method `optimal`.",
                "/method",
            )
        move.refuse_limits(self.kind)
        move.refuse_exact_arrival(self.kind)
        if self.steps > MAX_STEPS:
            raise TooLargeError(
                f"The limit is {MAX_STEPS} steps. Use fewer: many steps tend to a plain ramp.",
                "/method/steps",
            )
        if self.steps < 1:
            raise InvalidRequestError("There must be a step. Give `steps` of 1 or more.", "/method/steps")
        if not 0 <= self.settle < 1:
            raise InvalidRequestError(
                "`settle` is a fraction. Give 0 or more, and under 1.", "/method/settle"
            )

    def _rows(self, move: Move, step: LinearStep, curve: Curve) -> tuple[Protocol, float]:
        """Return a step's rows, and how far keeping only `samples` of them takes it from the curve."""
        # A stiff system follows every kink between lines, and pays for it.
        stiffness = np.abs(step.relaxation).max() * step.duration
        tolerance = float(np.clip(1e-4 / stiffness, 2e-7, 1e-6))
        fine = sample_curve(
            curve, step.duration, tolerance, max(most_rows(move.model.size) // self.steps, 64)
        )
        if move.samples is None:
            return fine, 0.0
        coarse = thinned(fine, (move.samples - 2) // self.steps)
        return coarse, deviation(coarse, fine)


def _stops(move: Move, steps: int) -> list[Equilibrium]:
    """Return the equilibria at the steps' ends, the start first."""
    stops = [move.start]
    for control in np.linspace(move.start.control, move.target.control, steps + 1)[1:]:
        branch = follow_branch(move.model, stops[-1], control, rows=2)
        stops.append(branch_end(branch, move.start, move.target.control))
    if not is_same(move.model, stops[-1], move.target):
        raise TargetNotReachedError(
            f"A stepwise method follows the stable branch, which leads to {show(stops[-1].state)}, not to "
            f"the target {show(move.target.state)}. {ACROSS_BRANCHES}",
            "/target/state",
        )
    return stops


def _joined(steps: Sequence[Step], pieces: Sequence[Protocol], has_rest: bool) -> Protocol:
    """Put the steps end to end. Without a rest between them, two jumps in a row become one."""
    times: list[Array] = [np.zeros(1)]
    controls: list[Array] = [steps[0].equilibrium.control[None]]
    for step, piece in zip(steps, pieces, strict=True):
        time = np.minimum(step.start_time + piece.time, step.end_time)
        time[-1] = time[-1] if has_rest else step.end_time
        held = [time[-1], step.end_time] if has_rest else [step.end_time] if step is steps[-1] else []
        times += [time, np.array(held)]
        controls += [piece.control, np.tile(step.destination.control, (len(held), 1))]
    time, control = np.concatenate(times), np.concatenate(controls)
    is_new = np.append(True, (np.diff(time) > 0) | np.diff(control, axis=0).any(axis=1))
    return Protocol(time[is_new], control[is_new])


def _overall(steps: Sequence[Step]) -> Optimality:
    kinds = {step.optimality for step in steps}
    if len(kinds) == 1:
        return kinds.pop()
    return "unchecked" if "unchecked" in kinds else "saddle"


def _notices(
    move: Move, index: int, design: StepDesign, is_truncated: bool, strayed: float
) -> Iterator[Notice]:
    if design.optimality in ("maximum", "saddle"):
        weights = " For a community, η = 1/q* often makes K positive." if move.model.nonnegative.all() else ""
        yield Notice(
            "not_a_minimum",
            f"The protocol of step {index + 1} is a {design.optimality} of its linearised cost, not a "
            f"minimum: {design.reason}. Change the cost or shorten the steps, or use the method "
            f"`optimal`.{weights}",
            "/cost",
        )
    if is_truncated:
        yield Notice(
            "cost_truncated",
            f"From step {index + 1}, the cost has terms that the paper's expansion into ν, α, γ and η "
            "drops, so they played no part in the design. `cost` includes them. The method `optimal` takes "
            "the whole cost.",
            "/cost",
        )
    if strayed > 1e-3:
        yield Notice(
            "few_samples",
            f"With so few rows, step {index + 1} strays from its exact curve by {strayed:.2%} of its size. "
            "Ask for more `samples`, or leave the field out.",
            "/samples",
        )


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
