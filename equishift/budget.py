"""A time budget that long computations check as they go."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from equishift.errors import TimeLimitError

_deadline: ContextVar[tuple[float, float]] = ContextVar("deadline", default=(math.inf, math.inf))
_clock: ContextVar[Callable[[], float]] = ContextVar("clock", default=time.monotonic)


def count_processor_time() -> None:
    """Charge later budgets in this thread with processor time, so that waiting for a core costs nothing."""
    _clock.set(time.thread_time)


@contextmanager
def time_budget(seconds: float) -> Iterator[None]:
    """Make the library raise `TimeLimitError` once `seconds` have passed in this thread or task."""
    token = _deadline.set(min(_deadline.get(), (_clock.get()() + seconds, seconds)))
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    """Return what remains of the enclosing `time_budget`, which is infinite where there is none."""
    return _deadline.get()[0] - _clock.get()()


def check_budget() -> None:
    """Raise `TimeLimitError` if the enclosing `time_budget` is spent. Every open-ended loop calls this."""
    deadline, seconds = _deadline.get()
    if _clock.get()() > deadline:
        raise TimeLimitError(
            f"The computation did not finish within its budget of {seconds:g} s. Ask for fewer coordinates, "
            "steps or samples, or raise the budget (EQUISHIFT_TIME_BUDGET)."
        )
