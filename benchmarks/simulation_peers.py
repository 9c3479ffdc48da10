"""What users would otherwise write: Euler–Maruyama steps, with the boundary checked at each step.

Each peer returns the share of trials that failed. None of them keeps survival, moments or work.
"""

import math
from collections.abc import Callable

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numba
import numpy as np

from benchmarks.simulation_cases import Case
from equishift.models import Periodic

Peer = Callable[[], float]

_CACHED_NUMBERS = 2**14


def numba_loop(case: Case, trials: int, steps: int) -> Peer:
    """A scalar loop compiled for this one model, with NumPy's fastest generator and fast-math."""
    model, start = case.experiment.model, float(case.experiment.start[0])
    (control, slope), size, step = case.control, model.size, 1 / steps
    kick = math.sqrt(2 * case.experiment.noise.diffusion[0] * step)
    is_periodic = isinstance(model, Periodic)
    rates, interactions = (None, None) if is_periodic else (model.growth_rates, model.interactions)

    @numba.njit(fastmath=True)
    def one_coordinate(random):
        failures = 0
        for _ in range(trials):
            q = start
            for k in range(steps):
                drift = math.sin(2 * math.pi * q) if is_periodic else q * (2 - q)
                q += (drift + control + slope * k * step) * step + kick * random.standard_normal()
                if q <= 0:
                    failures += 1
                    break
        return failures / trials

    @numba.njit(fastmath=True)
    def several(random):
        failures, q, drift = 0, np.empty(size), np.empty(size)
        for _ in range(trials):
            q[:] = start
            for k in range(steps):
                for i in range(size):
                    total = rates[i]
                    for j in range(size):
                        total += interactions[i, j] * q[j]
                    drift[i] = q[i] * total
                failed = False
                for i in range(size):
                    q[i] += (drift[i] + control + slope * k * step) * step + kick * random.standard_normal()
                    failed |= q[i] <= 0
                if failed:
                    failures += 1
                    break
        return failures / trials

    loop = one_coordinate if size == 1 else several
    return lambda: loop(np.random.Generator(np.random.SFC64(0)))


def vectorised_numpy(case: Case, trials: int, steps: int) -> Peer:
    """Batches that fit in the cache, updated in place, with BLAS for the interactions."""
    (control, slope), size, step = case.control, case.experiment.model.size, 1 / steps
    kick = math.sqrt(2 * case.experiment.noise.diffusion[0] * step)

    def run() -> float:
        random, failures = np.random.Generator(np.random.SFC64(0)), 0
        for batch in np.array_split(np.arange(trials), math.ceil(trials * size / _CACHED_NUMBERS)):
            q = np.tile(case.experiment.start, (len(batch), 1))
            lowest, noise = q.copy(), np.empty_like(q)
            with np.errstate(all="ignore"):
                for k in range(steps):
                    move = case.drift(np, q)
                    move += control + slope * k * step
                    move *= step
                    q += move
                    random.standard_normal(out=noise)
                    noise *= kick
                    q += noise
                    np.fmin(lowest, q, out=lowest)
            failures += np.count_nonzero(lowest.min(axis=1) <= 0)
        return failures / trials

    return run


def diffrax_euler(case: Case, trials: int, steps: int) -> Peer:
    """One jitted solve of a whole batch, with the cheapest Brownian path and nothing saved on the way.

    It checks the boundary only at the end, which spares it work that the others do.
    """
    jax.config.update("jax_enable_x64", True)
    (control, slope), size = case.control, case.experiment.model.size
    batches = math.ceil(trials * size / _CACHED_NUMBERS)
    shape = (math.ceil(trials / batches), size)
    amplitude = math.sqrt(2 * case.experiment.noise.diffusion[0])

    @jax.jit
    def solve(key):
        noise = diffrax.ControlTerm(
            lambda *_: lineax.DiagonalLinearOperator(jnp.full(shape, amplitude)),
            diffrax.UnsafeBrownianPath(shape, key),
        )
        drift = diffrax.ODETerm(lambda t, q, _: case.drift(jnp, q) + control + slope * t)
        solution = diffrax.diffeqsolve(
            diffrax.MultiTerm(drift, noise),
            diffrax.Euler(),
            0.0,
            1.0,
            1 / steps,
            jnp.full(shape, case.experiment.start[0]),
            adjoint=diffrax.ForwardMode(),
            max_steps=steps + 1,
        )
        return 1 - (solution.ys[0] > 0).all(axis=1).mean()

    return lambda: sum(float(solve(jax.random.key(batch))) for batch in range(batches)) / batches


PEERS = {"Numba loop": numba_loop, "NumPy": vectorised_numpy, "diffrax": diffrax_euler}
