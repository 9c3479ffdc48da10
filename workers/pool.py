"""One machine's workers, and its turns as the reaper."""

import logging
import secrets
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from os import getpid
from pathlib import Path
from typing import cast

from redis import RedisError
from redis.exceptions import NoPermissionError

from equishift.version import ENGINE_VERSION
from workers import leases, records
from workers.connections import quick_client
from workers.errors import QueueUnavailableError, StartupError
from workers.reaper import REAP_SECONDS, reap
from workers.store_health import check_disk, check_permissions, diagnose
from workers.supervisor import Child
from workers.worker import work

SAFE_SETTINGS = {
    "appendonly": ("yes", "a restart of Redis will lose jobs"),
    "appendfsync": ("always", "a power cut may lose the jobs of the last second"),
    "maxmemory-policy": ("noeviction", "a full Redis will drop parts of jobs"),
}

log = logging.getLogger(__name__)


class Pool:
    def __init__(self, redis_url: str, store_folder: Path | None = None) -> None:
        try:
            self._redis = quick_client(redis_url)
            self._redis.connection_pool.make_connection()  # Checks the URL's options, without connecting.
        except (TypeError, ValueError) as error:
            raise StartupError(f"--redis-url is not valid: {error}. Try redis://localhost:6379.") from error
        self._url = redis_url
        self._prefix = f"{socket.gethostname()}-{secrets.token_hex(3)}"
        self._next_pass = 0.0
        self._store_folder = store_folder
        self._fault: str | None = None
        self._is_checked = False

    def workers(self, count: int, after_fork: Callable[[], object] = lambda: None) -> list[Child]:
        def run() -> None:
            after_fork()
            work(self._url, f"{self._prefix}-{getpid()}")

        return [Child("worker", run, self._revoke_lease) for _ in range(count)]

    def tend(self) -> None:
        """Reap when it is time, and log when the store comes and goes, and why."""
        if time.monotonic() < self._next_pass:
            return
        try:
            check_disk(self._store_folder)
            if not self._is_checked:
                check_permissions(self._redis)
                self._warn_of_settings()
            reap(self._redis)
        except QueueUnavailableError as error:
            self._note_fault(error.detail)
        except RedisError as error:
            self._note_fault(diagnose(error, self._store_folder).detail, cause=str(error))
        except Exception:  # One damaged record must not take the whole service down.
            log.exception("The reaper failed.")
        else:
            if self._fault:
                log.info("The store is available.")
            self._fault, self._is_checked = None, True
        self._next_pass = time.monotonic() + REAP_SECONDS

    def _revoke_lease(self, pid: int) -> None:
        with suppress(RedisError):  # Its lease will run out instead.
            leases.revoke(self._redis, ENGINE_VERSION, f"{self._prefix}-{pid}")

    def _note_fault(self, detail: str, cause: str | None = None) -> None:
        if detail != self._fault:
            log.warning("%s", detail, extra={"cause": cause})
        self._fault, self._is_checked = detail, False

    def _warn_of_settings(self) -> None:
        try:
            self._redis.publish(records.CHANGES, "")
        except NoPermissionError:
            log.info(
                "Redis's ACL denies the channel %s, so clients that wait for a job are served by polling. "
                "`&%s +publish +subscribe` lets them hear at once.",
                *[records.CHANGES] * 2,
            )
        with suppress(RedisError):  # Hosted servers often forbid CONFIG.
            for name, (safe, risk) in SAFE_SETTINGS.items():
                if (value := cast(dict[str, str], self._redis.config_get(name)).get(name, safe)) != safe:
                    log.warning("Redis has `%s %s`, so %s. Set it to `%s`.", name, value, risk, safe)
