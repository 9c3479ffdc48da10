"""The Python client, against a running service."""

import pickle
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

import equishift_client as api
from tests.support.app import LOGISTIC
from tests.support.servers import Service, free_port
from tests.support.trap import LEAST_WORK, PULL, TRAP

ROOT = Path(__file__).parents[2]
NOISY = {"model": LOGISTIC, "method": "universal", "target": {"control": 0.2}, "noise": {"diffusion": 1}}

pytestmark = pytest.mark.filterwarnings("ignore::equishift_client.EquishiftWarning")


@pytest.fixture
def client(service_url):
    with api.Client(service_url) as client:
        yield client


def test_arrays_go_in_and_come_out(client):
    protocol = client.solve({**PULL, "target": {"control": np.array([100])}, "duration": np.float32(2**-10)})
    assert protocol.control.shape == protocol.state.shape == (len(protocol.time), 1)
    assert (protocol.time[-1], protocol.control[-1, 0]) == (2**-10, 100)
    assert np.sort(client.equilibria({"kind": "double_well"}), axis=0) == pytest.approx(np.array([[-1], [1]]))
    branch = client.branch({**NOISY, "target": {"control": -2}})
    assert (branch.limit["kind"], branch.state[-1, 0]) == ("fold", pytest.approx(1, abs=1e-3))


def test_a_waveform_as_an_array_and_as_a_file(client, tmp_path):
    problem = {**PULL, "output": {"gain": 0.01, "header": False}}
    waveform = client.waveform(problem, sample_rate=1e5)
    summary = client.save_waveform(problem, tmp_path / "pull.CSV", sample_rate=1e5)
    assert np.array_equal(np.loadtxt(tmp_path / "pull.CSV", delimiter=",")[:, 1:], waveform.samples)
    assert (summary.sample_count, summary.unit, summary.cost) == (101, "volt", waveform.cost)
    assert summary.ideal_cost == pytest.approx(LEAST_WORK)


def test_a_refused_waveform_leaves_the_old_file(client, tmp_path):
    (path := tmp_path / "pull.npy").write_text("old")
    with pytest.raises(api.OutOfRangeError) as caught:
        client.save_waveform(PULL, path, sample_rate=1e5, range=[0, 1])
    assert (caught.value.limits, path.read_text(), list(tmp_path.iterdir())) == (None, "old", [path])


def test_imports_feed_a_problem(client):
    examples = ROOT / "examples"
    with pytest.warns(api.EquishiftWarning, match="affected species|left out") as caught:
        model = client.import_community(examples / "pond-interactions.csv", examples / "pond-growth.csv")
    assert caught[0].filename == __file__
    assert (model["interactions"].shape, len(client.equilibria(model))) == ((4, 4), 2)
    method = client.import_protocol(examples / "recorded-ramp.csv", time_scale=1e-3, columns=[2], hold=False)
    assert client.solve({"model": TRAP, "method": method}).time[-1] == 1e-3


@pytest.mark.parametrize(
    ("problem", "kind", "code", "pointers"),
    [
        ({**PULL, "duration": np.nan}, api.InvalidRequestError, "invalid_request", ["/duration"]),
        (
            {"model": LOGISTIC, "target": {"control": -2}, "duration": 1},
            api.NoAnswerError,
            "stability_lost",
            ["/target"],
        ),
    ],
)
def test_errors_are_typed(client, problem, kind, code, pointers):
    with pytest.raises(kind) as caught:
        client.solve(problem)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.code, error.pointers) == (code, pointers)
    assert error.detail in str(error)


def test_a_sweep_with_a_progress_bar(client, capsys):
    sweep = {"field": "target.control", "values": [0.2, -2]}
    simulation = client.simulate({**NOISY, "duration": 1, "estimator": "fokker_planck", "sweep": sweep})
    assert simulation.success_rates == pytest.approx([1 - 7.99247e-2, np.nan], abs=1e-5, nan_ok=True)
    assert simulation.points[0].document["mean"].ndim == 2
    assert simulation.points[1].error["code"] == "stability_lost"
    assert capsys.readouterr().err.rstrip().endswith("#] 100% succeeded")


def test_escape_times_and_durations(client):
    times = client.escape_times(
        {"model": LOGISTIC, "controls": [0], "noise": {"diffusion": 1}}, progress=False
    )
    assert times["points"][0]["mean_time"] == pytest.approx(7.025699)
    search = {**NOISY, "estimator": "fokker_planck", "min_success_rate": 0.5, "between": [0.9, 1]}
    assert client.durations(search, progress=False)["safest_duration"] == 0.9


def test_a_wait_times_out_and_a_cancelled_job_fails(client):
    job = client.submit({**NOISY, "duration": 1, "trials": 10**9, "seed": 6})
    try:
        with pytest.raises(api.WaitTimeoutError) as caught:
            client.wait(job, progress=False, timeout=0.05)
    finally:
        client.cancel(job)
    with pytest.raises(api.JobFailedError, match="cancel"):
        client.wait(caught.value.document["job_id"], progress=False)
    with pytest.raises(api.NotFoundError):
        client.job("no such job?")


@contextmanager
def faulty_link(service_url, faults):
    """Relay to the service. A connection's fault is a reply of its own, or a number of bytes to pass on."""
    address, listener = urlsplit(service_url), socket.create_server(("127.0.0.1", 0))

    def pump(source, sink, left):
        with suppress(OSError):
            while left > 0 and (data := source.recv(min(left, 65536))):
                sink.sendall(data)
                left -= len(data)
            sink.shutdown(socket.SHUT_RDWR)

    def serve():
        with suppress(OSError):
            while True:
                with (
                    listener.accept()[0] as near,
                    socket.create_connection((address.hostname, address.port)) as far,
                ):
                    fault = faults.pop(0) if faults else 10**9
                    threading.Thread(target=pump, args=(near, far, 10**9), daemon=True).start()
                    if isinstance(fault, bytes):
                        far.recv(1)
                        near.sendall(fault)
                    else:
                        pump(far, near, fault)

    threading.Thread(target=serve, daemon=True).start()
    with listener:
        yield f"127.0.0.1:{listener.getsockname()[1]}"
        listener.shutdown(socket.SHUT_RDWR)


BUSY = (
    b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: %d\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
)


def test_a_download_that_breaks_off_starts_afresh(client, service_url, tmp_path):
    faults = [BUSY % 0, 5000]
    with faulty_link(service_url, faults) as url, api.Client(url) as patient:
        patient.save_waveform(PULL, tmp_path / "pull.csv", sample_rate=1e6, header=False)
    expected = client.waveform(PULL, sample_rate=1e6).samples
    assert faults == []
    assert np.array_equal(np.loadtxt(tmp_path / "pull.csv", delimiter=",")[:, 1:], expected)


def test_a_submission_whose_answer_is_lost_makes_one_job(client, service_url):
    problem = {**NOISY, "duration": 1, "trials": 1000, "seed": 66}
    with faulty_link(service_url, [1]) as url, api.Client(url) as patient:
        assert patient.submit(problem).id == client.submit(problem).id


def test_retries_give_up_rather_than_outwait_their_time(service_url):
    with faulty_link(service_url, [BUSY % 3600]) as url, pytest.raises(api.UnavailableError, match="503"):
        api.Client(url).solve(PULL)


def test_a_busy_service_is_tried_again_when_it_asks_to_be(service_url):
    problem = b'{"code": "busy", "detail": "No solver became free in time."}'
    busy = (BUSY % 1).replace(
        b"Content-Length: 0", b"Content-Type: application/problem+json\r\nContent-Length: %d" % len(problem)
    )
    with faulty_link(service_url, [busy + problem] * 2) as url:
        with api.Client(url, retry_for=0) as hasty, pytest.raises(api.UnavailableError) as caught:
            hasty.solve(PULL)
        began = time.monotonic()
        with api.Client(url) as patient:
            assert patient.solve(PULL).cost == pytest.approx(LEAST_WORK)
    assert time.monotonic() - began >= 1
    assert (caught.value.code, caught.value.retry_after) == ("busy", 1)


def test_a_wrong_address():
    with pytest.raises(api.UnavailableError, match="equishift serve"):
        api.Client(f"http://127.0.0.1:{free_port()}", retry_for=0.1).solve(PULL)
    with pytest.raises(api.InvalidRequestError, match="address"):
        api.Client("http://127.0.0.1:port")


def test_the_client_imports_nothing_of_the_server():
    code = "import sys, equishift_client; print(*{name.split('.')[0] for name in sys.modules})"
    folder = ROOT / "clients/python/src"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True).stdout
    assert "httpx" in loaded.split()
    assert not {"equishift", "schemas", "service", "workers", "pydantic", "scipy", "numba"} & set(
        loaded.split()
    )


def test_a_key_comes_from_the_argument_or_the_environment(tmp_path, monkeypatch):
    with Service(tmp_path, workers=0, env={"EQUISHIFT_API_KEYS": "right"}) as service:
        monkeypatch.setenv("EQUISHIFT_API_KEY", "right")
        with api.Client(service.url) as client:
            assert client.solve(PULL).cost == pytest.approx(LEAST_WORK)
        with api.Client(service.url, "wrong") as client, pytest.raises(api.AuthenticationError):
            client.solve(PULL)
