"""A network as the fields of an expression model, with all that a user should know of the translation."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from equishift.arrays import MAX_COORDINATES, count
from equishift.errors import InvalidRequestError, Notice
from equishift.imports.sbml.conservation import eliminate_totals
from equishift.imports.sbml.network import Network
from equishift.imports.sbml.terms import TOO_LONG, Binding, Term
from equishift.imports.upload import quote, quote_all

MAX_SPECIES = 1000
"""Of those that change, before conserved totals are eliminated."""

_NAME = re.compile(r"\b[A-Za-z_]\w*\b(?!\()")


class Equations:
    """The drift of the variables that remain once conserved totals are eliminated."""

    def __init__(self, network: Network) -> None:
        self.network, self.upload = network, network.upload
        self._check_count(len(network.variables), MAX_SPECIES)
        rates = {name: self._checked_rate(name) for name in network.variables}
        self.eliminated = eliminate_totals(network) if rates else {}
        self.variables = [name for name in network.variables if name not in self.eliminated]
        self._check_count(len(self.variables), MAX_COORDINATES)
        self.rates = {name: rates[name] for name in self.variables}
        self.in_drift = self._names_in(self.rates)
        ruled = {name: network.formula(name) for name in network.assignments if name not in network.controls}
        self.unwritten = [name for name, term in ruled.items() if term.fault]
        self.derived = {name: each.formula for name, each in self.eliminated.items()}
        self.derived |= {name: term for name, term in ruled.items() if not term.fault}
        for control in network.controls:
            self._check_control(control)

    def fields(self) -> dict[str, Any]:
        """Return the arguments of `ExpressionModel`."""
        network = self.network
        used = self.in_drift | self._names_in(self.derived)
        constants = [name for name in network.elements if name in used and not network.formula(name).varies]
        totals = {each.total.text: each.total.value for each in self.eliminated.values()}
        amounts = [name for name in self.variables if self._is_amount(name)]
        return {
            "variables": self.variables,
            "drift": [self.written(rate) for rate in self.rates.values()],
            "parameters": {name: network.initial(name) for name in constants} | totals,
            "controls": network.controls or None,
            "nonnegative": len(amounts) == len(self.variables) or amounts or False,
            "domain": [
                each.formula.text
                for name, each in self.eliminated.items()
                if self._is_amount(name) and each.formula.varies
            ]
            or None,
        }

    def written(self, term: Term) -> str:
        """Return a formula's text, with the eliminated variables written out."""

        def spelt(found: re.Match[str]) -> str:
            gone = self.eliminated.get(found[0])
            return gone.formula.within(Binding.ATOM) if gone else found[0]

        return _NAME.sub(spelt, term.text)

    def notices(self) -> Iterator[Notice]:
        network, notice = self.network, self.upload.notice
        if self.eliminated:
            laws = [f"{name} = {each.formula.text}" for name, each in self.eliminated.items()]
            yield notice(
                "conserved_totals",
                f"{count(len(laws), 'conserved total')}, set by the initial values, replaced as many "
                f"variables. Recover those as {'; '.join(laws[:8])}{'; …' * (len(laws) > 8)} (see "
                "`derived`).",
            )
        if ruled := [c for c in network.controls if c in network.assignments or c in network.rate_rules]:
            yield notice("rule_replaced", f"the rules for {quote_all(ruled)} gave way to the controls.")
        if raised := [
            f"{name} = {network.initial(name):g}" for name in network.controls if network.initial(name)
        ]:
            message = (
                f"the file has {', '.join(raised[:8])}, which is now in `start.control`. A control that a "
                "request leaves out is 0, in a search for stable states too."
            )
            yield notice("control_values", message)
        for control in network.controls:
            if fixed := self._fixed_from(control):
                message = (
                    f"{quote_all(fixed)} took values from {quote(control)} at time 0, and do not follow it."
                )
                yield notice("initial_assignment", message)
        if any("where(" in rate.text for rate in self.rates.values()):
            yield notice("piecewise", "the drift is piecewise. Where it jumps, a protocol may not converge.")
        if network.unsized:
            yield notice(
                "size_assumed",
                f"the compartments {quote_all(sorted(network.unsized))} were given the size 1.",
            )
        if negative := [
            name for name in self.variables if name in network.species and not self._is_amount(name)
        ]:
            yield notice(
                "negative_species", f"{quote_all(negative)} start below 0, and so are not `nonnegative`."
            )
        if self.unwritten:
            message = f"the rules for {quote_all(self.unwritten)} act on nothing, and were left out."
            yield notice("rules_ignored", message)
        if constraints := network.model.getNumConstraints():
            yield notice("constraints_ignored", f"{count(constraints, 'constraint')} will not be checked.")

    def _is_amount(self, name: str) -> bool:
        return name in self.network.species and self.network.initial(name) >= 0

    def _names_in(self, formulas: Mapping[str, Term]) -> set[str]:
        names = {name for term in formulas.values() for name in term.names}
        return names.union(*(each.formula.names for name, each in self.eliminated.items() if name in names))

    def _fixed_from(self, control: str) -> list[str]:
        """Return the drift's constants whose initial assignments read a control."""
        sources = self.network.read_at_start
        return [
            name
            for name in sources
            if control in sources[name] and name in self.in_drift - {*self.network.variables}
        ]

    def _check_count(self, variables: int, most: int) -> None:
        if not variables:
            raise self.upload.error(
                "nothing in this model changes with time: no reaction or rate rule acts on anything but "
                "boundary species and controls. Send a model that has dynamics."
            )
        if variables > most:
            raise self.upload.too_large(
                f"the model has {variables:,} variables, and the limit is {most:,}. Reduce it."
            )

    def _checked_rate(self, name: str) -> Term:
        rate = self.network.rate(name)
        if rate.fault:
            refuse = self.upload.too_large if rate.fault == TOO_LONG else self.upload.error
            raise refuse(f"the rate of {quote(name)} has {rate.fault}.")
        self._check_initial(name)
        return rate

    def _check_initial(self, name: str) -> None:
        if not math.isfinite(self.network.initial(name)):
            raise self.upload.error(f"{quote(name)} has no finite initial value. Give it one.")

    def _check_control(self, control: str) -> None:
        self._check_initial(control)
        if control not in self.in_drift:
            fixed = self._fixed_from(control)
            remedy = (
                f"It only sets {quote_all(fixed)} at time 0: name that instead." if fixed else "Name another."
            )
            raise InvalidRequestError(f"No rate depends on {quote(control)}. {remedy}", "/controls")
