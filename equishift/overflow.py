"""How the library's entry points deal with the limits of floating-point numbers."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from equishift.errors import NotConvergedError


@contextmanager
def tolerating_overflow() -> Iterator[None]:
    """Let a trial step overflow in silence, since results are checked; refuse if an exception follows."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise NotConvergedError(
            "The problem's numbers span too wide a range for floating-point arithmetic. Check them for a "
            "slip of units, or choose units in which they are nearer to 1."
        ) from error
