"""Crossings with far more time than they can use.

The cheapest path over a barrier spends its spare time balanced on the top, where no open-loop protocol can
stay, and it gains less and less by that. So cross in just enough time for the stated accuracy, and rest.
"""

from dataclasses import replace

import numpy as np

from equishift.errors import InfeasibleError, NotConvergedError, Notice
from equishift.protocols.method import Design
from equishift.protocols.move import Move
from equishift.protocols.optimal.optimise import optimise
from equishift.protocols.optimal.refinement import TOLERANCE
from equishift.protocols.playback import play
from equishift.protocols.protocol import Protocol

_LONG = 40
"""The duration, in times of the fastest growth on the way, from which resting is tried."""

_FIRST, _STRIDE, _TRIALS = 12, 7, 12


def cross_and_rest(move: Move) -> Design | None:
    """Return a faster move and a rest, if the duration is long and using all of it would gain nothing."""
    growth = _fastest_growth(move) if move.arrival == "exact" else 0.0
    if growth * move.duration < _LONG:
        return None
    duration, stride, iterations = _FIRST / growth, _STRIDE / growth, 0
    costs: list[float] = []
    for _ in range(_TRIALS):
        if duration >= move.duration:
            break
        try:
            design = _rested(move, duration)
        except (InfeasibleError, NotConvergedError):
            if costs:
                break
            duration, stride = 2 * duration, 1.5 * stride
            continue
        assert design.playback and design.error_estimate is not None and design.iterations is not None
        costs.append(design.playback.cost)
        iterations += design.iterations
        if len(costs) >= 3:
            earlier, later = costs[-3] - costs[-2], abs(costs[-2] - costs[-1])
            if later > max(earlier / 2, design.error_estimate):
                break
            # The gains shrink geometrically, so what is left is about the next one. Allow twice that.
            left = 2 * later * later / max(earlier, 2 * later, 1e-300)
            if left <= max(TOLERANCE * abs(costs[-1]) - design.error_estimate, design.error_estimate / 5):
                return replace(design, iterations=iterations, error_estimate=design.error_estimate + left)
        duration += stride
    return None


def _fastest_growth(move: Move) -> float:
    """Return the largest rate at which neighbouring paths part, along the straight line to the target."""
    line = move.start.state + np.linspace(0, 1, 9)[1:-1, None] * (move.target.state - move.start.state)
    jacobians = np.nan_to_num(move.model.jacobian(line), posinf=0, neginf=0)
    return float(np.linalg.eigvals(jacobians).real.max())


def _rested(move: Move, duration: float) -> Design:
    """Return the best protocol of this duration, with the spare time spent at the end where rest is cheaper."""
    if (np.abs(move.target.control - move.start.control) > move.bounds.slew * duration).any():
        raise InfeasibleError("The control cannot change so fast.")
    design = optimise(
        replace(move, duration=duration, samples=max(2, move.samples - 1) if move.samples else None)
    )
    points = np.array(
        [[end.state, 0 * end.state, end.control, 0 * end.state] for end in (move.start, move.target)]
    )
    before, after = move.lagrangian.expand(points.swapaxes(1, 2)).value.sum(axis=1)
    spare, protocol = move.duration - duration, design.protocol
    if waits := (after - before) * spare > 1e-9 * abs(design.playback.cost):
        time = np.append(0.0, np.where(protocol.time < duration, spare + protocol.time, move.duration))
        protocol = Protocol(time, np.vstack([protocol.control[:1], protocol.control]))
    protocol = protocol.held_until(move.duration)
    message = (
        f"The move takes {duration:.6g}, and the system rests {'before' if waits else 'after'} it. A slower one "
        "would save less than `error_estimate`, and be too delicate to play."
    )
    return replace(
        design,
        protocol=protocol,
        warnings=(*design.warnings, Notice("idle_time", message, "/duration")),
        playback=play(move.model, move.lagrangian, move.start.state, protocol),
    )
