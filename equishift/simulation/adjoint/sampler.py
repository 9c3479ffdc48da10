"""Equally likely experiments made ready for the adjoint kernel, under any control on given times."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from equishift.arrays import Array
from equishift.costs import Lagrangian
from equishift.errors import TooLargeError
from equishift.simulation.adjoint.jumps import jump_widths, may_jump
from equishift.simulation.adjoint.layout import SamplingScales
from equishift.simulation.adjoint.margins import Criteria, Members
from equishift.simulation.adjoint.program import COST, DRIFT, FIXED, NOISE, compose
from equishift.simulation.adjoint.steps import Relaxation, Steps, lay_steps, relaxation_only
from equishift.simulation.adjoint.sweep import follow, history_bytes, midpoints
from equishift.simulation.adjoint.tilts import Tilts
from equishift.simulation.adjoint.trials import Drive, Trials
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.generator import Streams, open_streams
from equishift.simulation.kernel.lanes import WIDTH, whole_blocks
from equishift.simulation.sampling.domain import within_domain
from equishift.simulation.sampling.simulator import system_of
from equishift.simulation.sampling.thermal import ThermalStates, thermal_states

_PURPOSE = (0xAD,)
"""No simulation draws from these streams, whatever its seed."""
_MOST_HISTORY_BYTES = 2**28
_MOST_THERMAL_LAWS = 8
"""With more members, all borrow the first one's fluctuations."""
_TRIALS_OF_A_MEMBER = 4
"""Of a member that is drawn at all, so that the others tell what to expect of each."""
_HARD = 1e-12


class PathSampler:
    """Draws trials, and holds what the kernel needs to run them.

    Parameters
    ----------
    members
        Their protocols give the ends and the times of the rows, which every control then shares.
    lagrangians
        One for all members, or one for each.
    step
        The longest time step.
    controls
        In rows, controls that span those to be tried.
    """

    def __init__(
        self,
        members: Sequence[Experiment],
        lagrangians: Sequence[Lagrangian],
        layout: SamplingScales,
        step: float,
        controls: Array,
    ) -> None:
        self.members, self.layout, first = members, layout, members[0]
        bounded = [within_domain(first)] if len(members) == 1 else members
        self.program = compose(bounded, lagrangians, layout.spread, controls)
        time, window = first.protocol.time, first.window
        if history_bytes(first.model.size, int(window / step)) > _MOST_HISTORY_BYTES:
            most = _MOST_HISTORY_BYTES // history_bytes(first.model.size, 1)
            raise TooLargeError(
                f"A trial needs {window / step:.3g} time steps, and a sampled design of this model can take "
                f"{most:,}. Shorten the duration or the window, give a longer `time_step`, or take the "
                "fastest coordinates out of the model.",
                "/time_step",
            )
        self.periods = int(np.clip(48 // max(len(self.program.noisy), 1), 4, 12))
        self._relaxation = Relaxation(layout.relaxation_time, layout.relaxation_steps)
        free = lay_steps(time, window, step, self.periods, self._relaxation, charges_jumps=False)
        self._risk_steps = free._replace(weight=np.zeros_like(free.weight))
        self._cost_steps = lay_steps(time, float(time[-1]), step, 1, Relaxation(), charges_jumps=True)
        self.criteria = Criteria(members, layout.spread, layout.radius, self._relax)
        self.loudness = 1.0
        """The factor on the noise's amplitude."""
        self._starts = np.array([member.start for member in members]).T

    @property
    def risk_steps(self) -> Steps:
        """Up to the window's end and through a spell of relaxation, with no charge."""
        return self._risk_steps._replace(noise=self.loudness * self._risk_steps.noise)

    @property
    def cost_steps(self) -> Steps:
        """Up to the protocol's end."""
        return self._cost_steps._replace(
            noise=self.loudness * self.program.charges_state * self._cost_steps.noise
        )

    def seconds(self, steps: Steps) -> float:
        """Return the rough time of one trial forwards, from a count of operations."""
        program, ends = self.program, self.program.ends

        def section(first: int, end: int) -> float:
            code = program.code[first:end]
            terms = code[-1, 2] - program.code[first - 1, 2] if len(code) else 0
            return float(0.05 * terms + 0.15 * len(code) + np.count_nonzero(code[:, 0] > 1))

        drift = 2 * section(ends[FIXED], ends[DRIFT]) + 0.7 * len(program.velocity) + 0.7
        noise = section(ends[COST], ends[NOISE]) + 0.8 * len(program.noisy) + 0.7 * len(program.walls)
        charged = np.count_nonzero(steps.weight) * section(ends[DRIFT], ends[COST])
        return 1e-9 * float(len(steps.length) * drift + steps.window * noise + charged + 100)

    def draw(self, count: int, generator: np.random.Generator, tilts: Tilts | None = None) -> Trials:
        """Return at least `count` trials, shared about evenly among members in a random order."""
        count = whole_blocks(count)
        member = np.resize(generator.permutation(len(self.members)).repeat(_TRIALS_OF_A_MEMBER), count)
        return self._trials_of(member, generator, tilts)

    def draw_each(self, count: int, generator: np.random.Generator) -> Trials:
        """Return at least `count` trials of every member."""
        member = np.arange(whole_blocks(count * len(self.members))) % len(self.members)
        return self._trials_of(member, generator, None)

    def draw_for_cost(self, count: int, generator: np.random.Generator) -> Trials:
        """Return trials for the mean cost: a single block if it depends on the control alone."""
        return self.draw(count if self.program.charges_state else WIDTH, generator)

    def no_tilts(self) -> Tilts:
        """Return tilts that change nothing, but make trials report their noise, to fit others to."""
        return Tilts.none(self.periods * len(self.program.noisy))

    def drive(self, rows: Array, steps: Steps, rate: float = 0.0, softness: float = _HARD) -> Drive:
        """Return the drive that damps adjoints at this rate."""
        return Drive(
            np.ascontiguousarray(rows), softness, -np.expm1(-rate * steps.noise**2 / self.loudness**2)
        )

    def blur_jumps(self, rows: Array, blur: float, generator: np.random.Generator) -> None:
        """Spread the derivative of any jump in the drift or the cost, by what paths under `rows` show."""
        if not may_jump(self.program):
            return
        steps = self.risk_steps
        states = midpoints(self.program, steps, self.drive(rows, steps), self.draw(WIDTH, generator))
        controls = np.hstack(steps.controls(rows))[:, None].repeat(WIDTH, axis=1)
        points = np.concatenate([states, controls], axis=-1)[: steps.window]
        self.program = self.program._replace(widths=jump_widths(self.program, points, blur))

    def _trials_of(self, member: Members, generator: np.random.Generator, tilts: Tilts | None) -> Trials:
        count = len(member)
        streams = open_streams(int(generator.integers(2**63)), 0, count, _PURPOSE)
        tilt = tilts.draw(count, generator) if tilts else np.zeros((0, count))
        return Trials(self._first_states(member, streams), member, streams, tilt)

    def _first_states(self, member: Members, streams: Streams) -> Array:
        states = np.take(self._starts, member, axis=1)
        if len(self._thermal) == 1 and (law := self._thermal[0]):
            drawn = law.draw(streams)
            moved = self.members[0].initial == "thermal"
            return np.ascontiguousarray(drawn + moved * (states - self._starts[:, :1]))
        for index, law in enumerate(self._thermal):
            if law and len(own := np.flatnonzero(member == index)):
                separate = np.take(streams, np.resize(own, whole_blocks(len(own))), axis=1)
                states[:, own] = law.draw(separate)[:, : len(own)]
                streams[:, own] = separate[:, : len(own)]
        return states

    @cached_property
    def _thermal(self) -> list[ThermalStates | None]:
        if self.members[0].initial == "point":
            return []
        own = self.members if len(self.members) <= _MOST_THERMAL_LAWS else self.members[:1]
        layout = self.layout
        return [
            thermal_states(each, system_of(each), layout.step, layout.spread, layout.thermal) for each in own
        ]

    def _relax(self, states: Array, member: Members) -> Array:
        count, steps = len(member), relaxation_only(self._relaxation)
        still = Trials(states, member, np.ones((4, count), dtype=np.uint32), np.zeros((0, count)))
        rows = self.members[0].protocol.control[[-1, -1]]
        ends = follow(self.program, steps, self.drive(rows, steps), still.take(np.arange(count)))
        return ends.relaxed[:, :count]
