"""Protocols from which to search, besides the noise-free optimum and the ramp."""

import numpy as np

from equishift.arrays import Array
from equishift.protocols.move import Move
from equishift.protocols.protocol import Protocol

_PULSES = (0.0, 1.0), (0.0, 0.2), (0.0, 0.5), (0.5, 1.0)
"""When a pulse is on, in shares of the duration."""


def excursions(move: Move, scale: Array, count: int, generator: np.random.Generator) -> list[Protocol]:
    """Return the ramp with pulses of single controls added, and then with smooth waves of all of them."""
    share = np.linspace(0, 1, 41)
    ramp, size = move.ramp.at(share * move.duration), len(scale)
    changes = []
    for _ in range(count // 2):
        first, last = _PULSES[generator.integers(len(_PULSES))]
        height = generator.choice([-2, -0.7, 0.7, 2]) * np.eye(size)[generator.integers(size)]
        changes.append(np.outer((share >= first) & (share <= last), height))
    waves = np.cos(np.pi * np.outer(share, np.arange(4)))
    while len(changes) < count:
        heights = generator.standard_normal((4, size)) * generator.uniform(0.2, 1.0)
        changes.append(waves @ heights)
    return [Protocol(share * move.duration, ramp + change * scale) for change in changes]
