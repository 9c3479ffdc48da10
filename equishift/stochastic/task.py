"""A design under noise with its estimator chosen: what it aims at, and the scales that it works on."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from equishift.arrays import Array
from equishift.budget import seconds_left
from equishift.errors import NeedsQueueError, NotConvergedError
from equishift.overflow import tolerating_overflow
from equishift.protocols.move import Move
from equishift.protocols.protocol import Protocol
from equishift.simulation.mean_cost import MeanCost
from equishift.simulation.means import Grid, MeanEstimator
from equishift.simulation.refinement import COST_ACCURACY, USUAL, Accuracy, Score
from equishift.simulation.scoring import Scorer
from equishift.stochastic.descent import FEASIBLE
from equishift.stochastic.ensemble import EnsembleScorer
from equishift.stochastic.programme import Evaluation, Goal

MAX_VARIABLES = 320
_MAX_CONTROLS = 40


@tolerating_overflow()
def needs_sampling(move: Move) -> bool:
    """Tell whether no estimator gives this move's means exactly."""
    if move.model.size == 1:
        return False
    scorer = Scorer(move, move.ramp)
    return scorer.estimator is None or not (
        scorer.is_unbounded or scorer.score(move.ramp, USUAL._replace(seconds=0.2))
    )


@dataclass(frozen=True, eq=False)
class NoisyTask:
    """One protocol for equally likely `moves`, that fails with a probability of at most `cap`."""

    moves: Sequence[Move]
    cap: float | None
    is_safety: bool
    _seconds: float = field(default_factory=seconds_left)

    @property
    def move(self) -> Move:
        return self.moves[0]

    @cached_property
    def scorer(self) -> Scorer:
        move = self.move
        # Noise that the control switches on must be seen with the control away from its ends.
        ends = move.ramp.control[[0, -1]]
        reach = np.where(np.ptp(ends, axis=0) > 0, 0.0, 1.0) * (move.conditions.amplitude is not None)
        pushed = np.clip(ends[0] + reach, move.bounds.lower, move.bounds.upper)
        example = Protocol(np.array([0, 0.5, 1]) * move.duration, np.vstack([ends[0], pushed, ends[1]]))
        if len(self.moves) == 1:
            return Scorer(move, example)
        return EnsembleScorer(move, example, [Scorer(each, example) for each in self.moves])

    @cached_property
    def cost(self) -> MeanCost:
        return self.scorer.cost or MeanCost(self.move, self.scorer.experiment.noise)

    @property
    def estimator(self) -> MeanEstimator:
        if self.scorer.estimator is None:
            raise self.sampling_error()
        return self.scorer.estimator

    @property
    def minds_risk(self) -> bool:
        return self.is_safety or self.cap is not None

    @cached_property
    def ramp(self) -> Score | None:
        score = self.scorer.score(self.move.ramp, USUAL._replace(cost=COST_ACCURACY, seconds=0.2))
        return score if score and score.cost is not None and np.isfinite(score.cost) else None

    @property
    def accuracy(self) -> Accuracy:
        """That of the answer's score."""
        return USUAL._replace(cost=COST_ACCURACY / 4, cap=self.cap or 1.0, least_cost=1e-6 * self.unit_cost)

    @property
    def least_reliability(self) -> float:
        return -np.inf if self.cap is None else -float(special.ndtri(self.cap))

    @property
    def is_late(self) -> bool:
        """Whether so much of the time budget is spent that the answer must be concluded."""
        return seconds_left() < 0.45 * self._seconds

    @property
    def is_overdue(self) -> bool:
        """Whether even a descent under way must end, to leave time for scoring."""
        return seconds_left() < 0.35 * self._seconds

    @cached_property
    def searched_move(self) -> Move:
        """The move, but without a `hold` of so many stretches that a continuous curve must stand in."""
        move = self.move
        if move.model.control_size > _MAX_CONTROLS:
            raise self.sampling_error()
        if move.bounds.hold and len(move.hold_edges) * move.model.control_size > MAX_VARIABLES:
            return replace(move, bounds=replace(move.bounds, hold=None))
        return move

    def check(self) -> None:
        """Refuse a cost that has no mean, and a problem that needs sampling."""
        if self.cost and self.scorer.estimator is None and self.move.model.size > 1:
            raise self.sampling_error()

    def measures(self, score: Score) -> Array:
        """Return what the goal bounds. β is that at the upper end of the failure's interval."""
        index = score.reliability
        if self.cap is not None and score.failure and score.failure < 0.9:
            index = -float(special.ndtri(min(score.failure + score.failure_error, 0.95))) - 1.5 * FEASIBLE
        return np.append(index, score.at(np.array([self.move.duration]))[0])

    def score(self, protocol: Protocol, like: Grid | None = None) -> Score:
        if score := self.scorer.score(protocol, self.accuracy, like):
            return score
        if self.move.model.size > 1:
            raise self.sampling_error()
        raise NotConvergedError(
            "The density is too narrow, or the protocol has too many stretches, for a lattice to follow it "
            "in time. Under noise this weak, the method `optimal` loses little.",
            "/method",
            remedies=[{"method": "optimal"}],
        )

    def goal(self, is_safety: bool) -> Goal:
        move = self.move
        sizes = np.abs(move.target.state - move.start.state) + self._fluctuations
        widths = np.maximum(move.tolerance - 3 * FEASIBLE * sizes, 1e-6 * sizes) + (
            np.inf if move.arrival == "relax" else 0
        )
        least = -np.inf if is_safety else self.least_reliability
        lower, upper = (
            np.append(least, move.target.state - widths),
            np.append(np.inf, move.target.state + widths),
        )
        return Goal(is_safety, lower, upper, np.append(1.0, sizes))

    def size(self, cost: float) -> float:
        """Return what a cost's error is relative to: itself, unless its terms happen to cancel."""
        ramp = self.ramp.cost if self.ramp and self.ramp.cost is not None else cost
        return max(abs(cost), 0.1 * abs(ramp - cost), 1e-6 * self.unit_cost)

    def tolerance(self, point: Evaluation) -> float:
        """Return how far above the least value the objective may be left."""
        if point.programme.goal.is_safety:
            return 3e-3 / (1 + abs(point.objective))
        allowed, change = COST_ACCURACY / 2 * self.size(point.objective), point.sweep.free_energy_change
        return (
            allowed
            if change is None
            else min(allowed, max(2e-3 * abs(point.objective - change), allowed / 1000))
        )

    @cached_property
    def scales(self) -> Array:
        """For each control, the size of the changes that matter."""
        move, model = self.move, self.move.model
        start, target, experiment = move.start, move.target, self.scorer.experiment
        distances = np.abs(target.state - start.state) + self._fluctuations
        if self.minds_risk:
            for bound, side in ((experiment.final_lower, 1), (experiment.final_upper, -1)):
                distances += np.maximum(side * (bound - target.state), 0)
        shares = np.linspace(0, 1, 9)[:, None]
        states = np.vstack([start.state + shares * (target.state - start.state), start.state + distances])
        controls = np.broadcast_to(start.control, (len(states), model.control_size))
        gains = np.fmax.reduce(np.abs(model.control_jacobian(states, controls)), axis=0)
        drifts = np.abs(model.state_jacobian(start.state, start.control)) @ self._fluctuations
        drifts += np.fmax.reduce(np.abs(model.velocity(states[:-1], controls[:-1])), axis=0)
        must_push = self.minds_risk or move.arrival != "relax"
        pushes = np.fmin.reduce((drifts + must_push * distances / move.duration)[:, None] / gains, axis=0)
        pushes = np.where(
            (pushes > 0) & np.isfinite(pushes), pushes, np.where(start.control == 0, 1, np.abs(start.control))
        )
        change = np.abs(target.control - start.control)
        scales = np.maximum(change, np.where(must_push | (change == 0), pushes, 0))
        room = np.minimum(move.bounds.upper - move.bounds.lower, move.bounds.slew * move.duration)
        return np.where(room > 0, np.minimum(scales, room), scales)

    def sampling_error(self) -> NeedsQueueError:
        model = self.move.model
        if not model.is_linear:
            cause = f"The drift is nonlinear in {model.size} coordinates"
        elif self.scorer.estimator is None:
            cause = (
                "Under this noise, the state's mean and covariance do not settle the cost or the final bounds"
            )
        elif not self.scorer.is_unbounded:
            cause = f"A boundary is within reach of the noise, in {model.size} coordinates"
        else:
            cause = f"The moment equations, with {model.control_size} controls, are too large"
        return NeedsQueueError(f"{cause}, so the optimum under noise needs sampling.", "/method")

    @cached_property
    def _fluctuations(self) -> Array:
        """How far the noise carries each coordinate, and never 0."""
        move, noise = self.move, self.scorer.experiment.noise
        if self.ramp is not None and np.isfinite(spreads := np.fmax.reduce(self.ramp.std, axis=0)).all():
            spreads = np.minimum(spreads, 10 * np.median(self.ramp.std, axis=0))
        else:
            spreads = np.sqrt(noise.diffusion_at(move.start.state, move.start.control) * move.duration)
        sizes = np.abs(move.target.state) + np.abs(move.start.state) + spreads
        return np.asarray(spreads + 1e-6 * np.where(sizes > 0, sizes, sizes.max() or 1.0))

    @cached_property
    def unit_cost(self) -> float:
        """What it costs to turn the controls by their scales."""
        move, rates = self.move, np.outer([0, 0, 1], self.scales) / self.move.duration
        controls = move.start.control + np.outer([0, 1, 1], self.scales)
        states = np.broadcast_to(move.start.state + self._fluctuations, (3, 1, move.model.size))
        costs = self.cost.rate(states, controls, rates, np.zeros(3))
        return float(np.nan_to_num(np.ptp(costs), posinf=0)) * move.duration + 1e-300
