"""The sub-path under which a proxy offers the service."""

import re

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

# Strict, since a prefix is written into `Location` and into the page at /docs.
_PREFIX = re.compile(r"(/(?!\.\.?(?:/|$))[\w.~-]+)*", re.ASCII)


def is_prefix(path: str) -> bool:
    return len(path) <= 200 and _PREFIX.fullmatch(path) is not None


def route_path(scope: Scope) -> str:
    """Return the path that the router will match: the request's, without the prefix."""
    path: str = scope["path"]
    prefix = scope.get("root_path", "")
    return path.removeprefix(prefix) if _starts_with(path, prefix) else path


class Prefix:
    """ASGI middleware that takes the prefix from `X-Forwarded-Prefix`, or else from the settings.

    The proxy may strip it from the path or leave it there. The header only changes its sender's own links.
    """

    def __init__(self, app: ASGIApp, default: str) -> None:
        self.app = app
        self.default = default

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and not scope.get("root_path"):
            offered = Headers(scope=scope).get("x-forwarded-prefix", "").rstrip("/")
            if prefix := offered if offered and is_prefix(offered) else self.default:
                scope["root_path"] = prefix
                if not _starts_with(scope["path"], prefix):
                    scope["path"] = prefix + scope["path"]
        await self.app(scope, receive, send)


def _starts_with(path: str, prefix: str) -> bool:
    return f"{path}/".startswith(f"{prefix}/")
