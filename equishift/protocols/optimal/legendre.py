"""The generalised Legendre condition: what fast, small wiggles of the control add to the cost.

No mesh holds every frequency, so a definite Hessian on a mesh cannot show this. Let f be affine in u, with
A = ∂f/∂q and B = ∂f/∂u, and L affine in u′, with P = ∂L/∂u′. Put f for q′ in both. Then a wiggle δu adds
∫ δuᵀKδu dt, whatever its frequency, with S = ∂P/∂u and its rate taken under a constant control:

    K = ½·∂²L/∂u² − sym(∂P/∂q·B) − ½·dS/dt

For the paper's cost this is K = α − γ + sym(ηM). If S is not symmetric, wiggles that go round in circles gain
without end. Where L is not affine in u′, a wiggle adds ½·∂²L/∂u′²·δu′².
"""

from typing import Literal

import numpy as np

from equishift.arrays import Array
from equishift.costs.base import DQ, DU, Q, U, stack_points
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.equilibria import Equilibrium
from equishift.protocols.optimal.discrete.domain import Mask
from equishift.protocols.optimal.discrete.system import SmoothSystem
from equishift.protocols.optimal.discrete.trajectory import Trajectory

Verdict = Literal["positive", "singular", "negative"]

_ROUNDING = 1e-7


def legendre_at_rest(system: SmoothSystem, rest: Equilibrium, wiggling: Mask) -> Verdict:
    """Judge K at an equilibrium, for wiggles of the given pushes."""
    state, control = rest.state[None], rest.control[None]
    return _judge(system, stack_points(state, 0 * state, control, 0 * control), wiggling[None])


def legendre_along(system: SmoothSystem, path: Trajectory, push_scale: Array) -> Verdict:
    """Judge K at the nodes of a trajectory, for the pushes that could wiggle there without end."""
    freedom = system.freedom
    if freedom.confined.all():
        return "positive"
    if freedom.prices is not None:
        return "singular"
    displacements, pushes = path.states[path.moving], path.pushes[path.moving]
    points = stack_points(
        system.move.start.state + displacements,
        system.velocity(displacements, pushes),
        system.controls(pushes),
        freedom.changes_of(path.changes / path.widths[:, None]),
    )
    inside = np.minimum(pushes - freedom.lower, freedom.upper - pushes) > 1e-2 * push_scale
    return _judge(system, points, inside & ~freedom.confined)


def _judge(system: SmoothSystem, points: Array, wiggling: Mask) -> Verdict:
    """Return the worst verdict on K over points of shape (count, rows, 4)."""
    if system.freedom.prices is not None or not wiggling.any():
        return "singular" if wiggling.any() else "positive"
    lagrangian, m = system.move.lagrangian, system.shape[1]
    points[..., lagrangian.allows_jumps, DU] = 0
    hessian, jumps = lagrangian.expand(points).hessian, lagrangian.allows_jumps[:m]
    if not len(lagrangian.coupled) and (hessian[:, :m, DU, DU][wiggling & ~jumps] < 0).any():
        return "negative"
    is_separate = system.is_added and not len(lagrangian.coupled)
    least = (_least_if_separate if is_separate else _least)(system, points, hessian, wiggling & jumps)
    return "negative" if least < -_ROUNDING else "singular" if least < _ROUNDING else "positive"


def _least_if_separate(system: SmoothSystem, points: Array, hessian: Array, wiggling: Mask) -> float:
    """Return K's least eigenvalue against the size of its terms, where all but one of them is diagonal."""
    gain = system.gain
    terms = [hessian[..., DQ, DQ] / 2, hessian[..., DQ, U] / gain, hessian[..., U, U] / (2 * gain**2)]
    terms.append(-hessian[..., Q, DU] / gain)
    if not isinstance(system.move.lagrangian, QuadraticLagrangian):
        shifted, step = _shifted(system, points)
        around = system.move.lagrangian.expand(shifted).hessian
        ahead, behind = around[..., DQ, DU] + around[..., U, DU] / gain
        terms.append((behind - ahead) / (4 * step * gain))
    diagonal, size = np.sum(terms, axis=0), np.abs(terms).sum(axis=0)
    eta = hessian[..., DQ, DU] / gain
    if not eta.any():
        return float(np.min(diagonal / np.where(size > 0, size, 1), where=wiggling, initial=1.0))
    matrix = -eta[..., None] * system.model.state_jacobian(points[..., Q], points[..., U])
    size += np.abs(matrix.diagonal(axis1=1, axis2=2))
    np.einsum("kii->ki", matrix)[...] += diagonal
    return _least_eigenvalue(matrix, size, wiggling)


def _least(system: SmoothSystem, points: Array, hessian: Array, wiggling: Mask) -> float:
    """Return the same in general. If f is curved in u, K holds the costate, and the mesh must judge."""
    model, (n, m) = system.model, system.shape
    states, controls = points[:, :n, Q], points[:, :m, U]
    curved = model.second_derivatives(states, controls, np.cos(np.arange(n)) + 0 * states).uu
    if curved is not None and curved.any():
        return 1.0
    whole, in_control = _whole(system, points, hessian), model.control_jacobian(states, controls)
    in_state = whole[:, :m, DU, :n, Q] + whole[:, :m, DU, :n, DQ] @ model.state_jacobian(states, controls)
    terms = [
        whole[:, :m, U, :m, U] / 2,
        whole[:, :m, U, :n, DQ] @ in_control,
        in_control.swapaxes(1, 2) @ whole[:, :n, DQ, :n, DQ] @ in_control / 2,
        -in_state @ in_control,
    ]
    shifted, step = _shifted(system, points)
    ahead, behind = (_in_rate_and_control(system, each) for each in shifted)
    pairs = wiggling[:, :, None] & wiggling[:, None, :]
    if (np.abs(ahead - ahead.swapaxes(1, 2)) > _ROUNDING * np.abs(ahead).max())[pairs].any():
        return -1.0
    terms.append((behind - ahead) / (4 * step))
    size = np.abs(terms).sum(axis=0).diagonal(axis1=1, axis2=2)
    return _least_eigenvalue(np.sum(terms, axis=0), size, wiggling)


def _whole(system: SmoothSystem, points: Array, hessian: Array) -> Array:
    """Return all of L's second derivatives, of shape (count, rows, 4, rows, 4)."""
    whole = np.zeros((*points.shape, *points.shape[1:]))
    np.einsum("kiaib->kiab", whole)[...] = hessian
    if len(coupled := system.move.lagrangian.coupled):
        flat = whole.reshape(len(points), points[0].size, -1)
        flat[:, coupled[:, None], coupled] += system.move.lagrangian.coupling(points)
    return whole


def _in_rate_and_control(system: SmoothSystem, points: Array) -> Array:
    """Return S."""
    (n, m), whole = system.shape, _whole(system, points, system.move.lagrangian.expand(points).hessian)
    in_control = system.model.control_jacobian(points[:, :n, Q], points[:, :m, U])
    total: Array = whole[:, :m, DU, :m, U] + whole[:, :m, DU, :n, DQ] @ in_control
    return total


def _shifted(system: SmoothSystem, points: Array) -> tuple[Array, float]:
    """Return the points a moment later and earlier under a constant control, and that moment."""
    n, m = system.shape
    jacobian = system.model.state_jacobian(points[:, :n, Q], points[:, :m, U])
    step = 1e-5 / (1 / system.move.duration + np.abs(jacobian.diagonal(axis1=1, axis2=2)).max())
    motion, velocity = np.zeros(points.shape), points[:, :n, DQ]
    motion[:, :n, Q], motion[:, :n, DQ] = velocity, (jacobian @ velocity[..., None])[..., 0]
    return np.stack([points + step * motion, points - step * motion]), step


def _least_eigenvalue(matrix: Array, size: Array, wiggling: Mask) -> float:
    units = wiggling / np.sqrt(np.where(size > 0, size, size.max() or 1))
    scaled = (matrix + matrix.swapaxes(1, 2)) / 2 * units[:, :, None] * units[:, None, :]
    np.einsum("kii->ki", scaled)[...] += ~wiggling
    return float(np.linalg.eigvalsh(np.nan_to_num(scaled)).min())
