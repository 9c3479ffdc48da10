"""What every method provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

from equishift.arrays import Array
from equishift.equilibria import Equilibrium
from equishift.errors import Notice
from equishift.protocols.move import Move
from equishift.protocols.playback import Playback
from equishift.protocols.problem import Problem
from equishift.protocols.protocol import Protocol
from equishift.protocols.statistics import Statistics

Optimality = Literal["minimum", "maximum", "saddle", "unchecked"]
Universality = Literal["universal", "short_time", "non_universal"]


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The paper's expansion of a cost about an equilibrium, one entry for each coordinate."""

    nu: Array
    alpha: Array
    gamma: Array
    eta: Array
    eta_tilde: Array


@dataclass(frozen=True, eq=False)
class Step:
    """One linearised step of a stepwise method."""

    start_time: float
    end_time: float
    equilibrium: Equilibrium
    """Where the step starts, and is linearised."""
    destination: Equilibrium
    coefficients: Coefficients
    r_tau: float | None
    """The largest |r|·τ, with r² = ν/a as in the paper; `None` where it is infinite."""
    coupling: float | None
    """The largest Σⱼ≠ᵢ|Mᵢⱼ| / |Mᵢᵢ|. The paper's weak formula needs it to be small."""
    universality: Universality
    optimality: Optimality


@dataclass(frozen=True, eq=False)
class Design:
    """A method's protocol, and what the method knows about it.

    Attributes
    ----------
    protocol
        From the start's control to the target's.
    optimality
        What kind of point of its own problem the method found.
    warnings, steps, iterations
        What the user should know, each step of a stepwise method, and the steps that a search took.
    """

    protocol: Protocol
    optimality: Optimality = "unchecked"
    warnings: tuple[Notice, ...] = ()
    steps: tuple[Step, ...] = ()
    iterations: int | None = None
    error_estimate: float | None = None
    """How far the protocol's cost may lie above the least one, in the cost's units."""
    playback: Playback | None = None
    """The result of `play` on this very protocol, if the method has it already."""
    is_known_to_relax: bool = False
    """Whether the method has checked that the final state relaxes to the target."""
    starts: int | None = None
    """How many first guesses a search tried."""
    minima: int | None = None
    """How many distinct local minima they led to."""
    mean_path: Array | None = None
    """The mean state at each row, from a method that designs under noise. It replaces the noise-free path."""
    statistics: Statistics | None = None
    """The means that such a method has found. They replace the noise-free costs."""


class Method(ABC):
    """A way to design a protocol. A subclass sets `kind`, and implements `design`."""

    kind: ClassVar[str]
    """The method's name in requests and results."""

    crosses_folds: ClassVar[bool] = False
    """Whether the target's control may lie past the end of the start's stable branch."""

    def complete(self, problem: Problem) -> Problem:
        """Return the problem with whatever follows from the method filled in."""
        return problem

    @abstractmethod
    def design(self, move: Move) -> Design:
        """Return a protocol from the start's control to the target's.

        A method that cannot honour the move's limits or arrival raises an error; it never ignores them.
        """
