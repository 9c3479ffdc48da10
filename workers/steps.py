"""The RQ task: read a step's inputs, compute with no lock held, and record the result in one transaction."""

import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, cast

import orjson
from redis import Redis, RedisError
from rq import get_current_job

from equishift.errors import EquishiftError
from equishift.simulation.estimator import Plan, Record
from schemas import studies
from schemas.errors import error_document
from schemas.study import QueuedPoint
from workers import records, transitions
from workers.connections import patiently
from workers.priorities import Task
from workers.schedule import StepId
from workers.step_results import Ended, Planned, Round, Settled, StepResult, Tallied, Total

log = logging.getLogger(__name__)


class InputGoneError(LookupError):
    """The step's input is no longer stored: its job has ended, or another attempt has finished the step."""


def perform(task_id: str) -> None:
    """Run one task. This is what RQ calls, in a process forked for the purpose."""
    job = get_current_job()
    assert job is not None
    run_task(job.connection, Task.with_id(task_id))


def run_task(redis: Redis, task: Task) -> None:
    started = time.monotonic()
    try:
        result = _compute(Inputs(redis, task.job_id), task.step)
        seconds = time.monotonic() - started
        patiently(lambda: transitions.finish(redis, task, result, seconds))
    except RedisError:
        raise  # No fault of the step's: the reaper will queue it again.
    except Exception as error:
        if not isinstance(error, InputGoneError):
            log.exception("Step %s crashed.", task.step.name, extra={"job_id": task.job_id})
        reason = f"{type(error).__name__}: {error}"
        patiently(lambda: transitions.retry(redis, task, reason, crashed=True))
    else:
        log.debug("Step %s took %.3f s.", task.step.name, seconds, extra={"job_id": task.job_id})


@dataclass(frozen=True)
class Inputs:
    """What earlier steps stored. Each value is a fact, so it needs no transaction to be read safely."""

    redis: Redis
    job_id: str

    def optional(self, name: str, prefix: str = records.WORK) -> Any:
        stored = cast(bytes | None, self.redis.hget(prefix + self.job_id, name))
        return None if stored is None else orjson.loads(stored)

    def required(self, name: str, prefix: str = records.WORK) -> Any:
        if (value := self.optional(name, prefix)) is None:
            raise InputGoneError(name)
        return value

    def cached(self, specs: list[Record]) -> list[bytes | None]:
        keys = [records.POINT + records.digest(spec) for spec in specs]
        return cast(list[bytes | None], self.redis.mget(keys))


def _compute(inputs: Inputs, step: StepId) -> StepResult:
    if step.kind == "round":
        return _next_round(inputs, step.point)
    spec = inputs.required(f"point:{step.point}")
    digest = records.digest(spec)
    # Another job may have finished the same point since this one asked for it.
    if (cached := inputs.cached([spec])[0]) is not None:
        return Settled(step.point, digest, orjson.loads(cached))
    try:
        point = studies.load_point(spec)
        if step.kind == "plan":
            return _plan(point, step.point, digest)
        return _run_and_merge(inputs, point, step, digest)
    except EquishiftError as error:
        return Settled(step.point, digest, {"error": error_document(error)})


def _next_round(inputs: Inputs, settled: int) -> StepResult:
    spec = inputs.required("spec", records.JOB)
    outcomes = [inputs.required(f"outcome:{index}") for index in range(settled)]
    try:
        study = studies.load_study(spec)
        if specs := [point.spec for point in study.next_points(outcomes)]:
            return Round(specs, inputs.cached(specs), study.expected_points)
        return Ended(result=study.result(outcomes))
    except EquishiftError as error:
        return Ended(error=error_document(error))


def _plan(point: QueuedPoint, index: int, digest: str) -> StepResult:
    plan = point.plan()
    if plan.shards > 1:
        return Planned(index, plan)
    return Settled(index, digest, point.conclude(plan, point.run(plan, 0)), shards_run=1)


def _run_and_merge(inputs: Inputs, point: QueuedPoint, step: StepId, digest: str) -> StepResult:
    plan = Plan(**inputs.required(f"plan:{step.point}"))
    fresh = {step.shard: _run_shard(point, plan, step.shard)} if step.kind == "shard" else {}
    stored = inputs.optional(f"total:{step.point}")
    total = before = Total(**stored) if stored else Total(0, {})
    while entry := fresh.get(total.shards) or inputs.optional(f"tally:{step.point}:{total.shards}"):
        if "error" in entry:
            return Settled(step.point, digest, entry, len(fresh))
        tally = point.merge(total.tally, entry["tally"]) if total.shards else entry["tally"]
        total = Total(total.shards + 1, tally)
    if total.shards == plan.shards:
        return Settled(step.point, digest, point.conclude(plan, total.tally), len(fresh))
    if total is before:
        return Tallied(step.point, fresh)
    estimate = None
    with suppress(EquishiftError):  # The first shards may be too few to conclude from.
        estimate = point.conclude(plan, total.tally)
    return Tallied(step.point, fresh, total, estimate)


def _run_shard(point: QueuedPoint, plan: Plan, shard: int) -> Record:
    """An error waits its turn like a tally, so the one reported is the same with any number of workers."""
    try:
        return {"tally": point.run(plan, shard)}
    except EquishiftError as error:
        return {"error": error_document(error)}
