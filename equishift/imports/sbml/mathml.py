"""From libSBML's tree of a formula to a `Term`, with the model's own functions written out."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Any

import libsbml
import numpy as np

from equishift.budget import check_budget
from equishift.imports.sbml import terms
from equishift.imports.sbml.terms import ONE, ZERO, Term, call, difference, number, quotient, total, where
from equishift.imports.upload import Upload, quote

MAX_OPERATIONS = 100_000
# The value that SBML Level 3 gives to its symbol.
_AVOGADRO = 6.02214179e23

Choice = Callable[[Term, Term], Term]


def _direct(name: str, function: Callable[[float], float]) -> Callable[[Term], Term]:
    return lambda x: call(name, function(x.value), x)


def _inverse(x: Term) -> Term:
    return quotient(ONE, x)


def _square_root_of(x: Term, shift: float) -> Term:
    return _UNARY["sqrt"](total([terms.power(x, number(2)), number(shift)]))


_UNARY: dict[str, Callable[[Term], Term]] = {
    **{name: _direct(name, getattr(np, name)) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: _direct(name, getattr(np, name)) for name in ("exp", "abs", "sqrt", "log10")},
    **{f"arc{name}": _direct(f"a{name}", getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan")},
    "ln": _direct("log", np.log),
    "arcsinh": lambda x: _UNARY["ln"](total([x, _square_root_of(x, 1)])),
    "arccosh": lambda x: _UNARY["ln"](total([x, _square_root_of(x, -1)])),
    "arctanh": lambda x: quotient(_UNARY["ln"](quotient(total([ONE, x]), difference(ONE, x))), number(2)),
}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
# The formula language has no steps, so these are computed only where they are constant.
_STEPPED: dict[str, Callable[..., float]] = {
    "floor": np.floor,
    "ceiling": np.ceil,
    "factorial": lambda x: math.gamma(x + 1) if 0 <= x < 170 else math.nan,
    "rem": np.fmod,
    "quotient": lambda x, y: np.trunc(np.divide(x, y)),
}
_RELATIONS: dict[str, Callable[[Term, Term], Choice]] = {
    "geq": lambda x, y: lambda yes, no: where(difference(x, y), yes, no),
    "leq": lambda x, y: _RELATIONS["geq"](y, x),
    "lt": lambda x, y: _opposite(_RELATIONS["geq"](x, y)),
    "gt": lambda x, y: _opposite(_RELATIONS["geq"](y, x)),
    "eq": lambda x, y: _both(_RELATIONS["geq"](x, y), _RELATIONS["geq"](y, x)),
    "neq": lambda x, y: _opposite(_RELATIONS["eq"](x, y)),
}
_ARGUMENTS = {
    **dict.fromkeys([*_UNARY, *_RECIPROCALS, *(f"arc{name}" for name in _RECIPROCALS)], (1,)),
    **dict.fromkeys(["floor", "ceiling", "factorial", "not"], (1,)),
    **dict.fromkeys(["divide", "power", "rem", "quotient", "implies"], (2,)),
    **dict.fromkeys(["minus", "root", "log"], (1, 2)),
}
_OPERATIONS = {
    getattr(libsbml, f"AST_{prefix}{name.upper()}"): name
    for prefix in ("", "FUNCTION_", "LOGICAL_", "RELATIONAL_")
    for name in (*_ARGUMENTS, *_RELATIONS, "plus", "times", "min", "max", "and", "or", "xor", "piecewise")
    if hasattr(libsbml, f"AST_{prefix}{name.upper()}")
}
_CONSTANTS = {
    libsbml.AST_CONSTANT_E: number(math.e),
    libsbml.AST_CONSTANT_PI: number(math.pi),
    libsbml.AST_CONSTANT_TRUE: ONE,
    libsbml.AST_CONSTANT_FALSE: ZERO,
    libsbml.AST_NAME_AVOGADRO: number(_AVOGADRO),
    libsbml.AST_NAME_TIME: Term(
        "0",
        0.0,
        varies=True,
        fault="the time in it, and a drift may not. Have a parameter's rule hold that part, and name the "
        "parameter in `controls`",
    ),
}
_UNDEFINED = Term("0", math.nan, fault="a piecewise formula with no `otherwise`. Add one")


class Translator:
    """Translates the formulas of one model. `formula_of` and `rate_of` answer for its symbols."""

    def __init__(
        self, upload: Upload, model: Any, formula_of: Callable[[str], Term], rate_of: Callable[[str], Term]
    ) -> None:
        self.upload, self.formula_of, self.rate_of = upload, formula_of, rate_of
        self.functions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self.operations = 0

    def __call__(self, node: Any, local: Mapping[str, Term]) -> Term:
        """Return a formula in which the names in `local` hide those of the model."""
        self.operations += 1
        if self.operations % 1000 == 0:
            check_budget()
        if self.operations > MAX_OPERATIONS:
            raise self.upload.too_large(
                f"the formulas have more than {MAX_OPERATIONS:,} operations once their functions are written "
                "out. Simplify them."
            )
        kind = node.getType()
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):
            return number(float(f"{node.getMantissa():.17f}e{node.getExponent()}"))
        if node.isNumber():
            return number(node.getValue())
        if kind == libsbml.AST_NAME:
            return local.get(node.getName()) or self.formula_of(node.getName())
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise self.upload.error(
                "a formula has a delay, which a drift cannot represent. Replace it by a chain of species."
            )
        operands = _operands(node)
        if kind == libsbml.AST_FUNCTION_RATE_OF and len(operands) == 1 and operands[0].isName():
            argument = local.get(name := operands[0].getName())
            return self.rate_of(name if argument is None else argument.text)
        arguments = [self(each, local) for each in operands]
        if kind == libsbml.AST_FUNCTION:
            return self._expand(node.getName(), arguments)
        name = _OPERATIONS.get(kind)
        if name is None or len(arguments) not in _ARGUMENTS.get(name, [len(arguments)]):
            raise self.upload.error(
                f"the operation {quote(name or node.getName() or 'lambda')} is not supported with "
                f"{len(arguments)} operands. Write the formula without it."
            )
        return _apply(name, arguments)

    def _expand(self, name: str, arguments: Sequence[Term]) -> Term:
        function = self.functions.get(name)
        if function is None or function.getBody() is None or function.getNumArguments() != len(arguments):
            raise self.upload.error(
                f"no function {quote(name)} of {len(arguments)} arguments is defined. Define it."
            )
        if "sbml.org/annotations/distribution" in function.getAnnotationString():
            raise self.upload.error(
                f"the function {quote(name)} draws random numbers. Replace it by its mean."
            )
        names = [function.getArgument(place).getName() for place in range(len(arguments))]
        return self(function.getBody(), dict(zip(names, arguments, strict=True)))


def _operands(node: Any) -> list[Any]:
    """Return a node's operands. libSBML holds a + b + c as (a + b) + c, which is undone without recursion."""
    kind, later = node.getType(), []
    while (
        kind in (libsbml.AST_PLUS, libsbml.AST_TIMES)
        and node.getNumChildren() == 2
        and node.getChild(0).getType() == kind
    ):
        later.append(node.getChild(1))
        node = node.getChild(0)
    return [*map(node.getChild, range(node.getNumChildren())), *reversed(later)]


def _apply(name: str, x: Sequence[Term]) -> Term:
    if name in _UNARY:
        return _UNARY[name](x[0])
    if name in _RECIPROCALS:
        return _inverse(_UNARY[_RECIPROCALS[name]](x[0]))
    if name.removeprefix("arc") in _RECIPROCALS:
        return _UNARY["arc" + _RECIPROCALS[name.removeprefix("arc")]](_inverse(x[0]))
    if name in _STEPPED:
        value = _STEPPED[name](*(each.value for each in x))
        fault = f"the step function {quote(name)} of something that varies. Write it as a piecewise formula"
        return Term("0", value, varies=True, fault=fault) if any(each.varies for each in x) else number(value)
    if name == "piecewise":
        result = x[-1] if len(x) % 2 else _UNDEFINED
        pieces = list(zip(x[::2], x[1::2], strict=False))
        if result is _UNDEFINED and _leave_no_gap([condition for _, condition in pieces]):
            result = pieces.pop()[0]
        for piece, condition in reversed(pieces):
            result = _choice(condition)(piece, result)
        return result
    return _arithmetic(name, x) or _condition(name, x)


def _arithmetic(name: str, x: Sequence[Term]) -> Term | None:
    match name:
        case "plus":
            return total(x)
        case "minus":
            return difference(*x) if len(x) == 2 else terms.negated(x[0])
        case "times":
            return terms.product(x)
        case "divide":
            return quotient(*x)
        case "power":
            return terms.power(*x)
        case "root":
            return (
                _UNARY["sqrt"](x[-1])
                if len(x) == 1 or x[0].is_number(2)
                else terms.power(x[1], _inverse(x[0]))
            )
        case "log":
            is_decimal = len(x) == 1 or x[0].is_number(10)
            return _UNARY["log10"](x[-1]) if is_decimal else quotient(_UNARY["ln"](x[1]), _UNARY["ln"](x[0]))
        case "min" | "max":
            pick = np.minimum if name == "min" else np.maximum
            return reduce(lambda a, b: call(name, pick(a.value, b.value), a, b), x or [number(math.nan)])
    return None


def _condition(name: str, x: Sequence[Term]) -> Term:
    """Return a truth value, which counts as 1 or 0 in arithmetic."""
    if name in _RELATIONS:
        x = [_truth(_RELATIONS[name](*pair)) for pair in pairwise(x)]
    if name in ("not", "implies"):
        x = [_truth(_opposite(_choice(x[0]))), *x[1:]]
    if name in ("or", "implies"):
        return reduce(lambda a, b: _truth(_either(_choice(a), _choice(b))), x or [ZERO])
    if name == "xor":
        return reduce(lambda a, b: _truth(_just_one(_choice(a), _choice(b))), x or [ZERO])
    return reduce(lambda a, b: _truth(_both(_choice(a), _choice(b))), x or [ONE])


def _truth(choose: Choice) -> Term:
    term = choose(ONE, ZERO)
    # A long condition is used through its value, or nested ones would take exponential time.
    return replace(term, choose=choose) if term.varies and not term.fault and len(term.text) < 400 else term


def _choice(condition: Term) -> Choice:
    if condition.choose:
        return condition.choose
    return lambda yes, no: where(terms.negated(terms.power(condition, number(2))), no, yes)


def _leave_no_gap(conditions: Sequence[Term]) -> bool:
    """Recognise two pieces for x < a and x ≥ a, which need no `otherwise`."""
    if len(conditions) != 2 or not conditions[0].varies:
        return False
    first, second = map(_choice, conditions)
    return first(ONE, ZERO).text == second(ZERO, ONE).text


def _opposite(choose: Choice) -> Choice:
    return lambda yes, no: choose(no, yes)


def _both(first: Choice, second: Choice) -> Choice:
    return lambda yes, no: first(second(yes, no), no)


def _either(first: Choice, second: Choice) -> Choice:
    return lambda yes, no: first(yes, second(yes, no))


def _just_one(first: Choice, second: Choice) -> Choice:
    return lambda yes, no: first(second(no, yes), second(yes, no))
