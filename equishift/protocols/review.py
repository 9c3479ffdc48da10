"""What a user should be warned of, judging by how a protocol plays on the true drift."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from equishift.arrays import show
from equishift.equilibria import relax, relaxes_to
from equishift.errors import Notice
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
    yield from _review_populations(move, played)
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
    elif move.arrival == "relax" and ramp_cost + 1e-6 * played.cost_size < played.cost < math.inf:
        yield Notice(
            "worse_than_ramp",
            f"This protocol costs {played.cost:.7g}, and a plain ramp only {ramp_cost:.7g}. The method "
            "`optimal` finds the least cost.",
            "/method",
        )


def _review_populations(move: Move, played: Playback) -> Iterator[Notice]:
    model = move.model
    if model.is_population:
        rounding = 1e-7 * np.abs(played.state).max(axis=0) + 1e-12 * np.abs(played.state).max()
        if (negative := np.flatnonzero(played.lowest < -rounding)).size:
            worst = negative[played.lowest[negative].argmin()]
            others = f", and {len(negative) - 1} more go negative too" if len(negative) > 1 else ""
            yield Notice(
                "negative_population",
                f"The protocol drives {model.names[worst]!r} down to {played.lowest[worst]:.3g}{others}, "
                "which no population can follow. The method `optimal` keeps populations at 0 or above.",
                "/method",
            )


def _review_arrival(move: Move, played: Playback) -> Iterator[Notice]:
    model, final = move.model, played.state[-1]
    if not relaxes_to(model, final, move.target):
        reached = relax(model, final, move.target.control)
        fate = f"relaxes to {show(reached.state)}" if reached else "never settles"
        yield Notice(
            "target_not_reached",
            f"The protocol leaves the system at {show(final)}, from where it {fate} instead of relaxing to "
            f"the target {show(move.target.state)}. Use the method `optimal` with `arrival: exact`.",
            "/target",
        )
