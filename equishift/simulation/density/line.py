"""The domain of a diffusion in one coordinate: its ends, its wells and their basins."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.errors import InvalidRequestError
from equishift.models import Model
from equishift.models.noise import Noise
from equishift.models.poles import past_pole

FAR = 1e15
"""A trial that gets this many times farther out than the start and its fluctuations has blown up."""

_POWER = {"additive": 0, "demographic": 1, "environmental": 2}
_OCCUPIED_DEPTH = 10.0
_SILENT = 1e-140


@dataclass(frozen=True, eq=False)
class Line:
    """The stretch on which dq = f(q, u) dt + σ(q, u) dW moves, and what happens at its ends.

    The upper end always absorbs: it is a boundary, or so far out that reaching it is blowing up.
    """

    model: Model
    noise: Noise
    diffusion: float
    power: int
    """σ²/2 = `diffusion`·q^power. For a formula, that holds at the start, and says how it vanishes at 0."""
    low: float
    high: float
    low_absorbs: bool
    spread: float
    """The size of the fluctuations about the start, in the coordinate of `lamperti`."""
    singular_ends: tuple[float, ...] = ()
    """The ends at which the drift has a pole, and other ones than 0 at which the noise vanishes."""

    @classmethod
    def around(
        cls,
        model: Model,
        noise: Noise,
        start: float,
        boundaries: tuple[float, float],
        controls: Array,
        time_scale: float,
    ) -> "Line":
        """Return the line for a start under the first row of `controls`, which spreads for `time_scale`."""
        lower, upper = boundaries
        check_line(model, noise, start, lower, controls)
        controls = _extremes(controls)
        diffusion, power, loudest = _noise_law(noise, start, controls)
        line = cls(model, noise, diffusion, power, lower, upper, True, math.sqrt(diffusion * time_scale))
        if (lower == -np.inf and model.nonnegative[0]) or (power and lower < 0):
            line = replace(line, low=0.0, low_absorbs=False)
        line = replace(line, spread=line._nonlinear_spread(start, controls[0]))
        # A species that starts at 0 takes its scale from the inflow.
        pushes = model.velocity(np.full((len(controls), 1), start), controls)
        scale = max(abs(start) + line.wander(start), float(np.ptp(pushes)) * time_scale)
        far = FAR * (scale or 1.0)
        line = replace(line, low=max(line.low, -far), high=min(line.high, far))
        low, high = (line._defined_to(start, end, controls) for end in (line.low, line.high))
        ends = np.array([low, high])
        is_pole = past_pole(model, np.array([start]), (ends + 1e-6 * (ends - start))[:, None], controls[0])
        is_pole &= (ends != line.low) & (ends != line.high)
        line = replace(line, low=low, high=high, singular_ends=tuple(ends[is_pole].tolist()))
        return line._while_noisy(start, loudest, controls) if noise.kind == "expression" else line

    @property
    def degenerate(self) -> bool:
        """Whether the noise vanishes at the lower end."""
        return self.power > 0 and self.low == 0

    def velocity(self, states: Array, control: Array) -> Array:
        """Return f at each of the states."""
        return self.model.velocity(states[..., None], control)[..., 0]

    def lamperti(self, states: Array) -> Array:
        """Return Lamperti's coordinate y = ∫ q^(−power/2) dq, in which the noise is additive."""
        if self.power == 0:
            return states
        states = np.maximum(states, 1e-300)
        return 2 * np.sqrt(states) if self.power == 1 else np.log(states)

    def wander(self, state: float) -> float:
        """Return the size of the fluctuations about a state, in q."""
        if self.power == 1:
            return self.spread * (math.sqrt(state) + self.spread / 4)
        return self.spread * (state if self.power else 1.0)

    def turning_points(self, state: float, control: Array, end: float) -> list[float]:
        """Return the first barrier top from a stable state towards `end`, and the next well, if any."""
        if state == end:
            return []
        states = self._scan(state, end)
        direction = math.copysign(1, end - state)
        outward = direction * self.velocity(states, control)
        # Rounding leaves the sign of the velocity in doubt next to the stable state.
        index = int(np.argmax(outward < 0))
        found: list[float] = []
        for sign in (1, -1):
            beyond = sign * outward[index + 1 :] > 0
            if not beyond.any():
                break
            index += 1 + int(np.argmax(beyond))
            before, after = states[index - 1], states[index]
            at_zero = before * after <= 0 and self.velocity(np.zeros(1), control)[0] == 0
            turns = partial(self._moves, sign * direction, control)
            found.append(0.0 if at_zero else _last_before(turns, before, after))
        return found

    def basin(self, state: float, control: Array) -> tuple[float, float]:
        """Return the ends of the stretch that relaxes to a stable state, infinite where it has none."""
        edges = []
        for end, beyond in (min(self.low, state), -np.inf), (max(self.high, state), np.inf):
            pole = self._before_pole(state, end, control)
            edges.append([*self.turning_points(state, control, pole), beyond if pole == end else pole][0])
        return edges[0], edges[1]

    def occupied(self, state: float, control: Array) -> tuple[float, float]:
        """Return the stretch that holds all but a trace of the stationary law, over all wells."""
        ends = (self._before_pole(state, end, control) for end in (self.low, self.high))
        below, above = (self._scan(state, end)[:-1] if end != state else np.zeros(0) for end in ends)
        states = np.concatenate([below[::-1], [state], above])
        diffusions = self.noise.diffusion_at(states[:, None], control)[:, 0]
        slopes = self.velocity(states, control) / diffusions
        rises = np.nan_to_num((slopes[1:] + slopes[:-1]) / 2 * np.diff(states))
        heights = sums_from(rises, len(below)) - np.log(diffusions) / 2
        low, high = states[heights >= np.nanmax(heights) - _OCCUPIED_DEPTH][[0, -1]]
        return float(low), float(high)

    def _nonlinear_spread(self, start: float, control: Array) -> float:
        """Return `spread`, reduced until the true drift confines the start no harder than a linear one."""
        line, resting = self, self.velocity(np.array([start]), control)
        for _ in range(200):
            wander = line.wander(start)
            states = np.clip(start + np.array([-wander, wander]), self.low, self.high)
            force = np.fmax.reduce(np.abs(self.velocity(states, control) - resting))
            if not force * line.spread**2 > 4 * self.diffusion * wander:
                break
            line = replace(line, spread=line.spread / 2)
        return line.spread

    def _moves(self, direction: float, control: Array, states: Array) -> NDArray[np.bool_]:
        return direction * self.velocity(states, control) > 0

    def _scan(self, state: float, end: float, per_fold: int = 500) -> Array:
        """Return points from `state` to `end`, so many for each e-fold of the distance."""
        reach = abs(end - state)
        nearest = min(
            1e-7 * (self.wander(max(state, self.low)) + abs(state) / 10 or reach / FAR), 1e-6 * reach
        )
        folds = math.log(reach / nearest)
        distances = nearest * np.exp(np.linspace(0, folds, math.ceil(per_fold * folds))[:-1])
        return np.append(state + math.copysign(1, end - state) * distances, end)

    def _defined_to(self, start: float, end: float, controls: Array) -> float:
        """Return `end`, or the point before it where the drift stops being a number and a trial blows up.

        If the controls move that point, return the farthest.
        """

        def is_undefined(control: Array, states: Array) -> NDArray[np.bool_]:
            return ~(np.abs(self.velocity(states, control)) < 1e200)

        rows = (
            [0] if self.model.has_added_control else {0, *controls.argmin(axis=0), *controls.argmax(axis=0)}
        )
        edges = []
        for control in controls[sorted(rows)]:
            edge = self._until(start, self._before_pole(start, end, control), partial(is_undefined, control))
            if edge == end:
                return end
            edges.append(edge)
        return max(edges, key=lambda edge: abs(edge - start))

    def _before_pole(self, state: float, end: float, control: Array) -> float:
        """Return `end`, or the last point before a pole of the drift on the way there."""
        if self.model.divisors is None:
            return end
        origin = np.array([state])
        return self._until(state, end, lambda states: past_pole(self.model, origin, states[:, None], control))

    def _while_noisy(self, start: float, control: Array, controls: Array) -> "Line":
        """Return the line cut off where a formula for the noise reaches 0, or stops being a number."""

        def amplitudes(states: Array) -> Array:
            return self.noise.amplitude(states[:, None], control)[:, 0]

        sign = np.sign(amplitudes(np.array([start or self.wander(start)])))[0]
        ends, quiet = [], [*self.singular_ends]
        for side, end in ((-1, self.low), (1, self.high)):
            if side < 0 and self.degenerate:
                ends.append(end)
                continue
            edge = self._until(start, end, lambda states: ~(sign * amplitudes(states) > _SILENT))
            ends.append(edge)
            here, beyond, within = np.abs(amplitudes(edge + (edge - start) * np.array([0, 1e-6, -0.5])))
            if not here < 1e-4 * within:
                continue
            quiet.append(edge)
            push = (side * self.model.velocity(np.full((len(controls), 1), edge), controls)).max()
            if edge != end and beyond > _SILENT and push * abs(edge - start) > 1e-9 * within**2:
                raise InvalidRequestError(
                    f"The noise vanishes at {edge:.6g}, and the drift can carry the state past that point, "
                    "where this method cannot follow it. Put an `absorbing` boundary there.",
                    "/noise/amplitude",
                )
        return replace(self, low=ends[0], high=ends[1], singular_ends=tuple(quiet))

    def _until(self, start: float, end: float, test: Callable[[Array], NDArray[np.bool_]]) -> float:
        """Return `end`, or the last point on the way there at which the test does not hold."""
        if end == start:
            return end
        states = np.append(start, self._scan(start, end, 100)[:-1])
        states = np.append(states, end - (end - states[-1]) * np.geomspace(1, 1e-6, 20))
        index = int(np.argmax(np.append(False, test(states[1:]))))
        return _last_before(test, states[index - 1], states[index]) if index else end


def check_line(model: Model, noise: Noise, start: float, lower: float, controls: Array) -> None:
    """Refuse a diffusion that no lattice stands for, under any of the rows of `controls`."""
    controls = _extremes(controls)
    diffusion, power, _ = _noise_law(noise, start, controls)
    if not 1e-100 <= diffusion <= 1e100:
        raise InvalidRequestError(
            f"`diffusion` is {diffusion:g}, which leaves no density to solve for. Give a value "
            "between 1e-100 and 1e100.",
            "/noise/amplitude" if noise.kind == "expression" else "/noise/diffusion",
        )
    if power == 0 or lower >= 0 or (model.nonnegative[0] and lower == -np.inf):
        return
    if start < 0 or model.velocity(np.zeros((len(controls), 1)), controls).min() < 0:
        raise InvalidRequestError(
            f"This method follows {noise.kind} noise only above 0, and here the state can be below 0. Set "
            "`absorbing.lower` to 0 or more, or use additive noise.",
            "/noise/kind",
        )


def sums_from(rises: Array, centre: int) -> Array:
    """Return the heights of the nodes between these rises, over that of the node `centre`."""
    # Sums start at the centre, since far out the terms are large enough to swallow all others.
    return np.concatenate([-np.cumsum(rises[:centre][::-1])[::-1], [0.0], np.cumsum(rises[centre:])])


def _extremes(controls: Array) -> Array:
    """Return the first and last rows, those at which a control is least or greatest, and a few between."""
    between = np.linspace(0, len(controls) - 1, 32).astype(int)
    return np.asarray(controls[np.unique([*between, *controls.argmin(axis=0), *controls.argmax(axis=0)])])


def _noise_law(noise: Noise, start: float, controls: Array) -> tuple[float, int, Array]:
    """Return D and the power in σ²/2 = D·q^power, and the control under which the noise is strongest."""
    if noise.kind != "expression":
        return float(noise.diffusion[0]), _POWER[noise.kind], controls[0]
    near = 1e-12 * (abs(start) or 1.0)
    states = np.array([[0.0], [near], [2 * near], [start]]) + np.zeros((len(controls), 1, 1))
    table = noise.diffusion_at(states, controls[:, None])[..., 0]
    loudest = int(np.nan_to_num(table[:, 3 if start else 1]).argmax())
    at_zero, nearest, nearer, at_start = table[loudest]
    power = 0 if start < 0 or at_zero != 0 or not nearest > 0 else 1 if nearer < 2.1 * nearest else 2
    return float(at_start / start**power if start else nearest / near**power), power, controls[loudest]


def _last_before(test: Callable[[Array], NDArray[np.bool_]], false: float, true: float) -> float:
    """Return the last point from `false` towards `true` at which the test does not hold."""
    for _ in range(7):
        points = np.linspace(false, true, 129)
        index = max(1, int(np.argmax(test(points))))
        false, true = points[index - 1], points[index]
    return float(false)
