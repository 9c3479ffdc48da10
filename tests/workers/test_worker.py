"""The order in which a worker takes tasks."""

import time

from workers import worker
from workers.priorities import Task


def test_short_jobs_go_first_but_cannot_starve_a_long_one(store, redis_server, monkeypatch):
    long_job = store.submit(seconds=3600)
    short_jobs = [store.submit(seed=seed) for seed in range(1, 6)]
    taker = worker.StepWorker(redis_server.url, "taker")

    def take():
        job, _ = taker.dequeue_job_and_maintain_ttl(1)
        return Task.with_id(job.id).job_id

    assert [take(), take()] == short_jobs[:2]
    monkeypatch.setattr(worker, "QUEUE_PATIENCE_SECONDS", 0.05)
    time.sleep(0.06)
    assert [take(), take(), take()] == [short_jobs[2], long_job, short_jobs[3]]
