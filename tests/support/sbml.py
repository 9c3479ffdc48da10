"""Small SBML files for tests, and the time course of an imported model by SciPy."""

import libsbml
import numpy as np
from scipy.integrate import solve_ivp

from equishift.formulas.parse import parse_formula
from equishift.imports import Upload, import_sbml


def mathml(formula):
    tree = libsbml.parseL3Formula(formula)
    assert tree is not None, libsbml.getLastParseL3Error()
    return libsbml.writeMathMLToString(tree).split("?>", 1)[1]


def add(create, **settings):
    element = create()
    for name, value in settings.items():
        if value is not None:
            getattr(element, f"set{name}")(libsbml.parseL3Formula(value) if name == "Math" else value)
    return element


def document(
    species=None,
    parameters=None,
    reactions=(),
    *,
    compartments=None,
    assignments=None,
    rates=None,
    initial=None,
    functions=None,
    level=(3, 2),
    edit=lambda model: None,
):
    """Return the bytes of a model. A reaction is ("2 A + B -> C", law) or has local parameters as a third.

    A species is its initial concentration, or a mapping of libSBML's setters to their values.
    """
    whole = libsbml.SBMLDocument(*level)
    model = whole.createModel()
    ruled = {*(assignments or {}), *(rates or {})}

    for name, formula in (functions or {}).items():
        add(model.createFunctionDefinition, Id=name, Math=formula)
    for name, size in (compartments := compartments or {"cell": 1}).items():
        add(model.createCompartment, Id=name, Size=size, Constant=name not in ruled)
    for name, given in (species or {}).items():
        usual = {"HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False}
        own = given if isinstance(given, dict) else {"InitialConcentration": given}
        add(model.createSpecies, Id=name, **{"Compartment": next(iter(compartments)), **usual, **own})
    for name, value in (parameters or {}).items():
        add(model.createParameter, Id=name, Value=value, Constant=name not in ruled)
    for name, formula in (initial or {}).items():
        add(model.createInitialAssignment, Symbol=name, Math=formula)
    for create, rules in ((model.createAssignmentRule, assignments), (model.createRateRule, rates)):
        for name, formula in (rules or {}).items():
            add(create, Variable=name, Math=formula)
    for number, (scheme, formula, *local) in enumerate(reactions, 1):
        reaction = add(model.createReaction, Id=f"R{number}", Reversible=False, Fast=False)
        for create, side in zip(
            (reaction.createReactant, reaction.createProduct), scheme.split("->"), strict=True
        ):
            for *count, name in filter(None, map(str.split, side.split("+"))):
                add(create, Species=name, Stoichiometry=float(*count or [1]), Constant=True)
        law = add(reaction.createKineticLaw, Math=formula) if formula else None
        for name, value in dict(*local).items():
            add(law.createLocalParameter if level[0] == 3 else law.createParameter, Id=name, Value=value)
    edit(model)
    return libsbml.writeSBMLToString(whole).encode()


def read(data, controls=()):
    return import_sbml(Upload("sbml", data), controls)


def time_course(imported, times):
    """Return every variable, parameter and derived quantity at `times`, under the initial control."""
    model, start = imported.model, imported.start
    path = solve_ivp(
        lambda _, state: model.velocity(state, start.control),
        (0, times[-1]),
        start.state,
        "LSODA",
        times,
        rtol=1e-10,
        atol=1e-16,
    )
    assert path.success
    constants = imported.fields["parameters"] | dict(
        zip(imported.fields["controls"] or [], start.control, strict=False)
    )
    rows = [constants | dict(zip(model.names, state, strict=True)) for state in path.y.T]
    course = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    for name, formula in imported.derived.items():
        course[name] = np.array([float(parse_formula(formula, row, "")) for row in rows])
    return course
