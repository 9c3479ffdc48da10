"""The dynamics as the optimiser sees them: x′ = f(q₀ + x, u₀ + v), smooth, and defined everywhere."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.freedom import Freedom
from equishift.protocols.optimal.discrete.terms import Terms

_LINE = np.linspace(0, 1, 9)[:, None]
_NONE = np.zeros((0, 0, 0, 0))


class Derivatives(NamedTuple):
    """The first derivatives of f, and the second ones of w·f. Those in the push are empty if it is added."""

    in_state: Array
    in_push: Array
    qq: Array
    qu: Array
    uu: Array


class Frame(NamedTuple):
    """For kernels: q = state + x and u = control + v·mixing, with (q, u) held within `lower` and `upper`."""

    state: Array
    control: Array
    mixing: Array
    """Empty if each push is one control's."""
    lower: Array
    upper: Array


class SmoothSystem:
    """A move whose formulas have no kinks, with its freedom.

    Beyond the edge of its domain the drift keeps its value at the edge. A coordinate that only an iterate's
    defects could have carried there is so drawn back.
    """

    def __init__(self, move: Move, freedom: Freedom) -> None:
        self.move, self.freedom, self.model = move, freedom, move.model
        self.shape = (move.model.size, len(freedom.final))
        """The numbers of coordinates and of pushes."""
        self.is_added = move.model.has_added_control and freedom.mixing is None
        self.gain = move.model.gain if self.is_added else np.zeros(0)
        """∂f/∂v if that is a constant diagonal, and else empty."""
        self.terms = Terms.of(move, freedom)
        self._box: tuple[Array, Array] | None = None
        if freedom.domain:
            ends = np.abs([np.append(end.state, end.control) for end in (move.start, move.target)]).max(
                axis=0
            )
            margin = 1e-13 * np.where(ends > 0, ends, ends.max() or 1.0)
            self._box = freedom.domain.lower + margin, freedom.domain.upper - margin

    @property
    def is_fully_actuated(self) -> bool:
        """Whether every path can be followed."""
        freedom = self.freedom
        return self.is_added and not (freedom.is_held or (freedom.limited | ~freedom.steered).any())

    @cached_property
    def jacobians_on_line(self) -> Array:
        """∂f/∂q at nine points of the straight line from the start to the target, under the ramp."""
        jacobians = self.state_jacobian(_LINE * self.freedom.aim, _LINE * self.freedom.final)
        return jacobians if np.isfinite(jacobians).all() else np.nan_to_num(jacobians, posinf=0, neginf=0)

    @cached_property
    def frame(self) -> Frame:
        start, mixing = self.move.start, self.freedom.mixing
        open_side = np.full(len(start.state) + len(start.control), np.inf)
        parts = start.state, start.control, np.zeros((0, 0)) if mixing is None else mixing
        return Frame(
            *(np.array(each, float, order="C") for each in (*parts, *(self._box or (-open_side, open_side))))
        )

    def controls(self, pushes: Array) -> Array:
        return self.move.start.control + self.freedom.changes_of(pushes)

    def velocity(self, displacements: Array, pushes: Array) -> Array:
        return self.model.velocity(*self._arguments(displacements, pushes))

    def push_jacobian(self, displacements: Array, pushes: Array) -> Array:
        """Return ∂f/∂v."""
        return self._in_pushes(self.model.control_jacobian(*self._arguments(displacements, pushes)))

    def state_jacobian(self, displacements: Array, pushes: Array) -> Array:
        """Return ∂f/∂x."""
        return self.model.state_jacobian(*self._arguments(displacements, pushes))

    def derivatives(self, displacements: Array, pushes: Array, weights: Array) -> Derivatives:
        """Return the derivatives at points with two leading axes, as contiguous arrays."""
        return self.derivatives_at(*self._arguments(displacements, pushes), weights)

    def derivatives_at(self, states: Array, controls: Array, weights: Array) -> Derivatives:
        """Return the same, given q and u as they are held within the drift's domain."""
        model, n = self.model, self.shape[0]
        in_state = model.state_jacobian(states, controls)
        qq, qu, uu = model.second_derivatives(states, controls, weights)
        if self._box and not (inside := (self._box[0][:n] < states) & (states < self._box[1][:n])).all():
            in_state = in_state * inside[..., None, :]
            qq = qq * (inside[..., None] & inside[..., None, :])
            qu = None if qu is None else qu * inside[..., None]
        if self.is_added:
            return Derivatives(_plain(in_state), _NONE, _plain(qq), _NONE, _NONE)
        in_push = self._in_pushes(model.control_jacobian(states, controls))
        if qu is None or uu is None:
            return Derivatives(_plain(in_state), _plain(in_push), _plain(qq), _NONE, _NONE)
        if self.freedom.mixing is not None:
            qu, uu = self._in_pushes(qu), self._in_pushes(self._in_pushes(uu).swapaxes(-1, -2))
        return Derivatives(*map(_plain, (in_state, in_push, qq, qu, uu)))

    def _in_pushes(self, in_controls: Array) -> Array:
        mixing = self.freedom.mixing
        return in_controls if mixing is None else in_controls @ mixing.T

    def _arguments(self, displacements: Array, pushes: Array) -> tuple[Array, Array]:
        states, controls = self.move.start.state + displacements, self.controls(pushes)
        if self._box is None:
            return states, controls
        (lower, upper), n = self._box, self.shape[0]
        return (
            np.minimum(np.maximum(states, lower[:n]), upper[:n]),
            np.minimum(np.maximum(controls, lower[n:]), upper[n:]),
        )


def _plain(values: Array) -> Array:
    """Return a contiguous array that may be written to, so that the kernels see a single type."""
    return values if values.flags.carray else np.array(values, order="C")
