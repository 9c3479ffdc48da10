"""Compile the kernels ahead of their first use."""

import numpy as np

from equishift.models import Linear
from equishift.simulation.experiment import Noise
from equishift.simulation.kernel.advance import advance, new_batch
from equishift.simulation.kernel.generator import normals, open_streams
from equishift.simulation.kernel.histogram import add_to_histogram
from equishift.simulation.kernel.relaxation import relax_for
from equishift.simulation.kernel.resampling import Tails, importance_of, resample
from equishift.simulation.kernel.system import pack_system
from equishift.simulation.kernel.time_grid import hold


def warm_up() -> None:
    """Compile every kernel, or load it from the cache, so that forked processes find it ready."""
    one = np.ones(1)
    system = pack_system(Linear(1.0), Noise("additive", one), -one, one, one[None])
    batch = new_batch(0 * one, open_streams(0, 0, 1), 1)
    normals(batch.streams, 1)
    advance(system, hold(one, 0.1, 1), batch)
    relax_for(system, one, batch.state, 1.0, one, one)
    weights = np.ones((1, 1))
    importance = importance_of(weights[None], weights, Tails(np.ones((1, 2)), 1.0))
    resample(weights, importance, one / 2, np.zeros((1, 1), dtype=np.intp))
    add_to_histogram(one, one > 0, 0.0, 1.0, np.zeros(2, dtype=np.int64), np.zeros(4))
