"""The risk, the mean cost and the final state of a protocol, each with its gradient in the rows."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from equishift.arrays import Array
from equishift.simulation.adjoint.sampler import PathSampler
from equishift.simulation.adjoint.sweep import differentiate, follow, new_seeds
from equishift.simulation.adjoint.tilts import Extremes, Tilts
from equishift.simulation.adjoint.trials import BLOWN_UP, OVERSHOOT, PAID, PAYOFF, TrialEnds, Trials
from equishift.simulation.kernel.lanes import WIDTH

DAMPING_RATES = (0.0, 3.0, 12.0, 50.0, 1e9)
"""Worth trying, in units of one over the window: from the pathwise derivative to the likelihood ratio."""

_FEWEST_FAILURES = 16
_MOST_FAILING = 0.9
_BLURRED = 0.2
"""The smooth step that stands for failure is so wide that it holds this share of the failures."""
_MOST_REPLAYED = 4096
_SOFTNESS = 0.05


class RiskSample:
    """Trials under one protocol, run forwards. Only those that bear on the gradient are then run backwards.

    Where hardly any trial fails, or nearly all do, failure is judged at a margin other than 0, so that there
    is still a gradient. In the first case `probit` extrapolates back to 0.
    """

    def __init__(self, sampler: PathSampler, rows: Array, trials: Trials, tilts: Tilts | None = None) -> None:
        self._sampler, self._rows, self._trials = sampler, rows, trials
        steps = sampler.risk_steps
        self._ends = ends = follow(sampler.program, steps, sampler.drive(rows, steps), trials)
        self.count = count = len(trials.member)
        self.weights = weights = tilts.weights(ends.noise) if tilts else np.ones(count)
        self._by_criterion = sampler.criteria.margins(ends, trials.member, weights)
        self.failed = self._by_criterion.max(axis=0) > 0
        failed = weights * self.failed
        self.probability = min(float(failed.mean()), 1.0)
        self.variance = float(failed.var()) / count
        self.is_distant = self.probability > _MOST_FAILING
        """Whether nearly all fail. `probit` then only ranks protocols, and its gradient is a direction."""
        if self.is_distant:
            self._by_criterion = sampler.criteria.distant(self._by_criterion, ends, trials.member)
        self.margins = margins = self._by_criterion.max(axis=0)
        self.threshold = self._find_threshold()

        tail = weights[margins > self.threshold]
        self.effective = float(tail.sum() ** 2 / (tail @ tail)) if len(tail) else 0.0
        """The number of equally weighted failures that would tell as much."""
        self.level = float(np.clip(tail.sum() / count, 0.1 * weights.min() / count, 1 - 0.5 / count))
        """The probability of a margin above the threshold."""
        distances = np.abs(margins - self.threshold)
        blurred = int(np.clip(_BLURRED * min(len(tail), count - len(tail)), 8, count - 1))
        width = max(float(np.partition(distances, blurred)[blurred]), 1e-9)
        t = np.clip((margins - self.threshold) / min(width, 1.0), -1, 1)
        self._payoffs, self._slopes = 0.5 + t * (0.75 - 0.25 * t * t), 0.75 * (1 - t * t) / min(width, 1.0)

        score = float(special.ndtri(self.level))
        self.density = math.exp(-score * score / 2) / math.sqrt(2 * math.pi)
        """dP/dΦ⁻¹(P) at the threshold."""
        self.probit = score + self.threshold * float(weights @ self._slopes) / count / self.density
        """Φ⁻¹ of the failure probability."""
        seen = float(special.ndtri(min(self.probability, 0.98)))
        if self.is_distant:
            self.probit = seen + min(max(self.threshold, 0.0), 20.0)
        elif self.probability > 0:
            self.probit = seen if self.probability**2 > 2.5 * self.variance else max(self.probit, seen)

    def refitted(self, tilts: Tilts, generator: np.random.Generator) -> Tilts:
        """Return the tilts as these trials suggest them. They must have been set to report their noise."""
        extremes = Extremes.among(self.margins, self.weights, self.level)
        chosen = generator.choice(extremes.indices, WIDTH, p=extremes.weights / extremes.weights.sum())
        again = self._trials.take(chosen)
        seeds = self._seeds(chosen, np.ones(WIDTH))._replace(noise=np.zeros_like(again.tilt))
        steps = self._sampler.risk_steps
        differentiate(self._sampler.program, steps, self._sampler.drive(self._rows, steps), again, seeds)
        directions = np.nan_to_num(seeds.noise, posinf=0, neginf=0)
        # Where a trial's noise did not go that way, its start or its member made it extreme.
        along = (directions * self._ends.noise[:, chosen]).sum(axis=0)
        telling = along > 1.5 * np.linalg.norm(directions, axis=0)
        return tilts.widened(directions[:, telling]).updated(self._ends.noise, extremes)

    def gradients(self, rate: float) -> Array:
        """Return terms, in columns, whose sum estimates the gradient of `probit` in the flattened rows."""
        sampler, trials = self._sampler, self._trials
        payoffs = (self._payoffs - self._expected()) * (rate > 0)
        telling = np.flatnonzero((payoffs != 0) | (self._slopes != 0))
        if not len(telling):
            return np.zeros((self._rows.size, 1))
        chosen = telling[np.unique(np.linspace(0, len(telling) - 1, _MOST_REPLAYED).astype(np.intp))]
        again = trials.take(chosen)
        columns = np.resize(chosen, len(again.member))
        seeds = self._seeds(columns, self._slopes[columns])
        seeds.ledger[PAYOFF] = payoffs[columns]
        steps = sampler.risk_steps
        drive = sampler.drive(self._rows, steps, rate / sampler.members[0].window)
        terms = _tamed(*differentiate(sampler.program, steps, drive, again, seeds))[:, : len(chosen)]
        return np.asarray(
            terms * (self.weights[chosen] * len(telling) / (len(chosen) * self.count * self.density))
        )

    def _seeds(self, columns: NDArray[np.intp], slopes: Array) -> TrialEnds:
        criterion, member = self._by_criterion[:, columns].argmax(axis=0), self._trials.member[columns]
        state = (self._ends.state if self.is_distant else self._ends.relaxed)[:, columns]
        return self._sampler.criteria.seeds(criterion, state, member, slopes, self.is_distant)

    def _find_threshold(self) -> float:
        margins = self.margins
        if self.is_distant:
            return float(np.median(margins))
        failed = self.weights[margins > 0]
        if len(failed) and failed.sum() ** 2 >= _FEWEST_FAILURES / 2 * (failed @ failed):
            return 0.0
        order = np.argsort(-margins)
        enough = np.cumsum(self.weights[order]) ** 2 >= _FEWEST_FAILURES * np.cumsum(self.weights[order] ** 2)
        return float(
            margins[order[min(len(failed) + int(enough[len(failed) :].argmax()) + 1, len(order) - 1)]]
        )

    def _expected(self) -> Array:
        """Return 1 where most of a member's other trials fail, else 0. Failing as expected tells nothing."""
        member, weights = self._trials.member, self.weights
        excess = weights * (self._payoffs - 0.5)
        return np.asarray(np.bincount(member, excess)[member] - excess > 0, dtype=np.float64)


class CostSample:
    """What trials pay under one protocol. Those that blow up are left out, for their cost is unbounded."""

    def __init__(self, sampler: PathSampler, rows: Array, trials: Trials) -> None:
        self._sampler, self._rows, self._trials = sampler, rows, trials

    def costs(self) -> Array:
        """Return each trial's cost, or NaN."""
        steps = self._sampler.cost_steps
        return self._paid(
            follow(self._sampler.program, steps, self._sampler.drive(self._rows, steps), self._trials)
        )

    def gradients(self, rate: float) -> tuple[Array, Array]:
        """Return the costs, and terms in columns whose sum estimates the gradient of their mean."""
        sampler, trials, steps = self._sampler, self._trials, self._sampler.cost_steps
        seeds = new_seeds(*trials.state.shape)
        seeds.ledger[PAID] = 1.0
        if rate > 0:
            steps, costs = sampler.cost_steps, self.costs()
            seeds.ledger[PAYOFF] = np.nan_to_num(costs - _member_means(costs, trials.member))
        drive = sampler.drive(self._rows, steps, rate / sampler.members[0].window, _SOFTNESS)
        ends, terms = differentiate(sampler.program, steps, drive, trials, seeds)
        costs = self._paid(ends)
        counted = np.isfinite(costs)
        return costs, np.where(counted, _tamed(ends, terms), 0.0) / max(np.count_nonzero(counted), 1)

    def _paid(self, ends: TrialEnds) -> Array:
        paid = ends.ledger[PAID]
        is_unbounded = self._sampler.program.charges_state & (ends.ledger[OVERSHOOT] == BLOWN_UP)
        return np.where(is_unbounded | ~np.isfinite(paid), np.nan, paid)


def member_failures(
    sampler: PathSampler, rows: Array, is_noisy: bool, generator: np.random.Generator
) -> Array:
    """Return each member's share of failed trials, of a few dozen; or 0 or 1 with the noise switched off."""
    count, steps = len(sampler.members), sampler.risk_steps
    trials = sampler.draw_each(WIDTH if is_noisy else 1, generator)
    ends = follow(
        sampler.program, steps._replace(noise=is_noisy * steps.noise), sampler.drive(rows, steps), trials
    )
    failed = sampler.criteria.failed(ends, trials.member)
    return np.asarray(np.bincount(trials.member, failed, count) / np.bincount(trials.member, minlength=count))


def final_state_jacobian(sampler: PathSampler, rows: Array) -> Array:
    """Return the derivatives of the first member's noise-free final state, in shape (n, rows·m)."""
    start, steps = sampler.members[0].start, sampler.cost_steps
    steps = steps._replace(noise=0 * steps.noise, weight=0 * steps.weight)
    size = len(start)
    lone = Trials(
        start[:, None], np.zeros(1, dtype=np.int64), np.ones((4, 1), dtype=np.uint32), np.zeros((0, 1))
    )
    trials = lone.take(np.zeros(size, dtype=np.intp))
    seeds = new_seeds(*trials.state.shape)
    seeds.state[:, :size] = np.eye(size)
    program = sampler.program._replace(walls=sampler.program.walls[:0])
    gradient = differentiate(program, steps, sampler.drive(rows, steps), trials, seeds)[1]
    return np.nan_to_num(gradient[:, :size].T, posinf=0, neginf=0)


def clearest(candidates: Sequence[Array]) -> int:
    """Return which set of terms has the sum that stands out best from its own sampling error.

    With too little damping a sum can look clear for want of its rare large terms. So one that the last set,
    which is the most damped, plainly contradicts is passed over.
    """
    clarities = []
    for terms in candidates:
        total = terms.sum(axis=1)
        along = total @ candidates[-1]
        is_contradicted = along.sum() + 2 * np.linalg.norm(along) < 0.5 * total @ total
        clarities.append(0.0 if is_contradicted else total @ total / max((terms**2).sum(), 1e-300))
    return int(np.argmax(clarities))


def _member_means(costs: Array, member: NDArray[np.int64]) -> Array:
    """Return for each trial the mean cost of its member's other trials."""
    known, counted = np.nan_to_num(costs), np.isfinite(costs)
    others = np.bincount(member, counted)[member] - counted
    return np.asarray((np.bincount(member, known)[member] - known) / np.maximum(others, 1))


def _tamed(ends: TrialEnds, terms: Array) -> Array:
    """Cut the gradient of a trial that blew up to a usual size, for it grows without bound on the way."""
    terms = np.clip(np.nan_to_num(terms, copy=False, posinf=0, neginf=0), -1e60, 1e60, out=terms)
    if (wild := ends.ledger[OVERSHOOT] == BLOWN_UP).any():
        sizes = np.abs(terms).max(axis=0)
        terms[:, wild] *= np.minimum(5 * np.median(sizes) / np.maximum(sizes[wild], 1e-300), 1.0)
    return terms
