"""Compile the adjoint kernel ahead of its first use."""

import numpy as np

from equishift.costs import Work
from equishift.models import Linear
from equishift.models.noise import Noise
from equishift.protocols.protocol import Protocol
from equishift.simulation.adjoint.gradients import CostSample
from equishift.simulation.adjoint.layout import SamplingScales
from equishift.simulation.adjoint.sampler import PathSampler
from equishift.simulation.experiment import Experiment


def warm_up() -> None:
    """Compile the kernel, or load it from the cache, so that forked processes find it ready."""
    model, one = Linear(1.0), np.ones(1)
    ramp = Protocol(np.array([0.0, 1.0]), np.array([[0.0], [1.0]]))
    experiment = Experiment(model, ramp, 0 * one, one, Noise("additive", one), -one, one, False, 1.0, "point")
    sampler = PathSampler(
        [experiment],
        [Work().lagrangian(model, 0 * one, 0 * one)],
        SamplingScales(0.5, one),
        0.5,
        ramp.control,
    )
    CostSample(sampler, ramp.control, sampler.draw(1, np.random.default_rng(0))).gradients(0.0)
