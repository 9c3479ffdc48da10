"""Requests, with retries.

Every route is safe to repeat. Those that answer at once only compute, and the queue gives a repeated
submission the job that it already has.
"""

import json
import os
import random
import ssl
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

_NAME_THE_AUTHORITY = (
    "If it is a private one, give its PEM file, or its authority's, as `ca_file`, `--ca-file` or "
    "EQUISHIFT_CA_FILE."
)
# By OpenSSL's codes of verification.
_CERTIFICATE_REMEDIES = {
    **dict.fromkeys((9, 10), "Check this machine's clock, or have the certificate renewed."),
    **dict.fromkeys((62, 64), "Put a name that it was issued for in the address."),
}


class Transport:
    """A connection to one service, which repeats a request while the failure looks temporary."""

    def __init__(
        self, url: str, api_key: str | None, timeout: float, retry_for: float, ca_file: str | None = None
    ) -> None:
        if not url.startswith(("http://", "https://")):
            url = f"{'https' if ca_file else 'http'}://{url}"
        try:
            self._http = httpx.Client(
                base_url=url,
                headers={"Authorization": f"Bearer {api_key.strip()}"} if api_key else {},
                timeout=httpx.Timeout(timeout, connect=min(timeout, 5)),
                # A site's proxy cannot reach this machine's own loopback.
                trust_env=httpx.URL(url).host not in _LOOPBACK,
                verify=_trust(ca_file) if url.startswith("https://") else True,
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
            patience = self._retry_for
            try:
                with self._http.stream(method, path, **options) as response:
                    self._has_answered = True
                    if response.is_success:
                        return read(response)
                    failure = _refusal(response)
            except httpx.TransportError as error:
                self._refuse_certificate(error)
                failure = self._unreachable(error)
                patience = patience if self._has_answered else min(patience, _FIRST_CONTACT_SECONDS)
            first_failure = first_failure or time.monotonic()
            # The scatter keeps clients that were turned away together from coming back together.
            wait = failure.document.get("retry_after", 0.0) + pause * random.uniform(0.5, 1)
            if (
                not isinstance(failure, UnavailableError)
                or time.monotonic() + wait > first_failure + patience
            ):
                raise failure
            time.sleep(wait)
            pause = min(2 * pause, 5)

    @property
    def _address(self) -> httpx.URL:
        return self._http.base_url.copy_with(userinfo=b"")

    def _unreachable(self, error: httpx.TransportError) -> UnavailableError:
        detail = (
            f"No answer from {self._address} ({str(error) or type(error).__name__}). Check the address, and "
            "that `equishift serve` is running there."
        )
        return UnavailableError({"code": "unreachable", "detail": detail})

    def _refuse_certificate(self, error: httpx.TransportError) -> None:
        """Raise at once if the certificate is what failed, since no retry would mend that."""
        cause: BaseException | None = error
        while cause and not isinstance(cause, ssl.SSLCertVerificationError):
            cause = cause.__cause__ or cause.__context__
        if not isinstance(cause, ssl.SSLCertVerificationError):
            return
        remedy = _CERTIFICATE_REMEDIES.get(cause.verify_code, _NAME_THE_AUTHORITY)
        detail = f"The certificate of {self._address} is not trusted ({cause.verify_message}). {remedy}"
        raise UnavailableError({"code": "untrusted_certificate", "detail": detail}) from None


def _trust(ca_file: str | None) -> ssl.SSLContext | bool:
    """Return whom to trust. httpx would not read OpenSSL's variables where it ignores the proxy's."""
    file = ca_file or os.environ.get("SSL_CERT_FILE") or None
    folder = None if ca_file else os.environ.get("SSL_CERT_DIR") or None
    if not (file or folder):
        return True
    try:
        context = ssl.create_default_context(cafile=file, capath=folder)
    except OSError as error:
        cause = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        detail = f"Cannot trust {file or folder}: {cause}. Give a file of certificates in PEM format."
        raise InvalidRequestError({"code": "invalid_request", "detail": detail}) from None
    # The server's own certificate then serves as well as its authority's.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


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
    if (retry_after := response.headers.get("Retry-After", "")).isdecimal():
        document["retry_after"] = float(retry_after)
    return refusal(response.status_code, {**_foreign_answer(response), **document})


def _foreign_answer(response: httpx.Response) -> dict[str, Any]:
    detail = (
        f"The answer ({response.status_code} {response.reason_phrase}) is not one of Equishift's. Check the "
        "address, and any proxy on the way."
    )
    return {"code": "unexpected_response", "detail": detail}
