"""The compiled core: blocks of trials that advance in SIMD lanes."""

from equishift.simulation.kernel.warm_up import warm_up

__all__ = ["warm_up"]
