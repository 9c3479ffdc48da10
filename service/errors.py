"""The one place where errors become HTTP responses."""

from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from equishift.errors import EquishiftError, InvalidRequestError, TooLargeError
from schemas.base import encode
from schemas.errors import ErrorDocument, error_document, explain

PROBLEM_JSON = "application/problem+json"


class UnauthorizedError(EquishiftError):
    code = "unauthorized"


class ForbiddenHostError(EquishiftError):
    code = "forbidden_host"


class ForbiddenOriginError(EquishiftError):
    code = "forbidden_origin"


class UnknownRouteError(EquishiftError):
    code = "not_found"


class MethodNotAllowedError(EquishiftError):
    code = "method_not_allowed"


class BodyTooLargeError(TooLargeError):
    """The one size limit that HTTP has a status for."""


class InternalError(EquishiftError):
    code = "internal_error"


_STATUS = {
    "unauthorized": 401,
    "forbidden_host": 403,
    "forbidden_origin": 403,
    "not_found": 404,
    "method_not_allowed": 405,
    "newer_record": 409,
    "queue_full": 429,
    "internal_error": 500,
    "solver_crashed": 500,
    "busy": 503,
    "queue_unavailable": 503,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "10"}, 503: {"Retry-After": "2"}}
_QUEUE_REMEDIES = {
    "waveforms": "Send the body without `output` to /v1/designs, and then its protocol's `time` and "
    "`control` here, as the method `given`.",
    "durations": "Send it to /v1/designs, with one `duration` in place of `min_success_rate` and `between`.",
    "simulations": "Send the same body to /v1/designs, without any `sweep`.",
}


def error_response(error: EquishiftError) -> Response:
    """Return the problem document. A request that has no answer gets 422."""
    status = 413 if isinstance(error, BodyTooLargeError) else _STATUS.get(error.code, 422)
    return Response(encode(error_document(error, status)), status, _HEADERS.get(status), PROBLEM_JSON)


def handle_errors(app: FastAPI) -> None:
    """Make the app answer every error with a problem document."""

    @app.exception_handler(EquishiftError)
    async def on_refusal(request: Request, error: EquishiftError) -> Response:
        if error.code == "needs_queue":
            resource = request.url.path.rpartition("/")[2]
            error.detail += " " + _QUEUE_REMEDIES.get(resource, "Send the same body to /v1/designs.")
        return error_response(error)

    @app.exception_handler(RequestValidationError)
    async def on_invalid(request: Request, error: RequestValidationError) -> Response:
        failures = [{**failure, "loc": failure["loc"][1:] or ("body",)} for failure in error.errors()]
        in_body = error.errors()[0]["loc"][0] == "body"
        return error_response(explain(failures, error.body if in_body else dict(request.query_params)))

    @app.exception_handler(HTTPException)
    async def on_http_error(request: Request, error: HTTPException) -> Response:
        response = error_response(_translate(request, error))
        response.headers.update(error.headers or {})
        return response


def _translate(request: Request, error: HTTPException) -> EquishiftError:
    if isinstance(error.__cause__, EquishiftError):  # FastAPI wraps whatever is raised as it reads a body
        return error.__cause__
    if error.status_code == 404:
        return UnknownRouteError(f"There is no route {request.url.path[:100]!r}. /docs lists the routes.")
    if error.status_code == 405:
        allowed = (error.headers or {}).get("Allow", "another method")
        return MethodNotAllowedError(f"This route does not take {request.method}. Use {allowed}.")
    return InvalidRequestError(f"{str(error.detail).rstrip('.')}. /docs shows what this route takes.")


DOCUMENTED_ERRORS: dict[int | str, dict[str, Any]] = {
    422: {"model": ErrorDocument, "description": "The request is malformed, or has no answer."},
    "4XX": {"model": ErrorDocument, "description": "No key, a foreign host or origin, or too large a body."},
    503: {"model": ErrorDocument, "description": "No solver became free, or the job store is unavailable."},
}
