"""Probes and metrics for whoever runs the service."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel

from equishift.errors import EquishiftError
from equishift.version import __version__
from schemas.errors import ErrorDocument
from service.bodies import json_response

router = APIRouter(tags=["Operations"])


class Health(BaseModel):
    status: str
    version: str


class Readiness(BaseModel):
    status: str
    workers: int


@router.get("/health", response_model=Health)
async def health() -> Response:
    """Answer as long as the process lives. The synchronous routes need no more than that."""
    return json_response({"status": "ok", "version": __version__})


@router.get(
    "/ready",
    response_model=Readiness,
    responses={503: {"model": ErrorDocument, "description": "Redis is down or full, or denies access."}},
)
async def ready(request: Request) -> Response:
    """Answer 200 while jobs can be submitted, with the number of workers that would run them."""
    status = await request.app.state.jobs.status()
    return json_response({"status": "ready", "workers": status.workers})


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(request: Request) -> Response:
    """Return the requests' and the queue's metrics in Prometheus's text format."""
    try:
        status = await request.app.state.jobs.status()
    except EquishiftError:
        status = None
    return Response(request.app.state.metrics.exposition(status), media_type=CONTENT_TYPE_LATEST)
