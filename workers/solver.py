"""A solver: a warm process that computes one synchronous request at a time, within a cap on its memory.

The API sends one end of a new socket pair down a socket that all solvers share, and an idle one takes it.
Both ends then write frames, each a length and that many bytes. The solver says `started`, with its id and
its processor time, reads a pickled `Call`, and replies once. Neither socket has an address, so only the
supervisor's children can reach them.
"""

import io
import os
import pickle
import resource
import signal
import socket
import struct
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from equishift.budget import count_processor_time, time_budget
from equishift.errors import EquishiftError, TimeLimitError, TooLargeError
from schemas.errors import error_document
from workers.errors import BusyError, SolverCrashedError
from workers.warm_up import on_first_compilation

LENGTH = struct.Struct("!Q")
COMPILE_SECONDS = 600.0
"""Added to a deadline if a kernel has to be compiled, which happens once and is no fault of the request."""
INLINE_FILE_BYTES = 2**22
"""A longer file is sent by a process of its own, so that a slow reader does not hold the solver."""
MOST_DOWNLOADS = 8
"""Such processes for each solver."""
STALLED_SECONDS = 300.0
"""A download whose reader takes nothing for this long is dropped."""

Message = tuple[Literal["started", "compiling", "value", "refusal", "fault"], Any]


@dataclass(frozen=True)
class Allowance:
    """What one request may use."""

    seconds: float
    """Of processor time."""
    memory: int
    """In bytes, beyond the libraries and kernels that all solvers share."""

    @property
    def deadline(self) -> float:
        """Seconds after which a solver that has not stopped by itself is ended."""
        return 1.1 * self.seconds + 1

    @property
    def longest(self) -> float:
        """The same by the wall clock, for a solver that has had to share its core."""
        return 3 * self.deadline

    def out_of_memory(self) -> TooLargeError:
        return TooLargeError(
            f"The computation needs more than the {self.memory / 2**20:,.0f} MiB of memory that one request "
            "may use. Ask for fewer coordinates, steps or samples, or raise EQUISHIFT_SOLVER_MEMORY."
        )

    def out_of_time(self) -> TimeLimitError:
        return TimeLimitError(
            f"The computation did not finish within its budget of {self.seconds:g} s. Ask for fewer "
            "coordinates, steps or samples, or raise the budget (EQUISHIFT_TIME_BUDGET)."
        )

    def crashed(self) -> SolverCrashedError:
        return SolverCrashedError(
            "The process that computed this request died. If it does so again, the request probably needs "
            f"more than its {self.memory / 2**20:,.0f} MiB of memory: make it smaller, or raise "
            "EQUISHIFT_SOLVER_MEMORY."
        )


class Call(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    gives_file: bool = False
    """If so, the function returns a head, and an iterator over the pieces of a file."""


class FileStart(NamedTuple):
    head: Any
    data: bytes
    is_whole: bool
    """If not, frames with the remaining pieces follow, and then an empty one."""


class Solver:
    def __init__(self, requests: socket.socket, allowance: Allowance) -> None:
        self._requests = requests
        self._allowance = allowance
        self._downloads: set[int] = set()
        self._unsent: Iterator[bytes] | None = None
        self._is_spent = False

    def serve(self) -> None:
        """Take requests until one has used so much memory that a fresh process is the way to give it back."""
        fresh = _peak_memory()
        _cap_memory(self._allowance.memory)
        count_processor_time()
        while not self._is_spent and _peak_memory() - fresh < self._allowance.memory / 4:
            _, descriptors, _, _ = socket.recv_fds(self._requests, 1, 1)
            with socket.socket(fileno=descriptors[0]) as caller, suppress(ConnectionError, EOFError):
                self._answer(caller)

    def _answer(self, caller: socket.socket) -> None:
        self._unsent = None
        _send(caller, ("started", (os.getpid(), time.process_time())))
        with caller.makefile("rb") as stream:
            call = _read_frame(stream)
        _send(caller, self._reply(caller, call))
        # Until the caller has the reply it may still kill this process, which must hold no other request.
        if caller.recv(1) and self._unsent is not None:
            self._download(caller, self._unsent)

    def _reply(self, caller: socket.socket, call: bytes) -> Message:
        # The API ends a solver that overruns. The alarm does so a little later, in case the API has died.
        signal.setitimer(signal.ITIMER_REAL, self._allowance.longest + 1)
        try:
            return "value", self._run_warm(caller, pickle.loads(call))
        except EquishiftError as error:
            return "refusal", error_document(error)
        except MemoryError:
            self._is_spent = True
            return "refusal", error_document(self._allowance.out_of_memory())
        except Exception:
            return "fault", traceback.format_exc()
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _run_warm(self, caller: socket.socket, call: Call) -> Any:
        """Run the call; and again, if it was the compiler that spent its budget."""
        has_compiled = False

        def ask_for_time() -> None:
            nonlocal has_compiled
            has_compiled = True
            signal.setitimer(signal.ITIMER_REAL, COMPILE_SECONDS + self._allowance.longest + 1)
            _send(caller, ("compiling", None))

        try:
            with on_first_compilation(ask_for_time):
                return self._run(call)
        except TimeLimitError:
            if not has_compiled:
                raise
        return self._run(call)

    def _run(self, call: Call) -> Any:
        with time_budget(self._allowance.seconds):
            value = call.function(*call.arguments)
        return self._start_file(*value) if call.gives_file else value

    def _start_file(self, head: Any, pieces: Iterator[bytes]) -> FileStart:
        data = bytearray()
        for piece in pieces:
            data += piece
            if len(data) > INLINE_FILE_BYTES:
                self._downloads = {pid for pid in self._downloads if os.waitpid(pid, os.WNOHANG)[0] == 0}
                if len(self._downloads) >= MOST_DOWNLOADS:
                    raise BusyError("Too many long files are being downloaded at once. Try again shortly.")
                self._unsent = pieces
                break
        return FileStart(head, bytes(data), self._unsent is None)

    def _download(self, caller: socket.socket, pieces: Iterator[bytes]) -> None:
        """Leave the rest of a file to a child, which ends with the file or when the API hangs up."""
        if child := os.fork():
            self._downloads.add(child)
            return
        try:
            caller.settimeout(STALLED_SECONDS)
            for piece in filter(None, pieces):
                caller.sendall(frame(piece))
            caller.sendall(frame(b""))
        finally:
            os._exit(0)


def frame(payload: bytes) -> bytes:
    return LENGTH.pack(len(payload)) + payload


def _send(caller: socket.socket, message: Message) -> None:
    caller.sendall(frame(pickle.dumps(message)))


def _read_frame(stream: io.BufferedReader) -> bytes:
    def exactly(size: int) -> bytes:
        if len(data := stream.read(size)) < size:
            raise EOFError
        return data

    return exactly(*LENGTH.unpack(exactly(LENGTH.size)))


def _peak_memory() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if os.uname().sysname == "Darwin" else 1024 * peak


def _cap_memory(cap: int) -> None:
    """Make allocations fail once they total `cap` bytes. macOS enforces no such limit, so there, watch."""

    def watch(most: int) -> None:
        while _peak_memory() < most:
            time.sleep(0.05)
        os._exit(1)

    if sys.platform == "linux":
        mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        if soft == resource.RLIM_INFINITY or mapped + cap < soft:
            resource.setrlimit(resource.RLIMIT_AS, (mapped + cap, hard))
        with suppress(OSError):  # If the machine runs out, it should lose a request and not its store.
            Path("/proc/self/oom_score_adj").write_text("1000")
    else:
        threading.Thread(target=watch, args=[_peak_memory() + cap], daemon=True).start()
