"""Independent populations of weighted trials, which are split as they head for failure."""

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.simulation.kernel.advance import advance
from equishift.simulation.kernel.block import ALIVE
from equishift.simulation.kernel.generator import open_streams
from equishift.simulation.kernel.resampling import resample
from equishift.simulation.sampling.guide import Guide
from equishift.simulation.sampling.losses import Losses
from equishift.simulation.sampling.rig import Rig

STEPS_PER_STAGE = 4


def run_replicas(rig: Rig, guide: Guide, seed: int, purpose: int, replicas: range, trials: int) -> Losses:
    """Run `replicas` side by side, each of `trials`, a whole number of blocks."""
    time, columns = rig.timetable.time, len(replicas) * trials
    ensemble = rig.launch(open_streams(seed, replicas.start * trials, columns, (purpose,)), columns)
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, replicas.start)))
    weights = np.full((len(replicas), trials), 1 / trials)
    parents = np.empty(weights.shape, dtype=np.intp)
    losses = Losses(rig, len(replicas))

    def split(time_left: float) -> Array:
        """Return the resampled states. Streams stay with their columns, so copies part at once."""
        check_budget()
        importance = guide.importance(ensemble.state, weights, time_left)
        resample(weights, importance, random.random(len(replicas)), parents)
        return ensemble.state.take(parents.ravel(), axis=1)

    if rig.thermal:
        # A failure may begin with a rare first state, so the stationary law needs its tails filled too.
        for _ in range(lead_in_stages(rig)):
            ensemble.state[:] = rig.thermal.stir(split(np.inf), ensemble.streams, STEPS_PER_STAGE)
    for stage, schedule in enumerate(rig.timetable.stages(), 1):
        before = split(time[-1] - time[stage - 1])
        ensemble.state[:], ensemble.fate[:] = before, ALIVE
        advance(rig.system, schedule, ensemble)
        losses.close_stage(stage, ensemble.fate, before, weights)
    losses.close_window(ensemble, weights)
    return losses


def lead_in_stages(rig: Rig) -> int:
    """Return the number of stages before time 0."""
    return rig.thermal.mixing_steps // STEPS_PER_STAGE if rig.thermal else 0
