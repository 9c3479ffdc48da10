"""Give each request an id, a line in the log and a count in the metrics."""

import logging
import re
import secrets
import time

from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.errors import InternalError, error_response
from service.logs import request_id
from service.metrics import Metrics

logger = logging.getLogger("equishift.requests")

_USABLE_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
_CLIENT_LEFT = 499


class Tracing:
    """ASGI middleware. It also answers a fault of ours with a problem document that names the request."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self.app = app
        self.metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        offered = Headers(scope=scope).get("x-request-id", "")
        identifier = offered if _USABLE_ID.fullmatch(offered) else secrets.token_hex(8)
        token, began, status = request_id.set(identifier), time.perf_counter(), _CLIENT_LEFT

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                added = [(b"x-request-id", identifier.encode()), (b"x-content-type-options", b"nosniff")]
                message["headers"] = [*message.get("headers", ()), *added]
            await send(message)

        try:
            await self.app(scope, receive, send_with_id)
        except ClientDisconnect:
            pass
        except Exception:
            logger.exception("The request failed")
            if status != _CLIENT_LEFT:
                raise
            fault = InternalError(
                f"The service has a fault. Its log has the cause, under the id {identifier}."
            )
            await error_response(fault)(scope, receive, send_with_id)
        finally:
            self._record(scope, status, time.perf_counter() - began)
            request_id.reset(token)
        return None

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        route = getattr(scope.get("route"), "path", "other")
        self.metrics.observe(scope["method"], route, status, seconds)
        facts = {
            "method": scope["method"],
            "path": scope["path"][:200],
            "status": status,
            "milliseconds": round(seconds * 1e3, 1),
            "job_id": scope.get("path_params", {}).get("job_id", "")[:100] or None,
        }
        logger.info("Answered", extra=facts)
