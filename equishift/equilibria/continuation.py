"""Follow a stable equilibrium while the control moves along a straight line.

A step is kept only if the Jacobian changes little and smoothly along it, so it cannot hop to another
branch. Steps therefore shrink as an eigenvalue nears zero, and close in on the branch's end from the
stable side until they are lost in rounding.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.equilibria.equilibrium import EPSILON, Equilibrium, is_stable, newton, spectrum
from equishift.errors import NotConvergedError
from equishift.models import Model
from equishift.overflow import tolerating_overflow

_MOST_ATTEMPTS = 20_000
_LARGEST_JACOBIAN_CHANGE = 0.7


@dataclass(frozen=True, eq=False)
class Limit:
    """Where a stable branch ends. `cause` says in words what happens there."""

    kind: Literal["fold", "hopf", "boundary"]
    control: Array
    state: Array
    cause: str


@dataclass(frozen=True, eq=False)
class Branch:
    """Stable equilibria in order, a row for each, up to the control asked for or else up to `limit`.

    Attributes
    ----------
    control, state
        Of shapes (rows, m) and (rows, n).
    leading_eigenvalue
        For each row, the largest real part among the eigenvalues of ∂f/∂q.
    limit
        Where the branch ends, or `None` if it stays stable all the way.
    """

    control: Array
    state: Array
    leading_eigenvalue: Array
    limit: Limit | None

    @property
    def end(self) -> Equilibrium:
        return Equilibrium(self.state[-1], self.control[-1], float(self.leading_eigenvalue[-1]))


class _Node(NamedTuple):
    state: Array
    control: Array
    jacobian: Array
    inverse: Array
    eigenvalues: NDArray[np.complex128]

    @classmethod
    def at(cls, state: Array, control: Array, jacobian: Array) -> "_Node":
        inverse = lapack.dgesv(jacobian, np.eye(len(state)))[2]
        return cls(state + 0.0, control, jacobian, inverse, spectrum(jacobian))


@tolerating_overflow()
def follow_branch(
    model: Model, start: Equilibrium, control: Array, rows: int = 3, resolution: float = 0.0
) -> Branch:
    """Return the branch from `start` towards `control`, in at least `rows` rows if it gets there.

    A caller that only needs to know roughly where it ends can stop at steps of this share of the way.
    """
    points = [_Node.at(start.state, start.control, model.state_jacobian(start.state, start.control))]
    line = control - start.control
    length = float(np.abs(line).max())
    moving = line != 0
    origin = max(1e-20 * length, 1e-290, float(np.abs(start.control[moving]).max(initial=0)))
    longest = length / (rows - 1)
    step, growth = max(min(longest, length / 8), 1e-300), 4.0
    for _ in range(_MOST_ATTEMPTS):
        check_budget()
        here = points[-1]
        remaining = float(np.abs(control - here.control).max())
        if remaining == 0:
            return _branch(points, None)
        goal = here.control + step / length * line if step * (1 + 1e-9) < remaining else control
        step = min(step, remaining)
        finest = 4 * EPSILON * max(origin, float(np.abs(here.control[moving]).max()))
        point = _step_to(model, points, goal, is_tiny=step < 1e5 * finest)
        if point is None and step <= max(finest, resolution * length):
            return _branch(points, _limit(model, points, line, goal))
        if point is None:
            step, growth = step / 2, 1.0
            continue
        points.append(point)
        room = step * _steps_to_instability(here, point)
        if room < resolution * length or (room < 64 * finest and _has_collapsed(points, point)):
            return _branch(points, _limit(model, points, line, goal))
        step, growth = max(finest, min(growth * step, longest, room / 2)), min(4.0, 2 * growth)
    raise NotConvergedError(
        "The branch of equilibria bends too often to follow. Choose a nearer target.", "/target"
    )


def _step_to(model: Model, points: list[_Node], control: Array, is_tiny: bool) -> _Node | None:
    """Return the next point of the branch, or `None` unless it is stable and surely on the same branch."""
    here = points[-1]
    guess = _predict(model, here, control)
    state = newton(model, guess, control, iterations=10)
    if state is None or (state[model.nonnegative] < 0).any():
        return None
    number = min(max(2048 // model.size**2, 8), 256)
    samples = np.arange(1, number + 1)[:, None] / number
    jacobians = model.state_jacobian(
        here.state + samples * (state - here.state), here.control + samples * (control - here.control)
    )
    is_smooth = _is_smooth(here, jacobians, samples)
    if not (is_smooth or is_tiny):
        return None
    point = _Node.at(state, control, jacobians[-1].copy())
    if not is_stable(point.eigenvalues):
        return None
    if is_smooth:
        return point
    # No step is smooth across the kink of an abs, min or max, but the state must still be continuous.
    stays = np.all(
        np.abs(state - here.state) <= 1e-6 * (np.abs(state) + np.abs(state - points[0].state).max())
    )
    return point if stays and not (_has_collapsed(points, here) or _has_collapsed(points, point)) else None


def _predict(model: Model, here: _Node, control: Array) -> Array:
    """Return the state along the branch's tangent. An absent species with no inflow stays absent."""
    after = model.velocity(here.state, control)
    if model.has_added_control:
        push = model.gain * (control - here.control)
    else:
        push = after - model.velocity(here.state, here.control)
    guess: Array = here.state - here.inverse @ push
    if not here.state.all():
        guess[model.nonnegative & (here.state == 0) & (after == 0)] = 0.0
    return guess


def _is_smooth(here: _Node, jacobians: Array, samples: Array) -> bool:
    """Tell whether the Jacobians along a step are nearly linear in it, and far from singular throughout."""
    change = jacobians[-1] - here.jacobian
    bend = np.abs(jacobians - here.jacobian - samples[..., None] * change).max(axis=0)
    size = np.maximum(np.abs(here.jacobian), np.abs(jacobians[-1])) - here.eigenvalues[0].real
    if not np.all(bend <= 0.2 * size):
        return False
    # The norm of a high power bounds the spectral radius, which no choice of units can alter.
    relative_change = here.inverse @ change / _LARGEST_JACOBIAN_CHANGE
    return bool(np.abs(np.linalg.matrix_power(relative_change, 32)).max() <= 1)


def _steps_to_instability(before: _Node, after: _Node) -> float:
    """Return how many more such steps would bring an eigenvalue to the imaginary axis, at this rate."""
    rise = after.eigenvalues.real - before.eigenvalues.real
    return float(np.min(-after.eigenvalues.real / rise, where=rise > 0, initial=np.inf))


def _has_collapsed(points: list[_Node], point: _Node) -> bool:
    """Tell whether the leading eigenvalue has all but vanished, beside what it was along the branch."""
    return bool(point.eigenvalues[0].real > 1e-4 * min(each.eigenvalues[0].real for each in points))


def _limit(model: Model, points: list[_Node], line: Array, goal: Array) -> Limit:
    end = points[-1]
    leading = end.eigenvalues[0]
    extent = np.abs([point.state for point in points]).max(axis=0)
    fastest = np.abs([point.jacobian.diagonal() for point in points]).max(axis=0)
    absent = np.abs(end.state) <= 1e-6 * extent
    inflow, fed = model.velocity(
        np.stack([np.where(absent, 0.0, end.state)] * 2), end.control + np.outer([0, 1], line)
    )
    # A species that nothing feeds has its own growth rate as an eigenvalue wherever it is absent.
    neutral = (inflow == 0) & (fed == 0) & (np.abs(end.jacobian.diagonal()) <= 1e-6 * fastest)
    critical = absent & neutral & (fastest > 0) & model.nonnegative
    if abs(leading.imag) > 1e3 * abs(leading.real) and not critical.any():
        return Limit("hopf", end.control, end.state, "the system starts to oscillate")
    if not critical.any() and not _has_collapsed(points, end):
        critical = absent & (fed < inflow) & model.nonnegative
    for i in np.flatnonzero(critical):
        fate = "dies out" if extent[i] > 0 else "would turn negative" if fed[i] else "becomes able to invade"
        return Limit(
            "boundary", end.control, np.where(critical, 0.0, end.state), f"{model.names[i]!r} {fate}"
        )
    for i in np.flatnonzero(absent & neutral & (fastest > 0)):
        cause = _bifurcation(model, points, int(i))
        return Limit("boundary", end.control, np.where(absent & neutral, 0.0, end.state), cause)
    further = end.control + 64 * (goal - end.control)
    beyond = _predict(model, end, further)
    is_defined = np.isfinite(model.state_jacobian(beyond, further) + model.velocity(beyond, further)).all()
    if not (is_defined or _has_collapsed(points, end)):
        return Limit("boundary", end.control, end.state, "the drift is undefined beyond it")
    return Limit("fold", end.control, end.state, "the stable state meets an unstable one")


def _bifurcation(model: Model, points: list[_Node], index: int) -> str:
    """Say what happens where a coordinate that is no amount reaches 0, or loses its stability there."""
    end, name, values = points[-1], model.names[index], [point.state[index] for point in points]
    probes = np.stack([end.state] * 2)
    probes[:, index] = np.array([1, -1]) * (np.abs(values).max() or 1.0) / 3
    there, mirrored = model.velocity(probes, end.control)[:, index]
    if abs(there + mirrored) <= 1e-9 * abs(there):
        change = "two mirror-image states merge" if any(values) else "the state splits into two mirror images"
        return f"{change} at {name!r} = 0, in a pitchfork"
    if max(values) > 0:
        return f"{name!r} dies out"
    return f"the state with {name!r} = 0 exchanges its stability with another branch"


def _branch(points: list[_Node], limit: Limit | None) -> Branch:
    return Branch(
        np.array([point.control for point in points]),
        np.array([point.state for point in points]),
        np.array([point.eigenvalues[0].real for point in points]),
        limit,
    )
