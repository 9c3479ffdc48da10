"""Places to start the search from, which differ in kind."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import count, islice, zip_longest
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.protocols.optimal.discrete.scaling import Scaling
from equishift.protocols.optimal.discrete.system import SmoothSystem
from equishift.protocols.optimal.discrete.trajectory import Trajectory
from equishift.protocols.optimal.guesses import (
    Route,
    played_path,
    pushes_along,
    ramp_pushes,
    routed_path,
    straight_route,
)
from equishift.protocols.optimal.interior.interior_point import FIRST_FIRMNESS

_SHOTS, _ROUNDS = 8, 40


class Guess(NamedTuple):
    """A trajectory within the limits, and how firmly the target pulls on it at first."""

    kind: str
    path: Trajectory | None
    firmness: float = FIRST_FIRMNESS


def plain_guesses(system: SmoothSystem, time: Array) -> Iterator[Guess]:
    """Yield the straight line to the target and the ramp, the likelier first."""
    freedom, line = system.freedom, straight_route(system.freedom)
    if system.move.arrival != "relax":
        yield Guess("line", routed_path(system, time, line))
    yield Guess("ramp", played_path(system, time, ramp_pushes(freedom, time)))
    if system.move.arrival == "relax":
        yield Guess("line", routed_path(system, time, line))
    # Cut down to the limits, the straight line's control leads somewhere else. Start from there too.
    if not system.is_fully_actuated:
        yield Guess("pushed", played_path(system, time, 2 * pushes_along(system, line, time)))


def varied_guesses(system: SmoothSystem, time: Array, scales: Scaling) -> Iterator[Guess]:
    """Yield a guess of each kind that suits the move, then another of each, and so on. They are seeded."""
    starts = _Starts(system, time, scales)
    resonant, bowed = starts.resonant(), starts.bowed()
    kinds = [resonant, starts.timed(), starts.nucleating(), resonant]
    # A bend matters little where the controls cannot follow it.
    can_bend = system.is_added and system.freedom.steered.all()
    kinds += [bowed, starts.pulsed()] if can_bend else [starts.pulsed()]
    for index, guesses in enumerate(islice(zip_longest(*kinds), _ROUNDS)):
        yield from filter(None, guesses)
        if index == 1:
            yield from starts.gentle()
        if index >= 1 and bowed not in kinds:
            yield from islice(bowed, 1)


def half_swings(system: SmoothSystem) -> int:
    """Return how many half periods of the start's ringing fit into the duration."""
    mode = ringing(system)
    return math.ceil(mode[0].imag * system.move.duration / np.pi) if mode else 0


def ringing(system: SmoothSystem) -> tuple[complex, Array] | None:
    """Return the start's least damped oscillation, if it swings at all within the duration."""
    if system.shape[0] == 1:
        return None
    rates, modes = np.linalg.eig(system.jacobians_on_line[0])
    swings = (rates.imag * system.move.duration > 2) & (rates.imag > -rates.real)
    if not swings.any():
        return None
    slowest = int(np.argmin(np.where(swings, rates.imag - rates.real, np.inf)))
    return complex(rates[slowest]), modes[:, slowest]


class _Starts:
    def __init__(self, system: SmoothSystem, time: Array, scales: Scaling) -> None:
        self._system, self._time, self._scales = system, time, scales
        self._aim, self._random = system.freedom.aim, np.random.default_rng(0)

    def gentle(self) -> Iterator[Guess]:
        """Yield the ramp, for a target that pulls ever harder: the path grows out of linear response."""
        if self._system.move.arrival != "relax" and self._system.shape[0] > 1:
            pushes = ramp_pushes(self._system.freedom, self._time)
            yield Guess("gentle", played_path(self._system, self._time, pushes), firmness=1.0)

    def timed(self) -> Iterator[Guess]:
        """Yield the straight line, run early or late."""
        for middle in (0.8, 0.2, 0.5) if not ringing(self._system) else (0.5, 0.7, 0.3):
            yield self._routed("timed", partial(_eased, self._aim, middle, 0.3))

    def resonant(self) -> Iterator[Guess]:
        """Yield swings that grow about the start, cross to the target, and die down there."""
        if (mode := ringing(self._system)) is None:
            return
        rate, shape = mode
        heading = self._aim / self._scales.state**2
        lead = np.vdot(heading, shape)
        shape = shape * (np.vdot(heading, self._aim) / 3 / lead if lead else 0)
        for index in count():
            middle, slowing = 0.15 + 0.75 * ((0.7 + 0.618 * index) % 1), (0.85, 0.7, 1.0)[index % 3]
            radians = slowing * rate.imag * self._system.move.duration
            yield self._routed("resonant", partial(_swinging, self._aim, shape, middle, radians))

    def nucleating(self) -> Iterator[Guess]:
        """Yield routes on which the coordinates cross one after another, as a front does."""
        size = len(self._aim)
        if np.count_nonzero(self._aim) < 2:
            return
        chain = _along_coupling(self._system.jacobians_on_line, self._scales.state)
        for index in count():
            order = (chain, size - 1 - chain)[index] if index < 2 else self._random.permutation(size)
            if index >= 2 and size == 2:
                return
            width = max(0.25, 0.9 / size)
            middles = width / 2 + (1 - width) * order / (size - 1)
            yield self._routed("nucleating", partial(_eased, self._aim, middles, width))

    def bowed(self) -> Iterator[Guess]:
        """Yield routes that bend away from the straight line, which breaks any symmetry about it."""
        size, unit = len(self._aim), self._scales.state
        along = self._aim / unit / (np.linalg.norm(self._aim / unit) or 1)
        while size > 1 or not along.any():
            across = self._random.standard_normal(size)
            across -= along * (along @ across)
            bend, skew = 0.3 * unit * across / np.abs(across).max(), self._random.uniform(0.5, 2)
            for side in (bend, -bend):
                yield self._routed("bowed", partial(_bent, self._aim, side, skew))

    def pulsed(self) -> Iterator[Guess]:
        """Yield the paths under strong pulses, early and late, for a system that cannot follow any route."""
        system, freedom, shares = self._system, self._system.freedom, self._time[:, None] / self._time[-1]
        if system.is_fully_actuated:
            return
        ramp = ramp_pushes(freedom, self._time)
        line = pushes_along(system, straight_route(freedom), self._time)
        low = np.maximum(freedom.lower, np.minimum(0, freedom.final) - 2 * self._scales.push)
        high = np.minimum(freedom.upper, np.maximum(0, freedom.final) + 2 * self._scales.push)
        is_upward = (low >= 0) | ((line - ramp).mean(axis=0) >= 0) & (high > 0)
        for first, last in ((0.0, 0.3), (0.0, 0.7), (0.5, 1.0)):
            pushes = np.where((first <= shares) & (shares <= last), np.where(is_upward, high, low), ramp)
            yield Guess("pulsed", played_path(system, self._time, pushes))
            yield self._best_shot(low, high)
        while True:
            yield self._best_shot(low, high)

    def _best_shot(self, low: Array, high: Array) -> Guess:
        """Return the path that ends nearest the target, of a few under pulses of random times and heights."""
        system, random, shares = self._system, self._random, self._time[:, None] / self._time[-1]
        ramp, paths = ramp_pushes(system.freedom, self._time), []
        for _ in range(_SHOTS):
            widths, heights = 10 ** random.uniform(-1.3, 0, (2, len(low)))
            first = np.maximum(random.uniform(-0.5, 1, len(low)), 0) * (1 - widths)
            is_downward = (random.random(len(low)) < 0.5) & (low < 0) | (high <= 0)
            level, is_on = (
                heights**0.5 * np.where(is_downward, low, high),
                (first <= shares) & (shares <= first + widths),
            )
            if path := played_path(system, self._time, np.where(is_on, level, ramp)):
                paths.append(path)
        misses = [np.linalg.norm((path.final - self._aim) / self._scales.state) for path in paths]
        return Guess("pulsed", paths[int(np.argmin(misses))] if paths else None)

    def _routed(self, kind: str, route: Route) -> Guess:
        """Return the guess along a route, kept from where the state cannot go."""
        move, freedom = self._system.move, self._system.freedom
        lowest = np.where(
            move.model.nonnegative, 0.1 * np.minimum(move.start.state, move.target.state), -np.inf
        )

        def possible(shares: Array) -> Array:
            return np.where(freedom.absent, 0.0, np.maximum(route(shares), lowest - move.start.state))

        return Guess(kind, routed_path(self._system, self._time, possible))


def _eased(aim: Array, middle: Array | float, width: float, shares: Array) -> Array:
    """Return a smooth step to `aim`, which takes this share of the duration."""
    passed = np.clip((shares[..., None] - middle) / width + 0.5, 0, 1)
    eased: Array = passed**2 * (3 - 2 * passed) * aim
    return eased


def _bent(aim: Array, side: Array, skew: float, shares: Array) -> Array:
    """Return the straight line to `aim`, with a bulge to one side."""
    bent: Array = shares[..., None] * aim + np.sin(np.pi * np.clip(shares, 0, 1) ** skew)[..., None] * side
    return bent


def _swinging(aim: Array, mode: Array, middle: float, radians: float, shares: Array) -> Array:
    """Return a step to `aim` at `middle`, with swings of a complex `mode` that grow before it and fade after.

    The swings next to the step are the widest, and so are drawn slower than the mode's own `radians`.
    """
    phase = radians * (shares - middle)
    size = np.where(phase < 0, shares / middle, (1 - shares) / (1 - middle))
    turned = 0.75 * np.abs(phase) + np.pi / 8
    swing = -size * (np.sign(phase) * np.cos(np.maximum(turned, np.pi / 2)) + 1j * np.sin(turned))
    step = _eased(aim, middle, min(2 * np.pi / radians, 2 * middle, 2 - 2 * middle), shares)
    swinging: Array = step + np.real(swing[..., None] * mode)
    return swinging


def _along_coupling(jacobians: Array, unit: Array) -> Array:
    """Return each coordinate's place in an order that keeps neighbours together: that of Fiedler's vector."""
    pulls = np.abs(jacobians).mean(axis=0) * unit / unit[:, None]
    pulls = pulls + pulls.T
    fiedler = np.linalg.eigh(np.diag(pulls.sum(axis=1)) - pulls)[1][:, 1]
    places: Array = fiedler.argsort().argsort().astype(float)
    return places
