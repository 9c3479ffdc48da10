"""What a design finds. The fields have the names that they have in the service's answers."""

from dataclasses import dataclass, field

from equishift.errors import EquishiftError, Notice
from equishift.protocols.solve import Solution
from equishift.studies.results import Simulation


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Another protocol under the same noise and members, and what the design gains over it.

    Intervals are at 95%, from random numbers that the design never saw. A gain below 0 is a loss.

    Attributes
    ----------
    arrival : str
        The arrival that it was made for. The noise-free optimum is made for ``exact`` where the problem's own
        arrival has none, as when the least effort would be to do nothing.
    mean_cost, success_rate, failure_probability : float or None
    failure_interval : tuple of float, or None
    cost_gain : float or None
        Its mean cost less the design's.
    success_gain : float or None
        The design's success rate less its own.
    cost_gain_interval, success_gain_interval : tuple of float, or None
    error : EquishiftError or None
        Why there is no such protocol, or why it could not be played. Its numbers are then None.
    """

    arrival: str | None = None
    mean_cost: float | None = None
    success_rate: float | None = None
    failure_probability: float | None = None
    failure_interval: tuple[float, float] | None = None
    cost_gain: float | None = None
    cost_gain_interval: tuple[float, float] | None = None
    success_gain: float | None = None
    success_gain_interval: tuple[float, float] | None = None
    error: EquishiftError | None = None


@dataclass(frozen=True)
class SearchRound:
    """The best protocol after one round of a sampled search, by the search's own trials. It is no check.

    Attributes
    ----------
    mean_cost, failure_probability : float or None
        None where the search did not need it.
    """

    mean_cost: float | None
    failure_probability: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckedDesign:
    """A protocol, and how it fared on random numbers that its design never saw.

    Attributes
    ----------
    protocol : Solution
        For a sampled design, `cost` is the mean over all trials and members, `state` and `std` are those of
        the check's trials, and `optimality` is ``unchecked``.
    check : Simulation
        The protocol's success rate, from fresh random numbers and with a finer time step.
    cap_held : bool or None
        Whether ``max_failure`` holds at the upper end of ``check.failure_interval``; None without a cap.
    is_sampled : bool
        Whether the protocol came from gradients of sampled paths, and not from an exact solver.
    mean_cost_interval : tuple of float, or None
        At 95%, for a sampled design.
    design_time_step : float or None
        The longest step of a sampled design's last round. The check's is shorter.
    rounds : tuple of SearchRound
        The course of a sampled search.
    checks : int
        How many protocols were checked, each on fresh random numbers, before one was returned.
    ramp, noise_free : Comparison or None
        The plain ramp and the noise-free optimum, for the method `Stochastic`.
    incurable_members : tuple of int, or None
        The members that failed more often than not under every protocol tried, those designed for the failing
        members alone included; and the members that have an error.
    warnings : tuple of Notice
        The design's own, the protocol's and the check's.
    """

    protocol: Solution = field(repr=False)
    check: Simulation = field(repr=False)
    cap_held: bool | None = None
    is_sampled: bool = False
    mean_cost_interval: tuple[float, float] | None = None
    design_time_step: float | None = None
    rounds: tuple[SearchRound, ...] = ()
    checks: int = 1
    ramp: Comparison | None = None
    noise_free: Comparison | None = None
    incurable_members: tuple[int, ...] | None = None
    warnings: tuple[Notice, ...] = ()
