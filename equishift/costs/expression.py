"""A cost that the user writes as formulas."""

from collections.abc import Mapping, Sequence

import symengine as se

from equishift.arrays import Array, count
from equishift.budget import check_budget
from equishift.costs.base import Cost, Lagrangian, row_count
from equishift.costs.symbolic import ARGUMENTS, ROW_SYMBOLS, CoupledLagrangian, SymbolicLagrangian
from equishift.errors import InvalidRequestError
from equishift.formulas.parse import CONSTANTS, Expr, check_names, names_in, parse_formula
from equishift.models import Model
from equishift.models.names import own_names

__all__ = ["ExpressionCost", "SymbolicLagrangian"]


class ExpressionCost(Cost):
    """A running cost L as one formula in the model's own names, or as a term for each coordinate.

    Parameters
    ----------
    lagrangian
        Either one formula in the model's variables, controls and parameters, where `dx` is the rate of `x`
        and `u_x` its added control. Or a formula in `q`, `dq`, `u` and `du`, for all coordinates or for each,
        which are summed. These are the state and the control themselves, not their displacements.
    parameters
        A number for each other name.

    Raises
    ------
    InvalidRequestError
        If a formula cannot be read. One that has an unknown name is refused once it meets a model.
    """

    def __init__(
        self, lagrangian: str | Sequence[str], parameters: Mapping[str, float] | None = None
    ) -> None:
        self._parameters = dict(parameters or {})
        check_names(self._parameters, "/cost/parameters", taken=ARGUMENTS)
        if isinstance(lagrangian, str):
            self._texts = {"/cost/lagrangian": lagrangian}
        else:
            self._texts = {f"/cost/lagrangian/{index}": text for index, text in enumerate(lagrangian)}
        self._names = {name for text in self._texts.values() for name in names_in(text)}
        self._names -= self._parameters.keys()
        unknown = {
            name: se.Symbol(f"unknown{index}") for index, name in enumerate(self._names - CONSTANTS.keys())
        }
        self.terms = self._parsed(unknown | dict(zip(ARGUMENTS, ROW_SYMBOLS, strict=True)))

    def lagrangian(self, model: Model, state: Array, control: Array) -> Lagrangian:
        rows, own = row_count(model), own_names(model, rates=True)
        if len(self._texts) == 1 and not self._is_by_row(model):
            self._refuse_mixture(own)
            return CoupledLagrangian(self._parsed(own)[0], rows)
        terms = self._parsed({**model.parameters, **dict(zip(ARGUMENTS, ROW_SYMBOLS, strict=True))})
        size = self._row_size(model)
        if len(terms) not in (1, size):
            noun = "coordinate" if size == model.size else "control"
            raise InvalidRequestError(
                f"Got {count(len(terms), 'formula')} for {count(size, noun)}. "
                "Give one formula for each, or a single one for all.",
                "/cost/lagrangian",
            )
        return SymbolicLagrangian(terms * (size // len(terms)) + [se.RealDouble(0.0)] * (rows - size))

    def _parsed(self, names: Mapping[str, Expr | float]) -> list[Expr]:
        terms = []
        for pointer, text in self._texts.items():
            check_budget()
            terms.append(parse_formula(text, {**names, **self._parameters}, pointer))
        return terms

    def _is_by_row(self, model: Model) -> bool:
        """Tell whether a single formula is a term for each row, and so uses no name of the model's own."""
        own = {*model.names, *model.control_names}
        if not self._names - model.parameters.keys() - (CONSTANTS.keys() - own) <= set(ARGUMENTS):
            return False
        return model.has_added_control or self._names.isdisjoint(own | {f"d{name}" for name in own})

    def _row_size(self, model: Model) -> int:
        """Return how many rows have all that the terms speak of."""
        sizes = {
            model.size if name[-1] == "q" else model.control_size for name in self._names & set(ARGUMENTS)
        }
        if len(sizes) > 1:
            raise InvalidRequestError(
                f"The model has {count(model.size, 'coordinate')} and "
                f"{count(model.control_size, 'control')}, so `q` and `u` do not come in pairs. Write one "
                "formula in the model's own names.",
                "/cost/lagrangian",
            )
        return sizes.pop() if sizes else model.size

    def _refuse_mixture(self, own: Mapping[str, Expr | float]) -> None:
        if self._names.isdisjoint(own):
            return
        for name in sorted(self._names & set(ARGUMENTS) - own.keys()):
            examples = [each for each, symbol in own.items() if str(symbol) == f"{name}0"]
            raise InvalidRequestError(
                f"The formula is in the model's own names, so `{name}` does not say which is meant. Name it, "
                f"as in `{examples[0]}`.",
                "/cost/lagrangian",
            )
