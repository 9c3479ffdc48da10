"""The verbs of the command. Their files import the numerics only once they run, so that `--help` is quick."""

from typing import Annotated

import typer

from service.cli import imports
from service.cli.design import design
from service.cli.repair import repair
from service.cli.serve import serve
from service.cli.simulate import simulate
from service.cli.solve import solve
from service.cli.worker import worker

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (serve, worker, repair, solve, simulate, design):
    app.command()(command)
app.add_typer(imports.app, name="import")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"equishift {version('equishift')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Least-cost protocols that move a noisy nonlinear system between stable states, and their odds."""
