"""The usual way to optimise a mean work: a Fokker–Planck scan written by hand in JAX, under optax.

Run as `python -m benchmarks.jax_peer CASE OPTIMISER`, in a process of its own with nothing compiled yet.
It prints the times and the protocols of its iterates as JSON, and leaves the judging to the caller.
"""

import json
import sys
import time
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

jax.config.update("jax_enable_x64", True)


class Case(NamedTuple):
    """An energy in kT, and a lattice, steps and knots about as coarse as an optimum within 0.1% allows."""

    energy: object
    diffusion: float
    ends: tuple[float, float]
    duration: float
    span: tuple[float, float]
    nodes: int
    knots: int
    steps_per_knot: int
    learning_rate: float
    """For Adam."""


def _hairpin(x, u):
    return -jnp.logaddexp(-0.054557 * x**2, -0.054557 * (x - 28) ** 2) + 1.5 * (x - u) ** 2 / (2 * 4.183)


def _biased_well(x, u):
    return 16 * ((x**2 - 1) ** 2 / 4 - u * x)


CASES = {
    "hairpin": Case(_hairpin, 1e7, (0, 40), 1e-5, (-7, 44), 70, 16, 3, 0.03),
    "biased_well": Case(_biased_well, 1, (-1, 1), 2, (-1.9, 1.9), 40, 20, 2, 0.1),
}


def mean_work(case):
    """Return the work as a function of the knots: Scharfetter–Gummel rates and Crank–Nicolson steps."""
    x = np.linspace(*case.span, case.nodes)
    steps = case.knots * case.steps_per_knot
    rate = case.diffusion / (x[1] - x[0]) ** 2 * case.duration / steps / 2
    first, last = case.ends
    spread = np.maximum(
        1 - np.abs(np.arange(steps + 1)[:, None] / case.steps_per_knot - np.arange(case.knots + 1)), 0
    )

    def step(mass, row):
        up, down, change = row
        lower, upper = jnp.pad(-up, (1, 0)), jnp.pad(-down, (0, 1))
        diagonal = 1 + jnp.pad(up, (0, 1)) + jnp.pad(down, (1, 0))
        middle = jax.lax.linalg.tridiagonal_solve(lower, diagonal, upper, mass[:, None])[:, 0]
        return 2 * middle - mass, change @ middle

    def work(shares):
        start = jax.nn.softmax(-case.energy(x, first))
        knots = first + (last - first) * shares
        u = spread @ knots
        energies = case.energy(x, u[:, None])
        rises = jnp.diff(case.energy(x, (u[1:, None] + u[:-1, None]) / 2), axis=1)
        rises = jnp.where(jnp.abs(rises) < 1e-9, 1e-9, rises)
        up = rate * rises / jnp.expm1(rises)
        end, works = jax.lax.scan(step, start, (up, up + rate * rises, jnp.diff(energies, axis=0)))
        jumps = (energies[0] - case.energy(x, first)) @ start + (case.energy(x, last) - energies[-1]) @ end
        return works.sum() + jumps

    return work


def optimise(case, name):
    """Return for a cold and a warm run from the ramp the time and the knots after each step."""
    began, work = time.process_time(), mean_work(case)
    optimiser, iterations = (optax.lbfgs(), 60) if name == "lbfgs" else (optax.adam(case.learning_rate), 400)

    @jax.jit
    def advance(shares, state):
        if name == "lbfgs":
            value, gradient = optax.value_and_grad_from_state(work)(shares, state=state)
            change, state = optimiser.update(
                gradient, state, shares, value=value, grad=gradient, value_fn=work
            )
        else:
            change, state = optimiser.update(jax.grad(work)(shares), state)
        return optax.apply_updates(shares, change), state

    runs, begin = [], jax.jit(optimiser.init)
    for _ in ("cold", "warm"):
        shares = np.linspace(0, 1, case.knots + 1)
        # As plain arrays, the first state has the types of all later ones, so the step is compiled only once.
        state, run = jax.tree.map(np.asarray, begin(shares)), []
        for _ in range(iterations):
            shares, state = jax.tree.map(np.asarray, advance(shares, state))
            run.append((time.process_time() - began, (case.ends[0] + np.ptp(case.ends) * shares).tolist()))
        runs.append(run)
        began = time.process_time()
    return runs


if __name__ == "__main__":
    print(json.dumps(optimise(CASES[sys.argv[1]], sys.argv[2])))
