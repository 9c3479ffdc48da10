"""`equishift serve`: the API, its solvers, its workers and its store, under one supervisor."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.console import readable_errors
from service.cli.worker import Workers, limit_threads, load_kernels, prepare_process

DataDir = Annotated[
    Path | None,
    typer.Option(help="Where jobs are kept.", show_default="~/.local/share/equishift", metavar="DIR"),
]


def serve(
    host: Annotated[
        str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[
        int | None, typer.Option(help="The port; 0 takes a free one.", show_default="8000")
    ] = None,
    workers: Workers = None,
    data_dir: DataDir = None,
    redis_url: Annotated[
        str | None,
        typer.Option(help="Keep jobs in this Redis, in place of the embedded store.", metavar="URL"),
    ] = None,
    allow_open_access: Annotated[
        bool, typer.Option("--allow-open-access", help="Listen beyond loopback without API keys.")
    ] = False,
) -> None:
    """Run the service. Each option has an EQUISHIFT_* variable too."""
    limit_threads()
    from service.settings import load_settings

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
        prepare_process(settings.log_level)
        from service.supervision import supervise

        supervise(settings, load_kernels, typer.echo)
