"""The mean cost and the risk of any protocol, with error estimates, wherever they need no sampling."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from equishift.arrays import Array
from equishift.errors import EquishiftError, InvalidRequestError, TimeLimitError
from equishift.overflow import tolerating_overflow
from equishift.protocols.move import Move
from equishift.protocols.protocol import Protocol
from equishift.simulation.density.adaptation import DensityMeans
from equishift.simulation.experiment import Experiment
from equishift.simulation.mean_cost import MeanCost
from equishift.simulation.means import Grid, MeanEstimator
from equishift.simulation.moments.adjoint import MomentMeans, harmonic_free_energy_change
from equishift.simulation.moments.linear import LinearSystem
from equishift.simulation.moments.weak_noise import expand_in_noise
from equishift.simulation.refinement import USUAL, Accuracy, Score, corrected, refine
from equishift.simulation.setup import experiment_of, has_noise
from equishift.simulation.stages import project, restarts_of

_MAX_ROWS = 600
_CLEARANCE = 7.0
"""A boundary that stays this many deviations from the mean is taken as never reached."""
_UNREACHED = 1e-10
"""A bound on the probability of reaching such a boundary."""
_WEAK = 15.0
"""A move this many times longer than the fluctuations is tried as one under weak noise."""


def score_protocol(move: Move, protocol: Protocol) -> Score | None:
    """Return the mean cost and the risk of a protocol under the move's conditions.

    The result is `None` if the noise is unknown, or if the means need sampling or more than about a second.
    Within it, a cost or a probability that is not resolved is `None`.
    """
    if not has_noise(move.model, move.conditions):
        return None
    try:
        with tolerating_overflow():
            score = Scorer(move, protocol).score(protocol)
    except TimeLimitError:
        raise
    except EquishiftError:
        return None
    return score and score.resolved()


@dataclass(frozen=True, eq=False)
class Scorer:
    """Scores protocols for one move. `example` is one of them, which has the controls' usual range."""

    move: Move
    example: Protocol

    @cached_property
    def experiment(self) -> Experiment:
        return experiment_of(self.move, self.example)

    @cached_property
    def cost(self) -> MeanCost | None:
        """The cost, or `None` if it has no mean."""
        noise = self.experiment.noise
        try:
            return MeanCost(self.move, noise)
        except InvalidRequestError:
            return None

    @cached_property
    def estimator(self) -> MeanEstimator | None:
        """The estimator that is exact for this move, if there is one."""
        model = self.move.model
        if model.is_linear and (moments := MomentMeans(LinearSystem(self.experiment), self.cost)).is_exact:
            is_smooth = moments.system.is_gaussian and moments.degree <= 2
            if model.size > 1 or (is_smooth and self.is_unbounded):
                return moments
        if model.size == 1 and self.experiment.noise.diffusion[0] > 0:
            return DensityMeans(self.experiment, self.cost)
        return None

    @property
    def is_unbounded(self) -> bool:
        """Whether nothing absorbs or reflects a trial."""
        return not np.isfinite([self._floor, self.experiment.upper]).any()

    def score(self, protocol: Protocol, accuracy: Accuracy = USUAL, like: Grid | None = None) -> Score | None:
        """Return the score, or `None` if it needs sampling or too long."""
        smooth = smoothed(protocol)
        if smooth is protocol and (weak := self.weak_score(protocol)):
            return weak
        if self.estimator is None:
            return None
        grid = self.estimator.grid(smooth, box_of(protocol), like)
        if grid.seconds(1) + grid.seconds(2) > 2 * accuracy.seconds:
            return None
        score: Score | None = self.weak_score(smooth) if smooth is not protocol else None
        score = score or refine(grid, smooth.control, accuracy)
        if smooth is not protocol and not self._is_close(protocol, smooth):
            score = corrected(score, grid, smooth, protocol, accuracy)
        if score and self.move.model.size > 1 and not self.is_unbounded:
            is_clear = self._is_clear(score.mean, score.std)
            return replace(score, failure_error=score.failure_error + _UNREACHED) if is_clear else None
        return score if score is None or self.cost else replace(score, cost=None)

    def is_weak(self, protocol: Protocol) -> bool:
        """Tell whether one coordinate travels so much farther than it fluctuates that a lattice is large."""
        experiment, estimator = self.experiment, self.estimator
        if self.move.model.size > 1 or experiment.initial == "boltzmann":
            return False
        if not isinstance(estimator, DensityMeans):
            return estimator is None
        line, start = estimator.region.line, experiment.start
        pushes = line.model.velocity(np.broadcast_to(start, (len(protocol.time), 1)), protocol.control)
        excursion = start + np.abs(pushes).max() * estimator.region.time_scale / 4
        states = np.concatenate([start, experiment.target, excursion])
        if not np.ptp(line.lamperti(states)) > _WEAK * line.spread:
            return False
        # Following the path costs far more than a look at the drift between the ends.
        states = np.linspace(start, experiment.target, 65)
        reach = _CLEARANCE * line.wander(max(float(states.max()), line.low))
        points = states + np.array([-reach, 0, reach])[:, None, None]
        controls = np.broadcast_to(
            np.linspace(protocol.control[0], protocol.control[-1], 65), (3, 65, line.model.control_size)
        )
        slopes = line.model.state_jacobian(points, controls)
        return bool(np.abs(np.diff(slopes, axis=0)).max() < np.abs(slopes[1]).max() + 1 / protocol.duration)

    def weak_score(self, protocol: Protocol) -> Score | None:
        """Return the score to first order in the noise, if that is accurate and a lattice is large."""
        experiment, estimator = self.experiment, self.estimator
        if self.cost is None or not self.is_weak(protocol):
            return None
        try:
            coarse = expand_in_noise(experiment, self.cost, protocol)
            if not coarse.curvature < 0.3:
                return None
            fine = expand_in_noise(experiment, self.cost, protocol, parts=2)
        except TimeLimitError:
            raise
        except EquishiftError:
            return None
        rest = (fine.shift - coarse.shift) / 3
        cost = fine.noise_free_cost + fine.shift + rest
        error = abs(rest) / 2 + abs(fine.shift) * fine.curvature**2 / 4 + 1e-7 * abs(cost)
        low, high = experiment.final_lower[0], experiment.final_upper[0]
        if isinstance(estimator, DensityMeans):
            low, high = estimator.region.goal
        ends = np.append(fine.mean[-1] + _CLEARANCE * fine.std[-1] * [-1, 1], experiment.target)
        is_safe = self._is_clear(fine.mean, fine.std) and low < ends.min() and ends.max() < high
        if not (is_safe and error <= USUAL.cost * abs(cost)) or experiment.window > self.example.duration:
            return None
        change = harmonic_free_energy_change(experiment, self.cost) if self.move.model.energy else None
        return Score(cost, error, 0.0, _UNREACHED, fine.time, fine.mean, fine.std, change, shift=fine.shift)

    @cached_property
    def _floor(self) -> Array:
        experiment = self.experiment
        is_clipped = (experiment.noise.kind == "demographic") & (experiment.noise.diffusion > 0)
        return np.where(is_clipped, np.maximum(experiment.floor, 0), experiment.floor)

    def _is_clear(self, mean: Array, std: Array) -> bool:
        return bool(
            (
                (mean - _CLEARANCE * std >= self._floor) & (mean + _CLEARANCE * std <= self.experiment.upper)
            ).all()
        )

    def _is_close(self, rough: Protocol, smooth: Protocol) -> bool:
        """Tell whether what smoothing took away is too small, and changes too little, to cost anything."""
        pieces = np.flatnonzero(np.diff(rough.time) > 0)
        first = rough.control[pieces] - smooth.at(rough.time[pieces])
        last = rough.control[pieces + 1] - smooth.at(rough.time[pieces + 1], "before")
        rests = np.stack([first, last], axis=1).reshape(2 * len(pieces), -1)
        is_small = (np.diff(rests, axis=0) ** 2).sum(axis=0) <= 1e-8 * np.ptp(rough.control, axis=0) ** 2
        return bool(is_small.all() and self.move.lagrangian.allows_jumps.all())


def box_of(protocol: Protocol) -> tuple[Array, Array]:
    return protocol.control.min(axis=0), protocol.control.max(axis=0)


def smoothed(protocol: Protocol) -> Protocol:
    """Return the protocol itself, or if it has many rows the nearest curve of a few hundred pieces."""
    if len(protocol.time) <= _MAX_ROWS:
        return protocol
    by_row = protocol.time[np.linspace(0, len(protocol.time) - 1, 97).astype(int)]
    by_time = np.linspace(0, protocol.duration, 129)
    by_row = by_row[np.append(np.diff(by_row), np.inf) < by_time[1] / 2]
    curve = project(protocol, np.unique([*by_row, *by_time, *restarts_of(protocol)]))
    control = np.vstack([protocol.control[0], curve.control, protocol.control[-1]])
    return Protocol(np.concatenate([[0.0], curve.time, [protocol.duration]]), control)
