"""The errors of the method `optimal`, each with its cause. `remedies` adds the changes that it has tested."""

import numpy as np

from equishift.arrays import Array, show
from equishift.equilibria import relax
from equishift.errors import (
    DegenerateCostError,
    InfeasibleError,
    InvalidRequestError,
    NotConvergedError,
    TargetNotReachedError,
    UnboundedCostError,
)
from equishift.models import Linear
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.radau import LAST_STAGE
from equishift.protocols.optimal.interior.outcome import Outcome


def rewards_wiggles() -> UnboundedCostError:
    return UnboundedCostError(
        "The cost has no minimum: it keeps falling as the control oscillates ever faster or wider. For a "
        "bilinear cost, that is so when K = α − γ + sym(ηM) is not positive, with M = −∂F/∂q. "
        "Change the weights until it is, or set `limits.slew`.",
        "/cost",
    )


def falls_without_end(move: Move, outcome: Outcome) -> UnboundedCostError:
    peak = np.abs(outcome.path.pushes / move.model.gain).max()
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


def effortless() -> DegenerateCostError:
    return DegenerateCostError(
        "With `arrival: relax`, the least effort is trivial: leave the control alone, and jump to the "
        "target's at the very end, for a cost of 0. Use `arrival: exact`, so that the state must arrive too.",
        "/arrival",
    )


def undefined_cost() -> InvalidRequestError:
    return InvalidRequestError(
        "The cost has no finite value along a ramp, nor along the straight line to the target. Check its "
        "formula for a logarithm, a root or a division that fails there.",
        "/cost",
    )


def out_of_reach(move: Move, closest: Outcome) -> InfeasibleError:
    state = move.start.state + closest.path.unknowns[-1, LAST_STAGE]
    # The reachable set is convex for a linear model, and an interval in one dimension.
    certain = isinstance(move.model, Linear) or move.model.size == 1
    claim = (
        "No protocol within the limits reaches"
        if certain
        else "No protocol was found that, within the limits, reaches"
    )
    return InfeasibleError(
        f"{claim} the target {show(move.target.state)} in this time. The closest ends at {show(state)}, "
        f"{np.linalg.norm(state - move.target.state):.2g} away. Widen the limits, or allow more time.",
        "/limits",
        closest_state=state.tolist(),
    )


def wrong_basin(move: Move, final: Array) -> TargetNotReachedError:
    reached = relax(move.model, final, move.target.control)
    fate = f"relaxes to {show(reached.state)}" if reached else "never settles"
    return TargetNotReachedError(
        f"The cheapest protocol leaves the system at {show(final)}, from where it {fate} instead of "
        f"relaxing to the target {show(move.target.state)}. Use `arrival: exact`, which takes it there.",
        "/arrival",
    )


def no_convergence() -> NotConvergedError:
    return NotConvergedError(
        "The search for the least cost did not converge. Try another duration, a nearer target or other "
        "limits. A small term in `du^2`, or a slew limit, tames a cost that asks for a rough control.",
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
        "0. Allow a control below 0 for it, or give it a small abundance in the target.",
        "/limits/lower",
    )
