"""A least-cost problem as a CasADi program for IPOPT: Radau collocation, vectorised over the mesh.

The control is straight between nodes, or constant over each stretch if it is held. The program stays in MX
form, which builds several times faster than SX does, unless it is asked to `expand`.
"""

import time
from itertools import count

import casadi as ca
import numpy as np
from numpy.polynomial import polynomial as poly
from scipy import sparse

from equishift.models import LotkaVolterra
from equishift.protocols.move import Move

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "mu_strategy": "adaptive",
    "tol": 1e-6,
    "max_iter": 150,
    "max_cpu_time": 2,
    "bound_relax_factor": 0,
}


class Program:
    """A case on an even mesh. `seconds` adds up the processor time of its build and of its solves."""

    def __init__(self, case, move: Move, degree, intervals, expand=False):
        began, model, bounds = time.process_time(), move.model, move.bounds
        points = np.array(ca.collocation_points(degree, "radau"))
        width = move.duration / intervals
        weights = np.linalg.solve(np.vander(points, increasing=True).T, 1 / np.arange(1, degree + 1))
        self.shares = ((np.arange(intervals)[:, None] + points) / intervals).ravel()
        if bounds.hold:
            stretches = len(move.hold_edges) - 1
            self.knots = (np.arange(stretches) + 0.5) / stretches
            spread = sparse.kron(sparse.eye(stretches), np.ones((1, degree * intervals // stretches)))
        else:
            self.knots, spread = (
                np.linspace(0, 1, intervals + 1),
                _along(np.array([1 - points, points]), intervals),
            )
        states = ca.MX.sym("q", model.size, len(self.shares))
        nodes = ca.MX.sym("u", model.control_size, len(self.knots))
        slopes = _along(_slopes(np.append(0, points), points) / width, intervals)
        velocities, controls = ca.horzcat(ca.DM(move.start.state), states) @ _dm(slopes), nodes @ _dm(spread)
        q, u = ca.vertsplit(states), ca.vertsplit(controls)
        total = case.running(q, u, ca) @ ca.DM(np.tile(weights, intervals) * width) + case.terminal(
            states[:, -1]
        )
        drift = (
            _community(model, states, controls)
            if isinstance(model, LotkaVolterra)
            else ca.vertcat(*case.drift(q, u, ca))
        )
        nlp = {"x": ca.veccat(states, nodes), "f": total, "g": ca.vec(velocities - drift)}
        self._solver = ca.nlpsol(
            "peer",
            "ipopt",
            nlp,
            {"print_time": False, "expand": expand, "show_eval_warnings": False, "ipopt": _IPOPT},
        )
        floor = np.where(model.nonnegative, 0.0, case.floor)
        lower, upper = np.tile(floor, (len(self.shares), 1)), np.full((len(self.shares), model.size), np.inf)
        if move.arrival != "relax":
            lower[-1] = np.maximum(floor, move.target.state - move.tolerance)
            upper[-1] = move.target.state + move.tolerance
        self._bounds = {
            "lbx": np.append(lower, np.tile(bounds.lower, len(self.knots))),
            "ubx": np.append(upper, np.tile(bounds.upper, len(self.knots))),
        }
        self.seconds = time.process_time() - began

    def solve(self, guess):
        """Return the least cost, or infinity if IPOPT fails, and the solution as a guess for other meshes."""
        began = time.process_time()
        states = guess(self.shares)[0]
        result = self._solver(x0=np.append(states, guess(self.knots)[1]), lbg=0, ubg=0, **self._bounds)
        self.seconds += time.process_time() - began
        found = result["x"].full().ravel()
        parts = (self.shares, found[: states.size]), (self.knots, found[states.size :])

        def solution(shares):
            return [
                np.array([np.interp(shares, at, each) for each in values.reshape(len(at), -1).T]).T
                for at, values in parts
            ]

        return float(result["f"]) if self._solver.stats()["success"] else np.inf, solution


def guesses(move):
    """Yield what a user would try: the straight line, a late and an early crossing, and then random waves."""
    start, target, random = move.start, move.target, np.random.default_rng(0)
    distance = target.state - start.state
    reach = np.where(distance != 0, np.abs(distance), np.abs(distance).max())
    for index in count():
        middle, width = (
            ((0.5, 1), (0.75, 0.4), (0.25, 0.4))[index]
            if index < 3
            else random.uniform((0.2, 0.2), (0.8, 0.4))
        )
        waves = (index >= 3) * 0.15 * reach * random.standard_normal((6, len(reach)))
        pushes = (index >= 3) * random.standard_normal((6, len(start.control)))

        def guess(shares, middle=middle, width=width, waves=waves, pushes=pushes):
            passed = np.clip((shares[:, None] - middle) / width + 0.5, 0, 1)
            sines = np.sin(np.pi * np.outer(shares, np.arange(1, 7)))
            ramp = start.control + shares[:, None] * (target.control - start.control)
            return start.state + passed * distance + sines @ waves, ramp + 0.3 * sines @ pushes

        yield guess


def _community(model, states, controls):
    rates = ca.repmat(ca.DM(model.growth_rates), 1, states.shape[1]) + ca.DM(model.interactions) @ states
    if model.has_added_control:
        return states * rates + controls
    packed = model.packed
    return states * (rates + _dm(packed.susceptibilities.T) @ controls) + _dm(packed.inflow.T) @ controls


def _slopes(nodes, points):
    """Return the slope of each Lagrange polynomial on `nodes` at `points`: a row for each node."""
    return poly.polyval(points, poly.polyder(np.linalg.inv(poly.polyvander(nodes, len(nodes) - 1))))


def _along(block, intervals):
    """Return the sparse matrix that applies `block` to each interval's columns, which share their ends."""
    (rows, columns), (k, i, j) = block.shape, np.indices((intervals, *block.shape)).reshape(3, -1)
    return sparse.coo_matrix((block[i, j], (k * (rows - 1) + i, k * columns + j)))


def _dm(matrix):
    return ca.DM(sparse.csc_matrix(matrix))
