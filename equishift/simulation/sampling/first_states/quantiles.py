"""One coordinate: the quantiles of the density exp(∫f/B dq)/B, where B = σ²/2."""

import math
from itertools import pairwise

import numpy as np
from scipy import special

from equishift.arrays import Array
from equishift.models.poles import past_pole
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.generator import Streams, normals
from equishift.simulation.kernel.system import Indices, System
from equishift.simulation.sampling.action_estimate import has_branches
from equishift.simulation.sampling.amplitudes import is_silent_at_zero
from equishift.simulation.sampling.first_states.base import ThermalStates, unconfined
from equishift.simulation.sampling.wells import wells_of

_SHARES = np.sin(np.linspace(0, math.pi / 2, 601)[1:]) ** 2
"""Cells crowd towards both ends of a stretch, where a narrow peak may be."""
_SCORES = np.linspace(-8, 8, 1025)
_DEPTH = 75.0
"""The density is followed down to exp(−depth) of its peak."""
_STRETCHES = 14
_LOST_MASS = 1e-4
_EVEN_SHARE = 0.2
"""Of the weighted draws, which goes to all wells alike."""


class Quantiles(ThermalStates):
    """A well is drawn by its mass, and then a place in it from that well's own table."""

    def __init__(self, experiment: Experiment, system: System, step: float, spread: Array) -> None:
        super().__init__(experiment, system, step, spread)
        if experiment.noise.kind != "additive":
            roots = system.amplitudes.roots.ravel()
            for wall in [*roots[np.isfinite(roots)], *[0.0] * bool(is_silent_at_zero(experiment)[0])]:
                self.lower = np.maximum(self.lower, wall) if wall < experiment.start[0] else self.lower
                self.upper = np.minimum(self.upper, wall) if wall > experiment.start[0] else self.upper
        deviation = math.sqrt(self._diffusion(experiment.start)[0] / self.slowest_rate)
        left, right = self._flank(-1, deviation), self._flank(1, deviation)
        edges = np.concatenate([left[0][::-1], right[0][1:]])
        log_mass, velocity = (np.concatenate([left[row][::-1], right[row]]) for row in (1, 2))
        self.lower, self.upper = edges[:1], edges[-1:]

        barriers = np.flatnonzero((velocity[:-1] < 0) & (velocity[1:] >= 0) & (not self.is_local)) + 1
        wells = list(pairwise([0, *barriers, len(log_mass)]))
        masses = np.array(
            [np.logaddexp.reduce(log_mass[first:end]) if len(wells) > 1 else 0.0 for first, end in wells]
        )
        kept = np.flatnonzero(masses > masses.max() - _DEPTH)
        self.masses = special.softmax(masses[kept])
        self.tables = np.array([_table(edges, log_mass, *wells[index]) for index in kept])

    def draw(self, streams: Streams) -> Array:
        return self._draw(streams, self.masses)[0]

    def draw_weighted(self, streams: Streams) -> tuple[Array, Array]:
        shares = (1 - _EVEN_SHARE) * self.masses + _EVEN_SHARE / len(self.masses)
        states, wells = self._draw(streams, shares)
        return states, np.broadcast_to((self.masses / shares)[wells], states.shape[1]).copy()

    def _draw(self, streams: Streams, shares: Array) -> tuple[Array, Indices]:
        score, choice = normals(streams, 2)
        wells = np.searchsorted(special.ndtri(np.cumsum(shares)[:-1]), choice if len(shares) > 1 else 0.0)
        place = (score - _SCORES[0]) / (_SCORES[1] - _SCORES[0]) + wells * len(_SCORES)
        cell, table = place.astype(np.intp), self.tables.ravel()
        return (table[cell] + (place - cell) * (table[cell + 1] - table[cell]))[None], np.asarray(wells)

    def _flank(self, side: int, deviation: float) -> tuple[Array, Array, Array]:
        """Return cells' edges, log masses and drifts, from the start to a barrier or a wall."""
        experiment, start = self.experiment, float(self.experiment.start[0])
        wall = float((self.lower if side < 0 else self.upper)[0])
        others = [] if self.is_local else [side * (float(well[0]) - start) for well in wells_of(experiment)]
        knots = sorted({0.0, *(distance for distance in others if distance > 0)})
        length = 13 * deviation
        for _ in range(_STRETCHES):
            knots.append(min(knots[-1] + length, side * (wall - start)))
            length *= 3
            distances = np.concatenate(
                [[0.0], *(near + (far - near) * _SHARES for near, far in pairwise(knots))]
            )
            edges, has_arrived = start + side * distances, knots[-1] == side * (wall - start)
            if has_arrived and experiment.noise.kind != "additive":
                edges = _graded(edges, wall)
            middle, width = (edges[1:] + edges[:-1]) / 2, np.abs(np.diff(edges))
            velocity, variance = self._coefficients(middle)
            rise = side * self._mean_ratios(edges, velocity / variance) * width
            height = np.cumsum(rise) - rise / 2
            log_mass = height + np.log(width / variance)
            ends = ~(log_mass < np.inf)
            ends |= past_pole(experiment.model, experiment.start, edges[1:, None], self.control)
            if self.is_local:
                ends |= (height < -_DEPTH) | ((rise > 0) & (height < -1e-9))
            falls = self.is_local or (rise[-len(_SHARES) :] <= 0).all()
            if ends.any() or has_arrived or (falls and height[-1] < height.max() - _DEPTH):
                cells = int(ends.argmax()) if ends.any() else len(ends)
                return edges[: cells + 1], log_mass[:cells], velocity[:cells]
        if not (falls and special.softmax(log_mass)[-len(_SHARES) :].sum() < _LOST_MASS):
            raise unconfined(experiment.initial)
        return edges, log_mass, velocity

    def _coefficients(self, points: Array) -> tuple[Array, Array]:
        model, noise, states = self.experiment.model, self.experiment.noise, points[..., None]
        return model.velocity(states, self.control)[..., 0], noise.diffusion_at(states, self.control)[..., 0]

    def _mean_ratios(self, edges: Array, ratios: Array) -> Array:
        """Return the mean of f/B in each cell: its value in the middle, unless the drift may jump there."""
        if has_branches(self.experiment.model):
            bends = np.abs(np.diff(ratios, 2, prepend=ratios[0], append=ratios[-1])) * np.abs(np.diff(edges))
            cells, shares = np.argsort(-bends)[:32], (np.arange(512) + 0.5) / 512
            velocity, variance = self._coefficients(
                edges[cells, None] + np.outer(np.diff(edges)[cells], shares)
            )
            ratios[cells] = (velocity / variance).mean(axis=1)
        return ratios


def _graded(edges: Array, wall: float) -> Array:
    """Return the edges with ever shorter cells before the wall, where the density may be infinite."""
    kept = edges[:-100]
    gap = kept[-1] - wall
    nearest = max(1e-100, 1e-13 * abs(wall / gap))
    return np.append(kept, wall + gap * np.geomspace(1, nearest, 4000)[1:])


def _table(edges: Array, log_mass: Array, first: int, end: int) -> Array:
    """Return the quantiles of some cells against normal scores.

    They are nearly straight so, and both tails keep their precision.
    """
    mass = special.softmax(log_mass[first:end])
    below, above = np.append(0, np.cumsum(mass)), np.append(np.cumsum(mass[::-1])[::-1], 0)
    scores = special.ndtri(np.maximum(np.minimum(below, above), 1e-300))
    return np.asarray(np.interp(_SCORES, np.where(below < above, scores, -scores), edges[first : end + 1]))
