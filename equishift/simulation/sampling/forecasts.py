"""Linear combinations of the state that foretell a coordinate, where its present value does not.

If others drive a coordinate, or it oscillates, a trial heads for failure long before that coordinate shows
it. Row i of exp(J·lag) is the linearised forecast of qᵢ, a time `lag` ahead.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from equishift.arrays import Array
from equishift.simulation.estimator import Record
from equishift.simulation.experiment import Experiment
from equishift.simulation.sampling.linearisation import effective_jacobian

_SAME = 0.93
"""A forecast that correlates this well with another of the same coordinate adds nothing."""
_LEAST_EXPLAINED = 0.1
"""Of the coordinate's variance."""
_MOST_FORECASTS = 48
_OCTAVES = 24


def linearised(experiment: Experiment, state: Array, control: Array) -> Array:
    """Return J, the drift's Jacobian as the fluctuations about a state feel it."""
    diffusion = np.nan_to_num(experiment.noise.diffusion_at(state, control), posinf=0)
    return effective_jacobian(experiment.model, state, control, diffusion, experiment.window)


def choose_forecasts(experiment: Experiment, spread: Array, watched: Array) -> list[Record]:
    """Return the most telling forecasts of the `watched` coordinates: each `coordinate`, `lag` and `row`."""
    noise, size = experiment.noise, experiment.model.size
    control = experiment.protocol.control[-1]
    jacobian = linearised(experiment, experiment.target, control) * spread / spread[:, None]
    if not (jacobian - np.diag(jacobian.diagonal())).any():
        return []
    eigenvalues = np.linalg.eigvals(jacobian)
    jacobian -= max(eigenvalues.real.max(), 0) * np.eye(size)
    variance = np.nan_to_num(
        noise.diffusion_at((experiment.start + experiment.target) / 2, control), posinf=0
    )
    covariance = linalg.solve_continuous_lyapunov(
        jacobian - np.eye(size) / (2 * experiment.window), -np.diag(2 * variance / spread**2)
    )
    own = covariance.diagonal()
    kept = {int(i): [covariance[i] / np.sqrt(own[i])] for i in np.flatnonzero(watched * own > 0)}
    found = []
    first_lag = min(0.1 / (np.abs(eigenvalues).max() or 1.0), experiment.window / 20)
    for lag, flow in _flows(jacobian, first_lag, experiment.window):
        projected = flow @ covariance
        explained = np.einsum("ij,ij->i", projected, flow)
        for i, others in kept.items():
            deviation = np.sqrt(max(explained[i], 0))
            if explained[i] > _LEAST_EXPLAINED * own[i] and (others @ flow[i]).max() < _SAME * deviation:
                others.append(projected[i] / deviation)
                forecast = {"coordinate": i, "lag": lag, "row": (flow[i] / spread).tolist()}
                found.append((watched[i] * explained[i] / own[i], forecast))
    return [forecast for _, forecast in sorted(found, key=lambda pair: -pair[0])[:_MOST_FORECASTS]]


def _flows(jacobian: Array, first_lag: float, last_lag: float) -> Iterator[tuple[float, Array]]:
    """Yield lags and exp(J·lag), in strides that double after every 16."""
    stride, factor = float(first_lag), linalg.expm(jacobian * first_lag)
    lag, flow = stride, factor
    for index in range(1, 16 * _OCTAVES):
        if lag > last_lag or np.abs(flow).max() < 1e-3:
            return
        yield lag, flow
        if index % 16 == 0:
            stride, factor = 2 * stride, factor @ factor
        lag, flow = lag + stride, flow @ factor
