"""Why the store refuses: it is down, its memory or its disk is full, or its ACL denies too much."""

import errno
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import redis
from redis.exceptions import NoPermissionError

from workers.errors import QueueUnavailableError

LEAST_ACL = "~equishift:* ~rq:* +@read +@write +@transaction +@scripting +@connection +time -@dangerous"
"""Enough for the service and its workers. Without `&equishift:changes +publish +subscribe`, waiters poll."""

FULL_BYTES = 2**16
"""With less free than this, the embedded store takes no new job."""
NEARLY_FULL_BYTES = 2**25
"""With less free than this, one write may not fit, so the disk is the likely reason for a failure."""

# Each command that the queue or RQ sends, with arguments that the server will queue. K stands for a key.
_COMMANDS = (
    "GET K, MGET K, SET K 0, DEL K, EXISTS K, EXPIRE K 0, PERSIST K, TIME, EVALSHA 0 1 K, SCRIPT LOAD 0, "
    "HGET K 0, HMGET K 0, HGETALL K, HEXISTS K 0, HSET K 0 0, HDEL K 0, HINCRBY K 0 0, HINCRBYFLOAT K 0 0, "
    "SADD K 0, SREM K 0, SCARD K, SMEMBERS K, SISMEMBER K 0, SSCAN K 0, LPUSH K 0, RPUSH K 0, BLPOP K 0, "
    "LREM K 0 0, LRANGE K 0 0, ZADD K 0 0, ZREM K 0, ZCARD K, ZRANGE K 0 0, ZRANGEBYSCORE K 0 0, "
    "ZREVRANGEBYLEX K + -, SET rq:absent 0"
)
_ABSENT = "equishift:absent"


def check_permissions(client: redis.Redis) -> None:
    """Raise `QueueUnavailableError` if the store's ACL denies anything that the queue cannot do without.

    The server checks a command's permissions when it queues it in a transaction, and this one is never run.
    """
    client.transaction(lambda writes: writes.multi(), _ABSENT)
    commands = [each.replace(" K", f" {_ABSENT}").split() for each in _COMMANDS.split(", ")]
    denied = []
    connection: Any = client.connection_pool.get_connection()
    try:
        connection.send_command("MULTI")
        connection.read_response()
        connection.send_packed_command(connection.pack_commands(commands))
        for name, *arguments in commands:
            try:
                connection.read_response()
            except NoPermissionError as error:
                is_key = "permissions to access" in str(error)
                key = next((word for word in arguments if ":" in word), "")
                denied.append(f"the keys {key.partition(':')[0]}:*" if is_key else name)
            except redis.ResponseError:
                pass  # Such as a full memory, which is found out elsewhere.
    finally:
        connection.disconnect()
        client.connection_pool.release(connection)
    if denied:
        raise _denied(f"may not use {', '.join(dict.fromkeys(denied))}")


def check_disk(folder: Path | None, least_bytes: int = FULL_BYTES) -> None:
    """Raise `QueueUnavailableError` if the embedded store's folder has less room than this."""
    if folder is not None and (free := _free_bytes(folder)) < least_bytes:
        raise _disk_full(f"{free / 2**20:.1f} MiB are free")


def diagnose(error: redis.RedisError, folder: Path | None = None) -> QueueUnavailableError:
    """Return the cause of `error` and its remedy. `folder` is the embedded store's, if it is in use."""
    text = str(error)
    if isinstance(error, redis.OutOfMemoryError):
        return QueueUnavailableError(
            "The job store is full. Try again when results have expired, or raise its `maxmemory`."
        )
    if isinstance(error, NoPermissionError):
        return _denied(f"was refused ({text.rpartition('caused error: ')[2][:200].rstrip('.')})")
    if isinstance(error, redis.AuthenticationError):
        return QueueUnavailableError(
            "The job store refuses the user name or the password. Correct them in EQUISHIFT_REDIS_URL."
        )
    if "MISCONF" in text:
        if os.strerror(errno.ENOSPC) in text:
            return _disk_full("no space is left on it")
        return QueueUnavailableError(
            "The job store cannot write to its disk, which may be full. See its log, and make room there."
        )
    try:
        check_disk(folder, NEARLY_FULL_BYTES)
    except QueueUnavailableError as full:
        return full
    if folder is not None and (refusal := _write_refusal(folder)):
        return _disk_full(refusal)
    return QueueUnavailableError(
        "The job store is not available. Accepted jobs carry on when it is back; try again shortly."
    )


def _free_bytes(folder: Path) -> int:
    try:
        usage = shutil.disk_usage(folder)
    except OSError:
        return NEARLY_FULL_BYTES
    # A file system keeps some blocks for root, and some file systems report no size at all.
    return (
        (usage.total - usage.used if os.geteuid() == 0 else usage.free) if usage.total else NEARLY_FULL_BYTES
    )


def _write_refusal(folder: Path) -> str | None:
    """Say why a little cannot be written there. A quota does not show in the free space."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(bytes(FULL_BYTES))
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return str(error.strerror).lower()
    return None


def _disk_full(evidence: str) -> QueueUnavailableError:
    return QueueUnavailableError(
        f"The job store's disk is full: {evidence}. Make room on it, and accepted jobs carry on."
    )


def _denied(what: str) -> QueueUnavailableError:
    return QueueUnavailableError(
        f"The job store's ACL denies a permission: this Redis user {what}. Give it at least `{LEAST_ACL}`."
    )
