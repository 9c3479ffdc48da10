"""`equishift repair`: make a damaged embedded store start again."""

import typer

from service.cli.console import readable_errors
from service.cli.serve import DataDir


def repair(data_dir: DataDir = None) -> None:
    """Cut a damaged embedded store back to its last sound write, and keep a copy of it.

    Jobs that were accepted after that write are lost, and those that ended after it run again.
    """
    from service.settings import load_settings
    from workers.embedded import EmbeddedStore

    with readable_errors():
        settings = load_settings(data_dir=data_dir)
        typer.echo(EmbeddedStore(settings.data_dir, must_exist=True).repair())
