"""Evaluate expressions and their derivatives over NumPy arrays, by running and differentiating a tape."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import symengine as se

from equishift.arrays import Array
from equishift.formulas.forward import tape_jacobians, tape_rounding, tape_values
from equishift.formulas.graph import Graph
from equishift.formulas.parse import Expr
from equishift.formulas.record import record
from equishift.formulas.reverse import adjoint_of
from equishift.formulas.tape import Tape


class Formulas:
    """A function from the last axis of an array, which holds `inputs`, to one that holds `outputs`.

    `parameters` gives a number to each other symbol θ in the outputs. They are data on the tape:
    `with_parameters` changes them, and records nothing again.
    """

    def __init__(
        self, inputs: Sequence[Expr], outputs: Sequence[Expr], parameters: Mapping[Expr, float] | None = None
    ) -> None:
        self.inputs = list(inputs)
        self._template = _Template(self.inputs, list(outputs), list(parameters or {}))
        self._theta = np.array(list((parameters or {}).values()), dtype=np.float64)

    def with_parameters(self, values: Sequence[float]) -> "Formulas":
        """Return the same formulas with other numbers for their parameters, in order."""
        sibling = object.__new__(Formulas)
        sibling.inputs, sibling._template = self.inputs, self._template
        sibling._theta = np.array(values, dtype=np.float64)
        return sibling

    @cached_property
    def outputs(self) -> list[Expr]:
        """The expressions, with numbers for the parameters."""
        numbers = dict(zip(self._template.parameters, map(se.RealDouble, self._theta), strict=True))
        return [each.subs(numbers) if numbers else each for each in self._template.outputs]

    @property
    def graph(self) -> Graph:
        return self._template.graph

    @cached_property
    def tape(self) -> Tape:
        return self._template.forward(self._theta)

    @cached_property
    def adjoint_tape(self) -> Tape:
        """From the inputs x, and then a weight wᵢ for each output yᵢ, to Σᵢ wᵢ·∂yᵢ/∂x."""
        return self._template.adjoint(self._theta)

    def __call__(self, values: Array) -> Array:
        return tape_values(self.tape, _rows(values)).reshape(*values.shape[:-1], len(self.tape.outputs))

    def jacobian(self, values: Array, first: int = 0, end: int | None = None) -> Array:
        """Return ∂yᵢ/∂xⱼ in two last axes (i, j), for the inputs from `first` up to `end`."""
        rows = tape_jacobians(self.tape, _rows(values), first, len(self.inputs) if end is None else end)
        return rows.reshape(*values.shape[:-1], *rows.shape[1:])

    def hessian(self, values: Array, weights: Array) -> Array:
        """Return Σᵢ wᵢ·∂²yᵢ/∂xⱼ∂xₖ in two last axes (j, k), by forward mode over reverse."""
        size, points = len(self.inputs), joined(values, weights)
        return tape_jacobians(self.adjoint_tape, _rows(points), 0, size).reshape(
            *points.shape[:-1], size, size
        )

    def rounding(self, point: Array) -> Array:
        """Return for each output the size of the terms that cancel in it, which its rounding scales with."""
        return tape_rounding(self.tape, _rows(point)[0])

    def degrees(self, variables: Iterable[int]) -> list[int]:
        """Return for each output whether it is constant (0), affine (1) or neither (2) in these inputs."""
        degree = self.graph.degrees(variables)
        return [degree[result] for result in self.graph.results]


def joined(first: Array, second: Array) -> Array:
    """Return two arrays side by side along their last axis, with their leading axes broadcast."""
    if first.shape[:-1] == second.shape[:-1]:
        return np.concatenate([first, second], axis=-1)
    size = first.shape[-1]
    both = np.empty((*np.broadcast_shapes(first.shape[:-1], second.shape[:-1]), size + second.shape[-1]))
    both[..., :size], both[..., size:] = first, second
    return both


def _rows(values: Array) -> Array:
    """Return a writable matrix in C order, so that the kernels need one signature."""
    rows = np.ascontiguousarray(values, dtype=np.float64).reshape(-1, values.shape[-1] or 1)
    return rows if rows.flags.writeable else rows.copy()


class _Template:
    """What formulas that differ only in θ share."""

    def __init__(self, inputs: list[Expr], outputs: list[Expr], parameters: list[Expr]) -> None:
        self.inputs, self.outputs, self.parameters = inputs, outputs, parameters

    @cached_property
    def graph(self) -> Graph:
        return record(self.inputs, self.outputs, self.parameters)

    @cached_property
    def forward(self) -> Callable[[Array], Tape]:
        return _Binding(self.graph, self.parameters)

    @cached_property
    def adjoint(self) -> Callable[[Array], Tape]:
        return _Binding(adjoint_of(self.graph), self.parameters)


class _Binding:
    """A function from θ to a graph's tape."""

    def __init__(self, graph: Graph, parameters: list[Expr]) -> None:
        self._tape, coefficients = graph.lay_out()
        self._numbers = np.array([each if isinstance(each, float) else 0.0 for each in coefficients])
        self._places = [index for index, each in enumerate(coefficients) if not isinstance(each, float)]
        self._formulas = Formulas(parameters, [coefficients[index] for index in self._places])

    def __call__(self, theta: Array) -> Tape:
        numbers, rows = self._numbers.copy(), len(self._tape.code)
        if self._places:
            numbers[self._places] = self._formulas(theta)
        return self._tape._replace(constants=numbers[:rows], weights=numbers[rows:])
