"""Parse a user's formula against an allow-list. The text is never evaluated, compiled or imported."""

import ast
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import symengine as se

from equishift.arrays import count, suggest
from equishift.errors import InvalidRequestError, TooLargeError

Expr: TypeAlias = Any
"""A SymEngine expression."""

MAX_FORMULA_LENGTH = 20_000
MAX_FORMULA_DEPTH = 40

# abs, min and max repeat their arguments, so each costs several levels of the depth allowed.
_BRANCH_DEPTH = 5
# Whole exponents stay exact up to this product of nested ones; past it, (x + x)^n would grow huge integers.
_MAX_WHOLE_POWER = 1024
_MOST_EXPONENTIALS = 8

_FUNCTIONS: dict[str, Callable[[Expr], Expr]] = {
    "sin": se.sin,
    "cos": se.cos,
    "tan": se.tan,
    "asin": se.asin,
    "acos": se.acos,
    "atan": se.atan,
    "sinh": se.sinh,
    "cosh": se.cosh,
    "tanh": se.tanh,
    "exp": se.exp,
    "log": lambda x: _logarithm(x),
    "ln": lambda x: _logarithm(x),
    "log10": lambda x: _logarithm(x) / math.log(10),
    "sqrt": se.sqrt,
    "abs": lambda x: absolute(x),
}
_PAIR_FUNCTIONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "min": lambda x, y: _choose(x, y, x, y),
    "max": lambda x, y: _choose(x, y, y, x),
}
_TRIPLE_FUNCTIONS: dict[str, Callable[[Expr, Expr, Expr], Expr]] = {
    "where": lambda gap, if_reached, otherwise: _choose(se.RealDouble(0.0), gap, if_reached, otherwise),
}
CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}

_NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|(?P<other>\*\*|\S)"
)
_OPERATORS = {"^": "**", "**": "**", "−": "-", "×": "*", "·": "*"} | {each: each for each in "+-*/(),"}
_TYPOGRAPHY = str.maketrans("−", "-")


def parse_formula(text: str, names: Mapping[str, Expr | float], pointer: str) -> Expr:
    """Return the expression that `text` spells, each of `names` replaced by its symbol or number.

    An error states the position of the fault, counted from 1, in its text and in the fact `position`.
    """
    if len(text) > MAX_FORMULA_LENGTH:
        raise TooLargeError(
            f"The formula has {len(text)} characters, and the limit is {MAX_FORMULA_LENGTH}. Shorten it.",
            pointer,
        )
    return _Parser(text, names, pointer).parse()


def check_names(names: Iterable[str], pointer: str, taken: Iterable[str] = ()) -> None:
    """Refuse names that a formula could not spell, or that are in use already."""
    seen = set(taken)
    for name in names:
        if not _NAME.fullmatch(name):
            raise InvalidRequestError(
                f"{name!r} cannot stand in a formula. Use letters, digits and _, starting with a letter.",
                pointer,
            )
        if name in seen:
            raise InvalidRequestError(f"The name {name!r} is in use already. Choose another.", pointer)
        seen.add(name)


def names_in(text: str) -> set[str]:
    """Return the names that a formula uses, but for those of the functions that it calls."""
    tokens = [*_TOKEN.finditer(text[:MAX_FORMULA_LENGTH]), None]
    return {
        token[0]
        for token, following in pairwise(tokens)
        if token and token.lastgroup == "name" and not (following and following[0] == "(")
    }


def absolute(x: Expr) -> Expr:
    """Return |x|."""
    return _choose(se.RealDouble(0.0), x, x, -x)


def _logarithm(x: Expr) -> Expr:
    """Return log x. A sum of exponentials, as of two wells, is rewritten so that it cannot underflow."""
    exponents = []
    for term in x.args if x.is_Add and len(x.args) <= _MOST_EXPONENTIALS else ():
        factors = term.args if term.is_Mul else [term]
        powers = [each.args[1] for each in factors if each.is_Pow and each.args[0] == se.E]
        weights = [float(each) for each in factors if each.is_Number and float(each) > 0]
        if len(powers) + len(weights) < len(factors):
            return se.log(x)
        exponents.append(se.Add(*powers, *map(math.log, weights)))
    return _log_sum_exp(exponents) if exponents else se.log(x)


def _log_sum_exp(exponents: Sequence[Expr]) -> Expr:
    """Return log Σ exp, by way of log cosh, which the tape and its derivatives take without overflow."""
    if (half := len(exponents) // 2) == 0:
        return exponents[0]
    a, b = _log_sum_exp(exponents[:half]), _log_sum_exp(exponents[half:])
    return (a + b) / 2 + math.log(2) + se.log(se.cosh((a - b) / 2))


def _choose(low: Expr, high: Expr, if_ordered: Expr, otherwise: Expr) -> Expr:
    """Return `if_ordered` where low ≤ high, in a form that SymEngine can differentiate."""
    gap = high - low
    if not gap.free_symbols:
        return if_ordered if float(gap) >= 0 else otherwise
    return se.Piecewise((if_ordered, se.Le(0, gap)), (otherwise, True))


def _is_real(value: Expr) -> bool:
    """Tell whether the numbers that SymEngine has just folded into `value` are finite and real."""
    parts = [value, *value.args] if value.is_Add or value.is_Mul else [value]
    try:
        return all(math.isfinite(float(part)) for part in parts if part.is_Number)
    except (TypeError, RuntimeError, OverflowError):
        return False


class _Parser:
    """Hands `ast` a skeleton of the formula, in which every name and number is the placeholder `v`.

    So Python's keywords (`lambda`) are ordinary names, and `ast` sees nothing but arithmetic.
    """

    def __init__(self, text: str, names: Mapping[str, Expr | float], pointer: str) -> None:
        self.text = text
        self.names = names
        self.pointer = pointer
        self.tokens = list(_TOKEN.finditer(text.translate(_TYPOGRAPHY)))

    def parse(self) -> Expr:
        if not self.tokens:
            raise InvalidRequestError("The formula is empty. Write 0 if that is what it is.", self.pointer)
        try:
            tree = ast.parse(self._skeleton(), mode="eval")
        except SyntaxError as error:
            raise self._syntax_error(error) from None
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        return self._build(tree.body, 0, 1)

    def _skeleton(self) -> str:
        """Give each token three columns, so that a column of the skeleton identifies its token."""
        cells: list[str] = []
        for index, token in enumerate(self.tokens):
            cell = _OPERATORS.get(token[0]) if token.lastgroup == "other" else "v"
            if cell is None:
                raise self._error(f"{token[0]!r} is not allowed", index, "Use + - * / ^ and parentheses.")
            if cell == "v" and cells and cells[-1] in ("v", ")"):
                raise self._error(f"An operator is missing before {token[0]!r}", index, "Write 2*x, not 2x.")
            cells.append(cell)
        return "".join(cell.ljust(3) for cell in cells).rstrip()

    def _build(self, node: ast.expr, depth: int, power: int) -> Expr:
        if depth > MAX_FORMULA_DEPTH:
            raise self._too_deep()
        try:
            value = self._translate(node, depth + 1, power)
        except (RuntimeError, TypeError, ZeroDivisionError, OverflowError):
            value = se.nan
        if not _is_real(value):
            raise self._error(
                "The term has no finite real value",
                node.col_offset // 3,
                "Look for a division by zero, an overflow, or a root or logarithm of a negative number.",
            )
        return value

    def _translate(self, node: ast.expr, depth: int, power: int) -> Expr:
        match node:
            case ast.Name():
                return self._leaf(node.col_offset // 3)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                operand = self._build(node.operand, depth, power)
                return -operand if isinstance(node.op, ast.USub) else operand
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                terms = self._chain(node, ast.Add, ast.Sub, depth, power)
                return se.Add(*(-term if inverse else term for term, inverse in terms))
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                terms = self._chain(node, ast.Mult, ast.Div, depth, power)
                return se.Mul(*(term**-1 if inverse else term for term, inverse in terms))
            case ast.BinOp(op=ast.Pow()):
                return self._power(node, depth, power)
            case ast.Call(func=ast.Name(), keywords=[]):
                return self._call(node, depth, power)
        raise self._error(
            "This is not arithmetic", node.col_offset // 3, "Look for a stray comma or a missing *."
        )

    def _chain(
        self, node: ast.expr, direct: type, inverse: type, depth: int, power: int
    ) -> list[tuple[Expr, bool]]:
        """Flatten a − b + c without recursion, marking the terms that follow the inverse operator."""
        links = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, direct | inverse):
            links.append((node.right, isinstance(node.op, inverse)))
            node = node.left
        links.append((node, False))
        return [(self._build(term, depth, power), inverted) for term, inverted in reversed(links)]

    def _power(self, node: ast.BinOp, depth: int, power: int) -> Expr:
        exponent = self._build(node.right, depth, power)
        if exponent.is_Number:
            value = float(exponent)
            whole = value.is_integer() and abs(value) * power <= _MAX_WHOLE_POWER
            exponent = se.Integer(int(value)) if whole else se.RealDouble(value)
            power *= max(1, abs(int(value))) if whole else 1
        return self._build(node.left, depth, power) ** exponent

    def _leaf(self, index: int) -> Expr:
        token = self.tokens[index]
        if token.lastgroup == "number":
            return se.RealDouble(float(token[0]))
        value = self.names.get(token[0], CONSTANTS.get(token[0]))
        if value is None:
            remedy = f"{suggest(token[0], [*self.names, 'pi'])} A constant goes in `parameters`."
            raise self._error(f"Unknown name {token[0]!r}", index, remedy)
        return se.RealDouble(float(value)) if isinstance(value, int | float) else value

    def _call(self, node: ast.Call, depth: int, power: int) -> Expr:
        index = node.func.col_offset // 3
        token = self.tokens[index]
        name = token[0]
        known: dict[str, Callable[..., Expr]] = {**_FUNCTIONS, **_PAIR_FUNCTIONS, **_TRIPLE_FUNCTIONS}
        function = known.get(name)
        if function is None:
            if name in self.names or token.lastgroup == "number":
                raise self._error(f"{name!r} is not a function", index, f"To multiply, write {name}*(…).")
            raise self._error(f"Unknown function {name!r}", index, suggest(name, known))
        expected = 1 if name in _FUNCTIONS else 2 if name in _PAIR_FUNCTIONS else 3
        if len(node.args) != expected:
            remedy = f"Give it {count(expected, 'argument')}, and write decimals with a point."
            raise self._error(f"{name} got {count(len(node.args), 'argument')}", index, remedy)
        if name in ("abs", *_PAIR_FUNCTIONS):
            depth += _BRANCH_DEPTH
        return function(*(self._build(argument, depth, power) for argument in node.args))

    def _syntax_error(self, error: SyntaxError) -> Exception:
        if "too many nested" in error.msg:
            return self._too_deep()
        index = (error.offset - 1) // 3 if error.offset else len(self.tokens) - 1
        index = min(index, len(self.tokens) - 1)
        if "never closed" in error.msg or "unmatched" in error.msg:
            return self._error("This parenthesis has no partner", index, "Close it or remove it.")
        return self._error(
            f"Bad syntax near {self.tokens[index][0]!r}", index, "Look for a missing or an extra term."
        )

    def _too_deep(self) -> TooLargeError:
        return TooLargeError(
            f"The formula has too many terms, or nests more than {MAX_FORMULA_DEPTH} deep. Simplify it.",
            self.pointer,
        )

    def _error(self, cause: str, index: int, remedy: str) -> InvalidRequestError:
        start = self.tokens[index].start()
        excerpt = self.text[max(0, start - 30) : start + 30]
        return InvalidRequestError(
            f"{cause} at position {start + 1} of {excerpt!r}. {remedy}", self.pointer, position=start + 1
        )
