"""Independent populations of weighted trials, which are split as they head for failure."""

from copy import copy

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.simulation.kernel.advance import advance, new_batch
from equishift.simulation.kernel.block import ALIVE
from equishift.simulation.kernel.generator import open_streams
from equishift.simulation.kernel.resampling import resample
from equishift.simulation.sampling.importance import ImportanceFunction
from equishift.simulation.sampling.lineages import Lineages
from equishift.simulation.sampling.losses import Losses
from equishift.simulation.sampling.simulator import Simulator
from equishift.simulation.workload import step_seconds

CALL_SECONDS = 2e-4
"""For the calls from Python in one stage, which the replicas that run side by side share."""

# Seconds in each stage: for each trial, and for each of its coordinates, scores and terms of a level.
_TRIAL, _COORDINATE, _SCORE, _TERM = 2e-8, 3e-9, 3e-9, 4e-10
_LEAD_IN_MOVES = 10


def run_replicas(
    simulator: Simulator,
    importance: ImportanceFunction,
    seed: int,
    purpose: int,
    replicas: range,
    trials: int,
    *,
    heat: float = 1.0,
    is_traced: bool = False,
) -> Losses:
    """Run `replicas` side by side, each of `trials`, a whole number of blocks.

    `heat` multiplies the noise's variance. A traced run keeps its `lineages`.
    """
    time, columns = simulator.timetable.time, len(replicas) * trials
    streams = open_streams(seed, replicas.start * trials, columns, (purpose,))
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, replicas.start)))
    thermal, start = simulator.thermal, simulator.experiment.start
    first, odds = thermal.draw_weighted(streams) if thermal else (start, np.ones(columns))
    batch, weights = new_batch(first, streams, columns), odds.reshape(-1, trials) / trials
    parents = np.empty(weights.shape, dtype=np.intp)
    lead_in = lead_in_stages(simulator, importance)
    lineages = Lineages(lead_in + len(time) - 1, (len(batch.state), columns), random) if is_traced else None
    losses = Losses(simulator, weights.shape, lineages)

    def split(now: float) -> Array:
        """Return the resampled states. Streams stay with their columns, so copies part at once."""
        check_budget()
        resample(weights, importance(now, batch.state, weights), random.random(len(replicas)), parents)
        states = batch.state.take(parents.ravel(), axis=1)
        if lineages:
            lineages.follow(now, parents.ravel(), states)
        return states

    if thermal:
        # A failure may begin with a rare first state, so the stationary law needs its tails filled too.
        free, steps = copy(thermal), importance.steps_per_stage
        free.system, free.basin = thermal.system.heated(heat), None
        # Tests of the basin are dear, so many stages make one move, which is undone if it ends outside.
        for stages in np.array_split(np.arange(-lead_in, 0), _LEAD_IN_MOVES):
            origins = batch.state.copy()
            for stage in stages:
                batch.state[:] = free.stir(split(stage * steps * thermal.step), batch.streams, steps)
                origins = origins.take(parents.ravel(), axis=1)
            batch.state[:] = thermal.accept(origins, batch.state)
    system = simulator.system.heated(heat)
    for stage, grid in enumerate(simulator.timetable.stages(), 1):
        before = split(time[stage - 1])
        batch.state[:], batch.fate[:] = before, ALIVE
        advance(system, grid, batch)
        losses.close_stage(stage, batch.fate, before, weights)
    losses.close_window(batch, weights)
    return losses


def lead_in_stages(simulator: Simulator, importance: ImportanceFunction) -> int:
    """Return the number of stages before time 0."""
    return simulator.thermal.mixing_steps // importance.steps_per_stage if simulator.thermal else 0


def stage_seconds(coordinates: int, scores: int, nodes: int = 0) -> float:
    """Return what one resampling costs for each trial, from a count of operations."""
    return _TRIAL + _COORDINATE * coordinates + _SCORE * scores + _TERM * nodes * (coordinates + 2)


def trial_seconds(simulator: Simulator, importance: ImportanceFunction) -> float:
    """Return what one trial costs, with its resamplings."""
    lead_in, size = lead_in_stages(simulator, importance), simulator.experiment.model.size
    steps, stages = (
        simulator.steps + lead_in * importance.steps_per_stage,
        lead_in + len(simulator.timetable.time),
    )
    drawing = simulator.thermal.draw_seconds if simulator.thermal else 0.0
    return (
        drawing
        + steps * step_seconds(simulator.system)
        + stages * stage_seconds(size, importance.scores, importance.nodes)
    )
