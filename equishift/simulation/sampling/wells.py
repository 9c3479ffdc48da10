"""The wells in which a system may be found before a protocol begins."""

from functools import lru_cache

import numpy as np

from equishift.arrays import Array
from equishift.equilibria import find_equilibria
from equishift.simulation.experiment import Experiment


@lru_cache(maxsize=2)
def wells_of(experiment: Experiment) -> list[Array]:
    """Return the start, and then the other stable states between the boundaries under the first control.

    Those are in order of their energy, where the model has one.
    """
    model, start, control = experiment.model, experiment.start, experiment.protocol.control[0]
    states = [each.state for each in find_equilibria(model, control, start).found]
    extent = np.abs(np.array([start, *states]) - start).max(axis=0) + np.abs(start)
    extent += np.sqrt(experiment.noise.diffusion.max() * experiment.window)
    others = [
        state
        for state in states
        if (np.abs(state - start) > 1e-6 * extent).any()
        and ((state > experiment.lower) & (state < experiment.upper)).all()
    ]
    if (energy := model.energy) is not None:
        others.sort(key=lambda state: float(energy(state, control)))
    return [start, *others]


def temperature_of(experiment: Experiment) -> float | None:
    """Return the kT at which the noise keeps exp(−E/kT) stationary, or `None` if it keeps no such law."""
    model, noise = experiment.model, experiment.noise
    if model.noise is None or model.thermal_energy is None or noise.kind != "additive":
        return None
    ratio = float(noise.diffusion.max() / model.noise.diffusion.max())
    is_thermal = ratio > 0 and np.allclose(noise.diffusion, ratio * model.noise.diffusion, rtol=1e-3, atol=0)
    return ratio * model.thermal_energy if is_thermal else None
