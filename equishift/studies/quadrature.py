"""The exact mean escape time in one coordinate, as an estimator of one shard."""

import math
import sys
from dataclasses import dataclass

from equishift.errors import InvalidRequestError, Notice
from equishift.models import Model
from equishift.simulation.density.line import check_line
from equishift.simulation.escape_quadrature import mean_escape_time
from equishift.simulation.estimator import Plan, Record, Sharded
from equishift.simulation.simulated_escape import Escape

_SECONDS = 0.1


@dataclass(frozen=True)
class ExactTime:
    """A mean time between the bounds of its error. A warning says why any of these is missing."""

    mean_time: float | None = None
    interval: tuple[float, float] | None = None
    log10_mean_time: float | None = None
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class Quadrature(Sharded[Escape, ExactTime]):
    """The mean escape time in one coordinate, from Pontryagin's double integral, usually to 1e-6.

    It is summed in logarithms, so that weak noise cannot overflow it. It has no settings.
    """

    @staticmethod
    def check_model(model: Model) -> None:
        if model.size > 1:
            raise InvalidRequestError(
                f"The estimator `quadrature` needs one coordinate, and this model has {model.size}. Use "
                "`monte_carlo`, which the library calls `SimulatedEscape`.",
                "/estimator",
            )

    def check(self, escape: Escape) -> float:
        self.check_model(escape.model)
        state, lower = float(escape.state[0]), float(escape.lower[0])
        check_line(escape.model, escape.noise, state, lower, escape.control[None])
        return _SECONDS

    def plan(self, escape: Escape) -> Plan:
        return Plan(1, _SECONDS)

    def run(self, escape: Escape, plan: Plan, shard: int) -> Record:
        exact = mean_escape_time(escape)
        return {} if exact.log_time == math.inf else {"log_time": exact.log_time, "error": exact.error}

    def merge(self, total: Record, tally: Record) -> Record:
        return tally

    def conclude(self, escape: Escape, plan: Plan, total: Record) -> ExactTime:
        if not total:
            message = (
                "The mean is infinite, or is set by trials that wander off towards infinity or towards 0. "
                "Noise that vanishes at 0 need not get there; set `absorbing.lower` to a threshold "
                "above 0, and close any side on which nothing holds a trial back."
            )
            return ExactTime(warnings=(Notice("no_finite_mean", message, "/absorbing"),))
        log_time, error = total["log_time"], total["error"]
        log10_time = log_time / math.log(10)
        if log_time + error >= math.log(sys.float_info.max):
            message = "The mean time is too large for a number. See `log10_mean_time`."
            return ExactTime(log10_mean_time=log10_time, warnings=(Notice("too_long_for_a_number", message),))
        return ExactTime(
            math.exp(log_time), (math.exp(log_time - error), math.exp(log_time + error)), log10_time
        )
