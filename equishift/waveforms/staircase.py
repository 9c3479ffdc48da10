"""Play the samples as a device does, holding each until the next, on the true drift."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.errors import TargetNotReachedError
from equishift.protocols.playback import play
from equishift.protocols.problem import Problem
from equishift.protocols.protocol import Protocol
from equishift.protocols.solve import Solution
from equishift.waveforms.converter import Converter
from equishift.waveforms.sampling import Sampler

MAX_PLAYED_VALUES = 1_000_000
"""The most steps, times channels, that are played one by one: a second or two of computing."""


@dataclass(frozen=True, eq=False)
class Staircase:
    """What the samples do to the system, up to the moment when the last of them is put out."""

    cost: float
    cost_size: float
    """About ∫|L| dt."""
    state: Array
    control: Array
    rate: float
    """The rate that was played. It is below the device's if there were too many steps to play them all."""


def play_staircase(problem: Problem, solution: Solution, sampler: Sampler, converter: Converter) -> Staircase:
    """Return the cost and the end of the staircase, holding only one block of it at a time."""
    model, start = problem.model, solution.start
    most_steps = MAX_PLAYED_VALUES // model.size
    if sampler.count > most_steps and _has_more_steps(most_steps, _pieces(start.control, sampler, converter)):
        sampler = Sampler(solution.protocol, most_steps / solution.protocol.duration)
    lagrangian = problem.cost.lagrangian(model, start.state, start.control)
    state, control, cost, cost_size = start.state, start.control, 0.0, 0.0
    for piece in _pieces(start.control, sampler, converter):
        try:
            played = play(model, lagrangian, state, piece)
        except TargetNotReachedError:
            raise TargetNotReachedError(
                "Under these samples the state runs away, though it does not under the protocol itself. "
                "Raise `sample_rate`, or `bits`.",
                "/output/sample_rate",
            ) from None
        state, control = played.state[-1], piece.control[-1]
        cost, cost_size = cost + played.cost, cost_size + played.cost_size
    return Staircase(cost, cost_size, state, control, sampler.rate)


def _has_more_steps(most: int, pieces: Iterator[Protocol]) -> bool:
    for piece in pieces:
        most -= len(piece.time) // 2
        if most < 0:
            return True
    return False


def _pieces(before: Array, sampler: Sampler, converter: Converter) -> Iterator[Protocol]:
    """Yield the staircase as protocols that follow one another. Equal samples in a row make one step."""
    is_first = True
    for block in sampler.blocks():
        check_budget()
        levels = np.vstack([before, converter.played(block)])
        # A piece runs from the sample before its block, so that the last one ends on the final sample.
        ticks = np.arange(len(levels)) - is_first
        changes = np.flatnonzero(np.diff(levels, axis=0).any(axis=1)) + 1
        rows = np.concatenate([[0], np.column_stack([changes - 1, changes]).ravel(), [len(levels) - 1]])
        time = np.concatenate([[0], np.repeat(ticks[changes], 2), ticks[-1:]])
        yield Protocol(time / sampler.rate, levels[rows])
        before, is_first = levels[-1], False
