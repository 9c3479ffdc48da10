"""Crossings with far more time than they can use.

The cheapest path over a barrier spends its spare time balanced on the top, where no open-loop protocol can
stay, and it gains less and less by that. So cross in just enough time for the stated accuracy, and rest.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from equishift.costs.base import stack_points
from equishift.errors import InfeasibleError, NotConvergedError, Notice
from equishift.protocols.method import Design
from equishift.protocols.move import Move
from equishift.protocols.optimal import failures
from equishift.protocols.optimal.optimise import optimise
from equishift.protocols.optimal.refinement import TOLERANCE
from equishift.protocols.playback import play
from equishift.protocols.protocol import Protocol

_LONG = 40
"""The duration, in times of the fastest growth on the way, from which resting is tried."""

_FIRST, _STRIDE, _TRIALS = 12, 7, 12


def has_time_to_spare(move: Move) -> bool:
    """Tell whether the move is a crossing so slow that its path would linger where it is unstable."""
    is_free_to_rest = move.arrival != "relax" and move.bounds.hold is None
    return is_free_to_rest and _fastest_growth(move) * move.duration >= _LONG


def cross_and_rest(move: Move, hasty: bool = False) -> Design | None:
    """Return a faster move and a rest, if using all of the duration would gain nothing."""
    costs, iterations = [], 0
    for cost, design in _ever_slower(move, _fastest_growth(move), hasty):
        costs.append(cost)
        error, iterations = design.error_estimate or 0.0, iterations + (design.iterations or 0)
        if len(costs) >= 3:
            earlier, later = costs[-3] - costs[-2], abs(costs[-2] - costs[-1])
            if later > max(earlier / 2, error):
                break
            # The gains shrink geometrically, so what is left is about the next one. Allow twice that.
            left = 2 * later * later / max(earlier, 2 * later, 1e-300)
            if left <= max(TOLERANCE * abs(cost) - error, error / 5):
                return replace(design, iterations=iterations, error_estimate=error + left)
    return None


def _ever_slower(move: Move, growth: float, hasty: bool) -> Iterator[tuple[float, Design]]:
    """Yield the costs and designs of evenly spaced durations, from a short one that the limits allow."""
    duration, stride, has_begun = _FIRST / growth, _STRIDE / growth, False
    is_simple = False
    change = np.abs(move.target.control - move.start.control)
    for _ in range(_TRIALS):
        if duration >= move.duration:
            return
        try:
            rested = _rested(move, duration, hasty) if (change <= move.bounds.slew * duration).all() else None
        except (InfeasibleError, NotConvergedError):
            rested = None
        if rested:
            yield rested
            # Once two searches have each met a single minimum, the slower moves need only follow it.
            hasty = hasty or (has_begun and is_simple and rested[1].minima == 1)
            is_simple = rested[1].minima == 1
            duration, has_begun = duration + stride, True
        elif has_begun:
            return
        else:
            duration, stride = 2 * duration, 1.5 * stride


def _fastest_growth(move: Move) -> float:
    """Return the largest rate at which neighbouring paths part, along the straight line to the target.

    Where a quick upper bound is too low to matter, that is returned instead.
    """
    line = move.start.state + np.linspace(0, 1, 9)[1:-1, None] * (move.target.state - move.start.state)
    jacobians = np.nan_to_num(move.model.state_jacobian(line, move.start.control), posinf=0, neginf=0)
    diagonal = jacobians.diagonal(axis1=1, axis2=2)
    gershgorin = float((diagonal - np.abs(diagonal) + np.abs(jacobians).sum(axis=2)).max())
    if gershgorin * move.duration < _LONG:
        return gershgorin
    return float(np.linalg.eigvals(jacobians).real.max())


def _rested(move: Move, duration: float, hasty: bool) -> tuple[float, Design]:
    """Return the cost and design of a move this fast, with a rest at the end where resting is cheaper."""
    samples = max(2, move.samples - 1) if move.samples else None
    design = optimise(replace(move, duration=duration, samples=samples), hasty, tentative=True)
    states, controls = (
        np.array([move.start.state, move.target.state]),
        np.array([move.start.control, move.target.control]),
    )
    points = stack_points(states, 0 * states, controls, 0 * controls)
    before, after = move.lagrangian.expand(points).value.sum(axis=1)
    protocol, spare = design.protocol, move.duration - duration
    is_dearer_after = move.arrival == "near" or (after - before) * spare > (design.error_estimate or 0.0) / 10
    if waits := move.at_rest and is_dearer_after:
        time = np.where(protocol.time < duration, spare + protocol.time, move.duration)
        protocol = Protocol(np.append(0.0, time), np.vstack([protocol.control[:1], protocol.control]))
    protocol = protocol.held_until(move.duration)
    message = (
        f"The move takes {duration:.6g}, and the system rests {'before' if waits else 'after'} it. A slower "
        "one would save less than `error_estimate`, and be too delicate to play."
    )
    warnings = (*design.warnings, Notice("idle_time", message, "/duration"))
    played = play(move.model, move.lagrangian, move.start.state, protocol)
    if move.arrival == "near" and (np.abs(played.state[-1] - move.target.state) > move.tolerance).any():
        raise failures.too_sensitive()
    return played.cost, replace(design, protocol=protocol, warnings=warnings, playback=played)
