"""The reference trap, with the exact work of any staircase on it."""

import math

import numpy as np
from scipy.signal import lfilter

STIFFNESS = 0.1287225353
DRAG = 3 * math.pi * 0.00089 * 4.89e-3
TRAP = {
    "kind": "trap",
    "stiffness_pn_per_nm": STIFFNESS,
    "bead_diameter_um": 4.89,
    "viscosity_pa_s": 0.00089,
    "temperature_k": 298.15,
}
PULL = {"model": TRAP, "target": {"control": 100}, "duration": 0.001}
LEAST_WORK = 250.51928


def staircase_work(positions, rate):
    """Between jumps the bead relaxes exponentially, and a jump does the work k·Δu·(ū − x)."""
    decay = math.exp(-STIFFNESS / DRAG / rate)
    bead = lfilter([0, 1 - decay], [1, -decay], positions)
    before = np.append(0, positions[:-1])
    return STIFFNESS * ((positions - before) * ((positions + before) / 2 - bead)).sum()
