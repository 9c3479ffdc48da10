"""The former name of `action_estimate`."""

from equishift.simulation.sampling.action_estimate import amplitude

__all__ = ["amplitude"]
