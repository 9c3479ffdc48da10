"""Why a request has no answer, and what a user should know about one that has."""

from dataclasses import dataclass, field
from typing import Any, ClassVar


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a result.

    Attributes
    ----------
    code, message
        A stable name for programs to act on, and the same in words.
    pointer
        The JSON pointer of the field that it concerns.
    remedies
        Changes that deal with it, each a JSON merge patch of the request.
    """

    code: str
    message: str
    pointer: str | None = None
    remedies: tuple[dict[str, Any], ...] = field(default=(), hash=False)


class EquishiftError(Exception):
    """A request with no answer.

    Its `code`, such as `infeasible`, is the one that the HTTP API gives.

    Parameters
    ----------
    detail
        The cause and the remedy.
    pointer
        The JSON pointer of the field at fault.
    **facts
        Plain JSON values that a program can act on, such as how far a branch reaches.
    """

    code: ClassVar[str]

    def __init__(self, detail: str, pointer: str | None = None, **facts: Any) -> None:
        super().__init__(detail)
        self.detail = detail
        self.pointer = pointer
        self.facts = facts


class InvalidRequestError(EquishiftError):
    """A value is malformed, or contradicts another."""

    code = "invalid_request"


class AmbiguousStartError(EquishiftError):
    """The model has several stable states, listed in the fact `equilibria`, and none was chosen."""

    code = "ambiguous_start"


class UnstableStartError(EquishiftError):
    """The system has no stable state to start from."""

    code = "unstable_start"


class UnstableTargetError(EquishiftError):
    """No constant control holds the system at the target state."""

    code = "unstable_target"


class StabilityLostError(EquishiftError):
    """The stable branch ends before the target, at the fact `limit`."""

    code = "stability_lost"


class UnboundedCostError(EquishiftError):
    """The cost can be made as low as one likes, so it has no minimum."""

    code = "unbounded_cost"


class DegenerateCostError(EquishiftError):
    """The cost does not single out one protocol."""

    code = "degenerate_cost"


class InfeasibleError(EquishiftError):
    """No protocol within the limits does what was asked."""

    code = "infeasible"


class TargetNotReachedError(EquishiftError):
    """The protocol leaves the system somewhere other than the target."""

    code = "target_not_reached"


class NotConvergedError(EquishiftError):
    """A numerical method failed to reach its stated accuracy."""

    code = "not_converged"


class NeedsQueueError(EquishiftError):
    """The mean under this noise can only be had by sampling, which `design` does."""

    code = "needs_queue"


class TooLargeError(EquishiftError):
    """The request is past a stated limit."""

    code = "too_large"


class TimeLimitError(EquishiftError):
    """The computation used up its time budget."""

    code = "time_limit"
