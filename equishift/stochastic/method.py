"""The method `stochastic`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from equishift.errors import InvalidRequestError
from equishift.protocols.method import Design, Method
from equishift.protocols.move import Move
from equishift.stochastic.driver import design_under_noise
from equishift.stochastic.task import needs_sampling

Objective = Literal["cost", "failure"]

LEAST_CAP, GREATEST_CAP = 1e-9, 0.5


@dataclass(frozen=True)
class Stochastic(Method):
    """The least mean cost under the problem's noise, at a chosen risk; or the least risk within the limits.

    It solves any model of one coordinate, and any drift that is linear in the state, without sampling.

    Parameters
    ----------
    max_failure
        The greatest failure probability allowed, from 1e-9 to 0.5. Without it the risk is only reported.
    minimise
        `cost`, or `failure` for the safest protocol within the problem's limits.

    Raises
    ------
    InvalidRequestError
        If an argument is out of range, the noise is unknown, or the cost has no mean.
    NeedsQueueError
        From `solve`, if the problem needs sampling, which `equishift.design` does.
    InfeasibleError
        From `solve`, if no protocol was found that meets `max_failure`. See its fact `least_failure`.
    """

    max_failure: float | None = None
    minimise: Objective = "cost"

    kind = "stochastic"
    crosses_folds = True

    def __post_init__(self) -> None:
        if self.minimise not in get_args(Objective):
            raise InvalidRequestError("Unknown `minimise`. Use 'cost' or 'failure'.", "/method/minimise")
        if self.max_failure is not None and not LEAST_CAP <= self.max_failure <= GREATEST_CAP:
            raise InvalidRequestError(
                f"`max_failure` is {self.max_failure:g}. Give a probability from {LEAST_CAP:g} to "
                f"{GREATEST_CAP:g}, or leave it out to let the risk be what it will.",
                "/method/max_failure",
            )

    def design(self, move: Move) -> Design:
        return self.design_over([move])

    def design_over(self, moves: Sequence[Move]) -> Design:
        """Return the one protocol for equally likely models, whose moves share their controls' ends."""
        return design_under_noise(moves, self.max_failure, self.minimise == "failure")

    @staticmethod
    def needs_sampling(move: Move) -> bool:
        """Tell quickly whether `design` would raise `NeedsQueueError`.

        Under a linear drift it may still do so, if the best protocol turns out to come near a boundary.
        """
        return needs_sampling(move)
