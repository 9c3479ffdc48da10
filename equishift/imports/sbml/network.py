"""What each symbol of an SBML model stands for, and the rate of each that changes.

A species' amount changes by Σᵣ cᵣvᵣ, with vᵣ the rate law of reaction r and cᵣ the stoichiometry times any
conversion factor. Its concentration x in a compartment of size V then has x′ = (Σᵣ cᵣvᵣ − xV′)/V.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from equishift.arrays import suggest
from equishift.errors import InvalidRequestError
from equishift.imports.headings import repeated
from equishift.imports.sbml import terms
from equishift.imports.sbml.mathml import Translator
from equishift.imports.sbml.symbolic import partial_derivatives
from equishift.imports.sbml.terms import ONE, ZERO, Term
from equishift.imports.upload import Upload, quote, quote_all


class Network:
    """A model's reactions and rules, with the symbols in `controls` set free."""

    def __init__(self, upload: Upload, model: Any, controls: Sequence[str]) -> None:
        self.upload, self.model = upload, model
        self.species = {each.getId(): each for each in model.getListOfSpecies()}
        self.compartments = {each.getId(): each for each in model.getListOfCompartments()}
        self.parameters = {each.getId(): each for each in model.getListOfParameters()}
        self.reactions = {each.getId(): each for each in model.getListOfReactions()}
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self.assignments = {rule.getVariable(): rule.getMath() for rule in rules if rule.isAssignment()}
        self.rate_rules = {rule.getVariable(): rule.getMath() for rule in rules if rule.isRate()}
        self.initial_assignments = {
            each.getSymbol(): each.getMath()
            for each in model.getListOfInitialAssignments()
            if each.isSetMath()
        }
        self.roles: dict[str, list[tuple[str, int, Any]]] = defaultdict(list)
        """For each species that reactions change: the reaction, −1 or 1, and the reference to the species."""
        self.references: dict[str, Any] = {}
        self._index_reactions()
        self.elements = self.compartments | self.species | self.parameters | self.references
        self._check_ids([rule.getVariable() for rule in rules])
        self.local_names = self._name_local_parameters()
        self.controls = [self._control(name) for name in controls]
        if twice := repeated(self.controls):
            raise InvalidRequestError(f"{quote(twice)} is named twice. Name it once.", "/controls")
        self.variables = [
            name
            for name in (*self.species, *self.parameters, *self.compartments, *self.references)
            if (name in self.roles or name in self.rate_rules) and name not in self.controls
        ]
        self.unsized: set[str] = set()
        """The compartments that have no size, and were given 1."""
        self.read_at_start: dict[str, frozenset[str]] = {}
        """The names in each initial assignment."""
        self._translate = Translator(upload, model, self.formula, self.rate)
        self._known: dict[tuple[str, str], Term | None] = {}

    def formula(self, name: str) -> Term:
        """Return what a symbol stands for, in the variables, the controls and the constants."""
        return self._once(self._formula, name)

    def initial(self, name: str) -> float:
        """Return a symbol's value at time 0, or NaN if the file gives none."""
        return self._once(self._initial, name).value

    def rate(self, name: str) -> Term:
        """Return a symbol's derivative in time."""
        return self._once(self._rate, name)

    def size(self, name: str) -> Term:
        """Return what turns a variable into the amount that reactions change."""
        species = self.species.get(name)
        if species is None or species.getHasOnlySubstanceUnits():
            return ONE
        return self._volume(species)

    def changes(self, name: str) -> dict[str, Term]:
        """Return the amount of a species that one turn of each reaction makes."""
        factor = self.species[name].getConversionFactor() or self.model.getConversionFactor()
        parts = defaultdict(list)
        for reaction, sign, reference in self.roles[name]:
            parts[reaction].append(terms.scaled(terms.number(sign), self._stoichiometry(reaction, reference)))
        scale = self.formula(factor) if factor else ONE
        return {reaction: terms.scaled(terms.total(each), scale) for reaction, each in parts.items()}

    def _once(self, compute: Callable[[str], Term], name: str) -> Term:
        key = compute.__name__, name
        if key not in self._known:
            self._known[key] = None
            self._known[key] = compute(name)
        if (term := self._known[key]) is None:
            raise self.upload.error(
                f"{quote(name)} depends on itself through rules or initial assignments. Break that loop."
            )
        return term

    def _formula(self, name: str) -> Term:
        if name in self.controls or name in self.roles or name in self.rate_rules:
            return terms.symbol(name, self.initial(name), varies=True)
        if name in self.assignments:
            return self._translate(self.assignments[name], {})
        if name in self.reactions:
            return self._rate_law(name)
        if name not in self.elements:
            raise self.upload.error(f"a formula uses {quote(name)}, which is not defined. Define it.")
        if not math.isfinite(value := self.initial(name)):
            return Term("0", value, fault=f"{quote(name)} in it, which has no finite value. Give it one")
        if (size := self.size(name)).varies:  # What stays constant is a species' amount.
            return terms.quotient(terms.number(value * size.value), size)
        return terms.symbol(name, value, varies=False)

    def _initial(self, name: str) -> Term:
        if math_ := self.initial_assignments.get(name) or self.assignments.get(name):
            term = self._translate(math_, {})
            self.read_at_start[name] = term.names
            return term
        element = self.elements[name]
        value = math.nan
        if name in self.species:
            is_amount = element.getHasOnlySubstanceUnits()
            if element.isSetInitialAmount():
                amount = terms.number(element.getInitialAmount())
                return amount if is_amount else terms.quotient(amount, self._volume(element))
            if element.isSetInitialConcentration():
                value = element.getInitialConcentration() * (self._volume(element).value if is_amount else 1)
        elif name in self.compartments:
            self.unsized |= set() if element.isSetSize() else {name}
            value = element.getSize() if element.isSetSize() else 1
        elif name in self.references:
            value = element.getStoichiometry()
        elif element.isSetValue():
            value = element.getValue()
        return terms.number(value)

    def _rate(self, name: str) -> Term:
        if name in self.controls:
            fault = f"the rate of change of the control {quote(name)} in it. Choose another control"
            return Term("0", math.nan, varies=True, fault=fault)
        if name in self.rate_rules:
            return self._translate(self.rate_rules[name], {})
        if name not in self.roles:
            return self._derivative(self.formula(name))
        size = self.size(name)
        gains = [
            terms.scaled(change, terms.per(self.formula(reaction), size))
            for reaction, change in self.changes(name).items()
            if not change.is_number(0)
        ]
        if size.varies:
            dilution = terms.product([self.formula(name), self.rate(self.species[name].getCompartment())])
            gains.append(terms.negated(terms.quotient(dilution, size)))
        return terms.total(gains)

    def _derivative(self, term: Term) -> Term:
        if not term.varies or term.fault:
            return replace(term, value=math.nan) if term.varies else ZERO
        symbols = {name: self.formula(name) for name in sorted(term.names)}
        slopes = partial_derivatives(term, symbols)
        return terms.total([terms.product([slope, self.rate(name)]) for name, slope in slopes.items()])

    def _volume(self, species: Any) -> Term:
        compartment = self.compartments.get(species.getCompartment())
        if compartment is None:
            raise self.upload.error(f"the compartment of {quote(species.getId())} is not defined. Define it.")
        return ONE if compartment.getSpatialDimensionsAsDouble() == 0 else self.formula(compartment.getId())

    def _rate_law(self, reaction: str) -> Term:
        law = self.reactions[reaction].getKineticLaw()
        if law is None or not law.isSetMath():
            return Term(
                "0", math.nan, fault=f"the reaction {quote(reaction)}, which has no kinetic law. Give it one"
            )
        own = {name: self.formula(unique) for name, unique in self.local_names[reaction].items()}
        return self._translate(law.getMath(), own)

    def _stoichiometry(self, reaction: str, reference: Any) -> Term:
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            return self._translate(reference.getStoichiometryMath().getMath(), {})
        if (name := reference.getId()) in self.assignments or name in self.rate_rules:
            return self.formula(name)
        value = self.initial(name) if name else reference.getStoichiometry()
        if math.isnan(value):
            raise self.upload.error(
                f"{quote(reference.getSpecies())} has no stoichiometry in {quote(reaction)}. Give it one."
            )
        return terms.number(value)

    def _index_reactions(self) -> None:
        for name, reaction in self.reactions.items():
            for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
                for reference in references:
                    if (species := self.species.get(reference.getSpecies())) is None:
                        raise self.upload.error(
                            f"{quote(name)} has the species {quote(reference.getSpecies())}, which is not "
                            "defined. Define it."
                        )
                    if not (species.getBoundaryCondition() or species.getConstant()):
                        self.roles[species.getId()].append((name, sign, reference))
                    if reference.isSetId():
                        self.references[reference.getId()] = reference

    def _check_ids(self, ruled: Sequence[str]) -> None:
        model = self.model
        lists = (model.getListOfCompartments(), model.getListOfSpecies(), model.getListOfParameters())
        ids = [each.getId() for elements in (*lists, model.getListOfReactions()) for each in elements]
        assigned = [each.getSymbol() for each in model.getListOfInitialAssignments() if each.isSetMath()]
        if twice := repeated([*ids, *self.references]):
            raise self.upload.error(f"two things have the id {quote(twice)}. Give each its own.")
        if twice := repeated([*ruled, *self.roles]) or repeated([*assigned, *self.assignments]):
            raise self.upload.error(
                f"{quote(twice)} is set twice, by rules, reactions or initial assignments. Keep one of them, "
                "or make it a boundary species."
            )
        if unknown := [name for name in (*ruled, *assigned) if name not in self.elements]:
            raise self.upload.error(
                f"rules or assignments set {quote_all(unknown)}, which is not defined. Define it."
            )

    def _name_local_parameters(self) -> dict[str, dict[str, str]]:
        """Make each local parameter a global one, named after its reaction."""
        names: dict[str, dict[str, str]] = defaultdict(dict)
        for reaction, element in self.reactions.items():
            law = element.getKineticLaw()
            for parameter in map(law.getParameter, range(law.getNumParameters())) if law else ():
                unique = self.unused_name(f"{reaction}_{parameter.getId()}")
                names[reaction][parameter.getId()] = unique
                self.elements[unique] = parameter
        return names

    def unused_name(self, name: str) -> str:
        while name in self.elements or name in self.reactions:
            name += "_"
        return name

    def _control(self, wanted: str) -> str:
        """Return the id that a control is asked for by: its own, its name, or "reaction.parameter"."""
        found = (
            [wanted]
            if wanted in self.elements
            else [
                *(
                    name
                    for name, each in (self.species | self.parameters).items()
                    if each.getName() == wanted
                ),
                *(
                    unique
                    for reaction, own in self.local_names.items()
                    for name, unique in own.items()
                    if wanted in (name, f"{reaction}.{name}")
                ),
            ]
        )
        free = [name for name in self.elements if not (name in self.roles or name in self.compartments)]
        if len(found) > 1:
            detail = f"{quote(wanted)} may be any of {quote_all(found)}. Give one of those ids."
        elif not found:
            labels = [label for name in free if (label := self.elements[name].getName())]
            detail = f"No parameter or species is called {quote(wanted)}. {suggest(wanted, [*free, *labels])}"
        elif found[0] not in free or found[0] in self.references:
            cause = "changed by reactions" if found[0] in self.roles else "no parameter or species"
            detail = (
                f"{quote(wanted)} is {cause}, so it "
                "cannot be a control. Name a parameter, or a constant or boundary species; or leave out "
                "`controls`, to add to each species' rate."
            )
        else:
            return found[0]
        raise InvalidRequestError(detail, "/controls")
