"""A real store whose tasks the test runs itself, one at a time and in any order."""

import orjson

from equishift.version import ENGINE_VERSION
from tests.support.toy_studies import ToyStudy
from workers import leases, records, transitions
from workers.priorities import Task, queues
from workers.records import JobRecord
from workers.steps import run_task
from workers.submission import Submission


class Stepper:
    def __init__(self, redis, workers=3):
        self.redis = redis
        redis.flushall()
        redis.sadd(leases.holders_key(ENGINE_VERSION), *range(workers))

    def submit(self, result_ttl=1000, max_queue_depth=100, **toy):
        study = ToyStudy(toy)
        return transitions.submit(
            self.redis, Submission.of(study), study.check(), result_ttl, max_queue_depth
        )

    def queued(self, job_id=None, engine=ENGINE_VERSION):
        """The tasks in RQ's queues, in the order in which a worker would take them."""
        tasks = [Task.with_id(task) for queue in queues(self.redis, engine) for task in queue.get_job_ids()]
        return [task for task in tasks if job_id in (None, task.job_id)]

    def run(self, task):
        run_task(self.redis, task)

    def run_until(self, job_id, step_name=None, choose=lambda tasks: tasks[0]):
        """Run a job's tasks until it has none, or has the one named."""
        while (tasks := self.queued(job_id)) and step_name not in (task.step.name for task in tasks):
            self.run(choose(tasks))
        return tasks

    def record(self, job_id):
        return JobRecord.decode(self.redis.hget(records.JOB + job_id, "record"))

    def result(self, job_id):
        return orjson.loads(self.redis.hget(records.JOB + job_id, "result"))
