"""How much work one study may ask for, and how its points are checked before it begins."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from equishift.budget import time_budget
from equishift.errors import EquishiftError, TimeLimitError, TooLargeError

MAX_TOTAL_SECONDS = 7 * 86_400
"""The estimated work of all points on one core. Each estimator has its own limits for a single point."""
MAX_SOLVE_SECONDS = 120
"""For a point's protocol or equilibrium."""

_PROBES = 12


def check_work(seconds: float) -> float:
    """Return the estimated work, unless it is past the limit."""
    if not seconds <= MAX_TOTAL_SECONDS:
        raise TooLargeError(
            f"This would take about {seconds / 86_400:.3g} days on one core, and the limit is "
            f"{MAX_TOTAL_SECONDS // 86_400}. Ask for fewer trials or points, or a shorter window; for rare "
            "failures, use the estimator `fokker_planck` or `splitting`.",
            "/trials",
        )
    return seconds


@contextmanager
def solving_budget() -> Iterator[None]:
    """Make a point whose solve does not end fail on its own, for not every point was checked."""
    try:
        with time_budget(MAX_SOLVE_SECONDS):
            yield
    except TimeLimitError:
        raise TimeLimitError(
            f"Solving for this point took over {MAX_SOLVE_SECONDS} s. Ask for fewer coordinates, "
            "steps or samples."
        ) from None


def typical_seconds(check: Callable[[int], float], order: Sequence[int]) -> float:
    """Return the mean work of the first and the last point in `order` that pass their `check`.

    Checking a point means solving for its protocol, so only a few are tried. A point that fails spares the
    others: the request is refused only if it is too large, or if no point seems to have an answer.
    """
    places = np.unique(np.linspace(0, len(order) - 1, _PROBES).round().astype(int))
    waiting = [order[place] for place in places]
    seconds: list[float] = []
    errors: list[EquishiftError] = []
    while waiting and len(seconds) < 2:
        try:
            seconds.append(check(waiting.pop(-1 if seconds else 0)))
        except TooLargeError:
            raise
        except TimeLimitError:
            if not seconds:
                raise
            break
        except EquishiftError as error:
            errors.append(error)
    if not seconds and (len(errors) == len(order) or len({error.detail for error in errors}) == 1):
        raise errors[0]
    return sum(seconds) / len(seconds) if seconds else 0.0
