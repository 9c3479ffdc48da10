"""The usual way to design under noise: a hand-written JAX scan, differentiated, with optax's Adam.

Both are in single precision, with one compiled step, smoothed failures, and steps as long as they bear.
Each yields its protocol's values after every step.
"""

import math
import os
from collections.abc import Iterator

import numpy as np

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
import jax
import jax.numpy as jnp
import optax


def _descend(loss, start, lower, upper, rate: float, steps: int) -> Iterator[np.ndarray]:
    """`loss` takes the values, a random key, the share of the steps that is done, and a multiplier."""
    adam = optax.chain(
        optax.clip_by_global_norm(10.0), optax.adam(optax.cosine_decay_schedule(rate, steps, 0.05))
    )

    @jax.jit
    def step(values, state, multiplier, index):
        key = jax.random.fold_in(jax.random.key(0), index)
        gradient, multiplier = jax.grad(loss, has_aux=True)(values, key, index / steps, multiplier)
        change, state = adam.update(jnp.nan_to_num(gradient), state)
        return jnp.clip(values + change, lower, upper), state, multiplier

    values, multiplier = jnp.asarray(start, jnp.float32), jnp.float32(30.0)
    state = adam.init(values)
    for index in range(steps):
        values, state, multiplier = step(values, state, multiplier, index)
        yield np.asarray(values, dtype=np.float64)


def erasure(steps: int, paths: int = 4096, knots: int = 33) -> Iterator[np.ndarray]:
    """Yield (c0, c1) at equally spaced knots. The scheme is BAOAB, on a force whose jump is smoothed."""
    count = 64
    h = math.pi / count
    decay = math.exp(-h / 7)
    middles, places = (jnp.arange(count) + 0.5) / count, jnp.linspace(0, 1, knots)

    def loss(values, key, done, multiplier):
        width, edge = 1.2 - 0.6 * done, 1.5 - done
        controls = jnp.stack([jnp.interp(middles, places, column) for column in values.T], axis=1)
        controls = jnp.concatenate([controls, jnp.tile(jnp.array([0.0, 5.0]), (2 * count, 1))])
        normals = jax.random.normal(key, (3 * count + 2, paths))

        def advance(state, inputs):
            (x, v), ((c0, c1), normal) = state, inputs
            x += h / 2 * v
            kick = h / 2 * (c1 * jnp.tanh((x - c0) / width) - x)
            v = decay * (v + kick) + math.sqrt(1 - decay**2) * normal + kick
            return (x + h / 2 * v, v), None

        first = jnp.where(jnp.arange(paths) % 2, 5.0, -5.0) + normals[0], normals[1]
        (x, _), _ = jax.lax.scan(advance, first, (controls, normals[2:]))
        return jnp.log(jax.nn.sigmoid(x / edge).mean() + 1e-9), multiplier

    # From a constant start it sticks in poor minima, so it is given the rough shape of a good protocol.
    turns = [2.6, 0, 0, 7, 6, 3], [0, 0, 8, 8, 3, 0]
    start = np.column_stack([np.interp(places, np.linspace(0, 1, 6), each) for each in turns])
    return _descend(loss, start, jnp.array([-2.4, -0.6]), jnp.array([7.2, 10.6]), 0.04, steps)


def gut(steps: int, members: list, diffusion: float, aim: float, start: np.ndarray) -> Iterator[np.ndarray]:
    """Yield daily doses that hold the failing share of the `members` at `aim`, by a Lagrange multiplier."""
    rates, matrices, starts, targets = (
        jnp.array(np.array(each), jnp.float32)
        for each in zip(
            *((m.model.growth_rates, m.model.interactions, m.start, m.target) for m in members), strict=True
        )
    )
    susceptibilities, inflow = (
        jnp.array(each, jnp.float32) for each in (members[0].model.susceptibilities, members[0].model.inflow)
    )
    per_day, rest = 8, 20
    h = 1 / per_day

    def loss(doses, key, done, multiplier):
        controls = jnp.concatenate([doses, jnp.zeros((rest, 2))]).repeat(per_day, axis=0)
        normals = jax.random.normal(key, (30 * per_day, *starts.shape))
        factors = jnp.exp(math.sqrt(2 * diffusion * h) * normals - diffusion * h)
        factors = jnp.concatenate([factors, jnp.ones((rest * per_day, *starts.shape))])

        def advance(q, inputs):
            u, factor = inputs

            def drift(q):
                return q * (rates + (matrices * q[:, None]).sum(axis=-1) + u @ susceptibilities) + u @ inflow

            return jnp.clip((q + h * drift(q + h / 2 * drift(q))) * factor, -1.0, 100.0), None

        distance = jnp.linalg.norm(jax.lax.scan(advance, starts, (controls, factors))[0] - targets, axis=1)
        failing = jax.nn.sigmoid((distance - 8.0) / (3.0 - 1.5 * done)).mean()
        later = multiplier * jnp.exp(0.5 * ((distance > 8.0).mean() - aim))
        return doses.sum() + multiplier * failing, later

    return _descend(loss, start, 0.0, jnp.array([1.0, 2.0]), 0.1, steps)
