"""How a route takes JSON, computes within its budget, and answers."""

from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from fastapi import Request, Response
from fastapi.routing import APIRoute
from starlette.concurrency import run_in_threadpool

from equishift.budget import time_budget
from schemas.base import encode
from schemas.json_text import parse_json

Result = TypeVar("Result")

# Reading more JSON than this would hold up the other requests on the event loop.
_INLINE_BYTES = 100_000


class JsonRoute(APIRoute):
    """A route whose body is JSON whatever its content type says, and in any Unicode encoding."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()
        if self.body_field is None:
            return handler

        async def handle(request: Request) -> Response:
            body = await request.body()
            is_small = len(body) <= _INLINE_BYTES
            document = parse_json(body) if is_small else await run_in_threadpool(parse_json, body)
            return await handler(_ParsedRequest(request, body, document))

        return handle


class _ParsedRequest(Request):
    def __init__(self, request: Request, body: bytes, document: Any) -> None:
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._body, self._json = body, document


async def compute(request: Request, work: Callable[[], Result]) -> Result:
    """Run `work` on a thread, within the time budget, so that other requests go on meanwhile."""

    def budgeted() -> Result:
        with time_budget(request.app.state.settings.time_budget):
            return work()

    return await run_in_threadpool(budgeted)


def json_response(document: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """Return a schema or plain data as JSON, without FastAPI's slow generic encoder."""
    return Response(encode(document), status, headers, "application/json")
