"""The mean costs of several protocols, side by side on the same trials."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.costs import Lagrangian
from equishift.protocols.protocol import Protocol
from equishift.simulation.adjoint.gradients import CostSample
from equishift.simulation.adjoint.layout import SamplingScales
from equishift.simulation.adjoint.sampler import PathSampler
from equishift.simulation.experiment import Experiment
from equishift.simulation.scoring import smoothed

_SECONDS = 0.4
_TRIALS = 1024, 200_000
_BATCH = 4096


def cost_moments(
    members: Sequence[Experiment],
    lagrangians: Sequence[Lagrangian],
    layout: SamplingScales,
    step: float,
    protocols: Sequence[Protocol],
    generator: np.random.Generator,
) -> Array:
    """Return rows of counts, sums and sums of squares: of each cost, and then of each less the first."""
    curves = [protocols[0], *map(smoothed, protocols[1:])]
    samplers = [
        PathSampler(
            [replace(members[0], protocol=curve), *members[1:]],
            lagrangians,
            layout,
            step,
            curve.control[:: len(curve.time) // 16 + 1],
        )
        for curve in curves
    ]
    seconds = sum(each.seconds(each.cost_steps) for each in samplers)
    moments = np.zeros((3, 2 * len(curves)))
    total = int(np.clip(_SECONDS / seconds, *_TRIALS))
    for first in range(0, total, _BATCH):
        check_budget()
        trials = samplers[0].draw(min(_BATCH, total - first), generator)
        pairs = zip(samplers, curves, strict=True)
        costs = np.array([CostSample(sampler, curve.control, trials).costs() for sampler, curve in pairs])
        costs = np.vstack([costs, costs - costs[0]])
        moments += [np.isfinite(costs).sum(axis=1), np.nansum(costs, axis=1), np.nansum(costs**2, axis=1)]
    return moments
