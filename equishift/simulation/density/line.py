"""The lie of the land in one coordinate: where a trial can go, and where a lattice needs its nodes."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.errors import InvalidRequestError
from equishift.models import Model
from equishift.simulation.experiment import Noise

FAR = 1e15
"""A trial that gets this many times farther out than the start and its fluctuations has blown up."""

_POWER = {"additive": 0, "demographic": 1, "environmental": 2}
_FINE_SPREADS = 4
_LINKS_PER_FOLD = 10
_MAX_PATH_LINKS = 500
_MAX_LOG_LINK = 0.5


@dataclass(frozen=True, eq=False)
class Line:
    """The stretch on which dq = (F + g·u) dt + √(2D·q^power) dW moves, and what happens at its ends.

    The upper end always absorbs: it is a boundary, or so far out that reaching it is blowing up.
    """

    model: Model
    diffusion: float
    power: int
    low: float
    high: float
    low_absorbs: bool
    spread: float
    """The size of the fluctuations about the start, in the coordinate of `straightened`."""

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
        """Return the line for a start at rest under `controls[0]`, whose spread grows for `time_scale`."""
        lower, upper = boundaries
        diffusion, power = float(noise.diffusion[0]), _POWER[noise.kind]
        check_line(model, noise, start, lower, float(controls.min()))
        line = cls(model, diffusion, power, lower, upper, True, math.sqrt(diffusion * time_scale))
        if (lower == -np.inf and model.is_population) or (power and lower < 0):
            line = replace(line, low=0.0, low_absorbs=False)
        line = replace(line, spread=line._nonlinear_spread(start, float(controls[0])))
        # A species that starts at 0 takes its scale from the inflow.
        scale = max(abs(start) + line.wander(start), float(np.ptp(controls) * model.gain[0]) * time_scale)
        far = FAR * (scale or 1.0)
        line = replace(line, low=max(line.low, -far), high=min(line.high, far))
        return replace(line, low=line._defined_to(start, line.low), high=line._defined_to(start, line.high))

    @property
    def degenerate(self) -> bool:
        """Whether the noise vanishes at the lower end."""
        return self.power > 0 and self.low == 0

    def velocity(self, states: Array, control: float) -> Array:
        """Return F + g·u at each of the states."""
        return self.model.velocity(states[..., None], np.array([control]))[..., 0]

    def straightened(self, states: Array) -> Array:
        """Return y = ∫ q^(−power/2) dq, in which the noise is additive."""
        if self.power == 0:
            return states
        states = np.maximum(states, 1e-300)
        return 2 * np.sqrt(states) if self.power == 1 else np.log(states)

    def wander(self, state: float) -> float:
        """Return the size of the fluctuations about a state, in q."""
        if self.power == 1:
            return self.spread * (math.sqrt(state) + self.spread / 4)
        return self.spread * (state if self.power else 1.0)

    def turning_points(self, state: float, control: float, end: float) -> list[float]:
        """Return the first barrier top from a stable state towards `end`, and the next well, if any."""
        if state == end:
            return []
        states = self._scan(state, end)
        direction = math.copysign(1, end - state)

        def leaves(points: Array) -> NDArray[np.bool_]:
            return direction * self.velocity(points, control) > 0

        def returns(points: Array) -> NDArray[np.bool_]:
            return direction * self.velocity(points, control) < 0

        # Rounding leaves the sign of the velocity in doubt next to the stable state.
        states = states[np.argmax(returns(states)) :]
        found: list[float] = []
        for test in (leaves, returns):
            beyond = test(states)
            if not beyond[1:].any():
                break
            index = 1 + int(np.argmax(beyond[1:]))
            before, after = states[index - 1], states[index]
            at_zero = before * after <= 0 and self.velocity(np.zeros(1), control)[0] == 0
            found.append(0.0 if at_zero else _last_before(test, before, after))
            states = states[index:]
        return found

    def basin(self, state: float, control: float) -> tuple[float, float]:
        """Return the ends of the stretch that relaxes to a stable state, infinite where it has none."""
        below = self.turning_points(state, control, min(self.low, state))
        above = self.turning_points(state, control, max(self.high, state))
        return below[0] if below else -np.inf, above[0] if above else np.inf

    def nodes(self, path: Array, marks: Iterable[float]) -> Array:
        """Return a coarse lattice with nodes at the path's start and the marks.

        It is fine along the path, near the marks and near the ends. Away from them, its links grow in
        proportion to the distance, so that an open side costs only a few hundred nodes.
        """
        path = np.clip(path, self.low, self.high)
        low = self._first_node(path) if self.degenerate else self.low
        fixed = [max(float(path[0]), low), low, self.high]
        for mark in marks:
            if low < mark < self.high and min(abs(mark - each) for each in fixed) > 1e-7 * self.wander(mark):
                fixed.append(mark)
        features = self.straightened(np.array([*fixed, path[-1]])).tolist()
        hull = self.straightened(np.array([max(path.min(), low), max(path.max(), low)])).tolist()
        pieces = [self._march(a, b, features, hull) for a, b in pairwise(sorted(set(fixed)))]
        return np.concatenate([[0.0] * self.degenerate, *pieces, [self.high]])

    def refine(self, nodes: Array, parts: int) -> Array:
        """Split each link into equal parts, but for the one that leads to a degenerate boundary."""
        kept, rest = np.split(nodes, [int(self.degenerate)])
        share = np.arange(parts) / parts
        if self.power:
            inner = rest[:-1, None] * (rest[1:] / rest[:-1])[:, None] ** share
        else:
            inner = rest[:-1, None] + np.diff(rest)[:, None] * share
        return np.concatenate([kept, inner.ravel(), rest[-1:]])

    def _march(self, first: float, last: float, features: Sequence[float], hull: Sequence[float]) -> Array:
        """Return nodes from `first` up to, but not including, `last`."""
        fine = _FINE_SPREADS * self.spread
        along_path = max(fine, (hull[1] - hull[0]) * _LINKS_PER_FOLD / _MAX_PATH_LINKS)
        forward, back = (np.log, np.exp) if self.power else (np.positive, np.positive)
        marched, end = [float(forward(first))], float(forward(last))
        while marched[-1] < end:
            z = marched[-1]
            y = 2 * math.exp(z / 2) if self.power == 1 else z
            link = min(
                math.hypot(fine, min(abs(y - feature) for feature in features)),
                math.hypot(along_path, max(hull[0] - y, y - hull[1], 0.0)),
            )
            link *= (2 / y if self.power == 1 else 1.0) / _LINKS_PER_FOLD
            # Links must stay well above rounding, even after they are split.
            link = max(link, 1e-10 * (1.0 if self.power else abs(z)))
            marched.append(z + (min(link, _MAX_LOG_LINK) if self.power else link))
        links = float(np.interp(end, marched, np.arange(len(marched))))
        places = np.linspace(0, links, max(1, math.ceil(links)), endpoint=False)
        nodes: Array = back(np.interp(places, np.arange(len(marched)), marched))
        nodes[0] = first
        return nodes

    def _first_node(self, path: Array) -> float:
        """Return a point so near 0 that the drift below it is as good as constant."""
        present = path[path > 0]
        smallest = float(present.min()) if len(present) else self.high / FAR
        return 1e-8 * min(smallest, self.spread**2) if self.power == 1 else smallest / FAR

    def _nonlinear_spread(self, start: float, control: float) -> float:
        """Return `spread`, reduced until the true drift confines the start no harder than a linear one."""
        line = self
        for _ in range(200):
            wander = line.wander(start)
            states = np.clip(start + np.array([-wander, wander]), self.low, self.high)
            force = np.fmax.reduce(np.abs(self.velocity(states, control)))
            if not force * line.spread**2 > 4 * self.diffusion * wander:
                break
            line = replace(line, spread=line.spread / 2)
        return line.spread

    def _scan(self, state: float, end: float) -> Array:
        """Return points from `state` to `end`, at distances that grow by 0.2% from one to the next."""
        reach = abs(end - state)
        nearest = min(
            1e-7 * (self.wander(max(state, self.low)) + abs(state) / 10 or reach / FAR), 1e-6 * reach
        )
        distances = np.geomspace(nearest, reach, math.ceil(500 * math.log(reach / nearest)))
        return np.append(state + math.copysign(1, end - state) * distances[:-1], end)

    def _defined_to(self, start: float, end: float) -> float:
        """Return `end`, or the point before it where the drift stops being a number and a trial blows up."""
        if end == start:
            return end

        def undefined(states: Array) -> NDArray[np.bool_]:
            return ~(np.abs(self.velocity(states, 0.0)) < 1e200)

        states = np.append(start, self._scan(start, end)[:-1])
        index = int(np.argmax(undefined(states)))
        return _last_before(undefined, states[index - 1], states[index]) if index else end


def check_line(model: Model, noise: Noise, start: float, lower: float, least_control: float) -> None:
    """Refuse a diffusion that no lattice stands for."""
    if not 1e-100 <= noise.diffusion[0] <= 1e100:
        raise InvalidRequestError(
            f"`diffusion` is {noise.diffusion[0]:g}, which leaves no density to solve for. Give a value "
            "between 1e-100 and 1e100.",
            "/noise/diffusion",
        )
    if noise.kind == "additive" or lower >= 0 or (model.is_population and lower == -np.inf):
        return
    if start < 0 or model.velocity(np.zeros(1), np.array([least_control]))[0] < 0:
        raise InvalidRequestError(
            f"This method follows {noise.kind} noise only above 0, and here the state can be below 0. Set "
            "`absorbing.lower` to 0 or more, or use additive noise.",
            "/noise/kind",
        )


def _last_before(test: Callable[[Array], NDArray[np.bool_]], false: float, true: float) -> float:
    """Return the last point from `false` towards `true` at which the test does not hold."""
    for _ in range(10):
        points = np.linspace(false, true, 33)
        index = max(1, int(np.argmax(test(points))))
        false, true = points[index - 1], points[index]
    return float(false)
