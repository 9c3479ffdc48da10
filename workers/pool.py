"""One machine's workers, and its turns as the reaper."""

import logging
import secrets
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from os import getpid
from typing import cast

from redis import RedisError

from equishift.version import ENGINE_VERSION
from workers import leases
from workers.connections import quick_client
from workers.errors import StartupError
from workers.reaper import REAP_SECONDS, reap
from workers.supervisor import Child
from workers.worker import work

SAFE_SETTINGS = {
    "appendonly": ("yes", "a restart of Redis will lose jobs"),
    "appendfsync": ("always", "a power cut may lose the jobs of the last second"),
    "maxmemory-policy": ("noeviction", "a full Redis will drop parts of jobs"),
}

log = logging.getLogger(__name__)


class Pool:
    def __init__(self, redis_url: str) -> None:
        try:
            self._redis = quick_client(redis_url)
            self._redis.connection_pool.make_connection()  # Checks the URL's options, without connecting.
        except (TypeError, ValueError) as error:
            raise StartupError(f"--redis-url is not valid: {error}. Try redis://localhost:6379.") from error
        self._url = redis_url
        self._prefix = f"{socket.gethostname()}-{secrets.token_hex(3)}"
        self._next_pass = 0.0
        self._reachable: bool | None = None

    def workers(self, count: int, after_fork: Callable[[], object] = lambda: None) -> list[Child]:
        def run() -> None:
            after_fork()
            work(self._url, f"{self._prefix}-{getpid()}")

        return [Child("worker", run, self._revoke_lease) for _ in range(count)]

    def tend(self) -> None:
        """Reap when it is time, and log when the store comes and goes."""
        if time.monotonic() < self._next_pass:
            return
        try:
            reap(self._redis)
        except RedisError as error:
            if self._reachable is not False:
                log.warning("The store is unavailable, and jobs wait until it is back: %s", error)
            self._reachable = False
        except Exception:  # One damaged record must not take the whole service down.
            log.exception("The reaper failed.")
        else:
            if self._reachable is False:
                log.info("The store is available.")
            if not self._reachable:
                self._warn_of_unsafe_settings()
            self._reachable = True
        self._next_pass = time.monotonic() + REAP_SECONDS

    def _revoke_lease(self, pid: int) -> None:
        with suppress(RedisError):  # Its lease will run out instead.
            leases.revoke(self._redis, ENGINE_VERSION, f"{self._prefix}-{pid}")

    def _warn_of_unsafe_settings(self) -> None:
        with suppress(RedisError):  # Hosted servers often forbid CONFIG.
            for name, (safe, risk) in SAFE_SETTINGS.items():
                if (value := cast(dict[str, str], self._redis.config_get(name)).get(name, safe)) != safe:
                    log.warning("Redis has `%s %s`, so %s. Set it to `%s`.", name, value, risk, safe)
