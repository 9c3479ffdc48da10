"""Pilot runs that find the ways to fail, and the importance function that follows from them.

1. A pilot fills every coordinate's tails. Its failures show how rare failure is.
2. Two more run under noises so loud that failure is common. That reorders no channels, since all their
   actions fall by the same factor, and it finds those that no coordinate's tail leads to.
3. The most varied of these failures descend to least-action paths: the channels.
4. A last pilot follows the channels, and its failures are searched for more.
"""

import math
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.simulation.estimator import Record
from equishift.simulation.kernel.lanes import whole_blocks
from equishift.simulation.sampling.channels import (
    ENOUGH_GUESSES,
    MOST_CHANNELS,
    Channel,
    affordable_guesses,
    distinct,
    find_channels,
    is_action_whole,
    is_coupled,
    least_action,
)
from equishift.simulation.sampling.deviations import Deviations
from equishift.simulation.sampling.forecasts import choose_forecasts
from equishift.simulation.sampling.guesses import space_of, time_scales
from equishift.simulation.sampling.importance import DEEPEST, STEPS_PER_STAGE, ImportanceFunction
from equishift.simulation.sampling.lineages import Failure
from equishift.simulation.sampling.losses import Losses
from equishift.simulation.sampling.replicas import CALL_SECONDS, lead_in_stages, run_replicas, trial_seconds
from equishift.simulation.sampling.simulator import Simulator
from equishift.simulation.sampling.thermal import is_gaussian
from equishift.simulation.workload import SHARD_SECONDS, check_workload

RAREST = -math.log(DEEPEST)
USUAL_SIZE, _MOST_SIZE = 2048, 2**15
"""Trials in one replica. It is cut below the usual size only if fewer trials were asked for."""

_TAILS, _GUIDED, _HEATED = 1, 3, 4
"""The pilots' own random numbers."""
_PILOTS = 4
_COMMON = 0.01
"""A failure this likely is found by the trials in the bulk, whatever its channel."""
_HEATED_ACTIONS = np.array([6.0, 12.0])
"""What the louder noises bring the first pilot's action down to."""
_MARGIN = 12.0
"""A channel is tried again and again, but hardly more often than exp(margin) times."""
_EVEN_SHARE = 0.3
"""This much of the tails' effort ignores the pilots, which may have missed a way to fail."""
_CHANNELS_SHARE = 0.7


class Exploration(NamedTuple):
    """What the pilots found."""

    importance: Record
    probability: float
    """The largest of the pilots' estimates."""
    action: float | None
    """The least action, if paths were found that set out from the start."""
    is_thorough: bool
    """Whether the search for channels was either needless, or as wide as it should be."""
    basin_seconds: float
    """What tests of basins cost for each trial."""
    rate: float
    """The fastest rate of the drift along the likely channels."""


def explore(simulator: Simulator, seed: int, step: float) -> Exploration:
    """Run the pilots. `step` is the time step that the drift needs."""
    experiment, even = simulator.experiment, _even_shares(simulator)
    tails = _importance(simulator, even, DEEPEST)
    is_searched = is_coupled(experiment)
    pilot = _run(simulator, tails, seed, _TAILS, is_traced=is_searched)
    probability = float(pilot.by_replica[0])
    basin_seconds = simulator.basin_seconds / pilot.trials
    if not is_searched or probability > _COMMON:
        return Exploration(
            _informed(simulator, [pilot], [], step), probability, None, True, basin_seconds, 0.0
        )

    scales = time_scales(simulator)
    guesses = affordable_guesses(simulator, scales)
    depth = -math.log(max(probability, DEEPEST))
    pilots, samples = [pilot], [_failures(pilot)]
    if guesses:
        shallow = _importance(simulator, even, 1e-8)
        for purpose, heat in enumerate(np.maximum(depth / _HEATED_ACTIONS, 1.0).tolist(), _HEATED):
            samples.append(_failures(_run(simulator, shallow, seed, purpose, heat)))
    space = space_of([each for sample in samples for each in sample], simulator)
    channels = distinct(find_channels(samples, simulator, space, scales, guesses - guesses // 4), experiment)
    if channels and channels[0].action < RAREST + _MARGIN:
        pilots.append(_run(simulator, _informed(simulator, pilots, channels, step), seed, _GUIDED))
        more = find_channels([_failures(pilots[-1])], simulator, space, scales, guesses // 4)
        channels = distinct(channels + more, experiment)
    probability, action = _likeliest(pilots), least_action(channels)
    is_explained = _explains(channels, probability) or not any(samples)
    is_thorough = (guesses >= ENOUGH_GUESSES and is_explained) or is_gaussian(experiment)
    channels = [each for each in channels if each.action < RAREST + _MARGIN]
    return Exploration(
        importance=_informed(simulator, pilots, channels, step, is_thorough),
        probability=probability,
        action=action if action < RAREST and is_action_whole(experiment) else None,
        is_thorough=is_thorough,
        basin_seconds=basin_seconds,
        rate=_fastest_rate(channels, space),
    )


def affordable_size(seconds: float, wanted: float, runs: int = 1) -> int:
    """Return how many trials of `seconds` each make a replica: all `wanted`, if `runs` fit in two shards."""
    return whole_blocks(int(min(wanted, _MOST_SIZE, max(2 * SHARD_SECONDS / seconds, USUAL_SIZE) / runs)))


def _run(
    simulator: Simulator, record: Record, seed: int, purpose: int, heat: float = 1.0, is_traced: bool = True
) -> Losses:
    importance = ImportanceFunction(simulator, record)
    seconds = trial_seconds(simulator, importance)
    # A lone replica shares the calls from Python with no other.
    calls = CALL_SECONDS * (lead_in_stages(simulator, importance) + len(simulator.timetable.time))
    check_workload(simulator.steps, seconds + calls / USUAL_SIZE, 1, USUAL_SIZE)
    size = affordable_size(seconds, USUAL_SIZE + importance.least_trials, _PILOTS if is_traced else 1)
    return run_replicas(simulator, importance, seed, purpose, range(1), size, heat=heat, is_traced=is_traced)


def _explains(channels: list[Channel], probability: float) -> bool:
    """Tell whether the channels account for the pilots' estimate, or for their having seen no failure."""
    if not channels:
        return False
    if probability:
        return probability <= math.exp(_MARGIN - channels[0].action)
    return channels[0].reaches_failure or channels[0].action > RAREST


def _likeliest(pilots: list[Losses]) -> float:
    return max(float(each.by_replica[0]) for each in pilots)


def _failures(pilot: Losses) -> list[Failure]:
    return pilot.lineages.failures() if pilot.lineages else []


def _even_shares(simulator: Simulator) -> Array:
    """Return shares for the sides that have a bound, and lesser ones for all if others may matter too."""
    experiment = simulator.experiment
    bounded = np.isfinite([experiment.lower, experiment.upper]).T
    bounded |= np.isfinite([experiment.final_lower, experiment.final_upper]).T
    sides = (bounded | (experiment.require_basin or not bounded.any())).astype(float)
    if is_coupled(experiment) and not is_gaussian(simulator.experiment):
        sides = sides / sides.sum() + 1 / sides.size
    return np.asarray(sides / sides.sum())


def _importance(simulator: Simulator, shares: Array, floor: float, has_forecasts: bool = True) -> Record:
    watched = shares.sum(axis=1)
    return {
        "shares": shares.tolist(),
        "forecasts": choose_forecasts(simulator.experiment, simulator.spread, watched)
        if has_forecasts
        else [],
        "channels": [],
        "floor": max(floor, DEEPEST),
        "steps_per_stage": STEPS_PER_STAGE,
    }


def _informed(
    simulator: Simulator, pilots: list[Losses], channels: list[Channel], step: float, is_thorough: bool = True
) -> Record:
    """Return the importance function that favours the channels, and the sides on which the pilots failed."""
    shares, floor = _even_shares(simulator), 1e-3 * _likeliest(pilots)
    if floor:
        # The root allows for the pilots' own scatter.
        blame = np.sqrt(sum(each.absorbed + each.strayed for each in pilots))
        shares = _EVEN_SHARE * shares + (1 - _EVEN_SHARE) * blame / blame.sum()
    # A path that the drift follows by itself has no levels to climb.
    channels = [each for each in channels if each.action > 1]
    if not channels:
        return _importance(simulator, shares, floor)
    actions = np.array([each.action for each in channels])
    # The action leaves out a factor, such as the number of attempts, so the shares fall more slowly than it.
    odds = np.exp((actions[0] - actions) / 3 * is_action_whole(simulator.experiment))
    is_complete = is_thorough and len(channels) <= MOST_CHANNELS
    efforts = (_CHANNELS_SHARE if is_complete else _CHANNELS_SHARE / 2) * odds[:MOST_CHANNELS] / odds.sum()
    floor = min(floor or 1e-5 * math.exp(-least_action(channels)), 1e-2 * math.exp(-actions[0]))
    pace = max(each.pace for each in channels if each.action < actions[0] + 3)
    return _importance(
        simulator, (1 - efforts.sum()) * shares, floor, is_gaussian(simulator.experiment) or not is_complete
    ) | {
        "spread": channels[0].spread.tolist(),
        "channels": [
            each.record() | {"share": share} for each, share in zip(channels, efforts.tolist(), strict=False)
        ],
        "steps_per_stage": _steps_per_stage(pace * step),
    }


def _steps_per_stage(gain: float) -> int:
    """Return the steps of a stage, given the most action that is spent in one step.

    Trials that gain much more than 1 in a stage are too rare to be split in time.
    """
    return int(max(np.clip(1.5 / gain, 1, STEPS_PER_STAGE), min(0.7 / gain, 4 * STEPS_PER_STAGE)))


def _fastest_rate(channels: list[Channel], space: Deviations) -> float:
    experiment, rate = space.experiment, 0.0
    for channel in channels:
        if channel.action < channels[0].action + 3:
            rows = slice(None, None, -1 - len(channel.time) // 12)
            states = space.states(channel.time[rows], channel.deviations[rows] * space.spread)
            jacobians = experiment.model.state_jacobian(states, experiment.protocol.at(channel.time[rows]))
            rates = np.abs(np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0))).max(axis=1)
            rate = max(rate, float(np.sqrt(np.square(rates).mean())))
    return rate
