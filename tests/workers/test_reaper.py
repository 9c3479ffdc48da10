"""The reaper, and jobs left by other releases."""

from equishift.version import ENGINE_VERSION
from tests.support.toy_studies import toy_result
from workers import leases, records, transitions
from workers.priorities import queues
from workers.reaper import reap


def reap_now(store, held=""):
    """Reap without waiting for the turn, with one live worker."""
    leases.renew(store.redis, ENGINE_VERSION, "alive", held)
    store.redis.delete(f"equishift:patrol:{ENGINE_VERSION}")
    reap(store.redis)


def take(store):
    """Take the next task as a worker does."""
    task = store.queued()[0]
    queues(store.redis, ENGINE_VERSION)[0].remove(task.id)
    return task


def submit_as_engine(store, monkeypatch, engine):
    with monkeypatch.context() as patch:
        patch.setattr(transitions, "ENGINE_VERSION", engine)
        return store.submit()


def test_a_task_that_nobody_holds_is_queued_again_at_the_second_pass(store):
    store.submit()
    task = take(store)
    reap_now(store)
    assert store.queued() == []
    reap_now(store)
    assert store.queued() == [task._replace(attempt=1)]


def test_queued_and_held_tasks_are_left_alone(store):
    store.submit(), store.submit(seed=1)
    held, waiting = take(store), store.queued()
    reap_now(store)
    for _ in range(3):
        reap_now(store, held.id)
    reap_now(store)
    assert store.queued() == waiting


def test_expired_jobs_leave_the_list(store):
    expired, kept = store.submit(), store.submit(seed=1)
    store.run_until(expired)
    store.redis.expire(records.JOB + expired, 0)
    reap_now(store)
    assert store.redis.zrange(records.ALL_JOBS, 0, -1) == [kept.encode()]


def test_a_later_engines_job_is_not_touched(store, monkeypatch):
    job = submit_as_engine(store, monkeypatch, ENGINE_VERSION + 1)
    before, tasks = store.record(job), store.queued(engine=ENGINE_VERSION + 1)
    for _ in range(3):
        reap_now(store)
    assert store.queued() == []
    assert (store.record(job), store.queued(engine=ENGINE_VERSION + 1)) == (before, tasks)


def test_an_earlier_engines_job_restarts_once_its_own_workers_are_gone(store, monkeypatch):
    earlier = ENGINE_VERSION - 1
    job = submit_as_engine(store, monkeypatch, earlier)
    [old_task] = store.queued(engine=earlier)
    store.redis.hset(records.WORK + job, mapping={"state": "another layout", "total:0": "another tally"})
    leases.renew(store.redis, earlier, "old")
    reap_now(store)
    assert store.queued() == []

    leases.revoke(store.redis, earlier, "old")
    reap_now(store)
    assert store.queued(engine=earlier) == []
    restarted = store.queued()
    store.run(old_task)
    assert store.queued() == restarted
    store.run_until(job)
    assert store.result(job) == toy_result()
