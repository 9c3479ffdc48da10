"""What the optimiser needs to know of a cost's form."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.costs.base import DQ, DU, Q, U
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.freedom import Freedom

_UNCOUPLED = np.zeros(0, dtype=np.intp)


class Terms(NamedTuple):
    """The form of L, in a row of (x, x′, v, v′) for each coordinate or push."""

    origin: Array
    """What to add to those rows, to get the arguments of L."""
    quadratic: Array | None
    """If each row's term is ½zᵀHz + price·v, the matrices H."""
    prices: Array
    coupled: NDArray[np.intp]
    """The arguments that have second derivatives across rows."""
    charges_jumps: bool
    charges_velocity_in_jumps: bool

    @classmethod
    def of(cls, move: Move, freedom: Freedom) -> "Terms":
        lagrangian, n, m = move.lagrangian, move.model.size, len(freedom.final)
        origin, prices = np.zeros((max(n, m), 4)), np.zeros(max(n, m))
        if freedom.prices is not None:
            prices[:m] = freedom.prices
            return cls(origin, np.zeros((*origin.shape, 4)), prices, _UNCOUPLED, False, False)
        origin[:n, Q], origin[:m, U] = move.start.state, move.start.control
        can_jump = bool(freedom.jumping.any())
        if isinstance(lagrangian, QuadraticLagrangian):
            in_rate = lagrangian.hessian[:m, DU][freedom.jumping]
            charged = bool(in_rate.any()), bool(in_rate[:, DQ].any())
            return cls(origin - lagrangian.origin, lagrangian.hessian, prices, _UNCOUPLED, *charged)
        coupled = np.asarray(lagrangian.coupled, dtype=np.intp)
        return cls(
            origin, None, prices, coupled, *(_probe_jumps(move, origin) if can_jump else (False, False))
        )


def _probe_jumps(move: Move, origin: Array) -> tuple[bool, bool]:
    """Tell whether ∂L/∂u′ is anywhere not zero, and whether it depends on q′, from scattered points."""
    lagrangian, n, m = move.lagrangian, move.model.size, move.model.control_size
    sizes = np.zeros(origin.shape)
    sizes[:n, Q], sizes[:m, U] = (
        move.target.state - move.start.state,
        move.target.control - move.start.control,
    )
    sizes[:n, Q][sizes[:n, Q] == 0] = np.abs(sizes[:, Q]).max() or 1.0
    sizes[:m, U][sizes[:m, U] == 0] = np.abs(sizes[:, U]).max() or 1.0
    sizes[:, DQ], sizes[:, DU] = sizes[:, Q] / move.duration, sizes[:, U] / move.duration
    shares = np.sin(np.arange(1.0, 1 + 8 * origin.size) ** 2).reshape(8, *origin.shape)
    shares[:4] = np.abs(shares[:4])
    points = np.stack([origin + shares * sizes] * 2)
    points[1, ..., DQ] *= 0.7
    slopes = lagrangian.expand(points).gradient[..., :m, DU][..., lagrangian.allows_jumps[:m]]
    if not np.isfinite(slopes).all(axis=(0, 2)).any():
        return True, True
    return bool((np.abs(slopes) > 0).any()), bool((np.abs(slopes[0] - slopes[1]) > 0).any())
