"""Real services, workers and Redis servers on loopback, for tests and benchmarks."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import httpx
import psutil
import pytest
import redis

from workers.embedded import server_binary
from workers.supervisor import exit_with_parent

REPOSITORY = Path(__file__).parents[2]
EQUISHIFT = (str(Path(sys.executable).with_name("equishift")),)
# Long enough to compile every kernel on a busy machine.
START_SECONDS = 600


def wait_until(condition, seconds=60):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Still false after {seconds} s: {condition}")
        time.sleep(0.05)
    return value


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Command:
    """A process in a session of its own, by which all its descendants can be found, even as orphans."""

    def __init__(self, arguments, folder, env=None):
        self.arguments = [str(argument) for argument in arguments]
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("EQUISHIFT_")}
        self.env = inherited | (env or {})
        self.start()

    def start(self):
        self.log = self.folder / f"output-{time.monotonic_ns()}.log"
        with self.log.open("wb") as log:
            self.process = subprocess.Popen(
                self.arguments,
                cwd=self.folder,
                env=self.env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=partial(exit_with_parent, os.getpid()),  # Even a killed test run leaves nothing.
            )

    def output(self):
        return self.log.read_text()

    def wait_for_output(self, pattern):
        wait_until(
            lambda: re.search(pattern, self.output()) or self.process.poll() is not None, START_SECONDS
        )
        found = re.search(pattern, self.output())
        assert found, self.output()
        return found

    def processes(self):
        """Every live process that this command has started, itself included."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if os.getsid(process.pid) == self.process.pid and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def kill(self):
        """Kill everything at once: frozen first, so that no process sees another go."""
        for signum in (signal.SIGSTOP, signal.SIGKILL):
            for process in self.processes():
                with suppress(psutil.NoSuchProcess):
                    process.send_signal(signum)
        self.process.wait()

    def stop(self, signum=signal.SIGTERM):
        self.process.send_signal(signum)
        return self.process.wait(60)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        try:
            self.process.send_signal(signal.SIGCONT)
            self.stop()
        finally:
            self.kill()


class Service(Command):
    """`equishift serve` on a free port, with its data under `folder`. `url` waits until it has started."""

    def __init__(self, folder, *options, workers=1, env=None, program=EQUISHIFT):
        self.data_dir = Path(folder) / "data"
        fixed = ["--port", 0, "--workers", workers, "--data-dir", self.data_dir]
        super().__init__([*program, "serve", *fixed, *options], folder, env)

    def start(self):
        self._client = None
        super().start()

    @property
    def client(self):
        if self._client is None:
            url = self.wait_for_output(r"Equishift is at (\S+),")[1]
            self._client = httpx.Client(base_url=url, timeout=120, trust_env=False)
            self._client.get("/health").raise_for_status()
        return self._client

    def reconnect(self):
        """Drop the client's open connections, which die with the API process."""
        self.client.close()
        self._client = None

    @property
    def url(self):
        return str(self.client.base_url).rstrip("/")

    @property
    def api(self):
        """The process that answers HTTP."""
        port = self.client.base_url.port
        children = psutil.Process(self.process.pid).children()
        [api] = [each for each in children if any(c.laddr.port == port for c in each.net_connections())]
        return api

    def metric(self, name):
        return float(re.search(rf"^{re.escape(name)} (\S+)", self.client.get("/metrics").text, re.M)[1])

    def submit(self, request, route="/v1/simulations"):
        """Return the id of a request's job, which must be new or under way."""
        response = self.client.post(route, json=request)
        assert response.status_code == 202, response.text
        return response.json()["id"]

    def job(self, job_id, wait=0):
        return self.client.get(f"/v1/jobs/{job_id}", params={"wait": wait}).raise_for_status().json()

    def result(self, job_id):
        job = self.job(job_id, wait=100)
        assert job["status"] == "succeeded", (job, self.output()[-3000:])
        return job["result"]

    def count(self, event):
        """How many jobs were `submitted`, how many `shards` were counted, and so on."""
        return self.metric(f'equishift_queue_events_total{{event="{event}"}}')

    def wait_for_workers(self, count):
        wait_until(lambda: self.client.get("/ready").json().get("workers") == count, START_SECONDS)


class Workers(Command):
    """`equishift worker`."""

    def __init__(self, folder, redis_url, workers=1, env=None, program=EQUISHIFT):
        super().__init__([*program, "worker", "--redis-url", redis_url, "--workers", workers], folder, env)


class RedisServer(Command):
    """A server with the recommended settings: Valkey, unless another `binary` is given."""

    def __init__(self, folder, binary=None):
        port = free_port()
        self.url = f"redis://127.0.0.1:{port}"
        self.client = redis.Redis.from_url(self.url)
        options = ["--bind", "127.0.0.1", "--port", port, "--appendonly", "yes", "--appendfsync", "always"]
        super().__init__([binary or server_binary(), *options, "--save", ""], folder)

    def start(self):
        super().start()
        self.wait_for_output("Ready to accept connections")


@pytest.fixture(scope="session")
def service_url(tmp_path_factory):
    """The address of a real service with two workers, shared by all the tests of one process."""
    with Service(tmp_path_factory.mktemp("service"), workers=2) as service:
        yield service.url


@pytest.fixture(scope="module", params=["valkey", "redis-server"])
def redis_server(request, tmp_path_factory):
    """The embedded store's Valkey, and then the system's Redis if there is one."""
    binary = None
    if request.param == "redis-server" and not (binary := shutil.which("redis-server")):
        pytest.skip("redis-server is not on PATH")
    with RedisServer(tmp_path_factory.mktemp("redis"), binary) as server:
        yield server
