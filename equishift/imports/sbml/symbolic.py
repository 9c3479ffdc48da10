"""The two things that are asked of a formula's structure: its slopes, and the terms of its sum."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import symengine as se

from equishift.formulas.parse import Expr, parse_formula
from equishift.imports.sbml import terms
from equishift.imports.sbml.terms import Binding, Term


def partial_derivatives(term: Term, symbols: Mapping[str, Term]) -> dict[str, Term]:
    """Return the slope of `term` in each of its `symbols` that varies."""
    expression = _parsed(term)
    if "Piecewise" in str(expression):
        fault = "the rate of change of a piecewise formula in it. Give that quantity a rate rule"
        return {name: Term("0", math.nan, varies=True, fault=fault) for name in symbols}
    values = {se.Symbol(name): each.value for name, each in symbols.items()}
    slopes = {}
    for name in (name for name, each in symbols.items() if each.varies):
        slope = expression.diff(se.Symbol(name))
        try:
            value = float(slope.subs(values))
        except (RuntimeError, TypeError):
            value = math.nan
        parts = [symbols[str(each)] for each in slope.free_symbols]
        slopes[name] = terms.made_of(parts, f"({str(slope).replace('**', '^')})", value, Binding.ATOM)
    return slopes


def summands(term: Term) -> dict[Expr, float]:
    """Return the coefficient of each term of a sum, so that rates which share a term can be compared."""
    found: dict[Expr, float] = defaultdict(float)
    for summand in _summands(_parsed(term)):
        factors = summand.args if summand.is_Mul else [summand]
        rest = se.Mul(*(factor for factor in factors if not factor.is_Number))
        found[rest] += math.prod(float(factor) for factor in factors if factor.is_Number)
    return found


def _summands(expression: Expr) -> Iterator[Expr]:
    """Multiply out a product with one sum in it. With more, the terms could grow exponentially."""
    if expression.is_Add:
        for part in expression.args:
            yield from _summands(part)
    elif expression.is_Mul and len(sums := [part for part in expression.args if part.is_Add]) == 1:
        rest = se.Mul(*(part for part in expression.args if not part.is_Add))
        yield from (se.Mul(rest, part) for part in _summands(sums[0]))
    else:
        yield expression


def _parsed(term: Term) -> Expr:
    return parse_formula(term.text, {name: se.Symbol(name) for name in term.names}, "/sbml")
