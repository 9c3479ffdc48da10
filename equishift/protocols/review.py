"""What a user should be warned of, judging by how a protocol plays on the true drift."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from equishift.arrays import show
from equishift.equilibria import relax, relaxes_to
from equishift.equilibria.equilibrium import is_same
from equishift.equilibria.target import ACROSS_BRANCHES
from equishift.errors import Notice
from equishift.formulas.evaluate import joined
from equishift.protocols.method import Design, Step
from equishift.protocols.move import Move
from equishift.protocols.playback import Playback
from equishift.protocols.protocol import Protocol

LARGE_LAG = 0.5
"""The share of a step's distance that, still to go at its end, earns a warning."""


def lag_at(step: Step, protocol: Protocol, played: Playback) -> float:
    """Return the distance still to go at a step's end, as a share of the step's whole distance."""
    state = played.state[np.searchsorted(protocol.time, step.end_time)]
    distance = np.linalg.norm(step.destination.state - step.equilibrium.state)
    return float(np.linalg.norm(step.destination.state - state) / distance) if distance > 0 else 0.0


def review(move: Move, design: Design, played: Playback, lags: Sequence[float]) -> Iterator[Notice]:
    """Yield the warnings about a protocol's cost and path."""
    yield from _review_cost(move, played)
    if lags and max(lags) > LARGE_LAG:
        yield Notice(
            "large_lag",
            f"At the end of step {int(np.argmax(lags)) + 1}, the state still has {max(lags):.0%} of a step "
            "to go. Each step assumes that the last one arrived, and the last leaves the rest to "
            "relaxation. Allow more `duration` or `settle`, or use the method `optimal` with `arrival: "
            "exact`.",
            "/duration",
        )
    yield from move.model.review_control(design.protocol.control)
    yield from _review_populations(move, played)
    yield from _review_domain(move, design.protocol, played)
    if not design.is_known_to_relax:
        yield from _review_arrival(move, played)


def _review_cost(move: Move, played: Playback) -> Iterator[Notice]:
    if not math.isfinite(played.cost):
        if played.cost == math.inf and not move.lagrangian.allows_jumps.all():
            cause = "The protocol jumps, and a jump costs infinity when the cost is not affine in `du`"
        else:
            cause = "The cost's formula has no finite value somewhere along this protocol"
        yield Notice("infinite_cost", f"{cause}. Use the method `optimal`, or another cost.", "/cost")
    elif played.cost_error > 1e-7 * played.cost_size:
        yield Notice(
            "inaccurate_cost",
            f"The cost is only good to about {played.cost_error:.1g}: its formula is singular along the "
            "path, or the move is so small that it is lost in rounding.",
            "/cost",
        )
    if (ramp_cost := move.ramp_cost) is None:
        message = "A plain ramp has no finite cost here: the state runs away, or the cost is undefined on it."
        yield Notice("infinite_ramp_cost", message, "/cost")
    elif ramp_cost + 1e-6 * played.cost_size < played.cost < math.inf and _is_ramp_an_alternative(move):
        yield Notice(
            "worse_than_ramp",
            f"This protocol costs {played.cost:.7g}, and a plain ramp, which arrives too, only "
            f"{ramp_cost:.7g}. Unless the protocol has another purpose, use the method `ramp`.",
            "/method",
        )


def _is_ramp_an_alternative(move: Move) -> bool:
    """Tell whether the ramp does the job too. One that stands still does not replace a cycle or a pulse."""
    if move.played_ramp is None or np.array_equal(move.start.control, move.target.control):
        return False
    return move.arrival == "relax" and relaxes_to(move.model, move.played_ramp.state[-1], move.target)


def _review_populations(move: Move, played: Playback) -> Iterator[Notice]:
    model = move.model
    rounding = 1e-7 * np.abs(played.state).max(axis=0) + 1e-12 * np.abs(played.state).max()
    if (negative := np.flatnonzero(model.nonnegative & (played.lowest < -rounding))).size:
        worst = negative[played.lowest[negative].argmin()]
        others = f", and {len(negative) - 1} more go negative too" if len(negative) > 1 else ""
        yield Notice(
            "negative_population",
            f"The protocol drives {model.names[worst]!r} down to {played.lowest[worst]:.3g}{others}, "
            "which no population can follow. The method `optimal` keeps populations at 0 or above.",
            "/method",
        )


def _review_domain(move: Move, protocol: Protocol, played: Playback) -> Iterator[Notice]:
    if move.model.domain is not None:
        amounts = move.model.domain(joined(played.state, protocol.control))
        row, index = np.unravel_index(amounts.argmin(), amounts.shape)
        if amounts[row, index] < -1e-7 * np.abs(amounts).max():
            yield Notice(
                "negative_population",
                f"The protocol drives this amount down to {amounts[row, index]:.3g}, which no real system "
                "can follow. Narrow `limits`, or allow more time.",
                f"/model/domain/{index}",
            )


def _review_arrival(move: Move, played: Playback) -> Iterator[Notice]:
    model, target, final = move.model, move.target, played.state[-1]
    excess = np.abs(final - target.state) - move.tolerance * (1 + 1e-4)
    if not target.is_stable:
        message = (
            f"No stable state was found under the last control, {show(target.control)}, so the system has "
            "nowhere to rest. `target` only shows where the stable branch ended."
        )
    elif not relaxes_to(model, final, target):
        reached = relax(model, final, target.control)
        if reached is None:
            fate = "runs away or never settles"
        elif np.array_equal(reached.control, move.start.control) and is_same(model, reached, move.start):
            fate = f"returns to its start, {show(reached.state)},"
        else:
            fate = f"relaxes to {show(reached.state)}"
        message = (
            f"The protocol leaves the system at {show(final)}, from where it {fate} instead of relaxing to "
            f"the target {show(target.state)}. {ACROSS_BRANCHES}"
        )
    elif move.arrival == "near" and excess.max() > 0:
        worst = int(excess.argmax())
        message = (
            f"The protocol leaves {model.names[worst]!r} at {final[worst]:.7g}, which is not within "
            f"{move.tolerance[worst]:.3g} of its target, {target.state[worst]:.7g}, though it relaxes to it. "
            "The method `optimal` arrives on time."
        )
    else:
        return
    yield Notice("target_not_reached", message, "/target")
