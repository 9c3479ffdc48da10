"""The former name of `simulator`."""

from equishift.simulation.sampling.simulator import Simulator as Rig
from equishift.simulation.sampling.simulator import rough_steps, settings_for, system_of

__all__ = ["Rig", "rough_steps", "settings_for", "system_of"]
