"""Refine the mesh until the played cost is right."""

from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array
from equishift.protocols.optimal import failures
from equishift.protocols.optimal.interior_point import Outcome
from equishift.protocols.optimal.landing import Landing, land
from equishift.protocols.optimal.legendre import legendre_along
from equishift.protocols.optimal.merit import FINAL_GAP
from equishift.protocols.optimal.mesh import most_intervals, pieces_for, split
from equishift.protocols.optimal.radau import CHANGE
from equishift.protocols.optimal.solver import Solver
from equishift.protocols.optimal.transcription import Transcription

TOLERANCE = 1e-6
TOLERANCE_AT_LIMITS = 1e-4
_ROUNDS = 24


@dataclass(frozen=True, eq=False)
class Answer:
    """A sound protocol, and how far its played cost may lie from the least one."""

    landing: Landing
    error: float


def tolerance_for(outcome: Outcome) -> float:
    """Return the promised accuracy, in the cost's units."""
    return outcome.scale * (TOLERANCE if outcome.centre is None else TOLERANCE_AT_LIMITS)


def refine(solver: Solver, coarse: Outcome, rows: int, enough: float = np.inf) -> Answer:
    """Return an answer within the tolerance, or the first on a mesh of `enough` intervals.

    Each round solves again with every interval halved. The change in cost estimates the error, and where the
    two solutions differ decides the next mesh.
    """
    most, spikes, unsound = most_intervals(solver.move.model.size), 0, 0
    for _ in range(_ROUNDS):
        halved = solver.transcribe(split(coarse.path.time, 2))
        fine = _solved(solver, coarse, halved)
        spikes = spikes + 1 if _is_spiking(solver, coarse, fine) else 0
        if spikes == 3:
            raise failures.needs_impulse()
        order, error = _error_of(solver, coarse, fine)
        # Errors at a limit's corners fall unevenly, so their estimate gets a margin.
        goal = tolerance_for(fine) * (0.8 if fine.centre is None else 0.2)
        if error <= goal or fine.path.intervals >= enough:
            if landing := land(solver, fine, rows):
                error += abs(landing.playback.cost - fine.cost)
                if error <= tolerance_for(fine) or fine.path.intervals >= enough:
                    return Answer(landing, error)
            elif (unsound := unsound + 1) == 3:
                raise failures.TooSensitiveError(fine.cost, error)
            coarse = fine
        else:
            pieces = pieces_for(error * _error_shares(coarse, fine, halved, order), order, goal / 2)
            if pieces.max() <= 2 and pieces.mean() > 1.3 or pieces.max() == 1:
                coarse = fine
            elif 2 * pieces.sum() <= most:
                coarse = _solved(solver, coarse, solver.transcribe(split(coarse.path.time, pieces)))
            else:
                break
        if 2 * coarse.path.intervals > most:
            break
    raise failures.inaccurate(error / fine.scale, fine.path.intervals)


def _solved(solver: Solver, earlier: Outcome, problem: Transcription) -> Outcome:
    outcome = solver.warm(earlier, problem)
    if outcome.status == "diverged":
        raise failures.falls_without_end(solver.move, outcome)
    if not outcome.is_solution:
        raise failures.no_convergence(solver.move)
    return outcome


def _error_of(solver: Solver, coarse: Outcome, fine: Outcome) -> tuple[int, float]:
    """Return the order at which the cost converges, and a bound on the error of the finer one.

    Straight lines miss a smooth control by h², which costs h⁴; they miss its slope by h, which costs h².
    Halving then leaves 1/15 or 1/3 of the change. The bound allows for slower convergence than that.
    """
    change, freedom = abs(coarse.cost - fine.cost), solver.freedom
    if fine.centre is not None:
        return 2, change + FINAL_GAP * fine.scale
    if (freedom.steered & ~freedom.jumping).any():
        return 2, change / 2 + 1e-9 * fine.scale
    return 4, change / 4 + 1e-9 * fine.scale


def _error_shares(coarse: Outcome, fine: Outcome, halved: Transcription, order: int) -> Array:
    """Return each coarse interval's share of the error, from the control's shape and the integration."""
    point = halved.at(coarse.path.on(halved.time).unknowns)
    weighed = point.charge.by_interval + (fine.multipliers * point.defects).sum(axis=(1, 2))
    integration = weighed[::2] + weighed[1::2] - coarse.costs
    changes = fine.path.unknowns[:, CHANGE] / fine.scales.push
    widths = np.diff(coarse.path.time)
    bends = ((changes[::2] - changes[1::2]) ** 2).sum(axis=1) * (
        widths if order == 4 or fine.centre else 1 / widths
    )
    shape = abs(coarse.cost + integration.sum() - fine.cost) * bends / (bends.sum() or 1)
    errors: Array = shape + np.abs(integration) + 1e-300
    return errors / errors.sum()


def _is_spiking(solver: Solver, coarse: Outcome, fine: Outcome) -> bool:
    """Tell whether the control's peak grows with the mesh, under a cost that lets it."""
    peaks = [np.abs(outcome.path.pushes / fine.scales.push).max() for outcome in (coarse, fine)]
    return bool(
        peaks[1] > 1.6 * peaks[0]
        and legendre_along(solver.move, solver.freedom, fine.path, fine.scales.push) != "positive"
    )
