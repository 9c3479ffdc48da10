"""The running cost of a noisy trial, as a rate whose mean over the state's law is the mean cost's."""

from functools import cached_property

import numpy as np
import symengine as se

from equishift.arrays import Array
from equishift.costs import Lagrangian, Work
from equishift.costs.base import DQ, DU, Q, row_count, stack_points
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.costs.symbolic import ROW_SYMBOLS, CoupledLagrangian, SymbolicLagrangian, point_symbols
from equishift.errors import InvalidRequestError
from equishift.formulas.evaluate import Formulas, joined
from equishift.formulas.forward import tape_values
from equishift.formulas.parse import Expr
from equishift.models.noise import Noise
from equishift.protocols.move import Move


class MeanCost:
    """L(q, f, u, u′) + Σᵢ aᵢ·∂²L/∂qᵢ∂qᵢ′, with the drift f and half the noise's variance a.

    L must be affine in each q′ that white noise drives. Its product with dq is Stratonovich's, which keeps
    the chain rule, and the sum is what that adds to Itô's. An absorbed trial pays only the terms that are
    free of the state.

    Raises
    ------
    InvalidRequestError
        If the cost has no mean.
    """

    def __init__(self, move: Move, noise: Noise) -> None:
        self.move, self.noise, self.is_work = move, noise, isinstance(move.cost, Work)
        self._symbols = symbols = point_symbols(row_count(move.model))
        self._formula = formula = _formula(move.lagrangian, symbols)
        self._formulas = Formulas(symbols, [formula])
        self._of_state = {*symbols[Q::4], *symbols[DQ::4]}
        used = formula.free_symbols
        self.depends_on_state = not used.isdisjoint(self._of_state)
        self.depends_on_rate = not used.isdisjoint(symbols[DU::4])
        self._noisy = [int(i) for i in np.flatnonzero(noise.diffusion) if symbols[4 * i + DQ] in used]
        self._check_affine()
        self._crossed = [formula.diff(symbols[4 * i + DQ]).diff(symbols[4 * i + Q]) for i in self._noisy]

    @cached_property
    def degree(self) -> int:
        """The degree of L in the state and its rate: 0, 1, 2, or 3 for any other dependence."""
        inputs = [index for index, symbol in enumerate(self._symbols) if symbol in self._of_state]
        if (degree := self._formulas.degrees(inputs)[0]) <= 1:
            return degree
        if self._formula.atoms(se.Piecewise):
            return 3
        return 1 + max(1, *Formulas(self._symbols, self._state_gradient).degrees(inputs))

    @cached_property
    def has_fixed_curvature(self) -> bool:
        """Whether L is at most quadratic in the state, with second derivatives that are numbers."""
        return self.degree <= 2 and not any(
            slope.diff(symbol).free_symbols
            for slope in self._state_gradient
            for symbol in slope.free_symbols & self._of_state
        )

    @property
    def has_fixed_correction(self) -> bool:
        """Whether Stratonovich's correction is a number."""
        if any(each.free_symbols for each in self._crossed):
            return False
        return self.noise.kind == "additive" or not any(float(each) for each in self._crossed)

    def rate(
        self, states: Array, controls: Array, rates: Array, jumps: Array, is_noisy: bool = True
    ) -> Array:
        """Return the rate at states of shape (stages, points, n), for controls and u′ of shape (stages, m).

        `jumps` is 1 at the stages of a jump, and else 0. A jump takes no time, so there only the part due to
        u′ is paid.
        """
        points = self._points(states, controls, rates)
        table = _paid(self._formulas, points, jumps)[..., 0]
        if is_noisy and any(each.free_symbols or float(each) for each in self._crossed):
            diffusions = self.noise.diffusion_at(states, controls[:, None])[..., self._noisy]
            table += (_paid(self._corrections, points, jumps) * diffusions).sum(axis=-1)
        return table

    def slopes(self, states: Array, controls: Array, rates: Array, jumps: Array) -> Array:
        """Return the gradient of L in (q, q′, u, u′) for the same arguments, in two last axes (row, 4)."""
        points = self._points(states, controls, rates)
        gradient = self._gradient(points)
        if len(rows := np.flatnonzero(jumps)):
            gradient[rows, ..., :DU] -= self._gradient(_still(points[rows]))[..., :DU]
        return gradient

    def control_part(self, controls: Array, rates: Array, jumps: Array) -> Array:
        """Return the rate that an absorbed trial pays at each stage: all of an effort, and no work."""
        nowhere = np.zeros(self.move.model.size)
        return _paid(self._control_part, stack_points(nowhere, nowhere, controls, rates), jumps)[..., 0]

    def energy(self, states: Array, controls: Array) -> Array:
        """Return the energy whose changes are the work: the model's own, or else the tilt −q·u."""
        energy = self.move.model.energy
        return energy(states, controls) if energy else -(states * controls).sum(axis=-1)

    def _points(self, states: Array, controls: Array, rates: Array) -> Array:
        velocities = states
        if self._uses_velocity:
            velocities = self.move.model.velocity(states, controls[:, None])
        return stack_points(states, velocities, controls[:, None], rates[:, None])

    def _gradient(self, points: Array) -> Array:
        arguments = joined(points.reshape(-1, len(self._symbols)), np.ones(1))
        return tape_values(self._formulas.adjoint_tape, arguments).reshape(points.shape)

    @cached_property
    def _uses_velocity(self) -> bool:
        return not self._formula.free_symbols.isdisjoint(self._symbols[DQ::4])

    @cached_property
    def _state_gradient(self) -> list[Expr]:
        return [self._formula.diff(symbol) for symbol in self._formula.free_symbols & self._of_state]

    @cached_property
    def _corrections(self) -> Formulas:
        return Formulas(self._symbols, self._crossed)

    @cached_property
    def _control_part(self) -> Formulas:
        terms = [] if self.is_work else _terms(self._formula)
        free = [term for term in terms if term.free_symbols.isdisjoint(self._of_state)]
        return Formulas(self._symbols, [se.Add(se.RealDouble(0.0), *free)])

    def _check_affine(self) -> None:
        rates = [4 * i + DQ for i in self._noisy]
        if not rates or self._formulas.degrees(rates)[0] <= 1:
            return
        points = np.random.default_rng(0).uniform(0.1, 0.9, (4, len(self._symbols)))
        curvature = self._formulas.hessian(points, np.ones(1))[:, rates][:, :, rates]
        is_kinked = any(
            each.free_symbols & {self._symbols[rate] for rate in rates}
            for each in self._formula.atoms(se.Piecewise)
        )
        if curvature.any() or is_kinked:
            raise InvalidRequestError(
                "The cost has no mean under this noise. White noise makes the velocity infinite at every "
                "instant, so a cost may be proportional to it, but may not square it or take its size. "
                "Charge for the control instead, as `cost: effort` does, or give the model a `mass` and "
                "charge for its velocity.",
                "/cost",
                remedies=[{"cost": "effort"}],
            )


def _paid(formulas: Formulas, points: Array, jumps: Array) -> Array:
    flat = (*points.shape[1:-2], -1)
    table = formulas(points.reshape(len(points), *flat))
    if len(rows := np.flatnonzero(jumps)):
        still = formulas(_still(points[rows]).reshape(len(rows), *flat))
        table[rows] -= still * jumps[rows].reshape(-1, *[1] * (still.ndim - 1))
    return table


def _still(points: Array) -> Array:
    points[..., DU] = 0.0
    return points


def _terms(formula: Expr) -> list[Expr]:
    """Return a sum's terms, with any constant factor in front of it multiplied in."""
    if formula.is_Add:
        return [term for each in formula.args for term in _terms(each)]
    if formula.is_Mul and len(formula.args) == 2 and formula.args[0].is_Number:
        return [formula.args[0] * term for term in _terms(formula.args[1])]
    return [formula]


def _formula(lagrangian: Lagrangian, symbols: list[Expr]) -> Expr:
    """Return L as one expression in the symbols of a whole point."""
    if isinstance(lagrangian, CoupledLagrangian):
        return lagrangian.formula
    if isinstance(lagrangian, SymbolicLagrangian):
        rows = (dict(zip(ROW_SYMBOLS, symbols[i : i + 4], strict=True)) for i in range(0, len(symbols), 4))
        return se.Add(*(term.xreplace(row) for term, row in zip(lagrangian.terms, rows, strict=False)))
    if isinstance(lagrangian, QuadraticLagrangian):
        offsets = [
            each - at if at else each for each, at in zip(symbols, lagrangian.origin.flat, strict=True)
        ]
        products = (
            float(lagrangian.hessian[i, a, b] / (1 + (a == b))) * offsets[4 * i + a] * offsets[4 * i + b]
            for i, a, b in np.argwhere(np.triu(lagrangian.hessian))
        )
        return se.Add(se.RealDouble(0.0), *products)
    raise InvalidRequestError(
        "A mean cost needs the cost's formula. Let the cost return a `QuadraticLagrangian` or a "
        "`SymbolicLagrangian`.",
        "/cost",
    )
