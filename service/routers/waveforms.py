"""Waveforms, streamed."""

import json
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import StreamingResponse

from schemas.base import WarningOut
from schemas.waveforms import WaveformRequest, WaveformResponse, WaveformSummary
from service.bodies import JsonBody, JsonRoute, JsonText
from service.solvers import solvers_of, while_connected

router = APIRouter(route_class=JsonRoute, tags=["Waveforms"])

_MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv",
    "npy": "application/octet-stream",
    "mat": "application/x-matlab-data",
}
_SUMMARY_HEADERS = {
    "X-Sample-Rate": "sample_rate",
    "X-Sample-Count": "sample_count",
    "X-Unit": "unit",
    "X-Cost": "cost",
    "X-Ideal-Cost": "ideal_cost",
    "X-Cost-KT": "cost_kt",
    "X-Ideal-Cost-KT": "ideal_cost_kt",
    "X-Mean-Cost": "mean_cost",
    "X-Mean-Cost-KT": "mean_cost_kt",
    "X-Failure-Probability": "failure_probability",
}
# Proxies commonly refuse a response whose headers pass 4 kB.
_MOST_WARNING_BYTES = 3000

_DOCUMENTED: dict[int | str, dict[str, Any]] = {
    200: {
        "description": "The samples, in the format asked for.",
        "content": {media_type: {} for media_type in _MEDIA_TYPES.values()},
        "headers": {
            header: {"description": description, "schema": {"type": "string"}}
            for header, description in {
                **{header: f"`{name}`; absent if it is null." for header, name in _SUMMARY_HEADERS.items()},
                "X-Warnings": "`warnings`, as JSON in ASCII. Very long messages are cut short.",
            }.items()
        },
    }
}


async def _until_sent() -> AsyncIterator[AsyncExitStack]:
    async with AsyncExitStack() as stack:
        yield stack


@router.post("/v1/waveforms", response_model=WaveformResponse, responses=_DOCUMENTED)
async def sample_waveform(
    problem: JsonBody[WaveformRequest],
    request: Request,
    stack: Annotated[AsyncExitStack, Depends(_until_sent)],
) -> Response:
    """Return the protocol as evenly spaced samples for a device, with the cost that they have as played."""
    stream = solvers_of(request).stream(_sample, problem)
    (headers, kind), pieces = await while_connected(request, stack.enter_async_context(stream))
    return StreamingResponse(pieces, headers=headers, media_type=_MEDIA_TYPES[kind])


def _sample(body: JsonText[WaveformRequest]) -> tuple[tuple[dict[str, str], str], Iterator[bytes]]:
    """Return the response's headers and format, and the pieces of its file."""
    problem = body.parse()
    waveform = problem.waveform()
    summary, kind = WaveformSummary.of(waveform), problem.output.format
    values = {header: getattr(summary, name) for header, name in _SUMMARY_HEADERS.items()}
    headers = {header: str(value) for header, value in values.items() if value is not None}
    headers["X-Warnings"] = _warnings_header(summary.warnings)
    if kind != "json":
        headers["Content-Disposition"] = f'attachment; filename="waveform.{kind}"'
    return (headers, kind), problem.file(waveform)


def _warnings_header(warnings: list[WarningOut]) -> str:
    """Return JSON in printable ASCII, since messages hold users' names. Every warning keeps its code."""
    for length in (1000, 250, 60, 0):
        shortened = [
            {**dict(each), "message": each.message[:length] + "..." * (len(each.message) > length)}
            for each in warnings
        ]
        header = json.dumps(shortened, separators=(",", ":")).replace("\x7f", "\\u007f")
        if len(header) <= _MOST_WARNING_BYTES:
            break
    return header
