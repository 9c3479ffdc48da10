"""Costs that only charge for moving the control, under which doing nothing may already be best."""

import numpy as np

from equishift.costs.base import U
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.errors import NotConvergedError, Notice, TargetNotReachedError
from equishift.protocols.method import Design
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.mesh import with_rows
from equishift.protocols.optimal.minima import ends_in_basin
from equishift.protocols.playback import play
from equishift.protocols.protocol import PLOT_ROWS, Protocol

_ROUNDING = 1e-9


def is_free_to_wait(move: Move) -> bool:
    """Tell whether the cost is an effort or a dose, and the control may wait and then jump to its end."""
    cost, stays = move.lagrangian, move.start.control == move.target.control
    is_effort = isinstance(cost, QuadraticLagrangian) and (
        0 < np.count_nonzero(cost.hessian[:, U, U]) == np.count_nonzero(cost.hessian)
    )
    return (is_effort or cost.dose_weights is not None) and bool((stays | np.isinf(move.bounds.slew)).all())


def doing_nothing(move: Move) -> Design | None:
    """Return the protocol that waits, if that costs nothing and the state arrives all the same."""
    allowed = move.tolerance + _ROUNDING * np.abs(move.target.state)
    is_far = move.at_rest and (np.abs(move.target.state - move.start.state) > allowed).any()
    # A move that is tiny beside the state is still a move, if the control changes.
    is_tiny = move.arrival == "exact" and move.at_rest and (move.start.control != move.target.control).any()
    if move.arrival == "relax" or is_far or is_tiny or not is_free_to_wait(move):
        return None
    first, last = move.start.control, move.target.control
    if isinstance(move.lagrangian, QuadraticLagrangian) and (
        (move.lagrangian.hessian < 0).any() or (move.lagrangian.origin[: len(first), U] != first).any()
    ):
        return None
    protocol = Protocol(np.array([0.0, move.duration]), np.array([first, first]))
    if (first != last).any():
        protocol = Protocol(np.append(protocol.time, move.duration), np.array([first, first, last]))
    protocol = with_rows(protocol, move.samples or PLOT_ROWS)
    try:
        played = play(move.model, move.lagrangian, move.start.state, protocol)
    except (TargetNotReachedError, NotConvergedError):
        return None
    final = played.state[-1]
    is_sound = (np.abs(final - move.target.state) <= allowed).all() and (
        played.lowest[move.model.nonnegative] >= 0
    ).all()
    if not (is_sound and ends_in_basin(move, final)):
        return None
    message = "The system arrives with no help, so the cheapest protocol does nothing. Is that the target?"
    warnings = (Notice("trivial_protocol", message, "/target"),)
    return Design(
        protocol,
        "minimum",
        warnings,
        iterations=0,
        error_estimate=0.0,
        playback=played,
        is_known_to_relax=True,
        starts=1,
        minima=1,
    )
