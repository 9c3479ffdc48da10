"""A private certificate, on a real TLS server in front of the service."""

import json
import shutil
import socket
import ssl
import subprocess
import threading
from contextlib import suppress
from pathlib import Path
from select import select
from urllib.parse import urlsplit

import pytest
from typer.testing import CliRunner

import equishift_client as api
from service.cli import app
from tests.support.trap import LEAST_WORK, PULL

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not on PATH")


@pytest.fixture(autouse=True)
def _no_settings(monkeypatch):
    for name in ("EQUISHIFT_CA_FILE", "SSL_CERT_FILE", "SSL_CERT_DIR"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds a lab's authority, the certificate for 127.0.0.1 that it signed, and another authority."""
    folder = tmp_path_factory.mktemp("certificates")
    signs = "-addext keyUsage=keyCertSign"
    serves = (
        "-CA lab.pem -CAkey lab.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false"
    )
    for name, options in (("lab", signs), ("other", signs), ("server", serves)):
        command = (
            "openssl req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 "
            f"-subj /CN={name} -keyout {name}.key -out {name}.pem {options}"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def url(folder, service_url):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "server.pem", folder / "server.key")
    address, listener = urlsplit(service_url), socket.create_server(("127.0.0.1", 0))

    def relay(connection):
        with (
            suppress(OSError),
            context.wrap_socket(connection, server_side=True) as near,
            socket.create_connection((address.hostname, address.port)) as far,
        ):
            while data := (source := select([near, far], [], [])[0][0]).recv(65536):
                (far if source is near else near).sendall(data)

    def serve():
        with suppress(OSError):
            while True:
                threading.Thread(target=relay, args=(listener.accept()[0],), daemon=True).start()

    threading.Thread(target=serve, daemon=True).start()
    with listener:
        yield f"https://127.0.0.1:{listener.getsockname()[1]}"
        listener.shutdown(socket.SHUT_RDWR)


def cost(url, **options):
    with api.Client(url, **options) as client:
        return client.solve(PULL).cost


@pytest.mark.parametrize("name", ["lab.pem", "server.pem"])
def test_the_authority_or_the_certificate_itself_can_be_trusted(url, folder, name):
    assert cost(url, ca_file=folder / name) == pytest.approx(LEAST_WORK)


@pytest.mark.parametrize("variable", ["EQUISHIFT_CA_FILE", "SSL_CERT_FILE"])
def test_the_environment_counts_on_loopback_too(url, folder, variable, monkeypatch):
    monkeypatch.setenv(variable, str(folder / "lab.pem"))
    assert cost(url) == pytest.approx(LEAST_WORK)


@pytest.mark.parametrize(
    ("host", "name", "remedy"),
    [
        ("127.0.0.1", None, "ca_file"),
        ("127.0.0.1", "other.pem", "ca_file"),
        ("localhost", "lab.pem", "issued"),
    ],
)
def test_an_untrusted_certificate_is_refused_with_its_remedy(url, folder, host, name, remedy):
    with pytest.raises(api.UnavailableError, match=remedy) as caught:
        cost(url.replace("127.0.0.1", host), ca_file=name and folder / name)
    assert caught.value.code == "untrusted_certificate"


@pytest.mark.parametrize(("name", "cause"), [("absent.pem", "No such file"), ("lab.key", "no certificate")])
def test_a_file_that_holds_no_certificate(url, folder, name, cause):
    with pytest.raises(api.InvalidRequestError, match=cause):
        cost(url, ca_file=folder / name)


def test_the_command_takes_the_file_too(url, folder):
    arguments = ["simulate", str(Path(__file__).parents[2] / "examples/trap.json"), "-", "--url", url]
    refused = CliRunner().invoke(app, arguments, input='{"trials": 640}')
    assert (refused.exit_code, "--ca-file" in refused.stderr) == (1, True)
    trusted = CliRunner().invoke(app, [*arguments, "--ca-file", str(folder / "lab.pem")], '{"trials": 640}')
    assert json.loads(trusted.stdout)["points"][0]["trials"] == 640
