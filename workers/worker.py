"""An RQ worker that may be killed at any moment, and that drops a task as soon as nobody wants it."""

import logging
import os
import signal
import socket
import time
from contextlib import suppress
from types import FrameType
from typing import Any

from redis import RedisError, ResponseError
from rq import Queue, Worker
from rq.executions import Execution
from rq.job import Job
from rq.serializers import JSONSerializer

from equishift.version import ENGINE_VERSION
from workers import leases, records, transitions
from workers.connections import patient_client, patiently
from workers.priorities import Task, queues
from workers.supervisor import exit_with_parent, explain_exit

HEARTBEAT_SECONDS = 1
IDLE_HEARTBEAT_SECONDS = 3
QUEUE_PATIENCE_SECONDS = 10.0
"""Shorter jobs go first, but a queue that has waited this long gets the next turn, so that none starves."""


class StepWorker(Worker):
    """Forks a work horse for each task. The job's own state, not RQ's registries, says what is left to do."""

    def __init__(self, redis_url: str, name: str) -> None:
        redis = patient_client(redis_url)
        by_priority = queues(redis, ENGINE_VERSION)
        self._task_id = ""
        self._served = {queue.name: time.monotonic() for queue in by_priority}
        super().__init__(
            by_priority,
            name=name,
            connection=redis,
            serializer=JSONSerializer,
            worker_ttl=leases.LEASE_SECONDS,
            job_monitoring_interval=HEARTBEAT_SECONDS,
            disable_default_exception_handler=True,
            # Else RQ asks CLIENT INFO, whose reply redis-py cannot read if the socket's path has a space.
            prepare_for_work=False,
        )
        self.hostname, self.pid = socket.gethostname(), os.getpid()

    @property
    def dequeue_timeout(self) -> int:
        return IDLE_HEARTBEAT_SECONDS

    def reorder_queues(self, reference_queue: Queue) -> None:
        now = self._served[reference_queue.name] = time.monotonic()
        self._ordered_queues = sorted(
            self.queues, key=lambda queue: now - self._served[queue.name] < QUEUE_PATIENCE_SECONDS
        )

    def execute_job(self, job: Job, queue: Queue) -> None:
        self._task_id = job.id
        self._renew_lease()
        super().execute_job(job, queue)
        self._task_id = ""
        self.connection.delete(job.key)  # RQ would keep a crashed one for ever.

    def main_work_horse(self, job: Job, queue: Queue) -> None:
        exit_with_parent(self.pid or os.getppid())
        super().main_work_horse(job, queue)

    def dequeue_job_and_maintain_ttl(self, timeout: int | None, max_idle_time: int | None = None) -> Any:
        while True:
            patiently(self._renew_lease)
            if taken := super().dequeue_job_and_maintain_ttl(timeout, max_idle_time=timeout):
                return taken

    def maintain_heartbeats(self, job: Job, execution: Execution) -> None:
        with suppress(ResponseError):  # While the store is full, the horse keeps its result and waits.
            if not self.connection.sismember(records.TASKS, job.id):
                self._stopped_job_id = job.id
                self.kill_horse()
            self._renew_lease()
            super().maintain_heartbeats(job, execution)

    def handle_work_horse_killed(self, job: Job, retpid: int, ret_val: int | None, rusage: Any) -> None:
        if ret_val is not None:
            reason = f"its process {explain_exit(os.waitstatus_to_exitcode(ret_val))}"
            transitions.retry(self.connection, Task.with_id(job.id), reason, crashed=True)

    def kill_horse(self, sig: signal.Signals = signal.SIGKILL) -> None:
        # RQ kills the horse's process group, which just after the fork is still the worker's own.
        if self.horse_pid:
            with suppress(ProcessLookupError):
                os.kill(self.horse_pid, sig)

    def request_stop(self, signum: int, frame: FrameType | None) -> None:
        """Stop at once: a step is only seconds of work, and the reaper queues it again."""
        try:
            if self.horse_pid:
                self.kill_horse()
                self.wait_for_horse()
        finally:  # RQ's heartbeat alarm may raise here, and its loop would catch that and work on.
            os._exit(0)

    def register_birth(self) -> None:
        patiently(super().register_birth)

    def subscribe(self) -> None:
        """Take no commands, which would need a thread in a process that forks. Heartbeats serve instead."""

    def _renew_lease(self) -> None:
        leases.renew(self.connection, ENGINE_VERSION, self.name, self._task_id)


def work(redis_url: str, name: str) -> None:
    """Run tasks until this process is stopped, or has been without its store for minutes."""
    try:
        # RQ's own account of each task would drown the log, and knows nothing of jobs.
        StepWorker(redis_url, name).work(logging_level="ERROR")
    except RedisError as error:
        logging.getLogger(__name__).error("The worker gave up on its store: %s", error)
