"""`equishift serve`: the API, its workers and its store, under one supervisor."""

import errno
import json
import socket
from pathlib import Path
from typing import Annotated

import typer

from equishift.arrays import count
from schemas.problems import EXAMPLE
from service.cli.console import readable_errors
from service.cli.worker import Workers, load_kernels, prepare_process
from service.settings import Settings, load_settings
from workers.errors import StartupError


def serve(
    host: Annotated[
        str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[
        int | None, typer.Option(help="The port; 0 takes a free one.", show_default="8000")
    ] = None,
    workers: Workers = None,
    data_dir: Annotated[
        Path | None,
        typer.Option(help="Where jobs are kept.", show_default="~/.local/share/equishift", metavar="DIR"),
    ] = None,
    redis_url: Annotated[
        str | None,
        typer.Option(help="Keep jobs in this Redis, in place of the embedded store.", metavar="URL"),
    ] = None,
    allow_open_access: Annotated[
        bool, typer.Option("--allow-open-access", help="Listen beyond loopback without API keys.")
    ] = False,
) -> None:
    """Run the service. Each option has an EQUISHIFT_* variable too."""
    with readable_errors():
        settings = load_settings(
            host=host,
            port=port,
            workers=workers,
            data_dir=data_dir,
            redis_url=redis_url,
            allow_open_access=allow_open_access or None,
        )
        settings.refuse_open_access()
        prepare_process(settings)
        _supervise(settings)


def _supervise(settings: Settings) -> None:
    from service.app import create_app
    from service.server import run_api
    from workers.embedded import EmbeddedStore
    from workers.pool import Pool
    from workers.supervisor import Child, Supervisor

    store = None if settings.redis_url else EmbeddedStore(settings.data_dir)
    redis_url = store.url if store else str(settings.redis_url)
    pool = Pool(redis_url)
    # The supervisor keeps the port, so that clients wait, and are not refused, while an API is replaced.
    with _listen(settings.host, settings.port) as listener, Supervisor() as supervisor:
        app = create_app(settings.model_copy(update={"redis_url": redis_url}))
        load_kernels()
        if store:
            store.start(supervisor)
        api = Child("API", lambda: run_api(app, listener))
        supervisor.start(api, *pool.workers(settings.workers, after_fork=listener.close))
        typer.echo(_welcome(settings, listener.getsockname()[1]))
        supervisor.run(pool.tend)


def _listen(host: str, port: int) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address[:2], family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise StartupError(
                f"Port {port} on {host} is already in use. Free it, or choose another with --port."
            ) from error
        raise StartupError(
            f"Cannot listen on {host}, port {port}: {error}. Check --host and --port."
        ) from error


def _welcome(settings: Settings, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    kept = "in Redis" if settings.redis_url else f"in {settings.data_dir}"
    key = ' -H "Authorization: Bearer $KEY"' if settings.api_keys else ""
    return (
        f"Equishift is at {url}, with {count(settings.workers, 'worker')}; jobs are kept {kept}. Try:\n\n"
        f"  curl {url}/v1/protocols{key} -d '{json.dumps(EXAMPLE)}'\n\n"
        f"The reference is at {url}/docs. Ctrl-C stops everything."
    )
