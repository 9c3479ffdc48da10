"""The kernel: carry blocks of trials forwards, and their adjoints back.

A step is the explicit midpoint rule for the drift and the cost, and then the noise:

    y = q + f(q)·h/2,    z = q + f(y)·h,    cost += ℓ(y)·h,    q ← z + σ(z)·√h·ξ.

A trial's overshoot is how far past a boundary it ever got, from the extreme of each step's Brownian bridge.

Backwards, Stein's identity E[∂Φ/∂ξ] = E[Φ·ξ] lets any share of a change of z be charged to the noise instead
of being carried along the path. That share is the damping. At 0 the result is the pathwise derivative of the
payoff Φ, and at 1 its likelihood ratio. The mean is the same for every damping; the variance is not.
"""

import numpy as np

from equishift.arrays import Array
from equishift.simulation.adjoint.backwards import backwards
from equishift.simulation.adjoint.forwards import forwards
from equishift.simulation.adjoint.program import FIXED, Program
from equishift.simulation.adjoint.reverse import new_registers, run
from equishift.simulation.adjoint.steps import Steps
from equishift.simulation.adjoint.trials import AdjointBlock, Drive, TrialEnds, Trials
from equishift.simulation.kernel.lanes import WIDTH, kernel, lane_rows


def history_bytes(size: int, steps: int) -> int:
    """Return the memory that a backward sweep needs, whatever the number of trials."""
    return 8 * WIDTH * (4 * size + 3) * steps


def follow(program: Program, steps: Steps, drive: Drive, trials: Trials) -> TrialEnds:
    """Return what becomes of the trials. Their streams are left as they were, so they can be run again."""
    return _launch(program, steps, drive, trials, None)[0]


def differentiate(
    program: Program, steps: Steps, drive: Drive, trials: Trials, seeds: TrialEnds
) -> tuple[TrialEnds, Array]:
    """Return also each trial's gradient of its payoff in the protocol's rows, in shape (rows·m, trials)."""
    return _launch(program, steps, drive, trials, seeds)[:2]


def midpoints(program: Program, steps: Steps, drive: Drive, trials: Trials) -> Array:
    """Return the last block's state in the middle of each step, in shape (steps, trials, n)."""
    size = len(trials.state)
    history = _launch(program, steps, drive, trials, new_seeds(*trials.state.shape))[2]
    return history.reshape(len(steps.length), -1, WIDTH)[:, size : 2 * size].swapaxes(1, 2)


def new_seeds(size: int, trials: int) -> TrialEnds:
    """Return the seeds of a payoff that is 0."""
    return TrialEnds(
        np.zeros((size, trials)), np.zeros((size, trials)), np.zeros((3, trials)), np.zeros((0, trials))
    )


def _launch(
    program: Program, steps: Steps, drive: Drive, trials: Trials, seeds: TrialEnds | None
) -> tuple[TrialEnds, Array, Array]:
    size, count = trials.state.shape
    ends = TrialEnds(
        np.empty((size, count)), np.empty((size, count)), np.empty((2, count)), np.zeros(trials.tilt.shape)
    )
    gradient = np.zeros((drive.rows.size if seeds else 0, count))
    history = lane_rows((4 * size + 3) * (len(steps.length) if seeds else 1))
    block = AdjointBlock(new_registers(program), lane_rows(2 * size), lane_rows(size + 1), history)
    trials = trials._replace(streams=trials.streams.copy())
    _sweep(program, steps, drive, trials, ends, seeds or ends, gradient, block)
    return ends, gradient, history


@kernel
def _sweep(
    program: Program,
    steps: Steps,
    drive: Drive,
    trials: Trials,
    ends: TrialEnds,
    seeds: TrialEnds,
    gradient: Array,
    block: AdjointBlock,
) -> None:
    registers = block.registers
    for column in range(0, len(trials.member), WIDTH):
        for lane in range(WIDTH):
            for row in range(len(registers.numbers)):
                registers.numbers[row, lane] = program.numbers[trials.member[column + lane], row]
        run(program, registers, 0, program.ends[FIXED])
        forwards(program, steps, drive, trials, ends, block, column, len(gradient) > 0)
        if len(gradient):
            backwards(program, steps, drive, seeds, gradient, block, column)
