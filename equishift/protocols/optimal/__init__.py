"""The least-cost protocol for the whole nonlinear problem."""

from equishift.protocols.optimal.method import Optimal

__all__ = ["Optimal"]
