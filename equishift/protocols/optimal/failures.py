"""The errors of the method `optimal`, each with its cause. `remedies` adds the changes that it has tested."""

import numpy as np

from equishift.arrays import Array, count, show
from equishift.equilibria import relax
from equishift.errors import (
    DegenerateCostError,
    InfeasibleError,
    InvalidRequestError,
    NotConvergedError,
    TargetNotReachedError,
    UnboundedCostError,
)
from equishift.protocols.move import Move
from equishift.protocols.optimal.interior.outcome import Outcome


def rewards_wiggles() -> UnboundedCostError:
    return UnboundedCostError(
        "The cost has no minimum: it keeps falling as the control oscillates ever faster or wider. For a "
        "bilinear cost, that is so when K = α − γ + sym(ηM) is not positive, with M = −∂F/∂q. "
        "Change the weights until it is, or set `limits.slew`.",
        "/cost",
    )


def falls_without_end(outcome: Outcome) -> UnboundedCostError:
    peak = np.abs(outcome.path.pushes).max()
    return UnboundedCostError(
        f"The cost has no minimum: it had fallen to {outcome.cost:.3g}, and was still falling, when the "
        f"control had strayed by {peak:.3g}. Over this duration a wide swing gains more than it costs. "
        "Shorten the duration, set `limits.slew`, or use the cost `effort` with `arrival: exact`.",
        "/cost",
    )


def needs_impulse() -> UnboundedCostError:
    return UnboundedCostError(
        "The cost has no minimum: nothing in it grows with the square of the control, so it keeps falling as "
        "the control becomes a taller and shorter spike. Add such a term, or set `limits`.",
        "/cost",
    )


def not_unique() -> DegenerateCostError:
    return DegenerateCostError(
        "The cost does not single out a protocol: it does not depend on the path of some control, or too "
        "weakly. Add a term that charges for every control, as the cost `work` does.",
        "/cost",
    )


def effortless(move: Move) -> DegenerateCostError:
    what = "effort" if move.lagrangian.dose_weights is None else "dose"
    return DegenerateCostError(
        f"With `arrival: relax`, the least {what} is trivial: leave the control alone, and jump to the "
        "target's at the very end, for a cost of 0. Use `arrival: exact` or `arrival: near`, so that the "
        "state must arrive too.",
        "/arrival",
    )


def undefined_cost() -> InvalidRequestError:
    return InvalidRequestError(
        "The cost has no finite value along a ramp, nor along the straight line to the target. Check its "
        "formula for a logarithm, a root or a division that fails there.",
        "/cost",
    )


def out_of_reach(move: Move, state: Array) -> InfeasibleError:
    return InfeasibleError(
        f"No protocol within the limits {_aim(move)} in this time. {_closest(move, state)}",
        "/limits",
        closest_state=state.tolist(),
    )


def not_reached(move: Move, state: Array, starts: int) -> NotConvergedError:
    hint = (
        " A system that is steered through few controls, or in one direction only, often comes close to a "
        "state that it can never reach exactly."
    )
    return NotConvergedError(
        f"From {count(starts, 'start')}, no protocol was found that {_aim(move)} in this time, though one "
        f"may exist. {_closest(move, state)}{hint * (move.arrival == 'exact')}",
        "/arrival",
        closest_state=state.tolist(),
    )


def _aim(move: Move) -> str:
    verb = "reaches" if move.arrival == "exact" else "comes near enough to"
    return f"{verb} the target {show(move.target.state)}"


def _closest(move: Move, state: Array) -> str:
    return f"The closest ends at {show(state)}, {np.linalg.norm(state - move.target.state):.2g} away."


def weakly_controllable() -> NotConvergedError:
    return NotConvergedError(
        "The system has weak controllability: in this time, the controls can hardly move it along some "
        "direction, so exact arrival is lost in rounding. Ask only to come near the target, allow more time, "
        "or steer more coordinates.",
        "/arrival",
    )


def wrong_basin(move: Move, final: Array) -> TargetNotReachedError:
    reached = relax(move.model, final, move.target.control)
    fate = f"relaxes to {show(reached.state)}" if reached else "never settles"
    return TargetNotReachedError(
        f"The cheapest protocol leaves the system at {show(final)}, from where it {fate} instead of "
        f"relaxing to the target {show(move.target.state)}. Ask for an `arrival` that takes it there.",
        "/arrival",
    )


def no_convergence(move: Move) -> NotConvergedError:
    smoothing = " A slew limit, or `limits.hold`, tames a cost that asks for a rough control."
    return NotConvergedError(
        "The search for the least cost did not converge, though there may be one. Try another duration, a "
        f"nearer target or other limits.{smoothing * (move.bounds.hold is None)}",
        "/method",
    )


def inaccurate(error: float, intervals: int) -> NotConvergedError:
    return NotConvergedError(
        f"The cost is only good to {error:.1g} of itself on {intervals} intervals, and no finer mesh is "
        f"within reach. To accept a protocol with its stated error, ask for {intervals // 8} `samples`.",
        "/samples",
    )


def too_sensitive() -> NotConvergedError:
    return NotConvergedError(
        "The cheapest path lingers where the system is unstable, so that even rounding errors throw it off "
        "course. No open-loop protocol can follow it. Shorten the duration.",
        "/duration",
    )


def beaten(kind: str, cost: float) -> NotConvergedError:
    return NotConvergedError(
        f"No minimum was found below {cost:.7g}, which the method `{kind}` achieves. Use that method.",
        "/method",
    )


def cannot_vanish(name: str) -> InfeasibleError:
    return InfeasibleError(
        f"The target has no {name!r}, and a species that cannot be removed only dwindles: it never reaches "
        "exactly 0. With `arrival: near` it need only come close, and then dies out by itself.",
        "/limits/lower",
    )


def cannot_appear(name: str) -> InfeasibleError:
    return InfeasibleError(
        f"The start has no {name!r}, the target has, and no control within the limits adds any. Give a "
        "control an inflow of it, or start from a state that has some.",
        "/target",
    )
