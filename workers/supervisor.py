"""Child processes that are replaced when they die or hang, and that never outlive their parent.

Children are forked, so they start in milliseconds with the kernels loaded, and import nothing anew.
"""

import ctypes
import logging
import mmap
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from types import FrameType, TracebackType
from typing import NoReturn, Self

TICK_SECONDS = 0.25
GRACE_SECONDS = 10.0
HANG_SECONDS = 10.0
"""A child with a `Pulse` that has been still for this long is killed, and so replaced."""
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
PR_SET_PDEATHSIG = 1

log = logging.getLogger(__name__)


def exit_with_parent(parent: int) -> None:
    """Have this process sent SIGTERM when `parent` dies, even by SIGKILL."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(TICK_SECONDS)
        os.kill(os.getpid(), signal.SIGTERM)

    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGTERM)
        if os.getppid() != parent:
            os._exit(0)
    else:
        threading.Thread(target=watch, daemon=True).start()


def exec_as_child(arguments: list[str], before: Callable[[], object]) -> NoReturn:
    """Call `before`, and become another program that is still sent SIGTERM when the supervisor dies.

    Linux keeps that promise across an exec. Elsewhere the exec ends the thread that watches the parent, so a
    process takes over, and leaves when the program does.
    """
    program, supervisor = os.getpid(), multiprocessing.parent_process()
    if sys.platform != "linux" and supervisor is not None and os.fork() == 0:
        while os.getppid() == program and not wait([supervisor.sentinel], TICK_SECONDS):
            pass
        if os.getppid() == program:
            os.kill(program, signal.SIGTERM)
        os._exit(0)
    before()
    os.execv(arguments[0], arguments)


def explain_exit(code: int) -> str:
    return f"was killed by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with {code}"


class Pulse:
    """A byte of shared memory, which a child sets to show that it is not stuck, and its supervisor clears."""

    def __init__(self) -> None:
        self._byte = mmap.mmap(-1, 1)
        self._still_seconds = 0.0
        self._checked = time.monotonic()

    def beat(self) -> None:
        self._byte[0] = 1

    def has_stopped(self) -> bool:
        # While the supervisor itself was held up, the child may have been too, so that time hardly counts.
        elapsed, self._checked = min(time.monotonic() - self._checked, 2 * TICK_SECONDS), time.monotonic()
        self._still_seconds = 0.0 if self._byte[0] else self._still_seconds + elapsed
        self._byte[0] = 0
        return self._still_seconds > HANG_SECONDS


@dataclass
class Child:
    """A job for a process. `on_exit` is told the id of each process that has ended."""

    name: str
    run: Callable[[], object]
    on_exit: Callable[[int], object] = lambda pid: None
    pulse: Pulse | None = None
    pause: float = 1.0
    """The least time between two starts, so that a child which cannot run does not spin."""
    is_disposable: bool = False
    """Whether its end is routine. It is then replaced without delay, and with no warning."""
    process: BaseProcess | None = None
    started: float = 0.0


class Supervisor:
    """Keeps children running. Leaving its `with` block stops them, the last started first."""

    def __init__(self) -> None:
        self._groups: list[tuple[Child, ...]] = []
        self._stopping = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._handle_stop_signals()
        for group in reversed(self._groups):
            for child in group:
                if child.process is not None:
                    child.process.terminate()
            for child in group:
                self._reap(child)

    def start(self, *children: Child) -> None:
        self._handle_stop_signals()
        self._groups.append(children)
        for child in children:
            self._fork(child)

    def run(self, chore: Callable[[], object]) -> None:
        """Replace dead children, and call `chore` a few times a second, until a signal says to stop."""
        children = [child for group in self._groups for child in group]
        while not self._stopping:
            for child in children:
                self._keep_alive(child)
            chore()
            if wait(
                [each.process.sentinel for each in children if each.process and each.is_disposable],
                TICK_SECONDS,
            ):
                time.sleep(0.005)  # Its pipe closes a moment before it can be reaped.

    def _keep_alive(self, child: Child) -> None:
        if child.process is not None and child.pulse and child.pulse.has_stopped():
            log.error("The %s has hung for %g s; killing it.", child.name, HANG_SECONDS)
            child.process.kill()
            child.pulse.beat()
        if child.process is not None and (code := child.process.exitcode) is not None:
            level = logging.DEBUG if child.is_disposable else logging.WARNING
            log.log(level, "The %s %s; starting another.", child.name, explain_exit(code))
            self._reap(child)
        if child.process is None and time.monotonic() > child.started + child.pause:
            self._fork(child)

    def _handle_stop_signals(self) -> None:
        def stop(signum: int, frame: FrameType | None) -> None:
            self._stopping = True

        for signum in STOP_SIGNALS:
            if signum != signal.SIGHUP or signal.getsignal(signum) != signal.SIG_IGN:  # Respect nohup.
                signal.signal(signum, stop)

    def _fork(self, child: Child) -> None:
        parent = os.getpid()

        def begin() -> None:
            # In a group of its own, Ctrl-C misses it, and the supervisor can stop the store last.
            with suppress(PermissionError):
                os.setpgid(0, 0)
            for signum in STOP_SIGNALS:
                signal.signal(signum, signal.SIG_DFL)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
            exit_with_parent(parent)
            child.run()

        # Held back until the child has dropped the supervisor's handler, which would swallow them.
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            process = multiprocessing.get_context("fork").Process(target=begin, name=child.name)
            process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        child.process, child.started = process, time.monotonic()
        if child.pulse:
            child.pulse.beat()

    def _reap(self, child: Child) -> None:
        if (process := child.process) is None:
            return
        # Not `join` with a timeout, which watches a pipe that the store's exec has closed.
        deadline = time.monotonic() + GRACE_SECONDS
        while process.is_alive() and time.monotonic() < deadline:
            time.sleep(0.01)
        process.kill()
        process.join()
        child.on_exit(process.pid or 0)
        process.close()
        child.process = None
