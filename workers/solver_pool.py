"""The API's side of the solvers: requests wait their turn, and one that overruns or is dropped is ended."""

import asyncio
import logging
import os
import pickle
import signal
import socket
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import Any, cast

from schemas.errors import error_from
from workers.errors import BusyError
from workers.solver import COMPILE_SECONDS, LENGTH, Allowance, Call, FileStart, Message, Solver, frame
from workers.supervisor import Child

MOST_WAITING_BYTES = 2**28
"""Of all the requests that wait for a solver. One more is refused at once."""
RESTART_SECONDS = 0.1

log = logging.getLogger(__name__)


class SolverFaultError(Exception):
    """A fault of ours in a solver. The message is its traceback."""


class SolverPool:
    """Built by the supervisor, which runs its `children`, and used from the API's event loop.

    A request waits at most `patience` seconds for one of the `size` solvers, and its budget starts only then.
    """

    def __init__(self, size: int, allowance: Allowance, patience: float) -> None:
        self.size = size
        self.running = 0
        self.waiting = 0
        self._allowance = allowance
        self._patience = patience
        self._turns = asyncio.Semaphore(size)
        self._waiting_bytes = 0
        self._offers, self._requests = socket.socketpair(type=socket.SOCK_DGRAM)
        self._offers.setblocking(False)

    def children(self, after_fork: Callable[[], object]) -> list[Child]:
        def run() -> None:
            after_fork()
            Solver(self._requests, self._allowance).serve()

        return [Child("solver", run, pause=RESTART_SECONDS, is_disposable=True) for _ in range(self.size)]

    async def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return `function(*arguments)`, all of which must pickle. Cancelling this ends the computation."""
        with ExitStack() as stack:
            return (await self._call(Call(function, arguments), stack))[0]

    @asynccontextmanager
    async def stream(
        self, function: Callable[..., Any], *arguments: Any
    ) -> AsyncIterator[tuple[Any, AsyncIterator[bytes]]]:
        """The same for a function that returns a head and the pieces of a file, made as they are read."""

        async def pieces(start: FileStart, reader: asyncio.StreamReader) -> AsyncIterator[bytes]:
            yield start.data
            while not start.is_whole and (piece := await _read_frame(reader)):
                yield piece

        with ExitStack() as stack:
            start, reader = await self._call(Call(function, arguments, gives_file=True), stack)
            yield start.head, pieces(start, reader)

    async def _call(self, call: Call, stack: ExitStack) -> tuple[Any, asyncio.StreamReader]:
        """Return the call's value, and the connection that brought it, which `stack` closes."""
        # The store's client can swallow a cancellation that comes just as its command ends.
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError
        payload = frame(pickle.dumps(call))
        async with AsyncExitStack() as turn:
            stopwatch, reader, writer = await self._take_solver(len(payload), turn, stack)
            self.running += 1
            try:
                writer.write(payload)
                kind, value = await self._reply(stopwatch, reader)
                writer.write(b".")
            finally:
                self.running -= 1
        if kind == "refusal":
            raise error_from(value)
        if kind == "fault":
            raise SolverFaultError(value)
        return value, reader

    async def _take_solver(
        self, size: int, turn: AsyncExitStack, stack: ExitStack
    ) -> tuple["_Stopwatch", asyncio.StreamReader, asyncio.StreamWriter]:
        if self.waiting and self._waiting_bytes + size > MOST_WAITING_BYTES:
            raise self._busy()
        self.waiting += 1
        self._waiting_bytes += size
        try:
            async with asyncio.timeout(self._patience):
                await turn.enter_async_context(self._turns)
                ours, theirs = socket.socketpair()
                # Held until a solver has it, since macOS may close a descriptor that is only in transit.
                with theirs:
                    reader, writer = await asyncio.open_unix_connection(sock=ours, limit=2**20)
                    stack.callback(lambda: writer.transport.abort())  # A writer that is let go hangs up.
                    socket.send_fds(self._offers, [b"."], [theirs.fileno()])
                    _, (pid, used) = await _read_message(reader)
        except (TimeoutError, BlockingIOError):
            raise self._busy() from None
        finally:
            self.waiting -= 1
            self._waiting_bytes -= size
        return _Stopwatch(pid, used), reader, writer

    async def _reply(self, stopwatch: "_Stopwatch", reader: asyncio.StreamReader) -> Message:
        """Wait for the solver for as long as its budget lasts, and end it if that runs out or we leave."""
        allowance, pid = self._allowance, stopwatch.pid
        reading = asyncio.create_task(_read_message(reader))
        left = allowance.deadline
        try:
            while left > 0:
                await asyncio.wait([reading], timeout=max(left, 0.05))
                if reading.done():
                    if (message := reading.result())[0] != "compiling":
                        return message
                    log.warning("A request waits for a kernel to be compiled.")
                    stopwatch.excused = COMPILE_SECONDS
                    reading = asyncio.create_task(_read_message(reader))
                left = min(allowance.deadline - stopwatch.charged(), allowance.longest - stopwatch.elapsed())
        except asyncio.CancelledError:
            _end(pid, "its client has gone")
            raise
        except (asyncio.IncompleteReadError, ConnectionError):
            log.warning("The solver %d died as it computed.", pid)
            raise allowance.crashed() from None
        finally:
            reading.cancel()
        if stopwatch.charged() < allowance.deadline:
            _end(pid, "the machine left it too little of a core")
            raise BusyError(
                "The service's machine is overloaded, so this request could not finish. Send it again later."
            )
        _end(pid, "it passed its budget")
        raise allowance.out_of_time()

    def _busy(self) -> BusyError:
        return BusyError(
            f"All of the service's solvers ({self.size}) are busy with other requests, so this one was not "
            "started. Send it again shortly, or raise EQUISHIFT_SOLVERS."
        )


class _Stopwatch:
    """The time that a solver has had since it took a request."""

    def __init__(self, pid: int, used_before: float) -> None:
        self.excused = 0.0
        self.pid = pid
        self._began = time.monotonic()
        self._used_before = used_before

    def elapsed(self) -> float:
        return time.monotonic() - self._began - self.excused

    def charged(self) -> float:
        """Its processor time while it wants a core. One that is asleep or stopped is charged by the clock."""
        used, wants_core = _processor_use(self.pid)
        return used - self._used_before - self.excused if wants_core else self.elapsed()


def _processor_use(pid: int) -> tuple[float, bool]:
    """Return a process's seconds on a core, and whether it is ready to run. Only Linux tells."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return 0.0, False
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"), fields[0] in "RD"


def _end(pid: int, reason: str) -> None:
    log.info("Ending the solver %d: %s.", pid, reason)
    with suppress(ProcessLookupError):
        os.kill(pid, signal.SIGKILL)


async def _read_frame(reader: asyncio.StreamReader) -> bytes:
    return await reader.readexactly(*LENGTH.unpack(await reader.readexactly(LENGTH.size)))


async def _read_message(reader: asyncio.StreamReader) -> Message:
    return cast(Message, pickle.loads(await _read_frame(reader)))
