"""The processes of a whole service: the store, the solvers, the API and the workers."""

import errno
import json
import socket
from collections.abc import Callable

from equishift.arrays import count
from schemas.problems import EXAMPLE
from service.app import create_app
from service.server import run_api
from service.settings import Settings
from workers.embedded import EmbeddedStore
from workers.errors import StartupError
from workers.pool import Pool
from workers.solver import Allowance
from workers.solver_pool import SolverPool
from workers.supervisor import Child, Pulse, Supervisor


def supervise(settings: Settings, load_kernels: Callable[[], object], tell: Callable[[str], object]) -> None:
    """Start them all, `tell` the user where the service is, and keep them running until a signal."""
    store = None if settings.redis_url else EmbeddedStore(settings.data_dir)
    redis_url, store_folder = (store.url, store.folder) if store else (str(settings.redis_url), None)
    workers = Pool(redis_url, store_folder)
    allowance = Allowance(settings.time_budget, settings.solver_memory)
    solvers = SolverPool(settings.solvers, allowance, settings.solver_wait or 4 * settings.time_budget)
    # The supervisor keeps the port, so that clients wait, and are not refused, while an API is replaced.
    with _listen(settings.host, settings.port) as listener, Supervisor() as supervisor:
        app = create_app(settings.model_copy(update={"redis_url": redis_url}), solvers, store_folder)
        load_kernels()
        if store:
            store.start(supervisor)
        supervisor.start(*solvers.children(after_fork=listener.close))
        pulse = Pulse()
        api = Child("API", lambda: run_api(app, listener, pulse.beat), pulse=pulse)
        supervisor.start(api, *workers.workers(settings.workers, after_fork=listener.close))
        tell(_welcome(settings, listener.getsockname()[1]))
        supervisor.run(workers.tend)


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
