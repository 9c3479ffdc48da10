"""A drift that the user writes as formulas."""

from collections.abc import Mapping, Sequence

import numpy as np

from equishift.arrays import check_size, count, suggest
from equishift.budget import check_budget
from equishift.errors import InvalidRequestError
from equishift.formulas.evaluate import Formulas
from equishift.formulas.parse import Expr, check_names, parse_formula
from equishift.models.symbolic import ParametricModel, SymbolicModel, control_symbols, state_symbols


class ExpressionModel(ParametricModel):
    """q′ = f(q, u; θ), as one formula for each variable.

    Parameters
    ----------
    variables
        The coordinates' names.
    drift
        A formula for each, in the names of the variables, the parameters and the controls.
    parameters
        θ: a number for each other name.
    controls
        Names that the drift may use in any way. Without them, a control is added to each formula.
    nonnegative
        `True`, or the names of the variables that are amounts. They are treated as populations are.
    domain
        Formulas for other amounts, such as what is left of a conserved total. No stable state makes one
        negative, and a protocol that does gets a warning.

    Raises
    ------
    InvalidRequestError
        If a name is unknown or given twice, or a formula cannot be read.
    """

    def __init__(
        self,
        variables: str | Sequence[str],
        drift: str | Sequence[str],
        parameters: Mapping[str, float] | None = None,
        controls: str | Sequence[str] | None = None,
        nonnegative: bool | str | Sequence[str] = False,
        domain: str | Sequence[str] | None = None,
    ) -> None:
        self._variables, self._controls = checked_names(variables, controls, parameters or {})
        self._drift, self._domain = listed(drift), listed(domain)
        check_size(len(self._domain) or 1, "/model/domain", "formulas for its domain")
        if len(self._drift) != len(self._variables):
            raise InvalidRequestError(
                f"Got {count(len(self._drift), 'formula')} for {count(len(self._variables), 'variable')}. "
                "Give one formula for each variable, in the same order.",
                "/model/drift",
            )
        super().__init__(parameters or {})
        amounts = self.names * nonnegative if isinstance(nonnegative, bool) else listed(nonnegative)
        for name in set(amounts) - set(self.names):
            raise InvalidRequestError(
                f"No variable is named {name!r}. {suggest(name, self.names)}", "/model/nonnegative"
            )
        self.nonnegative = np.isin(self.names, amounts)
        self.is_population = bool(self.nonnegative.all())

    def _define(self, constants: Mapping[str, Expr | float], theta: Mapping[Expr, float]) -> None:
        names = {**constants, **symbols_by_name(self._variables, self._controls)}
        expressions = []
        for index, text in enumerate(self._drift):
            check_budget()
            expressions.append(parse_formula(text, names, f"/model/drift/{index}"))
        SymbolicModel.__init__(self, self._variables, expressions, self._controls, theta)
        if self._domain:
            amounts = [
                parse_formula(text, names, f"/model/domain/{i}") for i, text in enumerate(self._domain)
            ]
            self.domain = Formulas(
                state_symbols(self.size) + control_symbols(self.control_size), amounts, theta
            )


def listed(texts: str | Sequence[str] | None) -> list[str]:
    """Return one text, several or none as a list."""
    return [texts] if isinstance(texts, str) else list(texts or ())


def checked_names(
    variables: str | Sequence[str], controls: str | Sequence[str] | None, parameters: Mapping[str, float]
) -> tuple[list[str], list[str]]:
    """Return the variables and the controls as lists, unless a formula could not tell all names apart."""
    variables, controls = listed(variables), listed(controls)
    check_size(len(variables), "/model/variables")
    check_size(len(controls) or 1, "/model/controls", "controls")
    check_names(variables, "/model/variables")
    check_names(controls, "/model/controls", taken=variables)
    for name in parameters.keys() & controls:
        raise InvalidRequestError(
            f"{name!r} is both a control and a parameter. Take it out of `parameters`, and give its value "
            "as `start.control`.",
            "/model/parameters",
        )
    check_names(parameters, "/model/parameters", taken=variables)
    return variables, controls


def symbols_by_name(variables: Sequence[str], controls: Sequence[str]) -> dict[str, Expr]:
    """Return the symbol that each variable and each named control stands for in a formula."""
    symbols = state_symbols(len(variables)) + control_symbols(len(controls))
    return dict(zip([*variables, *controls], symbols, strict=True))
