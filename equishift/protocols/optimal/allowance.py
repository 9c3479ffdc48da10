"""A share of the time budget, for work that only improves on a result already in hand."""

import math
from contextlib import AbstractContextManager, nullcontext

from equishift.budget import seconds_left, time_budget


class BudgetShare:
    """This share of what is left of the time budget now."""

    def __init__(self, share: float) -> None:
        left = seconds_left()
        self._reserve = (1 - share) * left if math.isfinite(left) else 0.0

    def binding(self, has_result: bool) -> AbstractContextManager[None]:
        """Return a budget that ends with the allowance. With nothing in hand, all the time may be used."""
        return time_budget(seconds_left() - self._reserve) if has_result else nullcontext()
