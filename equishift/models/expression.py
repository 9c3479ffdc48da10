"""A drift that the user writes as formulas."""

from collections.abc import Mapping, Sequence

from equishift.arrays import check_size, count
from equishift.budget import check_budget
from equishift.errors import InvalidRequestError
from equishift.formulas.parse import check_names, parse_formula
from equishift.models.symbolic import SymbolicModel, state_symbols


class ExpressionModel(SymbolicModel):
    """F(q) as one formula for each of `variables`, in those names and the names of `parameters`."""

    def __init__(
        self,
        variables: str | Sequence[str],
        drift: str | Sequence[str],
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        variables = [variables] if isinstance(variables, str) else variables
        drift = [drift] if isinstance(drift, str) else drift
        parameters = parameters or {}
        check_size(len(variables), "/model/variables")
        check_names(variables, "/model/variables")
        check_names(parameters, "/model/parameters", taken=variables)
        if len(drift) != len(variables):
            raise InvalidRequestError(
                f"Got {count(len(drift), 'formula')} for {count(len(variables), 'variable')}. "
                "Give one formula for each variable, in the same order.",
                "/model/drift",
            )
        names = {**parameters, **dict(zip(variables, state_symbols(len(variables)), strict=True))}
        expressions = []
        for index, text in enumerate(drift):
            check_budget()
            expressions.append(parse_formula(text, names, f"/model/drift/{index}"))
        super().__init__(variables, expressions)
