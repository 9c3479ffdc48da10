"""Play the samples as a device does, holding each until the next, on the true drift.

Millions of steps would take minutes. So beyond a budget, only evenly spread stretches of the staircase are
played, with the ideal curve between them. What a step adds to the cost depends only on its surroundings, so
the stretches' addition can be scaled up to the whole.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.costs import Lagrangian
from equishift.costs.base import stack_points
from equishift.errors import TargetNotReachedError
from equishift.models import Model
from equishift.protocols.playback import Playback, play
from equishift.protocols.problem import Problem
from equishift.protocols.protocol import Protocol
from equishift.protocols.solve import Solution
from equishift.waveforms.converter import Converter
from equishift.waveforms.sampling import Sampler

BUDGET = 300_000
"""The most short steps of one channel that are played one by one: about a second of computing."""

_STRETCHES = 16
_FEWEST_STEPS = 5000
_RELAXATION_TIMES = 30


@dataclass(frozen=True, eq=False)
class Staircase:
    """What the samples do to the system, up to the moment when the last of them is put out."""

    cost: float
    cost_size: float
    """About ∫|L| dt."""
    state: Array
    control: Array
    lowest: Array
    """Each coordinate's least value on the way."""
    share: float = 1.0
    """How much of the staircase was played."""

    @property
    def finite_cost(self) -> float | None:
        return self.cost if math.isfinite(self.cost) else None


def play_staircase(problem: Problem, solution: Solution, sampler: Sampler, converter: Converter) -> Staircase:
    """Return the cost and the end of the staircase, holding only one block of it at a time."""

    def play_with(stretches: Sequence[range]) -> Staircase:
        return _play(problem, solution, _pieces(stretches, sampler, converter))

    share = _affordable_share(problem, solution, sampler, converter)
    if share >= 1:
        return play_with([range(sampler.count)])
    # The two ends are played in full, since their jumps and the target's rounding do not recur.
    length = int(sampler.count * share / (_STRETCHES + 2))
    head, tail = range(length), range(sampler.count - length, sampler.count)
    spacing = (sampler.count - 2 * length) / _STRETCHES
    firsts = [int(length / 2 + (index + 0.5) * spacing) for index in range(_STRETCHES)]
    ends_alone = play_with([head, tail])
    sampled = play_with([head, *(range(first, first + length) for first in firsts), tail])
    cost = ends_alone.cost + (sampled.cost - ends_alone.cost) * spacing / length
    return replace(sampled, cost=cost, share=share)


def whole_staircase(
    solution: Solution, sampler: Sampler, converter: Converter, most_values: int
) -> Protocol | None:
    """Return the samples as one protocol from the start's control, unless its steps hold too many values."""
    times, controls, values = [np.zeros(1)], [solution.start.control[None]], 0
    for piece in _stairs(range(sampler.count), sampler, converter):
        if (values := values + piece.control.size // 2) > most_values:
            return None
        times.append(times[-1][-1] + piece.time)
        controls.append(piece.control)
    return Protocol(np.concatenate(times), np.vstack(controls))


def _affordable_share(problem: Problem, solution: Solution, sampler: Sampler, converter: Converter) -> float:
    steps = sampler.count
    if steps > _FEWEST_STEPS and converter.step is not None:
        steps = sum(len(piece.time) // 2 for piece in _stairs(range(sampler.count), sampler, converter))
    # After each step the integrator follows the relaxation, for as long as the step lasts.
    ends = solution.start, solution.target
    rate = max(np.abs(problem.model.state_jacobian(end.state, end.control)).max() for end in ends)
    effort = problem.model.size * (
        1 + 4 * rate * min(solution.protocol.duration / steps, _settling(solution))
    )
    return float(max(BUDGET / effort, _FEWEST_STEPS) / steps)


def _play(problem: Problem, solution: Solution, pieces: Iterator[Protocol]) -> Staircase:
    model, state, control = problem.model, solution.start.state, solution.start.control
    lagrangian = problem.cost.lagrangian(model, state, control)
    lowest, cost, cost_size = state, 0.0, 0.0
    for piece in pieces:
        joined = Protocol(np.append(0.0, piece.time), np.vstack([control, piece.control]))
        try:
            played = _play_briskly(model, lagrangian, state, joined, _settling(solution))
        except TargetNotReachedError:
            raise TargetNotReachedError(
                "Under these samples the state runs away, though it does not under the protocol itself. "
                "Raise `sample_rate`, or `bits`.",
                "/output/sample_rate",
            ) from None
        state, control = played.state[-1], piece.control[-1]
        lowest = np.minimum(lowest, played.lowest)
        cost, cost_size = cost + played.cost, cost_size + played.cost_size
    return Staircase(float(cost), cost_size, state, control, lowest)


def _settling(solution: Solution) -> float:
    """Return a time after which the system has most likely come to rest after a step."""
    rates = [end.rate for end in (solution.start, solution.target) if end.is_stable]
    return _RELAXATION_TIMES / min(rates) if rates else math.inf


def _play_briskly(
    model: Model, lagrangian: Lagrangian, state: Array, piece: Protocol, settling: float
) -> Playback:
    """Play as `play` does, but cut a long hold short if the system is at rest by then, for L is constant."""
    widths = np.diff(piece.time)
    is_hold = ~np.diff(piece.control, axis=0).any(axis=1)
    cut = np.where(is_hold, np.maximum(widths - settling, 0), 0)
    if cut.any():
        time = np.append(0.0, np.cumsum(np.where(cut > 0, settling, widths)))
        played = play(model, lagrangian, state, Protocol(time, piece.control))
        states, controls = played.state[1:][cut > 0], piece.control[1:][cut > 0]
        creep = abs(model.velocity(states, controls)) * settling
        if np.all(creep <= 1e-7 * abs(played.state).max(axis=0)):
            at_rest = stack_points(states, 0 * states, controls, 0 * controls)
            resting = cut[cut > 0] * lagrangian.expand(at_rest).value.sum(axis=1)
            return replace(
                played, cost=played.cost + resting.sum(), cost_size=played.cost_size + abs(resting).sum()
            )
    return play(model, lagrangian, state, piece)


def _pieces(stretches: Sequence[range], sampler: Sampler, converter: Converter) -> Iterator[Protocol]:
    """Yield protocols that follow one another: stairs in the stretches, and the ideal curve between."""
    curve, reached = sampler.curve, 0
    for stretch in stretches:
        if stretch.start > reached:
            ends = np.array([reached, stretch.start], dtype=np.float64)
            inner = (ends[0] < curve.time) & (curve.time < ends[1])
            ticks = np.concatenate([ends[:1], curve.time[inner], ends[1:]])
            control = np.vstack([curve.at(ends[:1]), curve.control[inner], curve.at(ends[1:], "before")])
            yield Protocol((ticks - reached) / sampler.rate, control)
        yield from _stairs(stretch, sampler, converter)
        reached = stretch.stop


def _stairs(stretch: range, sampler: Sampler, converter: Converter) -> Iterator[Protocol]:
    """Yield a stretch of samples as held values, a block at a time. Equal samples in a row make one step."""
    end = stretch.start
    for block in sampler.blocks(span=stretch):
        check_budget()
        end += len(block)
        levels = converter.played(block)
        changes = np.flatnonzero(np.diff(levels, axis=0).any(axis=1)) + 1
        # The protocol is over as soon as its last sample is put out.
        ticks = np.concatenate([[0], np.repeat(changes, 2), [len(block) - (end == sampler.count)]])
        yield Protocol(ticks / sampler.rate, np.repeat(levels[np.append(0, changes)], 2, axis=0))
