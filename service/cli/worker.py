"""`equishift worker`: lend this machine's cores to a service elsewhere."""

import os
import signal
from typing import Annotated

import typer

from service.cli.console import readable_errors

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

Workers = Annotated[
    int | None,
    typer.Option(help="How many simulation workers to run.", show_default="one for each core", metavar="N"),
]


def worker(
    redis_url: Annotated[
        str | None, typer.Option(help="The Redis that the service uses.", metavar="URL")
    ] = None,
    workers: Workers = None,
) -> None:
    """Run simulation workers for the service that shares a Redis with them."""
    limit_threads()
    from equishift.arrays import count
    from service.settings import load_settings
    from workers.errors import StartupError

    with readable_errors():
        settings = load_settings(redis_url=redis_url, workers=workers)
        if settings.redis_url is None:
            raise StartupError("Say where the service's Redis is, with --redis-url or EQUISHIFT_REDIS_URL.")
        prepare_process(settings.log_level)
        from workers.pool import Pool
        from workers.supervisor import Supervisor

        pool = Pool(settings.redis_url)
        load_kernels()
        with Supervisor() as supervisor:
            supervisor.start(*pool.workers(settings.workers))
            typer.echo(f"Equishift is running {count(settings.workers, 'worker')}. Ctrl-C stops them.")
            supervisor.run(pool.tend)


def limit_threads() -> None:
    """Keep linear algebra on one thread, since threads do not survive a fork.

    Call it before NumPy is imported: Apple's Accelerate reads its limit once, and has no call to set it.
    """
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))


def prepare_process(log_level: str) -> None:
    """Check that this process can supervise others. Only then can the modules that do it be imported."""
    from service.logs import configure_logging
    from workers.errors import StartupError

    if not hasattr(os, "fork"):
        raise StartupError("The service and its workers need Linux or macOS. On Windows, use WSL or Docker.")
    # Until there are children to stop, Ctrl-C may simply end the process, even inside the compiler.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    configure_logging(log_level)


def load_kernels() -> None:
    from workers.warm_up import warm_up

    warm_up(lambda: typer.echo("Compiling the kernels for this machine. That takes a few minutes, once."))
