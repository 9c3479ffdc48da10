"""What the optimiser needs to know of a cost's form."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.costs import Work
from equishift.costs.base import DQ, DU, Q, U
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.formulas.evaluate import Formulas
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
    energy: Formulas | None = None
    """If the cost is a work, written as the heat ∫L dt plus the change of E(q, u), that energy."""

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
        if (heat := _heat(move, len(origin))) is not None:
            return cls(origin, heat, prices, _UNCOUPLED, False, False, move.model.hamiltonian)
        coupled = np.asarray(lagrangian.coupled, dtype=np.intp)
        return cls(
            origin, None, prices, coupled, *(_probe_jumps(move, origin) if can_jump else (False, False))
        )


def _heat(move: Move, rows: int) -> Array | None:
    """Return the matrices H of the heat Σ ζ·velocity², if the cost is the work on a model with friction ζ.

    A quadrature of ∂E/∂u·u′ misses a narrow well that the control sweeps past, and an optimiser would feed on
    that error. The first law needs no such quadrature.
    """
    model, n = move.model, move.model.size
    is_work = isinstance(move.cost, Work) and len(move.lagrangian.coupled) > 0
    if not (is_work and model.hamiltonian and model.noise and model.thermal_energy):
        return None
    heat, diffusion = np.zeros((rows, 4, 4)), model.noise.diffusion / model.thermal_energy
    if model.mass is None:
        heat[:n, DQ, DQ] = 2 / diffusion
    else:
        heat[n // 2 : n, Q, Q] = 2 * diffusion[n // 2 :] * model.mass**2
    # Einstein's relation gave ζ. Check at one point that friction is all that the energy is lost to.
    shares = 0.3 + 0.5 * np.cos(np.arange(n))
    state = move.start.state + shares * (np.abs(move.target.state - move.start.state).max() or 1.0)
    velocity = model.velocity(state, move.start.control)
    lost = -model.hamiltonian.jacobian(np.append(state, move.start.control), 0, n)[0] @ velocity
    expected = (heat[:n, DQ, DQ] @ velocity**2 + heat[:n, Q, Q] @ state**2) / 2
    return heat if abs(lost - expected) <= 1e-6 * expected else None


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
