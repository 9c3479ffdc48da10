"""The embedded store after a power cut, on a full disk, in a small container, and where there is no prctl."""

import os
import shlex
import subprocess
from contextlib import suppress
from pathlib import Path

import httpx
import pytest
import redis

from tests.support.app import problem_of
from tests.support.servers import EQUISHIFT, START_SECONDS, Command, Service, wait_until
from tests.support.toy_studies import TOY_PROGRAM, toy_program, toy_request, toy_result
from workers import resources
from workers.append_only import find_damage
from workers.embedded import server_binary, socket_path

LOG = "appendonlydir/appendonly.aof.1.incr.aof"


def command(*words):
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(word), word) for word in words)


TRANSACTION = command(b"MULTI") + command(b"SET", b"key", b"\r\n*1\r\n\0") + command(b"EXEC")


@pytest.fixture
def damage_of(tmp_path):
    (tmp_path / LOG).parent.mkdir()
    (tmp_path / LOG).with_name("appendonly.aof.manifest").write_text(f"file {Path(LOG).name} seq 1 type i\n")

    def damage_of(data):
        (tmp_path / LOG).write_bytes(data)
        return (damage := find_damage(tmp_path, is_thorough=True)) and (damage.sound_bytes, damage.is_tail)

    return damage_of


@pytest.mark.parametrize("zeros", [0, 1, 4096])
def test_a_write_cut_at_any_byte_is_a_tail(damage_of, zeros):
    for cut in range(not zeros, len(TRANSACTION)):
        assert damage_of(TRANSACTION + TRANSACTION[:cut] + bytes(zeros)) == (len(TRANSACTION), True), cut
    assert damage_of(2 * TRANSACTION) is None


@pytest.mark.parametrize(
    "middle",
    [bytes(9), b"noise", command(b"SET", b"key", bytes(600)), TRANSACTION.replace(b"$3", b"$999", 1)],
    ids=["zeros", "noise", "a blank sector in a value", "a wrong length"],
)
def test_damage_before_a_whole_write_is_no_tail(damage_of, middle):
    assert damage_of(TRANSACTION + middle + TRANSACTION) == (len(TRANSACTION), False)


@pytest.mark.slow
def test_a_tail_of_zeros_is_trimmed_and_deeper_damage_has_a_remedy_that_works(tmp_path):
    with Service(tmp_path / "a lab", program=TOY_PROGRAM) as service:
        first = service.submit(toy_request())
        service.result(first)
        service.stop()
        log = service.data_dir / "store" / LOG
        sound = log.read_bytes()
        log.write_bytes(cut := sound + TRANSACTION[:20] + bytes(5000))
        service.start()
        assert service.result(first) == toy_result()
        assert [copy.read_bytes() for copy in log.parents[1].glob("damaged-*/*")] == [cut]
        second = service.submit(toy_request(seed=1))
        service.stop()

        log.write_bytes(damaged := sound + b"noise" + log.read_bytes()[len(sound) :])
        service.start()
        assert service.process.wait(START_SECONDS) == 1
        assert log.read_bytes() == damaged
        _, *remedy = shlex.split(service.output().split("`")[1])
        with Command([*EQUISHIFT, *remedy], tmp_path) as repair:
            assert repair.process.wait(START_SECONDS) == 0
        service.start()
        assert service.result(first) == toy_result()
        assert service.client.get(f"/v1/jobs/{second}").status_code == 404


@pytest.mark.slow
def test_a_full_disk_is_named_and_jobs_go_on_when_there_is_room(tmp_path):
    (tmp_path / "data").mkdir()
    small_disk = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=2m none data && exec "$@"', "sh"]
    if subprocess.run(shlex.join([*small_disk, "true"]), shell=True, cwd=tmp_path).returncode:
        pytest.skip("This user cannot mount a small file system of its own.")
    with Service(tmp_path, program=[*small_disk, *TOY_PROGRAM]) as service:
        job_id = service.submit(toy_request(shards=20, pause=0.1))
        filler = Path(f"/proc/{service.process.pid}/root{service.data_dir}/filler")
        with suppress(OSError):
            filler.write_bytes(bytes(2**22))
        service.wait_for_output("(?s)(?=.*disk is full)(?=.*The store exited)")
        for response in (
            service.client.get("/ready"),
            service.client.post("/v1/simulations", json=toy_request()),
        ):
            assert "disk is full" in problem_of(response, 503)["detail"]
        filler.unlink()
        wait_until(lambda: service.client.get("/ready").status_code == 200)
        assert service.result(job_id) == toy_result(shards=20)


@pytest.mark.parametrize(
    ("script", "is_taken"),
    [
        ("echo Valkey server v=9.0.3 sha=0", True),
        ("echo Valkey server v=8.1.9 sha=0", False),
        ("echo Valkey server v=10.0.0 sha=0", False),
        ("exit 127", False),
    ],
)
def test_the_machines_own_server_is_preferred_if_its_version_fits(tmp_path, monkeypatch, script, is_taken):
    (own := tmp_path / "valkey-server").write_text(f"#!/bin/sh\n{script}\n")
    own.chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert (server_binary() == own) == is_taken
    assert server_binary().is_file()


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.mark.parametrize(
    ("files", "cores", "memory"),
    [
        ({"self": "0::/", "cpu.max": "150000 100000", "memory.max": "1000"}, 2, 1000),
        (
            {
                "self": "0::/a/b",
                "a/b/cpu.max": "max 100000",
                "a/cpu.max": "50000 100000",
                "a/memory.max": "7",
            },
            1,
            7,
        ),
        ({"self": "0::/", "cpu.max": "max 100000", "memory.max": "max"}, 64, None),
        (
            {
                "self": "4:memory:/docker/id\n2:cpu,cpuacct:/docker/id\n0::/",
                "cpu/cpu.cfs_quota_us": "300000",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "5000",
            },
            3,
            5000,
        ),
        ({"self": "1:cpu:/", "cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64, None),
        ({}, 64, None),
    ],
)
def test_limits_of_control_groups(tmp_path, monkeypatch, files, cores, memory):
    write_files(tmp_path, files)
    monkeypatch.setattr(resources, "MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(resources, "HIERARCHY", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    whole = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert (resources.usable_cores(), resources.usable_memory()) == (cores, memory or whole)


@pytest.mark.slow
def test_a_small_machine_that_is_not_linux(tmp_path):
    write_files(tmp_path, {"self": "0::/", "cpu.max": "100000 100000", "memory.max": str(2**30)})
    # Only our own modules are told that this is a Mac.
    program = toy_program("""
import os, pathlib, sys, types, workers.resources, workers.solver, workers.supervisor
workers.resources.MEMBERSHIP, workers.resources.HIERARCHY = pathlib.Path.cwd() / "self", pathlib.Path.cwd()
workers.supervisor.sys = workers.solver.sys = types.SimpleNamespace(platform="darwin")
""")
    with Command([*program, "serve", "--port", 0, "--data-dir", "data"], tmp_path) as started:
        url = started.wait_for_output(r"Equishift is at (\S+), with 1 worker;")[1]
        with redis.Redis(unix_socket_path=str(socket_path((tmp_path / "data/store").resolve()))) as store:
            assert store.config_get("maxmemory") == {"maxmemory": str(2**28)}
        hungry = toy_request(check_takes=2**29)
        refusal = httpx.post(f"{url}/v1/simulations", json=hungry, timeout=60, trust_env=False)
        assert "256 MiB" in refusal.json()["detail"]
        started.process.kill()
        wait_until(lambda: started.processes() == [], 20)
