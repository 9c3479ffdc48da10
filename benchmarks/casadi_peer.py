"""A community's least-cost problem as CasADi programs for IPOPT, vectorised over the mesh.

`reduced` is the problem after the substitution u = q′ − F(q), which leaves no constraints. `collocation` is
the usual direct transcription, which can also hold limits and exact arrival. Both stay in MX form:
expanded to SX they build 4 to 10 times slower, and solve no faster.
"""

import casadi as ca
import numpy as np
from numpy.polynomial import legendre
from numpy.polynomial import polynomial as poly

from equishift.costs import Effort

_IPOPT = {"print_level": 0, "sb": "yes", "mu_strategy": "adaptive"}


class Program:
    """A built problem, with its guess and bounds."""

    def __init__(self, nlp, tolerance, **arguments):
        self._solver = ca.nlpsol(
            "peer", "ipopt", nlp, {"print_time": False, "ipopt": {**_IPOPT, "tol": tolerance}}
        )
        self._arguments = arguments

    def solve(self):
        """Return the least cost, or NaN if IPOPT fails."""
        result = self._solver(**self._arguments)
        return float(result["f"]) if self._solver.stats()["success"] else np.nan


def _drift(model, states):
    return states * (
        ca.repmat(ca.DM(model.growth_rates), 1, states.shape[1]) + ca.DM(model.interactions) @ states
    )


def _basis(nodes, points, derivative=0):
    """Return each Lagrange polynomial on `nodes`, or its derivative, at `points`: a row for each node."""
    return poly.polyval(
        points, poly.polyder(np.linalg.inv(poly.polyvander(nodes, len(nodes) - 1)), derivative)
    )


def _along(block, intervals):
    """Return the sparse matrix that applies `block` to each interval's columns, which share their ends."""
    rows, columns = block.shape
    matrix = np.zeros(((rows - 1) * intervals + 1, columns * intervals))
    for k in range(intervals):
        matrix[k * (rows - 1) : k * (rows - 1) + rows, k * columns : (k + 1) * columns] = block
    return ca.sparsify(ca.DM(matrix))


def reduced(move, degree, intervals, tolerance):
    """Least work without limits: W = q₀·u₀ − q(τ)·u₁ + ∫ q′·(q′ − F(q)) dt, by Gauss quadrature."""
    size, width, start = move.model.size, move.duration / intervals, move.start.state
    roots, weights = legendre.leggauss(degree)
    nodes, points = np.linspace(0, 1, degree + 1), (roots + 1) / 2
    unknowns = ca.MX.sym("q", size, degree * intervals)
    path = ca.horzcat(ca.DM(start), unknowns)
    states = path @ _along(_basis(nodes, points), intervals)
    velocities = path @ _along(_basis(nodes, points, 1) / width, intervals)
    power = ca.sum1(velocities * (velocities - _drift(move.model, states)))
    work = power @ ca.DM(np.tile(weights * width / 2, intervals)) - ca.dot(
        path[:, -1], ca.DM(move.target.control)
    )
    nlp = {"x": ca.vec(unknowns), "f": work + start @ move.start.control}
    return Program(nlp, tolerance, x0=np.tile(start, degree * intervals))


def collocation(move, cost, degree, intervals, tolerance):
    """Least work or effort by Radau collocation, with a control that is straight between nodes."""
    size, width, start, bounds = move.model.size, move.duration / intervals, move.start.state, move.bounds
    points = np.array(ca.collocation_points(degree, "radau"))
    weights = ca.DM(
        np.tile(
            np.linalg.solve(np.vander(points, increasing=True).T, 1 / np.arange(1, degree + 1)), intervals
        )
        * width
    )
    states, nodes = ca.MX.sym("q", size, degree * intervals), ca.MX.sym("u", size, intervals + 1)
    velocities = ca.horzcat(ca.DM(start), states) @ _along(
        _basis(np.append(0, points), points, 1) / width, intervals
    )
    controls = nodes @ _along(np.array([1 - points, points]), intervals)
    if isinstance(cost, Effort):
        total = ca.sum1(controls**2) @ weights
    else:
        total = ca.sum1(velocities * controls) @ weights - ca.dot(states[:, -1], ca.DM(move.target.control))

    shares = ((np.arange(intervals)[:, None] + points) / intervals).reshape(-1, 1)
    guess = [start + shares * (move.target.state - start), np.linspace(0, move.target.control, intervals + 1)]
    lower = [np.zeros(guess[0].shape), np.tile(bounds.lower, (intervals + 1, 1))]
    upper = [np.full(guess[0].shape, np.inf), np.tile(bounds.upper, (intervals + 1, 1))]
    if move.arrival == "exact":
        lower[0][-1] = upper[0][-1] = move.target.state
    constraints, room = [velocities - _drift(move.model, states) - controls], [np.zeros(guess[0].shape)]
    if np.isfinite(bounds.slew).any():
        lower[1][[0, -1]] = upper[1][[0, -1]] = guess[1][[0, -1]]
        constraints.append(nodes[:, 1:] - nodes[:, :-1])
        room.append(np.tile(bounds.slew * width, (intervals, 1)))
    x0, lbx, ubx, ubg = (np.vstack(parts).ravel() for parts in (guess, lower, upper, room))
    nlp = {"x": ca.veccat(states, nodes), "f": total, "g": ca.veccat(*constraints)}
    return Program(nlp, tolerance, x0=x0, lbx=lbx, ubx=ubx, lbg=-ubg, ubg=ubg)
