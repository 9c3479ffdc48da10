"""Refuse, before any route runs, what a service on a lab network must not take."""

import hashlib
import hmac
import socket
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from equishift.errors import EquishiftError
from service.errors import (
    BodyTooLargeError,
    ForbiddenHostError,
    ForbiddenOriginError,
    UnauthorizedError,
    error_response,
)
from service.proxy import route_path
from service.settings import Settings, is_loopback

_PUBLIC_PATHS = {"/", "/health", "/ready", "/docs", "/openapi.json", "/favicon.ico"}
_PUBLIC_FOLDERS = ("/static/", "/static-offline-docs/")


def is_public(path: str) -> bool:
    """Tell whether a path needs no key: the health probes and the static pages."""
    return path in _PUBLIC_PATHS or path.startswith(_PUBLIC_FOLDERS)


class Guards:
    """ASGI middleware that checks the host, the origin, the key and the body's size.

    Bodies are taken with any content type, so a browser would send one from any site without asking;
    hence the check of origins. The check of hosts stops a site that rebinds its own name to this machine.
    """

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self.app = app
        self.max_body_bytes = settings.max_body_bytes
        self.origins = {origin.rstrip("/").lower() for origin in settings.allowed_origins}
        own_names = [] if settings.is_loopback else [settings.host, socket.gethostname()]
        self.hosts = {_host_name(host) or host for host in (*settings.allowed_hosts, *own_names)}
        if public := settings.public_origin:
            self.origins.add(public)
            self.hosts.add(_host_name(public.partition("://")[2]))
        self.key_digests = [_digest(key.get_secret_value().encode()) for key in settings.api_keys]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        headers = Headers(scope=scope)
        try:
            self._check_host(headers, scope)
            if not is_public(route_path(scope)):
                self._check_origin(headers, scope)
                scope.setdefault("state", {})["key_name"] = self._check_key(headers)
            if (length := headers.get("content-length", "")).isdecimal():
                self._check_size(float(length))
        except EquishiftError as error:
            return await error_response(error)(scope, receive, send)
        return await self.app(scope, self._counted(receive), send)

    def _check_host(self, headers: Headers, scope: Scope) -> None:
        name = _host_name(headers.get("host", "localhost"))
        if not self._is_own_name(name, scope):
            raise ForbiddenHostError(
                f"The service does not answer to the name {name[:100]!r}. If it is the service's own, add it "
                "to EQUISHIFT_ALLOWED_HOSTS."
            )

    def _is_own_name(self, name: str, scope: Scope) -> bool:
        arrived_at = scope["server"][0] if scope.get("server") else None
        return name in self.hosts or name == arrived_at or is_loopback(name) or "*" in self.hosts

    def _is_own_page(self, origin: str, headers: Headers, scope: Scope) -> bool:
        """Tell whether a page came from the very address that its request went to.

        A proxy may have replaced `Host`. Then the browser's word, or the proxy's, says so instead, and no
        other site's page can set either. The name in the origin takes the check that `Host` would have had.
        """
        authority = origin.partition("://")[2]
        if authority == headers.get("host", "").lower():
            return True
        if "sec-fetch-site" in headers:
            is_same = headers["sec-fetch-site"] == "same-origin"
        else:
            is_same = authority == headers.get("x-forwarded-host", "").partition(",")[0].strip().lower()
        return bool(authority) and is_same and self._is_own_name(_host_name(authority), scope)

    def _check_origin(self, headers: Headers, scope: Scope) -> None:
        origin = headers.get("origin", "").lower()
        if origin in self.origins or "*" in self.origins:
            return
        if origin:
            is_foreign = not self._is_own_page(origin, headers, scope)
        else:
            is_foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if is_foreign:
            raise ForbiddenOriginError(
                "Pages from other sites may not call the service. To let one, add its origin to "
                "EQUISHIFT_ALLOWED_ORIGINS. If this is the service's own page behind a proxy, set "
                "EQUISHIFT_PUBLIC_URL to its address."
            )

    def _check_key(self, headers: Headers) -> str | None:
        """Return a name for the caller's key, from which the key cannot be had."""
        if not self.key_digests:
            return None
        scheme, _, key = headers.get("authorization", "").partition(" ")
        # Digests have one length, and all are compared, so the time taken tells nothing of any key.
        offered = _digest(key.strip().encode("latin-1"))
        matches = [hmac.compare_digest(offered, digest) for digest in self.key_digests]
        if scheme.lower() != "bearer" or not any(matches):
            raise UnauthorizedError(
                "The API key is missing or wrong. Send the header `Authorization: Bearer KEY`, with a key "
                "from the service's EQUISHIFT_API_KEYS."
            )
        return _digest(b"owner" + offered).hex()[:32]

    def _check_size(self, size: float) -> None:
        if size > self.max_body_bytes:
            raise BodyTooLargeError(
                f"The body is larger than the limit of {self.max_body_bytes:,} bytes. Send less, or raise "
                "EQUISHIFT_MAX_BODY_BYTES."
            )

    def _counted(self, receive: Receive) -> Receive:
        """Hold a body to the limit even if it declared no length."""
        size = 0

        async def counted() -> Message:
            nonlocal size
            message = await receive()
            size += len(message.get("body", b""))
            self._check_size(size)
            return message

        return counted


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()


def _host_name(authority: str) -> str:
    """Return the name in `name:port`, or nothing if it is malformed."""
    try:
        return "" if "@" in authority else urlsplit(f"//{authority}").hostname or ""
    except ValueError:
        return ""
