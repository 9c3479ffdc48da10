"""First states drawn from the stationary law: within the start's basin, or over all wells."""

from equishift.arrays import Array
from equishift.errors import Notice
from equishift.overflow import tolerating_overflow
from equishift.simulation.estimator import Record
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.system import System
from equishift.simulation.sampling.first_states.base import ThermalStates
from equishift.simulation.sampling.first_states.mixing import Mixing
from equishift.simulation.sampling.first_states.quantiles import Quantiles
from equishift.simulation.sampling.first_states.rejection import Boltzmann, Gaussian, Rejection, has_density

__all__ = ["ThermalStates", "is_gaussian", "review_mixing", "thermal_states"]


@tolerating_overflow()
def thermal_states(
    experiment: Experiment, system: System, step: float, spread: Array, record: Record | None = None
) -> ThermalStates | None:
    """Return the law of the first states, or `None` if every trial begins at the start itself.

    The `record` of an earlier call for the same experiment saves fitting or verifying the law again.
    """
    model, noise, record = experiment.model, experiment.noise, record or {}
    if (
        experiment.initial == "point"
        or not noise.amplitude(experiment.start, experiment.protocol.control[0]).any()
    ):
        return None
    given = experiment, system, step, spread
    law: Rejection | None = None
    if model.size == 1:
        return Quantiles(*given)
    if record.get("kind") == "mixing":
        return Mixing(*given, record)
    if is_gaussian(experiment):
        law = Gaussian(*given)
    elif record or has_density(experiment, spread):
        law = Boltzmann(*given, record)
    return law if law and law.is_efficient else Mixing(*given, {})


def is_gaussian(experiment: Experiment) -> bool:
    """Tell whether the stationary law is Gaussian, but for what the boundaries cut off."""
    model = experiment.model
    return model.is_linear and experiment.noise.kind == "additive" and not model.nonnegative.any()


def review_mixing(record: Record) -> list[Notice]:
    """Return a warning if the first states, whose law has this record, may not be stationary."""
    if record.get("is_mixed", True):
        return []
    message = (
        "The first states may not follow the stationary law, and the interval does not allow for that. Here "
        "they come from running the dynamics, and runs from narrow and from scattered starts still differed "
        "when the time for it was up. Use `initial: point`, and begin the protocol with the wait that the "
        "experiment has."
    )
    return [Notice("not_mixed", message, "/initial")]
