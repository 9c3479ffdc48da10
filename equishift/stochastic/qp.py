"""A small, dense, strictly convex quadratic programme."""

import numpy as np
from scipy import linalg, optimize

from equishift.arrays import Array


def minimise_quadratic(
    hessian: Array, gradient: Array, matrix: Array, floor: Array
) -> tuple[Array, Array] | None:
    """Return the step d that minimises ½dᵀHd + gᵀd with `matrix`·d ≥ `floor`, and the rows' multipliers.

    H must be positive definite. In the variables in which it is the identity, this is the shortest vector
    in a polyhedron, which Lawson and Hanson reduce to non-negative least squares. The result is `None` if no
    step meets all rows.
    """
    factor = linalg.cholesky(hessian, lower=True, check_finite=False)
    free = -linalg.cho_solve((factor, True), gradient, check_finite=False)
    shortfall = floor - matrix @ free
    if not (shortfall > 0).any():
        return free, np.zeros(len(floor))
    normals = linalg.solve_triangular(factor, matrix.T, lower=True, check_finite=False)
    lengths = np.maximum(np.linalg.norm(normals, axis=0), 1e-300)
    distance = (shortfall / lengths).max()
    system = np.vstack([normals / lengths, np.maximum(shortfall / lengths / distance, -1e12)])
    if not np.isfinite(system).all():
        return None
    sizes = np.maximum(np.linalg.norm(system, axis=0), 1.0)
    try:
        weights, residual = optimize.nnls(system / sizes, np.eye(len(system))[-1], maxiter=20 * len(floor))
    except RuntimeError:
        return None
    if residual < 1e-7:
        return None
    multipliers = weights * distance / (sizes * lengths * residual**2)
    return free + linalg.cho_solve((factor, True), matrix.T @ multipliers, check_finite=False), multipliers
