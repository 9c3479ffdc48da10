"""What can go wrong, sorted by what a program can do about it."""

from collections.abc import Mapping
from typing import Any


class EquishiftWarning(UserWarning):
    """A warning that the service sent with a result."""


class EquishiftError(Exception):
    """A failure, with the service's stable `code`, and a `detail` that names the cause and the remedy."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        super().__init__(document)
        self.document = dict(document)
        """The whole problem document, with members such as `limit` or `equilibria`."""
        self.code: str = document["code"]
        self.detail: str = document["detail"]
        self.pointers: list[str] = [each["pointer"] for each in document.get("errors", [])]
        """The JSON pointers of the fields at fault."""

    def __str__(self) -> str:
        return f"{self.detail} [{self.code}]"


class InvalidRequestError(EquishiftError):
    """The request is malformed, or past a limit."""


class NoAnswerError(EquishiftError):
    """The request is well formed but has no answer: the target is unstable or out of reach, say."""


class OutOfRangeError(NoAnswerError):
    """A sample lies outside the device's range."""

    @property
    def limits(self) -> dict[str, Any] | None:
        """The problem's `limits` that keep it in range, or `None` if the start or the target is outside."""
        return self.document.get("limits")


class AuthenticationError(EquishiftError):
    """The API key is missing or wrong, or the service does not answer to this address."""


class NotFoundError(EquishiftError):
    """There is no such job; it may have expired."""


class UnavailableError(EquishiftError):
    """The service could not be reached, or stayed busy through all retries."""

    @property
    def retry_after(self) -> float | None:
        """The seconds after which the service asked to be tried again, if it did."""
        return self.document.get("retry_after")


class JobFailedError(EquishiftError):
    """A queued job failed, or was cancelled."""


class WaitTimeoutError(EquishiftError, TimeoutError):
    """A job did not end in time. It keeps running, and `document["job_id"]` is its id."""


_BY_CODE = {
    "invalid_request": InvalidRequestError,
    "too_large": InvalidRequestError,
    "out_of_range": OutOfRangeError,
}
_BY_STATUS = {
    401: AuthenticationError,
    403: AuthenticationError,
    404: NotFoundError,
    413: InvalidRequestError,
    422: NoAnswerError,
    **dict.fromkeys((429, 502, 503, 504), UnavailableError),
}


def refusal(status: int, document: Mapping[str, Any]) -> EquishiftError:
    """Return the error for a response's status and problem document."""
    return _BY_CODE.get(document["code"], _BY_STATUS.get(status, EquishiftError))(document)
