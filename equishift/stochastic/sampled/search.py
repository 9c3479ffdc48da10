"""The parts of a sampled search. Each is a pure function of plain numbers, so any process may do any."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray
from scipy import special

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.costs import Lagrangian
from equishift.errors import NotConvergedError
from equishift.models.noise import Noise
from equishift.protocols.move import Move
from equishift.protocols.protocol import Protocol
from equishift.simulation.adjoint.gradients import RiskSample, member_failures
from equishift.simulation.adjoint.sampler import PathSampler
from equishift.simulation.adjoint.tilts import Tilts
from equishift.simulation.experiment import Experiment
from equishift.stochastic.basis import Basis
from equishift.stochastic.sampled.arrival import Arrival
from equishift.stochastic.sampled.descent import Chain, ChainState, RiskGoal, SampleSizes
from equishift.stochastic.sampled.frame import Frame
from equishift.stochastic.sampled.objective import SampledObjective, Tuning
from equishift.stochastic.sampled.stages import Stage
from equishift.stochastic.sampled.starts import excursions

_EXCURSIONS = 16
_LENT_NOISE = 0.06
"""The fluctuations lent to members without noise, in spreads; for amounts, twice this share of their size."""
_CURING = SampleSizes(8, 48, 0.01)


class SampledSearch:
    """A move, its equally likely members, and a goal.

    `nominal` is the experiment on the move's own model. There is one Lagrangian, or one for each member.
    """

    def __init__(
        self,
        move: Move,
        nominal: Experiment,
        members: Sequence[Experiment],
        lagrangians: Sequence[Lagrangian],
        frame: Frame,
        step: float,
        goal: RiskGoal,
    ) -> None:
        self.move, self.frame, self.goal, self._nominal, self._step = move, frame, goal, nominal, step
        self.basis = Basis.on(move, frame.knots)
        self._is_noise_free = not nominal.noise.diffusion.any()
        if self._is_noise_free:
            noise = _lent_noise(nominal, frame.layout.spread)
            members = [replace(each, noise=noise, initial="point") for each in members]
            if goal.aim is not None:
                # Whole members fail. Those that may not are to share a third of a failure among them.
                self._allowed = math.floor(goal.aim * len(members) + 1e-9)
                self.goal = goal._replace(aim=(self._allowed + 0.3) / len(members))
        self.sampler = self._sampler(members, lagrangians)
        self.objective = SampledObjective(self.basis, self.sampler, frame.scale)

    @property
    def longest_step(self) -> float:
        steps = self.sampler.risk_steps
        return float(steps.length[: steps.window].max())

    def start(self, guides: Sequence[Protocol], index: int, generator: np.random.Generator) -> ChainState:
        """Return the start with this index: one of the guides, or else the best of a few excursions."""
        if self._arrival:
            return ChainState(self._arriving(self._arrival, self._fit(guides[0]), index, generator))
        if index < len(guides):
            return ChainState(self._fit(guides[index]))
        others = excursions(self.move, self.frame.scale, _EXCURSIONS, generator)
        screened = [self._completed(ChainState(self._fit(each)), generator) for each in others]
        return ChainState(rank(screened, self.goal)[0].variables)

    def advance(self, start: ChainState, stage: Stage, generator: np.random.Generator) -> ChainState:
        """Return where one chain of a stage leads."""
        if not self.basis.size:
            return self._completed(start, generator)
        if self._is_noise_free:
            self.sampler.loudness = stage.loudness
        self.sampler.blur_jumps(self.objective.rows(start.variables), stage.blur, generator)
        if not stage.settles:
            descent = Chain(self.objective, self._arrival, self.goal, start, generator)
            return self._completed(descent.run(stage.effort, averaged=0.3 if stage.kept else 0.6), generator)
        objective = self.objective.pinned(start.variables)
        arrival = self._arrival and Arrival(objective, self._arrival.nominal)
        descent = Chain(objective, arrival, self.goal, start, generator)
        if (pinned := descent.keeping_arrival(objective.project(start.variables))) is None:
            descent = Chain(self.objective, self._arrival, self.goal, start, generator)
        else:
            descent.start = replace(start, variables=pinned)
        if self.goal.aim is None or self.goal.is_safest:
            settled = descent.start
        elif self._is_noise_free:
            settled = descent.settle_count(stage.effort, self._allowed)
        else:
            settled = descent.settle(stage.effort)
        return replace(settled, cost=descent.cost(settled.variables, stage.effort).value)

    def cured_by_chance(self, generator: np.random.Generator) -> NDArray[np.bool_]:
        """Tell which members succeed more often than not under at least one of some excursions."""
        others = excursions(self.move, self.frame.scale, _EXCURSIONS, generator)
        return np.asarray(np.any([self._cured(self._fit(each), generator) for each in others], axis=0))

    def cures(self, guide: Protocol, generator: np.random.Generator) -> NDArray[np.bool_]:
        """Tell the same of protocols designed for these members, from the guide and from elsewhere."""
        cured = np.zeros(len(self.sampler.members), dtype=bool)
        elsewhere = excursions(self.move, self.frame.scale, 1, generator)
        for protocol in (guide, *elsewhere) * bool(self.basis.size):
            candidate = ChainState(self._fit(protocol))
            for _ in range(2):
                candidate = Chain(self.objective, None, self.goal, candidate, generator).run(_CURING, 0.2)
                cured |= self._cured(candidate.variables, generator)
                if cured.all():
                    return cured
        return cured

    def _cured(self, variables: Array, generator: np.random.Generator) -> NDArray[np.bool_]:
        rows = self.objective.rows(variables)
        return np.asarray(member_failures(self.sampler, rows, not self._is_noise_free, generator) < 0.5)

    @cached_property
    def _arrival(self) -> Arrival | None:
        if self.move.arrival == "relax":
            return None
        return Arrival(self.objective, self._sampler([self._nominal], [self.move.lagrangian]))

    def _sampler(self, members: Sequence[Experiment], lagrangians: Sequence[Lagrangian]) -> PathSampler:
        bounds, frame, ramp = self.move.bounds, self.frame, self.move.ramp.control
        reach = np.clip(
            [ramp.min(axis=0) - frame.scale, ramp.max(axis=0) + frame.scale], bounds.lower, bounds.upper
        )
        first = replace(members[0], protocol=self.basis.protocol(self.basis.fit(self.move.ramp)))
        return PathSampler([first, *members[1:]], lagrangians, frame.layout, self._step, reach)

    def _fit(self, protocol: Protocol) -> Array:
        return np.asarray(self.basis.fit(protocol) / self.objective.unit)

    def _arriving(self, arrival: Arrival, guide: Array, index: int, generator: np.random.Generator) -> Array:
        if (first := arrival.restored(guide, attempts=100)) is None:
            raise NotConvergedError(
                f"No protocol of {len(self.basis.knots) - 1} pieces was found that arrives as asked. Use "
                "`arrival: relax` with a `max_failure`, or a wider tolerance.",
                "/arrival",
                remedies=[{"arrival": "relax"}],
            )
        for each in excursions(self.move, 0.3 * self.frame.scale, 3 * bool(index), generator):
            moved = self.objective.project(first + self._fit(each) - self._fit(self.move.ramp))
            if (other := arrival.restored(moved, attempts=15)) is not None:
                return other
        return first

    def _completed(self, candidate: ChainState, generator: np.random.Generator) -> ChainState:
        """Return the candidate with a rough cost and risk where it has none."""
        check_budget()
        variables, cost, probit = candidate.variables, candidate.cost, candidate.probit
        if cost is None:
            cost = self.objective.cost(variables, 64, Tuning(cost_rate=0.0), generator).value
        if probit is None:
            probit = RiskSample(
                self.sampler, self.objective.rows(variables), self.sampler.draw(256, generator)
            ).probit
        return replace(candidate, cost=cost, probit=probit)


def _lent_noise(nominal: Experiment, spread: Array) -> Noise:
    model, control = nominal.model, nominal.protocol.control[0]
    rates = np.abs(np.nan_to_num(model.state_jacobian(np.array([nominal.start, nominal.target]), control)))
    rates = np.maximum(rates.diagonal(axis1=1, axis2=2).mean(axis=0), 1 / nominal.window)
    if model.nonnegative.all():
        return Noise("environmental", (2 * _LENT_NOISE) ** 2 * rates)
    return Noise("additive", (_LENT_NOISE * spread) ** 2 * rates)


def rank(candidates: Sequence[ChainState], goal: RiskGoal) -> list[ChainState]:
    """Return the candidates, best first: by their cost at the aim if they are near it, else by risk."""

    def merit(candidate: ChainState) -> tuple[bool, float]:
        excess = (candidate.probit or 0.0) - goal.probit
        if excess > 0.3:
            return True, candidate.probit or 0.0
        cost = math.inf if candidate.cost is None else candidate.cost
        return False, cost + (candidate.price * max(excess, -0.3) if goal.has_risk else 0.0)

    return sorted(candidates, key=merit)


def average(candidates: Sequence[ChainState]) -> ChainState:
    """Return the mean of chains that set out from one place, in which their sampling errors partly cancel."""

    def mean(values: list[float | None]) -> float | None:
        return None if None in values else float(np.mean(np.array(values)))

    tilts = [each.tilts for each in candidates if each.tilts]
    return ChainState(
        np.mean([each.variables for each in candidates], axis=0),
        float(np.median([each.radius for each in candidates])),
        mean([each.cost for each in candidates]),
        mean([each.probit for each in candidates]),
        float(np.median([each.price for each in candidates])),
        reduce(Tilts.joined, tilts) if tilts else None,
        float(np.median([each.efficiency for each in candidates])),
    )


def failure_of(candidate: ChainState) -> float | None:
    """Return the failure probability that a candidate's chain saw."""
    return None if candidate.probit is None else float(special.ndtr(candidate.probit))
