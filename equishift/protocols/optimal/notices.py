"""What a user should know about an optimal protocol."""

import math
from collections.abc import Iterator

import numpy as np

from equishift.arrays import Array, show
from equishift.equilibria import relaxes_to
from equishift.errors import NotConvergedError, Notice, TargetNotReachedError
from equishift.protocols.move import Move
from equishift.protocols.optimal.refinement import Refined
from equishift.protocols.optimal.search import MultiStart
from equishift.protocols.playback import play
from equishift.protocols.protocol import Protocol

_GAIN_ERROR = 1e-3


def notices_on(search: MultiStart, answer: Refined) -> Iterator[Notice]:
    """Yield the warnings about an answer."""
    solver, move, verified = search.solver, search.solver.move, answer.verified
    outcome, rows = verified.outcome, len(verified.protocol.time)
    if search.unplayable_cost < answer.least:
        message = (
            f"A path that costs about {search.unplayable_cost:.2g} was found too, but it lingers where the "
            "system is unstable, and no open-loop protocol can follow it. A shorter duration may cost less."
        )
        yield Notice("cheaper_unplayable", message, "/duration")
    if search.is_cut_short:
        message = (
            "The time budget ended the search early, so a cheaper minimum is likelier than usual to have "
            "been missed. Raise the budget (EQUISHIFT_TIME_BUDGET) to search on."
        )
        yield Notice("search_cut_short", message, "/method")
    if move.samples and rows > move.samples:
        message = (
            f"No protocol of {move.samples} rows was found that does what was asked, so this one has {rows}."
        )
        yield Notice("more_samples", message, "/samples")
    if answer.shortfall == "time":
        message = (
            f"The time budget ran short, so the cost may lie up to {answer.error:.2g} above the least one. "
            "The protocol does what was asked. Raise the budget (EQUISHIFT_TIME_BUDGET) for a finer one."
        )
        yield Notice("reduced_accuracy", message, "/method")
    elif answer.shortfall == "stall":
        message = (
            f"The search stalled on a finer mesh, so the cost may lie about {answer.error:.2g} above the "
            "least one. The protocol does what was asked."
        )
        yield Notice("reduced_accuracy", message, "/cost")
    elif answer.shortfall == "roughness":
        message = (
            "The cost keeps falling a little as the control switches ever faster, so there may be no least "
            "one. This protocol does what was asked. Set `limits.hold` to the shortest pulse you can give."
        )
        yield Notice("chattering", message, "/limits")
    elif answer.error > answer.tolerance and (move.samples or math.inf) > len(outcome.path.time):
        message = (
            f"The least cost is so small beside a plain protocol's that {rows} rows give it only to "
            f"within {answer.error:.2g}."
        )
        yield Notice("reduced_accuracy", message, "/cost")
    elif answer.error > answer.tolerance:
        message = (
            f"With so few rows, the cost may lie up to {answer.error:.2g} above the least one. Ask for more "
            "`samples`, or leave the field out."
        )
        yield Notice("few_samples", message, "/samples")
    elif outcome.status == "flat":
        message = (
            "The cost is flat, to rounding, along some change of this protocol: others are just as cheap."
        )
        yield Notice("flat_minimum", message, "/cost")
    final = np.abs(solver.freedom.final)
    if (
        move.arrival == "relax"
        and final.any()
        and (np.abs(outcome.path.pushes[:-1]) <= 1e-6 * final.max()).all()
    ):
        message = (
            "The cheapest protocol does nothing until it jumps at the very end, and leaves the move to "
            "relaxation. Use `arrival: exact` to make the state arrive on time."
        )
        yield Notice("trivial_protocol", message, "/arrival")
    if move.arrival != "relax" and not _survives_a_weaker_actuator(move, verified.protocol):
        message = (
            f"With a control just {_GAIN_ERROR:.1%} weaker, the system would not reach the target: the "
            "cheapest path barely clears a barrier. A shorter duration costs more, and leaves more margin."
        )
        yield Notice("sensitive_protocol", message, "/duration")


def narrowed(tolerance: Array) -> Notice:
    """Return the warning that a near arrival had to be nearer than was asked."""
    message = (
        "The tolerance reaches into another basin, and the cheapest way into it ends there. This protocol is "
        f"the cheapest for a tolerance of {show(tolerance)}, from where the system does relax to the target."
    )
    return Notice("tolerance_narrowed", message, "/arrival")


def _survives_a_weaker_actuator(move: Move, protocol: Protocol) -> bool:
    weaker = protocol.control - _GAIN_ERROR * (protocol.control - move.start.control)
    try:
        final = play(move.model, move.lagrangian, move.start.state, Protocol(protocol.time, weaker)).state[-1]
    except (TargetNotReachedError, NotConvergedError):
        return False
    return relaxes_to(move.model, np.where(move.model.nonnegative, np.maximum(final, 0), final), move.target)
