"""The means over several equally likely models that all play one protocol."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from equishift.arrays import Array
from equishift.protocols.protocol import Protocol
from equishift.simulation.means import Grid, MeanEstimator, MeanSweep, Weights
from equishift.simulation.scoring import Scorer
from equishift.simulation.stages import TimeStages


@dataclass(frozen=True, eq=False)
class EnsembleScorer(Scorer):
    """Scores protocols over all `members`. Its `move` stands for what they share."""

    members: Sequence[Scorer]

    @cached_property
    def estimator(self) -> MeanEstimator | None:
        found = [each.estimator for each in self.members if each.estimator is not None]
        return EnsembleMeans(found) if len(found) == len(self.members) else None

    def is_weak(self, protocol: Protocol) -> bool:
        return False


class EnsembleMeans(MeanEstimator):
    def __init__(self, members: Sequence[MeanEstimator]) -> None:
        self._members = members

    def grid(
        self, protocol: Protocol, box: tuple[Array, Array], like: Grid | None = None, depth: float = 0
    ) -> Grid:
        likes = like.members if isinstance(like, _EnsembleGrid) else [None] * len(self._members)
        grids = [each.grid(protocol, box, own, depth) for each, own in zip(self._members, likes, strict=True)]
        stages = max((each.stages for each in grids), key=lambda each: len(each.piece))
        return _EnsembleGrid(stages, box, grids).on(stages)


@dataclass(frozen=True, eq=False)
class _EnsembleGrid(Grid):
    members: Sequence[Grid]

    def on(self, stages: TimeStages) -> Grid:
        return replace(self, stages=stages, members=[each.on(stages) for each in self.members])

    def seconds(self, parts: int, differentiate: bool = False) -> float:
        return sum(each.seconds(parts, differentiate) for each in self.members)

    def sweep(self, control: Array, parts: int, differentiate: bool = False) -> MeanSweep:
        sweeps = [each.sweep(control, parts, differentiate) for each in self.members]
        indices, count = np.array([each.reliability for each in sweeps]), len(sweeps)
        failure = float(np.mean([each.failure for each in sweeps]))
        sign = -1 if failure < 0.5 else 1
        index = sign * special.ndtri_exp(special.logsumexp(special.log_ndtr(sign * indices)) - np.log(count))
        shares = np.exp((index**2 - indices**2) / 2) / count

        def pull_back(weights: Weights) -> Array:
            each = (
                sweep.pull_back(
                    Weights(weights.cost / count, weights.reliability * share, weights.arrival / count)
                )
                for sweep, share in zip(sweeps, shares, strict=True)
            )
            return np.asarray(sum(each))

        means = [each.mean for each in sweeps]
        variance = np.mean([each.variance for each in sweeps], axis=0) + np.var(means, axis=0)
        cost, arrival = (
            np.mean([each.cost for each in sweeps]),
            np.mean([each.arrival for each in sweeps], axis=0),
        )
        return MeanSweep(
            float(cost),
            failure,
            float(index),
            np.mean(means, axis=0),
            variance,
            arrival,
            None,
            pull_back,
            max(each.runaway for each in sweeps),
        )
