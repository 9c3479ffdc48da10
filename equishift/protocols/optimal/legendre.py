"""The generalised Legendre condition: what fast, small wiggles of the control add to the cost.

No mesh holds every frequency, so a definite Hessian on a mesh cannot show this. Where ℓ is affine in u′, a
wiggle δv = g·δu adds ∫ δvᵀKδv dt, whatever its frequency. With B = ∂²ℓ/∂u′∂v, taken at a fixed state,

    K = diag(½·∂²ℓ/∂v² − (∂²ℓ/∂q∂u′ + ½·dB/dt)/g) − sym(diag(∂²ℓ/∂q′∂u′ / g)·∂F/∂q)

For the paper's cost this is K = α − γ + sym(ηM). Elsewhere the wiggle adds ½·∂²ℓ/∂u′²·δu′².
"""

from typing import Literal

import numpy as np

from equishift.arrays import Array
from equishift.costs.base import DQ, DU, Q, U
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.equilibria import Equilibrium
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.freedom import Freedom, Mask
from equishift.protocols.optimal.discrete.path import Path
from equishift.protocols.optimal.discrete.radau import CHANGE, CONTROL, STATE

Verdict = Literal["positive", "singular", "negative"]

_ROUNDING = 1e-7


def legendre_at_rest(move: Move, rest: Equilibrium, wiggling: Mask) -> Verdict:
    """Judge K at an equilibrium, for wiggles of the given coordinates."""
    points = np.zeros((1, move.model.size, 4))
    points[..., Q], points[..., U] = rest.state, rest.control
    return _judge(move, points, wiggling[None])


def legendre_along(move: Move, freedom: Freedom, path: Path, push_scale: Array) -> Verdict:
    """Judge K at the nodes of a path, for the coordinates that could wiggle there without end."""
    unknowns, gain = path.unknowns, move.model.gain
    pushes, states = unknowns[:, CONTROL], move.start.state + unknowns[:, STATE]
    controls = move.start.control + pushes / gain
    slopes = unknowns[:, CHANGE] / (np.diff(path.time)[:, None] * gain)
    points = np.stack([states, move.model.velocity(states, controls), controls, slopes], axis=-1)
    inside = np.minimum(pushes - freedom.lower, freedom.upper - pushes) > 1e-2 * push_scale
    return _judge(move, points, inside & ~freedom.confined)


def _judge(move: Move, points: Array, wiggling: Mask) -> Verdict:
    """Return the worst verdict on K over points of shape (count, n, 4)."""
    jumps, gain = move.lagrangian.allows_jumps, move.model.gain
    points[..., jumps, DU] = 0
    hessian = move.lagrangian.expand(points).hessian
    if (hessian[..., DU, DU][wiggling & ~jumps] < 0).any():
        return "negative"
    wiggling = wiggling & jumps
    terms = [hessian[..., DQ, DQ] / 2, hessian[..., DQ, U] / gain, hessian[..., U, U] / (2 * gain**2)]
    terms.append(-hessian[..., Q, DU] / gain)
    if not isinstance(move.lagrangian, QuadraticLagrangian):
        terms.append(-_rate_of_b(move, points) / (2 * gain))
    diagonal, size = np.sum(terms, axis=0), np.abs(terms).sum(axis=0)
    eta = hessian[..., DQ, DU] / gain
    if not eta.any():
        least = float(np.min(diagonal / np.where(size > 0, size, 1), where=wiggling, initial=1.0))
    else:
        coupled = -eta[..., None] * move.model.jacobian(points[..., Q])
        size += np.abs(coupled.diagonal(axis1=1, axis2=2))
        units = wiggling / np.sqrt(np.where(size > 0, size, size.max() or 1))
        matrix = (coupled + coupled.swapaxes(1, 2)) / 2 * units[:, :, None] * units[:, None, :]
        np.einsum("kii->ki", matrix)[...] += diagonal * units**2 + ~wiggling
        least = float(np.linalg.eigvalsh(np.nan_to_num(matrix)).min())
    return "negative" if least < -_ROUNDING else "singular" if least < _ROUNDING else "positive"


def _rate_of_b(move: Move, points: Array) -> Array:
    """Return dB/dt under a constant control, by central differences."""
    jacobian = move.model.jacobian(points[..., Q])
    step = 1e-5 / (1 / move.duration + np.abs(jacobian.diagonal(axis1=1, axis2=2)).max())
    motion = np.zeros(points.shape)
    motion[..., Q], motion[..., DQ] = points[..., DQ], (jacobian @ points[..., DQ, None])[..., 0]
    hessian = move.lagrangian.expand(np.stack([points + step * motion, points - step * motion])).hessian
    ahead, behind = hessian[..., DQ, DU] + hessian[..., U, DU] / move.model.gain
    rate: Array = (ahead - behind) / (2 * step)
    return rate
