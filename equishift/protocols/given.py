"""The caller's own curve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from equishift.arrays import Array, VectorLike, as_array, count, show
from equishift.equilibria import Target
from equishift.equilibria.equilibrium import nearby_equilibrium
from equishift.equilibria.holding import is_rounding_of
from equishift.equilibria.start import checked_state
from equishift.errors import InfeasibleError, InvalidRequestError, TooLargeError
from equishift.models import Model
from equishift.protocols.folds import review_folds
from equishift.protocols.method import Design, Method
from equishift.protocols.move import Move
from equishift.protocols.problem import Problem
from equishift.protocols.protocol import MAX_ROWS, Protocol


@dataclass(frozen=True, eq=False)
class Given(Method):
    """The caller's own curve, which is played as it is, across a fold too.

    The system starts under the first control. The target is where the stable branch leads under the last one,
    unless the problem names another; if that needs another control, the curve ends with a jump to it.

    Parameters
    ----------
    time
        From 0 to the duration. The control runs straight between rows, and a repeated time is a jump.
    control
        A row for each time.
    """

    time: Sequence[float] | Array
    control: Sequence[VectorLike] | Array

    kind = "given"
    crosses_folds = True

    def complete(self, problem: Problem) -> Problem:
        model = problem.model
        protocol = self._protocol(model)
        first, last = protocol.control[0], protocol.control[-1]
        slack = 1e-6 * np.abs(protocol.control).max(axis=0)
        if problem.duration is not None and abs(problem.duration / protocol.duration - 1) > 1e-9:
            raise InvalidRequestError(
                f"`duration` is {problem.duration:g}, but the curve ends at {protocol.duration:g}. Leave it "
                "out.",
                "/duration",
            )
        stated = problem.start.control
        if stated is not None and np.any(np.abs(model.setting(stated, "/start/control") - first) > slack):
            raise InvalidRequestError(
                f"The curve starts at {show(first)}, not at `start.control`. To start with a jump, add a "
                "first row at time 0 with the start's control; otherwise leave `start.control` out.",
                "/start/control",
            )
        target = problem.target or Target(control=last)
        if target.control is not None:
            if np.all(np.abs(model.setting(target.control, "/target/control") - last) <= slack):
                target = replace(target, control=last)
        elif target.state is not None:
            state = checked_state(model, target.state, last, "/target/state")
            held = nearby_equilibrium(model, state, last)
            if held and is_rounding_of(state, held.state):
                target = replace(target, control=last)
        start = replace(problem.start, control=first)
        return replace(problem, start=start, target=target, duration=protocol.duration)

    def design(self, move: Move) -> Design:
        move.refuse_exact_arrival(self.kind)
        protocol = self._protocol(move.model)
        if not np.array_equal(protocol.control[-1], move.target.control):
            protocol = Protocol(
                np.append(protocol.time, move.duration), np.vstack([protocol.control, move.target.control])
            )
        if breach := move.bounds.breach(protocol):
            name, row, index = breach
            raise InfeasibleError(
                f"The curve breaks the limit `{name}` on {move.model.control_names[index]!r} at t = "
                f"{protocol.time[row]:g}. Change the curve, or let the method `optimal` find one within the "
                "limits.",
                f"/limits/{name}",
            )
        return Design(
            protocol.subdivided(move.samples) if move.samples else protocol,
            warnings=review_folds(move.model, move.start, protocol),
        )

    def _protocol(self, model: Model) -> Protocol:
        time = as_array(self.time, "/method/time")
        if time.size > MAX_ROWS:
            raise TooLargeError(
                f"The curve has {time.size} rows, and the limit is {MAX_ROWS}. Thin it out.", "/method/time"
            )
        if time.ndim != 1 or len(time) < 2 or time[0] != 0 or time[-1] <= 0:
            raise InvalidRequestError(
                "`time` must run from 0 to a later time. Give two rows or more, and subtract the first time "
                "from all.",
                "/method/time",
            )
        for row in np.flatnonzero(np.diff(time) < 0) + 1:
            raise InvalidRequestError(
                f"The time falls from {time[row - 1]:g} to {time[row]:g}. Sort the rows.",
                f"/method/time/{row}",
            )
        if len(self.control) != len(time):
            raise InvalidRequestError(
                f"Got {count(len(self.control), 'row')} of control for {count(len(time), 'time')}. Give one "
                "row for each time.",
                "/method/control",
            )
        return Protocol(time, self._rows(model))

    def _rows(self, model: Model) -> Array:
        try:
            rows = np.array(self.control, dtype=np.float64).reshape(len(self.control), model.control_size)
        except (TypeError, ValueError):
            rows = None
        if rows is not None and np.isfinite(rows).all():
            return rows
        return np.array([model.setting(row, f"/method/control/{i}") for i, row in enumerate(self.control)])
