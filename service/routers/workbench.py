"""The workbench: a static page that calls the public API like any other client."""

import base64
import hashlib
from importlib.metadata import distribution
from pathlib import Path

from fastapi import APIRouter, Request, Response
from starlette.staticfiles import StaticFiles

router = APIRouter(include_in_schema=False)

_PAGE_FILES = StaticFiles(directory=Path(__file__).parents[1] / "static")
# Found through the package's metadata, since importing plotly is slow and only this one file is needed.
_PLOTLY_FILES = StaticFiles(directory=str(distribution("plotly").locate_file("plotly/package_data")))


def _allow(style: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()}'"


_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "connect-src 'self'",
    # Plotly adds its rules to an empty style element, and writes one inline style, for exponents.
    f"style-src 'self' 'unsafe-hashes' {_allow('')} {_allow('font-size:70%')}",
    # Saving a plot as a picture passes through these two.
    "img-src 'self' blob: data:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "Referrer-Policy": "no-referrer",
    # A browser keeps the files but asks first, so that an upgrade never mixes old modules with new.
    "Cache-Control": "no-cache",
}


@router.api_route("/", methods=["GET", "HEAD"])
async def workbench(request: Request) -> Response:
    return await static_file("index.html", request)


@router.api_route("/static/{path:path}", methods=["GET", "HEAD"])
async def static_file(path: str, request: Request) -> Response:
    files = _PLOTLY_FILES if path == "plotly.min.js" else _PAGE_FILES
    response = await files.get_response(path, request.scope)
    response.headers.update(_HEADERS)
    return response
