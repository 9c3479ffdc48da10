"""The first effect of weak noise on any model: the linear-noise approximation, and the shift of the mean."""

from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array
from equishift.protocols.playback import play
from equishift.protocols.protocol import Protocol
from equishift.simulation.experiment import Experiment
from equishift.simulation.mean_cost import MeanCost
from equishift.simulation.moments.adjoint import linear_stages
from equishift.simulation.moments.gaussian import cubature, roots
from equishift.simulation.moments.linear import stationary_covariance
from equishift.simulation.moments.stepping import Propagator
from equishift.simulation.stages import GAMMA, with_rows

_REACH = 7.0
"""How many deviations from the path the drift must be as good as linear for."""
_SMALL = 1e-3


@dataclass(frozen=True, eq=False)
class WeakNoise:
    """Series have a row for each of `time`."""

    noise_free_cost: float
    shift: float
    """The mean cost less the noise-free one, to first order in the noise's variance."""
    curvature: float
    """The drift's greatest departure from a straight line within `_REACH` deviations, as a share of it."""
    time: Array
    mean: Array
    std: Array


def expand_in_noise(experiment: Experiment, cost: MeanCost, protocol: Protocol, parts: int = 1) -> WeakNoise:
    """Solve C′ = JC + CJᵀ + σ² and δ′ = Jδ + ½∇²f:C along the noise-free path, and charge for them."""
    model, noise, ends = experiment.model, experiment.noise, np.stack([experiment.start, experiment.target])
    stages = linear_stages(protocol, experiment, model.state_jacobian(ends, protocol.control[[0, -1]])).split(
        parts
    )
    times = np.append(0.0, np.column_stack([stages.times[:-1] + GAMMA * stages.spans, stages.times[1:]]))
    course = with_rows(protocol, times[times < protocol.duration])
    played = play(model, cost.move.lagrangian, experiment.start, course)
    times = np.minimum(times, protocol.duration)
    path = played.state[np.searchsorted(course.time, times)]
    controls = np.vstack([protocol.control[:1], stages.controls(protocol.control)])
    matrices, sources = model.state_jacobian(path, controls), 2 * noise.diffusion_at(path, controls)
    first, is_spread = np.zeros_like(matrices[0]), experiment.initial != "point"
    if is_spread:
        first = stationary_covariance(matrices[0], sources[0], 0 * sources[0])
    propagator = Propagator(stages, matrices[1:])
    covariances = np.vstack([first[None], propagator.covariances(first, sources[1:], 0 * sources[1:])])
    points, weights = cubature(model.size, 2, 1)
    strays = points @ roots(covariances, 1e-12 * np.abs(path).max(axis=0) + 1e-150)[0].swapaxes(1, 2)

    def departures(reach: float) -> Array:
        moved = model.velocity(path[:, None] + reach * strays, controls[:, None])
        return np.asarray(
            moved - model.velocity(path, controls)[:, None] - reach * strays @ matrices.swapaxes(1, 2)
        )

    # Near the path the second derivatives are those at it, and the drift is defined if it is on the path.
    forcing = np.nan_to_num(weights @ departures(_SMALL) / _SMALL**2)
    offset = -np.linalg.lstsq(matrices[0], forcing[0])[0] * is_spread
    mean = path + np.vstack([offset, propagator.means(offset, forcing[1:])])
    arguments = controls[1:], stages.rates(protocol.control), stages.jumps
    noisy = cost.rate(mean[1:, None] + strays[1:], *arguments) @ weights
    shift = float(stages.weights @ (noisy - cost.rate(path[1:, None], *arguments, is_noisy=False)[:, 0]))
    std = np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 0))
    pull = np.abs(strays @ matrices.swapaxes(1, 2)).max(axis=1) + std.max(axis=0) / protocol.duration
    curvature = (np.abs(departures(_REACH)).max(axis=1) / (_REACH * pull + 1e-300)).max()
    within = slice(0, 2 * stages.charged + 1, 2)
    return WeakNoise(played.cost, shift, float(curvature), times[within], mean[within], std[within])
