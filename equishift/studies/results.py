"""What a simulation finds. The fields have the names that they have in the service's answers."""

from dataclasses import dataclass, field
from typing import Literal

from equishift.arrays import Array
from equishift.errors import EquishiftError, Notice


@dataclass(frozen=True, eq=False)
class Histogram:
    """Counts of trials between edges.

    Attributes
    ----------
    edges, counts : ndarray
        There is one more edge than there are counts.
    """

    edges: Array
    counts: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class WorkStatistics:
    """The work done on the trials, in the units of the model's energy: pN·nm for a trap.

    Each attribute has a twin that ends in ``_kt``, in units of kT, if the model has a thermal energy.

    Attributes
    ----------
    mean, std : float
        Over the surviving trials, as is `histogram`.
    histogram : Histogram
        Of up to 240 bins, of which the outer two hold all outliers.
    samples : ndarray or None
        The work of the first ``work_samples`` trials, whatever their fate.
    free_energy : float or None
        With ``work_samples``, Jarzynski's estimate ΔF = −kT·ln⟨exp(−W/kT)⟩ over all trials.
    free_energy_interval : tuple of float, or None
        At 95%.
    """

    mean: float
    std: float
    histogram: Histogram
    samples: Array | None = field(default=None, repr=False)
    free_energy: float | None = None
    free_energy_interval: tuple[float, float] | None = None
    mean_kt: float | None = None
    std_kt: float | None = None
    histogram_kt: Histogram | None = field(default=None, repr=False)
    samples_kt: Array | None = field(default=None, repr=False)
    free_energy_kt: float | None = None
    free_energy_interval_kt: tuple[float, float] | None = None


@dataclass(frozen=True)
class Member:
    """How one model of an ensemble fares.

    Attributes
    ----------
    success_rate, failure_probability : float or None
        Of this member alone; None if it has an `error`.
    error : EquishiftError or None
        Why it could not play the protocol through. It then counts as a failure.
    """

    success_rate: float | None = None
    failure_probability: float | None = None
    error: EquishiftError | None = None


@dataclass(frozen=True)
class Predictor:
    """A parameter that helps to tell an ensemble's failing members from the rest.

    Attributes
    ----------
    parameter : str
        Its dotted path in the model, such as ``parameters.k`` or ``interactions.hare.lynx``.
    fails_when : {"high", "low", "extreme"}
        Which of its values go with failure.
    correlation : float
        The size of its rank correlation with the members' failure probabilities, from 0 to 1.
    p_value : float
        The chance that any of the varied parameters would look as telling by accident.
    mean_in_failures, mean_in_successes : float
        Its mean over the trials that fail, and over those that succeed.
    """

    parameter: str
    fails_when: Literal["high", "low", "extreme"]
    correlation: float
    p_value: float
    mean_in_failures: float
    mean_in_successes: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Risk:
    """What one protocol costs, and how likely it is to fail.

    Attributes
    ----------
    duration : float
        The protocol's, in the model's unit of time.
    cost : float or None
        Without noise, or the mean for the method `Stochastic`. None if it is infinite.
    mean_cost : float or None
        Under the noise, where that needs no sampling. Like `cost`, it is the problem's own model's.
    cost_kt, mean_cost_kt : float or None
        The same in units of kT, for the work on a model with an energy.
    success_rate, failure_probability : float
        With an ensemble, over all its members.
    failure_interval : tuple of float
        A 95% interval; for `FokkerPlanck`, the value give or take its error bound.
    members : tuple of Member, or None
        One for each member of the ensemble, if there is one.
    failing_members : tuple of int, or None
        The indices of the members that fail more often than not.
    failure_predictors : tuple of Predictor, or None
        The parameters that best tell failure from success, the best first.
    warnings : tuple of Notice
        The protocol's and the estimator's.
    error : EquishiftError or None
        Why this point of a sweep or a search has no answer. Its numbers are then None.
    """

    duration: float | None = None
    cost: float | None = None
    cost_kt: float | None = None
    mean_cost: float | None = None
    mean_cost_kt: float | None = None
    success_rate: float | None = None
    failure_probability: float | None = None
    failure_interval: tuple[float, float] | None = None
    members: tuple[Member, ...] | None = field(default=None, repr=False)
    failing_members: tuple[int, ...] | None = field(default=None, repr=False)
    failure_predictors: tuple[Predictor, ...] | None = field(default=None, repr=False)
    warnings: tuple[Notice, ...] = ()
    error: EquishiftError | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Risk):
    """A `Risk`, with whatever else the estimator saw. What it does not give is None.

    Attributes
    ----------
    value : float or None
        In a sweep, the swept value.
    trials : int
        How many were run.
    time_step : float
        The longest step that was taken.
    error_estimate : float or None
        For `FokkerPlanck`, a bound on the error of `failure_probability`.
    time : ndarray
        The times of the rows of `survival`, `mean` and `std`.
    survival : ndarray
        The probability of not yet being absorbed or blown up.
    failures_by_coordinate : ndarray
        For each coordinate, the trials in which it was the first to be absorbed.
    blown_up, outside_final, outside_basin : int
        The trials that ran away; that survived, but ended outside the final bounds; and that ended within
        them, but would not relax to the target.
    mean, std : ndarray
        The state of the living trials, of shape (rows, coordinates).
    work : WorkStatistics
        From `MonteCarlo`, on one model.
    """

    value: float | None = None
    trials: int | None = None
    time_step: float | None = None
    error_estimate: float | None = None
    time: Array | None = field(default=None, repr=False)
    survival: Array | None = field(default=None, repr=False)
    failures_by_coordinate: Array | None = field(default=None, repr=False)
    blown_up: int | None = None
    outside_final: int | None = None
    outside_basin: int | None = None
    mean: Array | None = field(default=None, repr=False)
    std: Array | None = field(default=None, repr=False)
    work: WorkStatistics | None = field(default=None, repr=False)
