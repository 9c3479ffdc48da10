"""Experiments with known failure probabilities, built without the protocol methods."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from equishift.equilibria import Equilibrium
from equishift.models import Linear, Logistic, LotkaVolterra
from equishift.models.noise import Noise
from equishift.protocols.conditions import Conditions
from equishift.protocols.protocol import Protocol
from equishift.simulation.experiment import Experiment
from equishift.simulation.setup import noise_of

LOGISTIC_REFERENCES = {
    (1.0, 0.1): 3.55823e-6,
    (1.0, 0.3): 4.51761e-3,
    (1.0, 1.0): 7.99247e-2,
    (1.0, 3.0): 0.293521,
    (0.25, 1.0): 1.40140e-4,
    (0.1, 1.0): 8.49547e-10,
}
"""The failure probability of `logistic_step` by (D, τ), from the backward Kolmogorov equation."""


def experiment(model, protocol, start, diffusion, kind="additive", lower=-np.inf, upper=np.inf, **fields):
    """Return an experiment in which every number stands for a vector, and the target is the start."""

    def vector(value):
        return np.zeros(model.size) + value

    defaults = {"require_basin": False, "window": protocol.duration, "initial": "point"}
    return Experiment(
        model=model,
        protocol=protocol,
        start=vector(start),
        target=vector(fields.pop("target", start)),
        noise=Noise(kind, vector(diffusion)),
        lower=vector(lower),
        upper=vector(upper),
        **defaults | fields,
    )


def with_formulas(case, *amplitudes):
    """Return the experiment under noise of these amplitudes."""
    ends = [Equilibrium(state, case.protocol.control[0], -1.0) for state in (case.start, case.target)]
    conditions = Conditions(noise="expression", amplitude=list(amplitudes))
    return replace(case, noise=noise_of(case.model, conditions, ends, case.protocol))


def thermal(model, protocol, start, **fields):
    """Return an experiment under the model's own noise, from a thermal start unless another is given."""
    return experiment(model, protocol, start, model.noise.diffusion, **{"initial": "thermal"} | fields)


def rows(time, control, size=1):
    """Return a protocol that gives every coordinate the same control."""
    return Protocol(np.array(time, dtype=float), np.outer(control, np.ones(size)))


def held(duration, control=0.0, size=1):
    return rows([0, duration], [control, control], size)


def logistic_step(diffusion, duration, copies=1, kind="additive", lower=0.0, **fields):
    """Return independent logistic species that take one universal step from u = 0 to 0.2."""
    model = Logistic(2, 1) if copies == 1 else LotkaVolterra(2.0, -np.eye(copies))
    first, last = (0.2 * (1 + 2 * time) / (2 + 2 * duration) for time in (0, duration))
    protocol = rows([0, 0, duration, duration], [0, first, last, 0.2], copies)
    return experiment(model, protocol, 2.0, diffusion, kind, lower, target=1 + math.sqrt(1.2), **fields)


def decay(start, diffusion, duration):
    """Return independent coordinates with F = −q, absorbed at 0, and their exact failure probability."""
    start, size = np.atleast_1d(start).astype(float), np.size(start)
    protocol = Protocol(np.array([0, 0, duration], dtype=float), np.outer([1, 0, 0], start))
    each = special.erfc(start / np.sqrt(2 * diffusion * math.expm1(2 * duration)))
    return experiment(Linear(np.eye(size)), protocol, start, diffusion, lower=0, target=0), any_of(each)


def any_of(probabilities):
    """Return the probability that at least one of independent events happens."""
    return -math.expm1(np.log1p(-np.asarray(probabilities)).sum())


def assert_agrees(estimate, exact, bias=0.0):
    """Allow 3.5 standard errors, as the interval gives them, and a relative `bias`."""
    low, high = estimate.failure_interval
    assert abs(estimate.failure_probability - exact) <= 0.9 * (high - low) + bias * exact


def codes(result):
    return [notice.code for notice in result.warnings]


def seeded_repeats(estimator, question, repeats):
    """Return the answers for many seeds, of a run that is one shard long. They share one plan, for speed."""
    plan = estimator.plan(question)
    assert plan.shards == 1
    seeded = (replace(estimator, seed=seed) for seed in range(repeats))
    return [each.conclude(question, plan, each.run(question, plan, 0)) for each in seeded]


def share_covering(intervals, exact):
    return np.mean([low <= exact <= high for low, high in intervals])
