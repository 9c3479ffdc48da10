"""A protocol cut into the time steps of the two-stage, L-stable SDIRK method, and gradients pulled back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.protocols.protocol import Protocol

GAMMA = 1 - math.sqrt(0.5)
"""The method's diagonal entry, and the share of a step at which its first stage stands."""
CARRY = 1 / GAMMA - 1
"""From y, the first stage solves Y₁ = y + γh·Y₁′, and the second Y₂ = y + CARRY·(Y₁ − y) + γh·Y₂′."""

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
_MAX_ALIGNED_JUMPS = 32
_SETTLING_STEPS = 4


@dataclass(frozen=True, eq=False)
class TimeStages:
    """Steps that each lie within one straight piece of a protocol, with two stages for each.

    A jump is a piece too, of steps that take no time. The last control is held to the end of the steps.
    Only the rows' times are fixed: the methods take any controls for those rows.
    """

    rows: Array
    """The times of the protocol's rows, and the end of the steps."""
    piece: NDArray[np.intp]
    """For each step, the row at which its piece begins."""
    first: Array
    """Where each step begins and ends, as shares of its piece."""
    last: Array
    duration: float

    @classmethod
    def of(cls, rows: Array, times: Array) -> "TimeStages":
        """Return the steps between all of the protocol's `rows` and the further `times`."""
        rows = np.append(rows, max(rows[-1], times[-1]))
        widths = np.diff(rows)
        edges = np.union1d(rows, times)
        piece = np.searchsorted(rows, edges[:-1], side="right") - 1
        first, last = ((each - rows[piece]) / widths[piece] for each in (edges[:-1], edges[1:]))
        jumps = np.flatnonzero(widths == 0)
        order = np.argsort(np.append(piece, jumps), kind="stable")
        first, last = np.append(first, np.zeros(len(jumps))), np.append(last, np.ones(len(jumps)))
        return cls(rows, np.append(piece, jumps)[order], first[order], last[order], float(rows[-2]))

    def split(self, parts: int) -> "TimeStages":
        """Return the same pieces with every step split evenly."""
        if parts not in self._splits:
            self._splits[parts] = self if parts == 1 else self._split(parts)
        return self._splits[parts]

    @cached_property
    def _splits(self) -> dict[int, "TimeStages"]:
        return {}

    def _split(self, parts: int) -> "TimeStages":
        edges = self.first[:, None] + (self.last - self.first)[:, None] * np.linspace(0, 1, parts + 1)
        first, last = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        return TimeStages(self.rows, np.repeat(self.piece, parts), first, last, self.duration)

    def chunks(self, size: int) -> Iterator[tuple["TimeStages", slice]]:
        """Yield runs of at most `size` steps, each with the slice of the protocol's rows that it takes."""
        for begin in range(0, len(self.piece), size):
            run = slice(begin, begin + size)
            piece, first, last = self.piece[run], self.first[run], self.last[run]
            rows = self.rows[piece[0] : piece[-1] + 3]
            yield (
                TimeStages(rows, piece - piece[0], first, last, self.duration),
                slice(piece[0], piece[-1] + 2),
            )

    @cached_property
    def spans(self) -> Array:
        """The time that each step takes."""
        return np.asarray(np.diff(self.rows)[self.piece] * (self.last - self.first))

    @cached_property
    def times(self) -> Array:
        """The time at the start, and after each step."""
        ends = (1 - self.last) * self.rows[self.piece] + self.last * self.rows[self.piece + 1]
        return np.append(0.0, np.where(self.spans > 0, ends, self.rows[self.piece]))

    @cached_property
    def charged(self) -> int:
        """The number of steps within the protocol. Those after it cost nothing."""
        return int(np.searchsorted(self.piece, len(self.rows) - 2))

    @cached_property
    def jumps(self) -> Array:
        """1 for each stage that belongs to a jump, and 0 for the others."""
        return np.repeat(np.diff(self.rows)[self.piece] == 0, 2).astype(float)

    @cached_property
    def weights(self) -> Array:
        """Each stage's weight in ∫ L dt. A jump counts as lasting as long as the protocol."""
        shares = np.where(self.jumps, 0.5, np.tile([1 - GAMMA, GAMMA], len(self.piece)))
        weights: Array = shares * np.repeat(self.last - self.first, 2) * self._widths[self._owners]
        weights[2 * self.charged :] = 0.0
        return weights

    def controls(self, rows: Array) -> Array:
        """Return the control at each stage, from that at the protocol's rows."""
        return self._between(rows, self._owners, self._places)

    def rates(self, rows: Array) -> Array:
        """Return u′ at each stage."""
        return np.asarray((np.diff(rows, axis=0, append=rows[-1:]) / self._widths[:, None])[self._owners])

    def edges(self, rows: Array) -> Array:
        """Return the control at the start, and at the end of the stretch that each stage stands for."""
        return self._between(rows, *self._all_edges)

    def pull_back(self, controls: Array, rates: Array | None = None, edges: Array | None = None) -> Array:
        """Return the gradient in the rows, from gradients in `controls`, `rates` and `edges`."""
        whole, later = controls, controls * self._places[:, None]
        if edges is not None:
            whole, later = whole + edges[1:], later + edges[1:] * self._edge_places[:, None]
        if rates is not None:
            later = later + rates / self._widths[self._owners, None]
        whole, later = (np.add.reduceat(each, self._first_stages) for each in (whole, later))
        gradient: Array = whole - later
        gradient[1:] += later[:-1]
        gradient[-1] += later[-1]
        if edges is not None:
            gradient[0] += edges[0]
        return gradient

    @staticmethod
    def _between(rows: Array, owners: NDArray[np.intp], places: Array) -> Array:
        first = rows.take(owners, axis=0)
        return np.asarray(first + places[:, None] * (rows.take(owners + 1, axis=0, mode="clip") - first))

    @cached_property
    def _owners(self) -> NDArray[np.intp]:
        return np.repeat(self.piece, 2)

    @cached_property
    def _first_stages(self) -> NDArray[np.intp]:
        return np.searchsorted(self._owners, np.arange(len(self.rows) - 1))

    @cached_property
    def _widths(self) -> Array:
        widths = np.diff(self.rows)
        return np.where(widths > 0, widths, self.duration)

    @cached_property
    def _places(self) -> Array:
        return self._within(np.where(self.jumps.reshape(-1, 2), _GAUSS, [GAMMA, 1.0]))

    @cached_property
    def _edge_places(self) -> Array:
        return self._within(np.where(self.jumps.reshape(-1, 2), [0.5, 1.0], [1 - GAMMA, 1.0]))

    @cached_property
    def _all_edges(self) -> tuple[NDArray[np.intp], Array]:
        return np.append(0, self._owners), np.append(self.first[0], self._edge_places)

    def _within(self, shares: Array) -> Array:
        return np.asarray(self.first[:, None] + (self.last - self.first)[:, None] * shares).ravel()


def restarts_of(protocol: Protocol) -> Array:
    """Return the times from which the state's law changes fast: the start, the end, and the largest jumps."""
    jumps = protocol.jumps
    changes = np.abs(protocol.control[jumps + 1] - protocol.control[jumps])
    sizes = (changes / np.maximum(np.ptp(protocol.control, axis=0), 1e-300)).sum(axis=1)
    largest = jumps[np.argsort(-sizes, kind="stable")[:_MAX_ALIGNED_JUMPS]]
    return np.unique([0.0, protocol.duration, *protocol.time[largest]])


def probe_times(restarts: Array, window: float, time_scale: float) -> Array:
    """Return times that crowd together after each restart."""
    probes = [np.linspace(0, restarts[-1], 129), [window]]
    for first, last in pairwise(np.unique([*restarts, window])):
        delays = np.geomspace(min(time_scale, last - first) / 100, last - first, 200)
        probes.append(first + delays[:-1])
    return np.unique(np.concatenate([restarts, *probes]))


def step_times(
    protocol: Protocol,
    window: float,
    time_scale: float,
    motion: tuple[Array, Array],
    aligned: Array,
    crowding: float,
) -> Array:
    """Return times that include the restarts and those `aligned`, and share out the change evenly.

    `motion` holds times, and how many steps the system's travel has called for up to each. After a restart,
    `crowding` steps are added for each e-fold of the delay, from a sixteenth of `time_scale` on.
    """
    restarts = restarts_of(protocol)
    fixed = np.unique([*restarts, *aligned, window])
    probes = np.unique(np.concatenate([probe_times(restarts, window, time_scale), motion[0], fixed]))
    since = restarts[np.searchsorted(restarts, probes[:-1], side="right") - 1]
    folds = np.log1p(np.diff(probes) / (probes[:-1] - since + time_scale / 16))
    need = np.interp(probes, *motion) + 8 * np.minimum(probes / protocol.duration, 1) + 12 * probes / window
    need[1:] += crowding * np.cumsum(folds)
    marks = np.interp(fixed, probes, need)
    counts = np.maximum(1, np.ceil(np.diff(marks) - 0.1)).astype(int)
    # After a jump too small to be a restart, a few steps must still see the relaxation through.
    settling = np.minimum(np.ceil(np.diff(fixed) / time_scale), _SETTLING_STEPS).astype(int)
    counts = np.maximum(counts, settling * np.isin(fixed[:-1], protocol.time[protocol.jumps]))
    owner = np.repeat(np.arange(len(counts)), counts)
    share = (np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)) / counts[owner]
    inner = np.interp(marks[owner] + share * np.diff(marks)[owner], need, probes)
    return np.append(np.where(share == 0, fixed[owner], inner), window)


def project(protocol: Protocol, times: Array) -> Protocol:
    """Return the nearest curve, in least squares, that is straight between each two of the rising `times`.

    It has two rows for each step. It keeps the control's mean, so that no row between two times is missed,
    and as much of its trend as stays within the step's own range.
    """
    edges = np.union1d(times, protocol.time[protocol.time < times[-1]])
    widths, spans = np.diff(edges), np.diff(times)
    step = np.searchsorted(times, edges[:-1], side="right") - 1
    before, after = protocol.at(edges[:-1]), protocol.at(edges[1:], "before")
    shares = (widths / spans[step])[:, None]
    offsets = ((edges[:-1] - times[step]) / spans[step])[:, None] + (shares - 1) / 2
    starts = np.minimum(np.searchsorted(step, np.arange(len(spans))), len(step) - 1)
    reference = before[starts]
    middle = (before + after) / 2 - reference[step]
    means = reference + np.add.reduceat(shares * middle, starts)
    halves = 6 * np.add.reduceat(shares * (offsets * middle + shares * (after - before) / 12), starts)
    room = np.minimum(
        means - np.minimum.reduceat(np.minimum(before, after), starts),
        np.maximum.reduceat(np.maximum(before, after), starts) - means,
    )
    halves = np.clip(halves, -room, room)
    control = np.stack([means - halves, means + halves], axis=1).reshape(2 * len(spans), -1)
    return Protocol(np.repeat(times, 2)[1:-1], control)


def with_rows(protocol: Protocol, times: Array) -> Protocol:
    """Return the same curve with rows added at the given times."""
    times = np.setdiff1d(times, protocol.time)
    places = np.searchsorted(protocol.time, times)
    control = np.insert(protocol.control, places, protocol.at(times), axis=0)
    return Protocol(np.insert(protocol.time, places, times), control)


def turning(protocol: Protocol) -> Array:
    """Return how far the controls have travelled by each row, but for jumps, in units of their ranges."""
    changes = np.abs(np.diff(protocol.control, axis=0)) / np.maximum(np.ptp(protocol.control, axis=0), 1e-300)
    return np.cumsum(np.append(0.0, changes.max(axis=1) * (np.diff(protocol.time) > 0)))
