"""Compile the kernels ahead of their first use."""

import numpy as np

from equishift.models import Linear
from equishift.simulation.kernel.advance import advance, new_batch
from equishift.simulation.kernel.field import count_falling, field_of, secants
from equishift.simulation.kernel.generator import normals, open_streams
from equishift.simulation.kernel.histogram import add_to_histogram
from equishift.simulation.kernel.relaxation import relax_for
from equishift.simulation.kernel.resampling import warm_up as warm_up_resampling
from equishift.simulation.kernel.system import ONE_MODEL, Amplitudes, System
from equishift.simulation.kernel.time_grid import hold


def warm_up() -> None:
    """Compile every kernel, or load it from the cache, so that forked processes find it ready."""
    one, nowhere = np.ones(1), np.zeros(1, dtype=bool)
    system = System(
        drift=Linear(1.0).dynamics,
        controls=1,
        outputs=np.ones(1, dtype=np.int32),
        noise=np.zeros(1, dtype=np.int8),
        diffusion=one,
        amplitudes=Amplitudes(),
        has_inflow=nowhere,
        lower=-one,
        upper=one,
        fates=np.zeros((1, 2)),
        floored=nowhere,
        clamped=nowhere,
        ceiling=1e9,
    )
    batch = new_batch(0 * one, open_streams(0, 0, 1), 1)
    normals(batch.streams, 1)
    advance(system, hold(one, 0.1, 1), batch)
    field, row = field_of(system, one), np.ones((1, 1))
    relax_for(field, ONE_MODEL, batch.state, one, row, row)
    secants(field, row, row)
    count_falling(field, ONE_MODEL, row, np.ones((1, 1, 2, 1)), row, batch.state, np.zeros(1, dtype=np.intp))
    warm_up_resampling()
    add_to_histogram(one, one > 0, 0.0, 1.0, np.zeros(2, dtype=np.int64), np.zeros(4))
