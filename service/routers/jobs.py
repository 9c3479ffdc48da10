"""Requests that take a while: submit one, and then wait for, follow, cancel or list its job."""

import math
from collections.abc import AsyncIterator
from contextlib import aclosing
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent

from equishift.errors import EquishiftError
from schemas import studies
from schemas.errors import ErrorDocument, error_document
from schemas.jobs import Job, JobPage, Status
from schemas.studies import (
    DesignRequest,
    DesignResult,
    DurationsRequest,
    DurationsResult,
    EscapeTimesRequest,
    EscapeTimesResult,
    SimulationRequest,
    SimulationResult,
)
from service.bodies import JsonBody, JsonRoute, JsonText, json_response
from service.solvers import solvers_of, while_connected
from workers.jobs import Jobs, StoredJob
from workers.submission import Submission

LONGEST_WAIT = 300.0

router = APIRouter(
    route_class=JsonRoute,
    tags=["Jobs"],
    responses={
        503: {"model": ErrorDocument, "description": "Redis is down or full, or no solver became free."}
    },
)

JobId = Annotated[str, Path(description="From the answer to a submission.")]


class SimulationJob(Job[SimulationResult]):
    """A job for success rates."""


class EscapeTimesJob(Job[EscapeTimesResult]):
    """A job for mean escape times."""


class DurationsJob(Job[DurationsResult]):
    """A job for the choice of a duration."""


class DesignJob(Job[DesignResult]):
    """A job for a protocol designed under noise."""


class AnyJob(Job[SimulationResult | EscapeTimesResult | DurationsResult | DesignResult]):
    """A job, whose `kind` tells the shape of its result."""


def _submission(model: type[Any]) -> dict[str, Any]:
    return {
        "status_code": 202,
        "response_model": model,
        "response_description": "Accepted and on disk. `Location` is the job's address.",
        "responses": {200: {"model": model, "description": "The finished job, from the cache."}},
    }


@router.post("/v1/simulations", **_submission(SimulationJob))
async def simulate(simulation: JsonBody[SimulationRequest], request: Request) -> Response:
    """Queue an estimate of how likely the protocol is to succeed under noise."""
    return await _submit(simulation, request)


@router.post("/v1/escape-times", **_submission(EscapeTimesJob))
async def find_escape_times(escape: JsonBody[EscapeTimesRequest], request: Request) -> Response:
    """Queue the mean time to extinction or escape at each of several fixed controls."""
    return await _submit(escape, request)


@router.post("/v1/durations", **_submission(DurationsJob))
async def choose_duration(search: JsonBody[DurationsRequest], request: Request) -> Response:
    """Queue a search for the cheapest duration that meets a success rate, and for the safest."""
    return await _submit(search, request)


@router.post("/v1/designs", **_submission(DesignJob))
async def design(design: JsonBody[DesignRequest], request: Request) -> Response:
    """Queue the design of a protocol under noise, in any number of coordinates, and its independent check."""
    return await _submit(design, request)


@router.get("/v1/jobs", response_model=JobPage)
async def list_jobs(
    request: Request,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
    cursor: Annotated[str | None, Query(max_length=64, description="The last page's `next_cursor`.")] = None,
    status: Status | None = None,
) -> Response:
    """List jobs, newest first, without their results. Go on until `next_cursor` is null."""
    return json_response(await _jobs(request).page(limit, cursor, status, _owner(request)))


@router.get("/v1/jobs/{job_id}", response_model=AnyJob)
async def read_job(
    job_id: JobId,
    request: Request,
    wait: Annotated[
        float,
        Query(ge=0, allow_inf_nan=False, description=f"Seconds; more than {LONGEST_WAIT:g} counts as that."),
    ] = 0,
) -> Response:
    """Return the job: as soon as it has ended, or as it stands after `wait` seconds."""
    return _job_response(await _jobs(request).wait(job_id, min(wait, LONGEST_WAIT), _owner(request)))


async def _require_job(job_id: JobId, request: Request) -> None:
    """Refuse before a stream begins, while an error can still have its own status."""
    await _jobs(request).get(job_id, _owner(request))


@router.get(
    "/v1/jobs/{job_id}/events", response_class=EventSourceResponse, dependencies=[Depends(_require_job)]
)
async def follow_job(job_id: JobId, request: Request) -> AsyncIterator[ServerSentEvent]:
    """Stream the job as server-sent events: `progress` at each change, and last its final status."""
    sent = ""
    try:
        async with aclosing(_jobs(request).follow(job_id, math.inf, _owner(request))) as states:
            async for job in states:
                if (text := job.json().decode()) != sent:
                    yield ServerSentEvent(
                        event=job.record.status if job.record.ended else "progress", raw_data=text
                    )
                    sent = text
    except EquishiftError as error:
        yield ServerSentEvent(event="unavailable", data=error_document(error, 503))


@router.delete("/v1/jobs/{job_id}", response_model=AnyJob)
async def cancel_job(job_id: JobId, request: Request) -> Response:
    """Cancel the job, which frees its workers. A job that has already ended stays as it is.

    Where jobs are private, one that another key has also submitted goes on for that key.
    """
    return _job_response(await _jobs(request).cancel(job_id, _owner(request)))


def _jobs(request: Request) -> Jobs:
    jobs: Jobs = request.app.state.jobs
    return jobs


def _owner(request: Request) -> str | None:
    """Return the name of the caller's key, if each key sees only its own jobs."""
    return request.state.key_name if request.app.state.settings.private_jobs else None


async def _submit(body: JsonText[Any], request: Request) -> Response:
    text = body.schema.__name__.encode() + body.text
    submitting = _jobs(request).submit(
        text, partial(_canonical, body), solvers_of(request).run, _owner(request)
    )
    job = await while_connected(request, submitting)
    response = _job_response(job, 200 if job.cached else 202)
    response.headers["Location"] = f"{request.scope.get('root_path', '')}/v1/jobs/{job.record.id}"
    return response


def _canonical(body: JsonText[Any]) -> Submission:
    return Submission.of(studies.study_of(body.parse()))


def _job_response(job: StoredJob, status: int = 200) -> Response:
    headers = None if status == 200 and job.record.ended else {"Retry-After": "1"}
    return Response(job.json(), status, headers, "application/json")
