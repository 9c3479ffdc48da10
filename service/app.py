"""The app factory."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from equishift.version import __version__
from service import openapi
from service.errors import DOCUMENTED_ERRORS, handle_errors
from service.guards import Guards
from service.metrics import Metrics
from service.proxy import Prefix
from service.routers import equilibria, health, imports, jobs, protocols, waveforms, workbench
from service.settings import Settings
from service.solvers import Solvers, Threads
from service.tracing import Tracing
from workers.jobs import Jobs

_RESOURCES = (protocols, equilibria, waveforms, imports, jobs, health, workbench)


def create_app(
    settings: Settings | None = None, solvers: Solvers | None = None, store_folder: Path | None = None
) -> FastAPI:
    """Return the service. Without a `redis_url`, only the job routes are unavailable.

    `equishift serve` passes its pool of `solvers`, and the folder of its embedded store. By default, requests
    are computed on threads of this process.
    """
    settings = settings or Settings()
    app = FastAPIOffline(
        title="Equishift",
        version=__version__,
        description=openapi.DESCRIPTION,
        lifespan=_lifespan,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.settings = settings
    app.state.solvers = solvers or Threads(settings.time_budget)
    app.state.metrics = Metrics(app.state.solvers)
    app.state.jobs = Jobs(
        settings.redis_url,
        result_ttl=settings.result_ttl,
        max_queue_depth=settings.max_queue_depth,
        store_folder=store_folder,
    )
    for resource in _RESOURCES:
        app.include_router(resource.router, responses=DOCUMENTED_ERRORS)
    handle_errors(app)
    openapi.amend(app.openapi(), needs_key=bool(settings.api_keys))

    # The last one added is the first to see a request.
    app.add_middleware(Guards, settings=settings)
    if settings.allowed_origins:
        origins = [origin.rstrip("/").lower() for origin in settings.allowed_origins]
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["*"],
        )
    app.add_middleware(Prefix, default=settings.public_prefix)
    app.add_middleware(Tracing, metrics=app.state.metrics)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    yield
    await app.state.jobs.close()
