"""Private jobs, where they meet jobs from before the setting, and expiry."""

from equishift.version import ENGINE_VERSION
from workers import ownership, records, transitions
from workers.reaper import reap


def test_a_job_from_before_the_setting_stays_open_to_its_unknown_submitter(store):
    job = store.submit()
    assert b"owners" not in store.redis.hget(records.JOB + job, "record")
    ownership.claim(store.redis, job, "ada")
    assert ownership.may_see(store.record(job), "bo")
    transitions.cancel(store.redis, job, "bo")
    assert not store.record(job).ended
    transitions.cancel(store.redis, job, "ada")
    assert store.record(job).status == "cancelled"


def test_a_claim_keeps_the_time_to_live_and_expires_with_its_job(store):
    job = store.submit(result_ttl=500)
    store.run_until(job)
    ownership.claim(store.redis, job, "ada")
    assert 0 < store.redis.ttl(records.JOB + job) <= 500
    assert store.redis.zrange(records.OWN_JOBS + "ada", 0, -1) == [job.encode()]
    store.redis.delete(records.JOB + job, f"equishift:patrol:{ENGINE_VERSION}")
    reap(store.redis)
    ownership.claim(store.redis, job, "ada")
    assert not store.redis.exists(records.OWN_JOBS + "ada", records.JOB + job)
