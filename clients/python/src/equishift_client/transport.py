"""Requests, with retries.

Every route is safe to repeat. Those that answer at once only compute, and the queue gives a repeated
submission the job that it already has.
"""

import json
import random
import time
from collections.abc import Callable
from typing import Any, TypeVar

import httpx
import numpy as np

from equishift_client.errors import EquishiftError, InvalidRequestError, UnavailableError, refusal

Result = TypeVar("Result")

_LOOPBACK = ("localhost", "127.0.0.1", "::1")
# A service that has never answered is more likely a wrong address than a restart.
_FIRST_CONTACT_SECONDS = 1.0


class Transport:
    """A connection to one service, which repeats a request while the failure looks temporary."""

    def __init__(self, url: str, api_key: str | None, timeout: float, retry_for: float) -> None:
        if not url.startswith(("http://", "https://")):
            url = f"http://{url}"
        try:
            self._http = httpx.Client(
                base_url=url,
                headers={"Authorization": f"Bearer {api_key.strip()}"} if api_key else {},
                timeout=httpx.Timeout(timeout, connect=min(timeout, 5)),
                # A site's proxy cannot reach this machine's own loopback.
                trust_env=httpx.URL(url).host not in _LOOPBACK,
            )
        except (httpx.InvalidURL, UnicodeError) as error:
            detail = (
                f"The address or the API key is malformed ({error}). An address is like http://host:8000."
            )
            raise InvalidRequestError({"code": "invalid_request", "detail": detail}) from None
        self._retry_for = retry_for
        self._has_answered = False

    def close(self) -> None:
        self._http.close()

    def request(
        self, method: str, path: str, read: Callable[[httpx.Response], Result], **options: Any
    ) -> Result:
        """Return what `read` makes of a successful response. It starts afresh if the body breaks off."""
        first_failure, pause = None, 0.1
        while True:
            asked_pause, patience = 0.0, self._retry_for
            try:
                with self._http.stream(method, path, **options) as response:
                    self._has_answered = True
                    if response.is_success:
                        return read(response)
                    failure = _refusal(response)
                    retry_after = response.headers.get("Retry-After", "")
                    asked_pause = float(retry_after) if retry_after.isdecimal() else 0.0
            except httpx.TransportError as error:
                failure = self._unreachable(error)
                patience = patience if self._has_answered else min(patience, _FIRST_CONTACT_SECONDS)
            first_failure = first_failure or time.monotonic()
            wait = max(asked_pause, pause * random.uniform(0.5, 1))
            if (
                not isinstance(failure, UnavailableError)
                or time.monotonic() + wait > first_failure + patience
            ):
                raise failure
            time.sleep(wait)
            pause = min(2 * pause, 5)

    def _unreachable(self, error: httpx.TransportError) -> UnavailableError:
        address = self._http.base_url.copy_with(userinfo=b"")
        detail = (
            f"No answer from {address} ({str(error) or type(error).__name__}). Check the address, and that "
            "`equishift serve` is running there."
        )
        return UnavailableError({"code": "unreachable", "detail": detail})


def read_json(response: httpx.Response) -> Any:
    try:
        return json.loads(response.read())
    except ValueError:
        raise EquishiftError(_foreign_answer(response)) from None


def as_json(document: Any) -> dict[str, Any]:
    """Return the options of a request whose body is `document`, which may hold NumPy arrays and numbers."""
    # NaN is sent as it is, since the service's refusal names the field.
    return {"content": json.dumps(document, default=plain), "headers": {"Content-Type": "application/json"}}


def plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(
        f"A request cannot hold a {type(value).__name__}. Use numbers, text, lists and dictionaries."
    )


def _refusal(response: httpx.Response) -> EquishiftError:
    is_ours = response.headers.get("Content-Type", "").startswith("application/problem+json")
    document = read_json(response) if is_ours else {}
    return refusal(response.status_code, {**_foreign_answer(response), **document})


def _foreign_answer(response: httpx.Response) -> dict[str, Any]:
    detail = (
        f"The answer ({response.status_code} {response.reason_phrase}) is not one of Equishift's. Check the "
        "address, and any proxy on the way."
    )
    return {"code": "unexpected_response", "detail": detail}
