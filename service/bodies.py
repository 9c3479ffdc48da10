"""How a route takes JSON, and answers with it."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any, Generic, TypeVar, get_args

from fastapi import Body, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel, GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema

from schemas.base import encode
from schemas.errors import validate
from schemas.json_text import parse_json
from service.solvers import compute

Schema = TypeVar("Schema", bound=BaseModel)

# A body up to this size is checked at once, so that a typing error does not wait for a solver. Reading a
# longer one would hold up every other request.
_INLINE_BYTES = 32_000


class JsonText(Generic[Schema]):
    """A request's body, which travels to its solver as text. The OpenAPI document shows its schema."""

    def __init__(self, schema: type[Schema], text: bytes) -> None:
        self.schema = schema
        self.text = text

    def parse(self) -> Schema:
        return validate(self.schema, parse_json(self.text))

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        (schema,) = get_args(source)

        def wrap(text: bytes) -> JsonText[Any]:
            body = cls(schema, text)
            if len(text) <= _INLINE_BYTES:
                body.parse()
            return body

        return core_schema.no_info_plain_validator_function(
            wrap, json_schema_input_schema=handler.generate_schema(schema)
        )


JsonBody = Annotated[JsonText[Schema], Body()]


class JsonRoute(APIRoute):
    """A route whose `JsonBody` is JSON whatever its content type says, and in any Unicode encoding."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()
        if self.body_field is None:
            return handler

        async def handle(request: Request) -> Response:
            # FastAPI hands on a body that has no JSON content type as the bytes that it is.
            headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
            request.scope["headers"] = [*headers, (b"content-type", b"application/octet-stream")]
            unparsed = Request(request.scope, request.receive)
            if not await unparsed.body():
                parse_json(b"")
            return await handler(unparsed)

        return handle


async def answer(request: Request, function: Callable[..., Any], *arguments: Any) -> Response:
    """Respond with `function(*arguments)` as JSON, computed and encoded by a solver. All must pickle."""
    return Response(await compute(request, _encoded, function, *arguments), media_type="application/json")


def _encoded(function: Callable[..., Any], *arguments: Any) -> bytes:
    return encode(function(*arguments))


def json_response(document: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """Return a schema or plain data as JSON, without FastAPI's slow generic encoder."""
    return Response(encode(document), status, headers, "application/json")
