"""The caller's own curve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from equishift.arrays import Array, VectorLike, as_array, count, show
from equishift.equilibria import Target
from equishift.errors import InfeasibleError, InvalidRequestError, TooLargeError
from equishift.models import Model
from equishift.protocols.method import Design, Method
from equishift.protocols.move import Move
from equishift.protocols.problem import Problem
from equishift.protocols.protocol import MAX_ROWS, Protocol


@dataclass(frozen=True, eq=False)
class Given(Method):
    """Straight lines between the rows (`time`, `control`), where a repeated time is a jump.

    The system rests at the first control. The target is where the stable branch leads under the last
    control, unless the problem names a target state that this control holds.
    """

    time: Sequence[float] | Array
    control: Sequence[VectorLike] | Array

    kind = "given"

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
        if stated is not None and np.any(np.abs(model.vector(stated, "/start/control") - first) > slack):
            raise InvalidRequestError(
                f"The curve starts at {show(first)}, not at `start.control`. To start with a jump, add a "
                "first row at time 0 with the start's control; otherwise leave `start.control` out.",
                "/start/control",
            )
        target = problem.target or Target(control=last)
        if target.state is not None:
            state = model.vector(target.state, "/target/state")
            needed = model.holding_control(state)
            slack = slack + 1e-6 * np.abs(model.jacobian(state)) @ np.abs(state) / model.gain
        else:
            needed, target = model.vector(target.control, "/target/control"), Target(control=last)
        if np.any(np.abs(needed - last) > slack):
            raise InvalidRequestError(
                f"The curve ends at the control {show(last)}, but the target needs {show(needed)}. Leave "
                "`target` out, or end the curve there.",
                "/target",
            )
        start = replace(problem.start, control=first)
        return replace(problem, start=start, target=target, duration=protocol.duration)

    def design(self, move: Move) -> Design:
        move.refuse_exact_arrival(self.kind)
        protocol = self._protocol(move.model)
        if breach := move.bounds.breach(protocol):
            name, row, coordinate = breach
            raise InfeasibleError(
                f"The curve breaks the limit `{name}` on {move.model.names[coordinate]!r} at t = "
                f"{protocol.time[row]:g}. Change the curve, or let the method `optimal` find one within the "
                "limits.",
                f"/limits/{name}",
            )
        return Design(protocol.subdivided(move.samples) if move.samples else protocol)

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
            rows = np.array(self.control, dtype=np.float64).reshape(len(self.control), model.size)
        except (TypeError, ValueError):
            rows = None
        if rows is not None and np.isfinite(rows).all():
            return rows
        return np.array([model.vector(row, f"/method/control/{i}") for i, row in enumerate(self.control)])
