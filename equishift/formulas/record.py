"""Flatten expressions into a graph of operations, each shared term once."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import symengine as se

from equishift.budget import check_budget
from equishift.formulas import tape as op
from equishift.formulas.graph import Coefficient, Form, Graph
from equishift.formulas.parse import Expr

_MOST_FACTORS = 4

_FUNCTIONS = {
    se.log: op.LOG,
    se.sin: op.SIN,
    se.cos: op.COS,
    se.tan: op.TAN,
    se.asin: op.ASIN,
    se.acos: op.ACOS,
    se.atan: op.ATAN,
    se.sinh: op.SINH,
    se.cosh: op.COSH,
    se.tanh: op.TANH,
}


def record(inputs: Sequence[Expr], outputs: Sequence[Expr], parameters: Iterable[Expr] = ()) -> Graph:
    """Return the graph that computes `outputs` from the symbols `inputs`.

    The symbols `parameters` end up in its coefficients, so they cost a kernel no more than numbers do.
    """
    recorder = _Recorder(inputs, frozenset(parameters))
    for output in outputs:
        check_budget()
        value = recorder.value_of(se.RealDouble(output) if isinstance(output, int | float) else output)
        graph = recorder.graph
        graph.results.append(value if value >= graph.inputs else graph.add(op.SUM, Form.of(value)))
    return recorder.graph


class _Recorder:
    def __init__(self, inputs: Sequence[Expr], parameters: frozenset[Expr]) -> None:
        self.known = {symbol: value for value, symbol in enumerate(inputs)}
        self.parameters = parameters
        self.graph = Graph(len(inputs))
        self._symbols: dict[Expr, set[Expr]] = {}

    def value_of(self, expression: Expr) -> int:
        if (value := self.known.get(expression)) is None:
            value = self.known[expression] = self._record(expression)
        return value

    def _emit(self, kind: int, x: Expr, *operands: Expr) -> int:
        return self.graph.add(kind, self._as_form(x, 1.0), *map(self.value_of, operands))

    def _as_form(self, expression: Expr, scale: Coefficient) -> Form:
        constant, terms = 0.0, []
        for term in expression.args if expression.is_Add and expression not in self.known else [expression]:
            weight, factors = self._split(term)
            if factors:
                product = factors[0] if len(factors) == 1 else se.Mul(*factors)
                terms.append((self.value_of(product), scale * weight))
            else:
                constant += scale * weight
        return Form(constant, terms)

    def _record(self, expression: Expr) -> int:
        expression = self._factored(expression) if expression.is_Add else expression
        weight, factors = self._split(expression)
        if len(factors) > 1:
            return self._product(weight, factors)
        if expression.is_Add or expression.is_Mul or not factors:
            return self._emit(op.SUM, expression)
        if expression.is_Symbol:
            return self.known[expression]
        if expression.is_Pow:
            return self._power(*expression.args)
        if isinstance(expression, se.Piecewise):
            chosen, condition, otherwise, _ = expression.args
            low, high = condition.args
            return self._emit(op.SELECT, high - low, chosen, otherwise)
        if isinstance(expression, se.log) and isinstance(expression.args[0], se.cosh):
            return self.value_of(_log_cosh(expression.args[0].args[0]))
        return self._emit(_FUNCTIONS[type(expression)], expression.args[0])

    def _product(self, weight: Coefficient, factors: Sequence[Expr]) -> int:
        # A sum goes first, where the operation forms it for free.
        first, *others = sorted(factors, key=lambda factor: (_is_divisor(factor), not factor.is_Add))
        form = self._as_form(first, weight)
        for factor in others:
            kind, operand = (op.DIVIDE, factor**-1) if _is_divisor(factor) else (op.MULTIPLY, factor)
            value = self.graph.add(kind, form, self.value_of(operand))
            form = Form.of(value)
        return value

    def _power(self, base: Expr, exponent: Expr) -> int:
        if base == se.E:
            return self._emit(op.EXP, exponent)
        if exponent.is_Number and float(exponent) < 0:
            return self._emit(op.DIVIDE, se.Integer(1), base**-exponent)
        if exponent.is_Number and float(exponent) == 0.5:
            return self._emit(op.SQRT, base)
        if exponent.is_Integer:
            half = int(exponent) // 2
            form = Form.of(self.value_of(base**half))
            return self.graph.add(op.MULTIPLY, form, self.value_of(base ** (int(exponent) - half)))
        return self._emit(op.POWER, base, exponent)

    def _split(self, term: Expr) -> tuple[Coefficient, list[Expr]]:
        """Return a product's constant factor, and its other factors."""
        constants, varying = [], []
        for factor in term.args if term.is_Mul else [term]:
            if (symbols := self._symbols.get(factor)) is None:
                symbols = self._symbols[factor] = factor.free_symbols
            if symbols <= self.parameters:
                constants.append(factor if symbols else float(factor))
            else:
                varying.append(factor)
        for sinh in [each for each in varying if isinstance(each, se.sinh)]:
            if (sech := se.cosh(*sinh.args) ** -1) in varying:
                varying = [se.tanh(*sinh.args), *(each for each in varying if each not in (sinh, sech))]
        return math.prod(constants, start=1.0), varying

    def _factored(self, total: Expr) -> Expr:
        """Return a sum with shared symbols pulled out, since x·(a − b·y − c·z) is a single operation."""
        symbols_of = {term: self._low_powers(term) for term in total.args}
        uses = Counter(symbol for symbols in symbols_of.values() for symbol in symbols)
        if max(uses.values(), default=0) < 2:
            return total
        groups = defaultdict(list)
        for term, symbols in symbols_of.items():
            groups[max(symbols, key=lambda symbol: (uses[symbol], symbol.name), default=None)].append(term)
        parts = groups.pop(None, [])
        for symbol, terms in groups.items():
            parts += [symbol * se.Add(*(term / symbol for term in terms))] if len(terms) > 1 else terms
        return se.Add(*parts)

    def _low_powers(self, term: Expr) -> list[Expr]:
        """Return the symbols that divide a short product. Pulling out more would nest too deep."""
        powers = [each.args if each.is_Pow else (each, se.Integer(1)) for each in self._split(term)[1]]
        if len(powers) > _MOST_FACTORS:
            return []
        return [base for base, n in powers if base.is_Symbol and n.is_Integer and 0 < int(n) <= _MOST_FACTORS]


def _log_cosh(x: Expr) -> Expr:
    """Return log cosh x in a form that is smooth and does not overflow. Any shift near |x| would do."""
    shift = se.sqrt(x**2 + 1)
    return shift + se.log((se.exp(x - shift) + se.exp(-x - shift)) / 2)


def _is_divisor(factor: Expr) -> bool:
    return bool(factor.is_Pow and factor.args[1].is_Number and float(factor.args[1]) < 0)
