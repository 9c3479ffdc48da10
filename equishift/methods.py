"""The ways to design a protocol, gathered for users of the library."""

from equishift.protocols.given import Given
from equishift.protocols.iterative import Iterative
from equishift.protocols.method import Design, Method
from equishift.protocols.move import Move
from equishift.protocols.optimal import Optimal
from equishift.protocols.published import Published
from equishift.protocols.ramp import Ramp
from equishift.protocols.universal import Universal
from equishift.stochastic.method import Stochastic

__all__ = [
    "Design",
    "Given",
    "Iterative",
    "Method",
    "Move",
    "Optimal",
    "Published",
    "Ramp",
    "Stochastic",
    "Universal",
]
