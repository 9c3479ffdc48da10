"""Formulas under construction: their text in Equishift's language, and their value in the initial state."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from equishift.formulas.parse import MAX_FORMULA_LENGTH

TOO_LONG = (
    f"more than {MAX_FORMULA_LENGTH:,} characters once its rules and functions are written out. Simplify it"
)


class Binding(IntEnum):
    """How tightly a formula's last operation binds, which decides where parentheses are needed."""

    SUM = 0
    PRODUCT = 1
    POWER = 2
    ATOM = 3


@dataclass(frozen=True)
class Term:
    """A formula. What cannot be written in it is a `fault`, which matters only if it reaches the drift."""

    text: str
    value: float
    binding: Binding = Binding.ATOM
    names: frozenset[str] = frozenset()
    varies: bool = False
    """Whether it depends on a variable, a control or the time."""
    fault: str = ""
    """Words that follow "the rate has", with the remedy."""
    factors: tuple["Term", ...] = ()
    choose: Callable[["Term", "Term"], "Term"] | None = None
    """For a condition: the formula that is one thing where it holds, and another elsewhere."""

    def within(self, binding: Binding) -> str:
        return self.text if self.binding >= binding else f"({self.text})"

    def is_number(self, value: float) -> bool:
        return not (self.names or self.fault) and self.value == value


def number(value: float) -> Term:
    if not math.isfinite(value):
        return Term("0", value, fault="a number that is infinite or undefined. Give it a finite one")
    text = repr(float(value) + 0.0).removesuffix(".0")
    return Term(text, float(value), Binding.SUM if value < 0 else Binding.ATOM)


def symbol(name: str, value: float, varies: bool) -> Term:
    return Term(name, value, names=frozenset([name]), varies=varies)


ZERO, ONE = number(0), number(1)


def made_of(parts: Iterable[Term], text: str, value: float, binding: Binding = Binding.ATOM) -> Term:
    """Return a formula in `parts`, as a plain number if they are all numbers."""
    parts = list(parts)
    names = frozenset[str]().union(*(part.names for part in parts))
    fault = next((part.fault for part in parts if part.fault), TOO_LONG * (len(text) > MAX_FORMULA_LENGTH))
    if not (names or fault):
        return number(value)
    return Term(
        "0" if fault else text, float(value), binding, names, any(part.varies for part in parts), fault
    )


def total(terms: Sequence[Term]) -> Term:
    terms = [term for term in terms if not term.is_number(0)]
    if len(terms) < 2:
        return terms[0] if terms else ZERO
    later = (f" - {term.text[1:]}" if term.text[0] == "-" else f" + {term.text}" for term in terms[1:])
    return made_of(terms, terms[0].text + "".join(later), sum(term.value for term in terms), Binding.SUM)


def negated(term: Term) -> Term:
    return made_of([term], f"-{term.within(Binding.PRODUCT)}", -term.value, Binding.SUM)


def difference(first: Term, second: Term) -> Term:
    return total([first, negated(second)])


def product(terms: Sequence[Term]) -> Term:
    factors = [factor for term in terms for factor in term.factors or [term] if not factor.is_number(1)]
    if len(factors) < 2:
        return factors[0] if factors else ONE
    text = "*".join(factor.within(Binding.PRODUCT) for factor in factors)
    whole = made_of(factors, text, math.prod(factor.value for factor in factors), Binding.PRODUCT)
    return replace(whole, factors=tuple(factors)) if whole.names and not whole.fault else whole


def scaled(coefficient: Term, term: Term) -> Term:
    """Return a product whose sign, if it is known, stands in front."""
    if not coefficient.names and coefficient.value < 0:
        return negated(product([negated(coefficient), term]))
    return product([coefficient, term])


def quotient(above: Term, below: Term) -> Term:
    if below.is_number(1):
        return above
    if above.factors:  # The first factors stay apart, so that a compartment's size among them can cancel.
        return product([*above.factors[:-1], quotient(above.factors[-1], below)])
    text = f"{above.within(Binding.PRODUCT)}/{below.within(Binding.POWER)}"
    return made_of([above, below], text, np.divide(above.value, below.value), Binding.PRODUCT)


def per(term: Term, size: Term) -> Term:
    """Divide by a compartment's size, which a rate law usually has as a factor."""
    factors = list(term.factors or [term])
    if size in factors and size.value:
        factors.remove(size)
        return product(factors)
    return quotient(term, size)


def power(base: Term, exponent: Term) -> Term:
    if exponent.is_number(1):
        return base
    text = f"{base.within(Binding.ATOM)}^{exponent.within(Binding.ATOM)}"
    return made_of([base, exponent], text, np.power(base.value, exponent.value), Binding.POWER)


def call(name: str, value: float, *arguments: Term) -> Term:
    return made_of(arguments, f"{name}({', '.join(each.text for each in arguments)})", value)


def where(gap: Term, if_reached: Term, otherwise: Term) -> Term:
    """Return the formula that is `if_reached` where `gap` ≥ 0, and `otherwise` elsewhere."""
    chosen = if_reached if gap.value >= 0 else otherwise
    if not gap.varies and not math.isnan(gap.value):
        return chosen
    return call("where", chosen.value, gap, if_reached, otherwise)
