"""Each transition against a real store, with the races staged by hand."""

import random
import zlib
from concurrent.futures import ThreadPoolExecutor

import orjson
import pytest

from tests.support.toy_studies import runs, toy_result
from workers import records, transitions
from workers.errors import QueueFullError
from workers.schedule import LOOKAHEAD
from workers.step_results import Tallied


@pytest.mark.parametrize("seed", range(3))
def test_tasks_in_any_order_and_repeated_give_the_same_result(store, seed):
    toy, chance, ran = {"shards": 7, "points": 2, "rounds": 2}, random.Random(seed), []
    job, progress = store.submit(**toy), [0.0]
    while tasks := store.queued():
        ran.append(chance.choice(tasks))
        store.run(ran[-1])
        store.run(chance.choice(ran))
        progress.append(store.record(job).progress)
    assert store.result(job) == toy_result(**toy)
    assert progress == sorted(progress)
    assert progress[-1] == 1
    assert store.redis.hget(records.COUNTS, "shards") == b"28"
    assert not store.redis.exists(records.WORK + job, records.TASKS, records.UNFINISHED)


def test_workers_racing_for_the_same_tasks_count_each_shard_once(store):
    job = store.submit(shards=30)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda seed: store.run_until(job, choose=random.Random(seed).choice), range(4)))
    store.run_until(job)
    assert store.result(job) == toy_result(shards=30)
    assert store.redis.hget(records.COUNTS, "shards") == b"30"


def test_last_shards_that_miss_each_other_are_merged_by_a_step_of_their_own(store):
    job = store.submit(shards=2)
    for task in store.run_until(job, "shard-0-0"):
        tally = {"tally": {"merged": [task.step.shard]}}
        transitions.finish(store.redis, task, Tallied(0, {task.step.shard: tally}), 0.0)
    assert [task.step.name for task in store.queued()] == ["merge-0-0"]
    store.run_until(job)
    assert store.result(job) == toy_result(shards=2)


def test_a_huge_job_stays_small_in_the_store_behind_a_stuck_shard(store):
    job = store.submit(shards=10**9)
    stuck, *others = store.run_until(job, "shard-0-0")
    assert len(others) == 2
    while others := [task for task in store.queued() if task != stuck]:
        store.run(others[0])
    assert store.redis.hlen(records.WORK + job) <= 3 + LOOKAHEAD * 3
    store.run(stuck)
    assert store.record(job).estimate["trials"] == LOOKAHEAD * 3
    assert len(store.queued()) == 3
    assert sorted(store.redis.hkeys(records.WORK + job)) == [b"plan:0", b"point:0", b"state", b"total:0"]


def test_a_short_job_goes_before_any_number_of_long_ones(store):
    for seed in range(20):
        store.run_until(store.submit(shards=1000, seconds=3600, seed=seed), "shard-0-0")
    short = store.submit(shards=2)
    while not store.record(short).ended:
        assert store.queued()[0].job_id == short
        store.run(store.queued()[0])


def test_jobs_of_one_size_take_turns_by_time_and_not_by_steps(store, monkeypatch):
    slow, quick = store.submit(shards=1000, seconds=99), store.submit(shards=1000, seconds=99, seed=1)
    step_seconds, spent, finish = {slow: 1.5, quick: 0.125}, {slow: 0.0, quick: 0.0}, transitions.finish

    def finish_after_its_time(redis, task, result, seconds):
        spent[task.job_id] += step_seconds[task.job_id]
        finish(redis, task, result, step_seconds[task.job_id])

    monkeypatch.setattr(transitions, "finish", finish_after_its_time)
    for _ in range(100):
        store.run(store.queued()[0])
    assert 0.5 < spent[quick] / spent[slow] < 2


def test_a_longer_sweep_computes_only_its_new_points(store):
    store.run_until(store.submit(points=2))
    longer = store.submit(points=3)
    store.run_until(longer)
    assert store.result(longer) == toy_result(points=3)
    assert sorted(run[:2] for run in runs(".", 0)) == [
        (point, shard) for point in range(3) for shard in range(4)
    ]


def test_a_point_that_another_job_finishes_first_is_not_computed_again(store):
    first, second = store.submit(points=1), store.submit(points=2)
    store.run_until(second, "shard-0-0")
    store.run_until(first)
    store.run_until(second)
    assert store.result(second) == toy_result(points=2)
    assert len(runs(".", 0)) == 8


def test_cancelling_a_job_spares_another_that_shares_its_point(store):
    cancelled, other = store.submit(points=1, shards=9), store.submit(points=2, shards=9)
    late = store.run_until(cancelled, "shard-0-5")
    store.run_until(other, "shard-0-5")
    transitions.cancel(store.redis, cancelled)
    assert store.queued(cancelled) == []
    for task in late:
        store.run(task)
    store.run_until(other)
    assert store.result(other) == toy_result(points=2, shards=9)
    assert store.record(cancelled).status == "cancelled"
    assert not store.redis.exists(records.WORK + cancelled)


def test_the_error_reported_is_that_of_the_first_shard_to_fail_in_order(store):
    job = store.submit(shards=9, refuse=2)
    store.run_until(job, choose=lambda tasks: max(tasks, key=lambda task: task.step.shard))
    error = store.record(job).error
    assert (error["code"], error["detail"]) == ("not_converged", "Shard 2 refused.")
    assert store.redis.keys(records.POINT + "*") == []


def test_only_an_unfinished_or_succeeded_job_answers_for_its_request(store):
    first = store.submit()
    assert store.submit() == first
    transitions.cancel(store.redis, first)
    second = store.submit()
    store.run_until(second)
    assert store.submit() == second != first
    failed = store.submit(refuse=0)
    store.run_until(failed)
    assert store.submit(refuse=0) != failed


def test_the_depth_limit_holds_against_submissions_at_once(store):
    def submit(seed):
        try:
            return store.submit(seed=seed, max_queue_depth=3)
        except QueueFullError:
            return None

    with ThreadPoolExecutor(8) as pool:
        accepted = {seed: job for seed, job in enumerate(pool.map(submit, range(16))) if job}
    assert len(accepted) == 3
    assert all(submit(seed) == job for seed, job in accepted.items())


def test_a_stale_report_of_a_crash_does_not_count_again(store):
    store.submit()
    [task] = store.queued()
    for _ in range(10):
        transitions.retry(store.redis, task, "it died", crashed=True)
    assert store.queued() == [task._replace(attempt=1)]


def test_a_step_that_keeps_taking_its_worker_down_fails_the_job(store):
    job = store.submit()
    for _ in range(transitions.MOST_ATTEMPTS):
        transitions.retry(store.redis, *store.queued(), "its worker stopped", crashed=False)
    assert "its worker stopped" in store.record(job).error["detail"]
    assert store.queued() == []


def test_results_expire_and_unfinished_jobs_never_do(store):
    job = store.submit(result_ttl=500)
    store.run_until(job, "shard-0-3")
    kept = [
        key
        for prefix in (records.JOB, records.WORK, records.REQUEST)
        for key in store.redis.keys(prefix + "*")
    ]
    assert [store.redis.ttl(key) for key in kept] == [-1, -1, -1]
    store.run_until(job)
    kept = [
        key
        for prefix in (records.JOB, records.POINT, records.REQUEST)
        for key in store.redis.keys(prefix + "*")
    ]
    assert [400 < store.redis.ttl(key) <= 500 for key in kept] == [True] * 3


def test_a_task_is_a_real_rq_job_in_json(store):
    store.submit()
    [task] = store.queued()
    call = orjson.loads(zlib.decompress(store.redis.hget(f"rq:job:{task.id}", "data")))
    assert call == ["workers.steps.perform", None, [task.id], {}]
