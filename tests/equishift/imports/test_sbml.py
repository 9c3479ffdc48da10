"""SBML against closed forms and the SBML Test Suite, and what must be refused by name."""

import csv
import math

import libsbml
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import fsolve

from equishift import find_equilibria
from equishift.errors import InvalidRequestError, TooLargeError
from tests.support import gut
from tests.support.sbml import document, mathml, read, time_course

TIMES = np.linspace(0, 2, 5)
DECAY = {"species": {"A": 3}, "parameters": {"k": 0.5}, "reactions": [("A ->", "cell*k*A")]}
SUITE = gut.FOLDER / "sbml-test-suite"
TOGGLE = gut.FOLDER / "BIOMD0000000507.xml"


def codes(imported):
    return [notice.code for notice in imported.warnings]


def decay(**changes):
    return document(**DECAY | changes)


def amount(value, **more):
    return {"InitialAmount": value, **more}


def set_stoichiometry_math(model):
    model.getReaction(0).getReactant(0).createStoichiometryMath().setMath(libsbml.parseL3Formula("4*k"))


def name_the_stoichiometry(model):
    model.getReaction(0).getReactant(0).setId("n")


# Each answer is the closed form of the model's one linear equation.
COURSES = {
    "Level 2": (decay(level=(2, 4), compartments={"cell": 7}), 3 * np.exp(-TIMES / 2)),
    "Level 3.1": (decay(level=(3, 1)), 3 * np.exp(-TIMES / 2)),
    "a law in amounts": (
        decay(compartments={"cell": 2}, reactions=[("A ->", "k*A")]),
        3 * np.exp(-TIMES / 4),
    ),
    "an initial amount": (
        decay(compartments={"cell": 2}, species={"A": amount(3)}),
        1.5 * np.exp(-TIMES / 2),
    ),
    "only substance units": (
        decay(
            compartments={"cell": 2},
            species={"A": {"InitialConcentration": 3, "HasOnlySubstanceUnits": True}},
        ),
        6 * np.exp(-TIMES),
    ),
    "on both sides": (decay(reactions=[("3 A -> A", "k*A")]), 3 * np.exp(-TIMES)),
    "a local parameter hides": (decay(reactions=[("A ->", "k*A", {"k": 2})]), 3 * np.exp(-2 * TIMES)),
    "and in Level 2": (decay(reactions=[("A ->", "k*A", {"k": 2})], level=(2, 1)), 3 * np.exp(-2 * TIMES)),
    "arguments hide": (
        decay(
            functions={"f": "lambda(A, k, A*k^2)", "g": "lambda(x, y, f(y, x))"},
            reactions=[("A ->", "g(k, A)")],
        ),
        3 * np.exp(-TIMES / 4),
    ),
    "assignments": (
        decay(
            parameters={"k": None, "b": 9, "c": 0.25},
            assignments={"k": "2*b"},
            initial={"b": "c", "A": "10*k"},
        ),
        5 * np.exp(-TIMES / 2),
    ),
    "a boundary species": (
        decay(
            species={"A": 0, "S": {"InitialConcentration": 4, "BoundaryCondition": True}},
            reactions=[("S -> A", "k*S")],
        ),
        2 * TIMES,
    ),
    "a conversion factor": (decay(edit=lambda model: model.setConversionFactor("k")), 3 * np.exp(-TIMES / 4)),
    "stoichiometryMath": (decay(level=(2, 4), edit=set_stoichiometry_math), 3 * np.exp(-TIMES)),
    "a stoichiometry's id": (decay(initial={"n": "2"}, edit=name_the_stoichiometry), 3 * np.exp(-TIMES)),
    "a growing cell": (decay(rates={"cell": "1"}), 3 * np.exp(-TIMES / 2) / (1 + TIMES)),
    "a cell that follows a rule": (
        decay(parameters={"k": 0.5, "r": 1}, rates={"r": "1"}, assignments={"cell": "r^3"}),
        3 * np.exp(-TIMES / 2) / (1 + TIMES) ** 3,
    ),
    "a diluted constant species": (
        decay(
            species={"A": {"InitialAmount": 0, "HasOnlySubstanceUnits": True}, "S": 4},
            rates={"cell": "1"},
            reactions=[("-> A", "S")],
        ),
        4 * np.log(1 + TIMES),
    ),
    "a reaction's id and rateOf": (
        decay(species={"B": 3, "A": 0}, reactions=[("B ->", "k*B")], rates={"A": "2*R1 + rateOf(B)"}),
        3 - 3 * np.exp(-TIMES / 2),
    ),
    "ids that are constants elsewhere": (
        decay(parameters={"e": 0.5, "lambda_": 1}, reactions=[("A ->", "e*lambda_*A*ln(exponentiale)")]),
        3 * np.exp(-TIMES / 2),
    ),
}


@pytest.mark.parametrize(("data", "expected"), COURSES.values(), ids=COURSES)
def test_time_courses(data, expected):
    assert time_course(read(data), TIMES)["A"] == pytest.approx(expected, rel=1e-7)


FORMULAS = {
    "1 - (x - 2) - -x": lambda x: 3,
    "-(x + 1) + 2*-x - (-x)^2 + -x^2": lambda x: -3 * x - 1 - 2 * x * x,
    "2/(3*x)/x * (1/x)^2^-1 + (x^2)^x": lambda x: 2 / 3 / x**2.5 + x ** (2 * x),
    "1/(1/x) + x/(2/x*3) + 1e-3*x": lambda x: x + x * x / 6 + x / 1000,
    "root(3, x) + sqrt(x) + log(2, x) + log10(x) + ln(x)": lambda x: (
        x ** (1 / 3) + x**0.5 + math.log2(x) + math.log10(x) + math.log(x)
    ),
    "sec(x) + csch(x) + arccot(x) + arcsinh(x) + arccosh(1 + x) + arctanh(x/3)": lambda x: (
        1 / math.cos(x)
        + 1 / math.sinh(x)
        + math.atan(1 / x)
        + math.asinh(x)
        + math.acosh(1 + x)
        + math.atanh(x / 3)
    ),
    "min(x, 1, 3) + max(x, 1) + abs(1 - x) + floor(2.5) + factorial(3) + rem(7, 4)": lambda x: (
        x + 1 + abs(1 - x) + 11
    ),
    "piecewise(1, x < 1, 2, x > 1, 3)": lambda x: 1 if x < 1 else 2 if x > 1 else 3,
    "piecewise(x, x <= 1, 5, x > 1)": lambda x: x if x <= 1 else 5,
    "piecewise(x, x >= 1 && !(x == 2), 7)": lambda x: x if x == 1 else 7,
    "piecewise(x, xor(x < 2, x < 1) || x != x, 7) + (x > 0.7)": lambda x: (x if x == 1 else 7) + (x > 0.7),
    "piecewise(x, lt(0.6, x, 1.5), 7) + piecewise(time, 1 > 2, 0) + piecewise(1, x - 1, 0)": lambda x: (
        x if x == 1 else 8
    ),
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_formulas_keep_their_meaning(formula):
    imported = read(
        document(parameters={"x": 1, "y": None}, rates={"x": formula, "y": "-y"}, initial={"y": formula})
    )
    values = [imported.model.velocity(np.array([x, 0]), np.zeros(2))[0] for x in (0.5, 1, 2)]
    assert values == pytest.approx([FORMULAS[formula](x) for x in (0.5, 1, 2)], rel=1e-12)
    assert imported.start.state[1] == pytest.approx(FORMULAS[formula](1), rel=1e-12)


def test_the_formulas_are_those_that_a_person_would_write():
    reactions = [("-> A", "cell*v/(1 + A^2)"), ("2 A ->", "cell*k*A", {"k": 2})]
    imported = read(document({"A": 1}, {"v": 2, "w": 1, "unused": 5}, reactions, rates={"w": "-w"}))
    assert imported.fields["drift"] == ["v/(1 + A^2) - 2*R2_k*A", "-w"]
    assert imported.fields["parameters"] == {"v": 2, "R2_k": 2}
    assert imported.fields["nonnegative"] == ["A"]


def test_two_totals_across_compartments():
    species = {"E": 1, "S": {"InitialConcentration": 10, "Compartment": "out"}, "C": 0, "P": 0.5}
    reactions = [("E + S -> C", "E*S - C"), ("C -> E + 2 P", "C"), ("2 P -> S", "P")]
    imported = read(document(species, reactions=reactions, compartments={"cell": 2, "out": 5}))
    assert imported.model.names == ("C", "P")
    assert "conserved_totals" in codes(imported)
    course = time_course(imported, TIMES)
    assert course["E"] + course["C"] == pytest.approx(1)
    assert 5 * course["S"] + 2 * course["C"] + course["P"] == pytest.approx(50.5)
    assert course["C"][-1] > 0.5


def test_a_total_in_a_growing_cell():
    imported = read(decay(species={"A": 3, "B": 1}, reactions=[("A -> B", "cell*k*A")], rates={"cell": "1"}))
    assert time_course(imported, TIMES)["A"] == pytest.approx(3 * np.exp(-TIMES / 2) / (1 + TIMES))
    assert "A" in imported.derived


def test_a_total_among_rate_rules_leaves_a_stable_state():
    rates = {"A": "k*(B - 2*A)", "B": "2*A*k - k*B"}
    imported = read(document({"A": 1, "B": 2}, {"k": 3}, rates=rates))
    [rest] = find_equilibria(imported.model).found
    assert rest.state == pytest.approx([1])
    assert "start_not_at_rest" not in codes(imported)


def test_a_replaced_species_stays_nonnegative_at_rest():
    # The Goldbeter–Koshland switch. Its reduced drift has a second stable root, at W > 1.05.
    reactions = [("U -> W", "2*U/(0.05 + U)"), ("W -> U", "W/(0.05 + W)")]
    imported = read(document({"U": 1, "W": 0}, reactions=reactions))
    [rest] = find_equilibria(imported.model).found
    assert rest.state == pytest.approx([min(np.roots([1, -0.85, -0.1]), key=lambda root: abs(root - 0.95))])


def test_a_kinase_cycle_is_bistable_within_its_total():
    kinase, phosphatase = "(1 + M/50 + Mp/500)", "(1 + Mpp/22 + Mp/18 + M/78)"
    reactions = [
        ("M -> Mp", f"0.01*M/{kinase}"),
        ("Mp -> Mpp", f"1.5*Mp/{kinase}"),
        ("Mpp -> Mp", f"8.4*Mpp/22/{phosphatase}"),
        ("Mp -> M", f"6*Mp/18/{phosphatase}"),
    ]
    model = read(document({"M": 500, "Mp": 0, "Mpp": 0}, reactions=reactions)).model

    def net_rates(state):
        single, double = state
        free = 500 - single - double
        first, second = 1 + free / 50 + single / 500, 1 + double / 22 + single / 18 + free / 78
        return [0.01 * free / first - single / 3 / second, 1.5 * single / first - 8.4 * double / 22 / second]

    expected = np.array([fsolve(net_rates, guess) for guess in ([5, 490], [15, 30])])
    assert np.array([rest.state for rest in find_equilibria(model).found]) == pytest.approx(expected)


def test_random_networks_keep_their_time_courses():
    generator = np.random.default_rng(1)
    for _ in range(8):
        size = int(generator.integers(3, 7))
        volumes, start = generator.uniform(0.5, 2, size), generator.uniform(0, 2, size)
        matrix, stoichiometry, reactions = np.zeros((size, size)), np.zeros((size, size)), []
        for number in range(size - 1):
            source, first, second = generator.permutation(size)[:3]
            made = generator.choice([0.1, 1 / 3, 2])
            reactions.append((f"S{source} -> {made} S{first} + S{second}", f"S{source}"))
            stoichiometry[[source, first, second], number] = [-1, made, 1]
            matrix[:, source] += stoichiometry[:, number]
        species = {f"S{i}": {"InitialConcentration": start[i], "Compartment": f"c{i}"} for i in range(size)}
        compartments = {f"c{i}": volumes[i] for i in range(size)}
        imported = read(document(species, reactions=reactions, compartments=compartments))
        assert imported.model.size == np.linalg.matrix_rank(stoichiometry)
        course, expected = time_course(imported, [0, 1]), expm(matrix / volumes[:, None]) @ start
        for place in np.flatnonzero(matrix.any(axis=1)):
            assert course[f"S{place}"][-1] == pytest.approx(expected[place], rel=1e-7)


INDUCED = {
    "species": {"A": 1, "I": {"InitialConcentration": 2, "Name": "inducer"}},
    "parameters": {"K": 4, "K0": None, "light": None},
    "reactions": [("-> A", "light*I/K0"), ("A ->", "k*A", {"k": 0.5})],
    "initial": {"K0": "K"},
    "assignments": {"light": "1 + sin(time)"},
}


@pytest.mark.parametrize("local", ["R2_k", "R2.k", "k"])
def test_controls_by_id_or_name(local):
    imported = read(document(**INDUCED), ["inducer", "light", local])
    assert imported.model.control_names == ("I", "light", "R2_k")
    assert imported.start.control.tolist() == [2, 1, 0.5]
    assert imported.model.velocity(np.array([3.0]), np.array([8, 5, 2.0])) == pytest.approx([4])
    assert (imported.labels, codes(imported)) == ({"I": "inducer"}, ["rule_replaced", "control_values"])


@pytest.mark.parametrize(
    ("controls", "cause"),
    [
        ([], "has the time in it.*name the parameter in `controls`"),
        (["light", "Inducer"], "Did you mean 'inducer'"),
        (["light", "A"], "changed by reactions"),
        (["light", "cell"], "no parameter or species"),
        (["light", "K"], "It only sets 'K0' at time 0"),
        (["light", "I", "inducer"], "named twice"),
    ],
)
def test_controls_that_cannot_be(controls, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        read(document(**INDUCED), controls)


def add_event(model):
    event = model.createEvent()
    event.setId("feed")
    event.setUseValuesFromTriggerTime(True)


def with_package(name):
    space = f'xmlns:p="http://www.sbml.org/sbml/level3/version1/{name}/version1" p:required="true" level='
    element = '<p:listOfExternalModelDefinitions><p:externalModelDefinition p:id="m" p:source="other.xml"/>'
    text = decay().decode().replace("level=", space, 1)
    return text.replace("</sbml>", element + "</p:listOfExternalModelDefinitions></sbml>").encode()


def with_law(text):
    head, rest = decay().decode().split("<math", 1)
    return f"{head}{text}{rest.split('</math>', 1)[1]}".encode()


REFUSED = {
    "an event": (decay(edit=add_event), r"events \('feed'\)"),
    "a delay": (decay(reactions=[("A ->", "delay(A, 1)")]), "delay"),
    "an algebraic rule": (
        decay(edit=lambda m: m.createAlgebraicRule().setMath(libsbml.parseL3Formula("k"))),
        "algebraic",
    ),
    "a fast reaction": (
        decay(level=(2, 4), edit=lambda m: m.getReaction(0).setFast(True)),
        r"fast reactions \('R1'\)",
    ),
    "comp": (with_package("comp"), "package 'comp'"),
    "a package unknown to libSBML": (with_package("future"), "package 'future'"),
    "Level 1": (decay(level=(1, 2), species={"A": amount(1)}), "Level 1"),
    "a step": (decay(reactions=[("A ->", "floor(A)")]), "'floor'"),
    "a gap": (decay(reactions=[("A ->", "piecewise(1, A > 1)")]), "no `otherwise`"),
    "no law": (decay(reactions=[("A ->", None)]), "'R1', which has no kinetic law"),
    "no value": (decay(parameters={"k": None}), "'k' in it, which has no finite value"),
    "no initial value": (decay(species={"A": {}}), "'A' has no finite initial value"),
    "an unknown name": (decay(parameters={}), "'k', which is not defined"),
    "an unknown function": (decay(reactions=[("A ->", "f(A)")]), "no function 'f'"),
    "a loop": (decay(assignments={"k": "2*k"}), "'k' depends on itself"),
    "a rule and a reaction": (decay(rates={"A": "1"}), "'A' is set twice"),
    "nothing changes": (decay(reactions=[]), "nothing in this model changes"),
    "a misspelt attribute": (decay().replace(b"initialConcentration", b"initialConc"), "not valid SBML"),
    "a misspelt number": (decay().replace(b'"0.5"', b'"0,5"'), "not valid SBML"),
    "unknown MathML": (with_law(mathml("sin(A)").replace("<sin/>", "<curl/>")), "not valid SBML"),
    "an entity": (decay().replace(b"<sbml", b'<!DOCTYPE sbml [<!ENTITY k SYSTEM "k.txt">]><sbml'), "DOCTYPE"),
    "half a file": (decay()[:400], "not well-formed"),
    "CellML": (b"<model/>", "starts with <model>"),
    "an archive": (b"PK\x03\x04", "Unpack it"),
}


@pytest.mark.parametrize(("data", "cause"), REFUSED.values(), ids=REFUSED)
def test_refusals_name_the_cause(data, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        read(data)


def doubling(body):
    functions = {"f0": "lambda(x, x + 1)"} | {f"f{n + 1}": f"lambda(x, {body.format(n)})" for n in range(40)}
    return decay(functions=functions, reactions=[("A ->", "f40(A)")])


MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
TOO_LARGE = {
    "nesting": lambda: with_law(MATH.format("<apply><sin/>" * 50_000 + "<ci>A</ci>" + "</apply>" * 50_000)),
    "operands": lambda: with_law(MATH.format("<apply><plus/>" + "<ci>A</ci>" * 100_000 + "</apply>")),
    "rules that double": lambda: decay(
        parameters={"k": None, **{f"p{n}": None for n in range(41)}},
        assignments={"k": "p40", "p0": "A", **{f"p{n + 1}": f"p{n} + sin(p{n})" for n in range(40)}},
    ),
    "a function that calls itself": lambda: decay(
        functions={"f": "lambda(x, f(x))"}, reactions=[("A ->", "f(A)")]
    ),
    "species": lambda: document(
        {f"S{n}": 1 for n in range(201)}, reactions=[(f"S{n} ->", f"S{n}") for n in range(201)]
    ),
}


@pytest.mark.parametrize("make", TOO_LARGE.values(), ids=TOO_LARGE)
def test_limits(make):
    with pytest.raises(TooLargeError):
        read(make())


@pytest.mark.slow
def test_functions_that_double_are_refused():
    with pytest.raises(TooLargeError, match="operations"):
        read(doubling("f{0}(f{0}(x))"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_encodings(encoding):
    text = decay(species={"A": {"InitialConcentration": 1, "Name": "Müller"}}).decode()
    declared = text.replace("UTF-8", encoding.removesuffix("-sig"))
    assert read(declared.encode(encoding)).labels == {"A": "Müller"}


@pytest.mark.skipif(not TOGGLE.exists(), reason="BioModels' toggle switch is not here")
def test_the_toggle_switch_has_its_two_states():
    imported = read(TOGGLE.read_bytes(), "species_3")
    states = sorted(rest.state.tolist() for rest in find_equilibria(imported.model).found)
    # The roots of 156.25/(1 + V^2.5) = U and 15.6/(1 + U) = V, by SciPy's fsolve.
    assert np.array(states) == pytest.approx(
        np.array([[0.332419, 11.708032], [155.763408, 0.099513]]), rel=1e-5
    )


def suite_outcome(path):
    """Return None if the case matches its time course within its own tolerances, or else the refusal."""
    try:
        imported = read(path.read_bytes())
    except InvalidRequestError as error:
        return error.detail
    case = path.name[:5]
    lines = (SUITE / f"{case}-settings.txt").read_text().splitlines()
    settings = {
        key: value.replace(",", " ").split() for key, _, value in (line.partition(":") for line in lines)
    }
    names, *rows = filter(None, csv.reader((SUITE / f"{case}-results.csv").read_text().splitlines()))
    expected = dict(zip(map(str.strip, names), np.array(rows, dtype=float).T, strict=True))
    course = time_course(imported, expected[names[0]])
    whole = libsbml.readSBMLFromFile(str(path))
    compared = course.keys() & expected.keys()
    assert compared, case
    for name in compared:
        values = course[name]
        if species := whole.getModel().getSpecies(name):
            compartment = species.getCompartment()
            size = course.get(compartment, whole.getModel().getCompartment(compartment).getSize())
            size = np.nan_to_num(size, nan=1)
            values = values * size ** ((name in settings["amount"]) - species.getHasOnlySubstanceUnits())
        tolerance = float(*settings["absolute"]) + float(*settings["relative"]) * abs(expected[name])
        assert (abs(values - expected[name]) <= tolerance).all(), (case, name)
    return None


@pytest.mark.skipif(not SUITE.exists(), reason="the cases of the SBML Test Suite are not here")
def test_the_test_suite_matches_or_is_refused_by_name():
    outcomes = {path.name[:5]: suite_outcome(path) for path in sorted(SUITE.glob("*.xml"))}
    refusals = {case: cause for case, cause in outcomes.items() if cause}
    named = (
        "events",
        "delay",
        "algebraic rules",
        "package",
        "the time in it",
        "nothing in this model changes",
    )
    assert [cause for cause in refusals.values() if not any(each in cause for each in named)] == []
    assert len(outcomes) - len(refusals) >= 51
