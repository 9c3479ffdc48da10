"""One community as fitting programs write it, with its susceptibilities and its uncertainty."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from equishift.errors import EquishiftError, InvalidRequestError, TooLargeError
from equishift.imports import import_community
from equishift.models import LotkaVolterra
from tests.support.tables import upload, workbook

GROWTH, INTERACTIONS, DRUG = [0.7, 0.9], [[-0.3, -1.1], [-0.8, -0.6]], [-2, 1]
VALUES = np.array([*GROWTH, *np.ravel(INTERACTIONS)])
AB, NUMBERED = ("A", "B"), ("1", "2")
PRODUCTS = ["A", "B", "A*A", "A*B", "B*A", "B*B"]
INDEXED = ["r1", "r2", "a11", "a12", "a21", "a22"]
MATRIX = ",A,B,growth|A,-0.3,-1.1,0.7|B,-0.8,-0.6,0.9"
MDSINE = (
    "parameter_type,source_taxon,target_taxon,value,significance,MCMC_std|growth_rate,NA,A,0.7,NA,0.1"
    "|growth_rate,NA,B,0.9,NA,0.1|interaction,A,A,-0.3,9,0|interaction,A,B,-0.8,9,0|interaction,B,A,-1.1,9,0"
    "|interaction,B,B,-0.6,9,0"
)
ROOT = np.tril(np.full((6, 6), 0.01)) * [1, 2, 1, 3, 1, 1]
COVARIANCE = ROOT @ ROOT.T


def file(role, content):
    return upload(role, content.replace("|", "\n") if isinstance(content, str) else content)


def read(interactions, **more):
    files = {
        name: file(name, more.pop(name))
        for name in ("growth_rates", "susceptibilities", "covariance")
        if name in more
    }
    draws = [file("draws", each) for each in more.pop("draws", [])]
    return import_community(interactions and file("interactions", interactions), draws=draws, **files, **more)


def table(*rows):
    return "|".join(",".join(f'"{cell}"' if "," in str(cell) else str(cell) for cell in row) for row in rows)


def listing(names, heading="name,value|"):
    return heading + table(*zip(names, VALUES, strict=True))


def square(names, matrix=COVARIANCE):
    return table(["", *names], *([name, *row] for name, row in zip(names, matrix, strict=True)))


def saved(save, *arrays, **named):
    buffer = io.BytesIO()
    save(buffer, *arrays, **named)
    return buffer.getvalue()


def message(community, code):
    return " ".join(notice.message for notice in community.warnings if notice.code == code)


def member_values(community):
    return np.array([[*each["growth_rates"], *each["interactions"].ravel()] for each in community.members])


def assert_is_the_fit(community, names=AB):
    assert community.model.names == names
    assert community.model.growth_rates == pytest.approx(GROWTH, rel=1e-14)
    assert community.model.interactions == pytest.approx(np.array(INTERACTIONS), rel=1e-14)


STAN = ["mu[1]", "mu[2]", "beta[1,1]", "beta[1,2]", "beta[2,1]", "beta[2,2]"]
LAYOUTS = {
    "MDSINE": (MDSINE.replace(",", "\t"), AB),
    "BEEM": (MDSINE.replace(",A", ",367104").replace(",B", ",4479"), ("367104", "4479")),
    "MDSINE from R": ("|".join(f"{n or ''},{line}" for n, line in enumerate(MDSINE.split("|"))), AB),
    "numeric ids": (
        "source,target,value|growth,1000,0.7|growth,1007,0.9|1000,1000,-0.3|1000,1007,-0.8|1007,1000,-1.1|1007,1007,-0.6",
        ("1000", "1007"),
    ),
    "products": (listing(PRODUCTS), AB),
    "products without headings": (listing(PRODUCTS, ""), AB),
    "indices": (listing(INDEXED), NUMBERED),
    "indices among others": (
        table(
            ["", "lower_sd", "mu", "upper_sd"],
            ["A0", 0.5, 1, 2],
            ["B0", 0.5, 1, 2],
            *([n, v - 1, v, v + 1] for n, v in zip(INDEXED, VALUES, strict=True)),
        ),
        NUMBERED,
    ),
    "indices from 0": (listing(["b_0", "b_1", "A_0_0", "A_0_1", "A_1_0", "A_1_1"]), ("0", "1")),
    "names as indices": (listing(["r_A", "r_B", "a_A_A", "a_A_B", "a_B_A", "a_B_B"]), AB),
    "Stan's summary": (
        table(
            ["", "mean", "se_mean", "sd", "2.5%", "Rhat"],
            *([n, v, 0, 1, 2, 1] for n, v in zip(STAN, VALUES, strict=True)),
            ["lp__", 1, 1, 1, 1, 1],
        ),
        NUMBERED,
    ),
    "one row": (table(INDEXED, VALUES), NUMBERED),
    "one row of estimates among others": (
        table(["", *INDEXED], ["estimate", *VALUES], ["se", *abs(VALUES)]),
        NUMBERED,
    ),
    "a species named like a drug": (
        MATRIX.replace(",A,", ",antibiotic.resistant,").replace("|A,", "|antibiotic resistant,"),
        ("antibiotic resistant", "B"),
    ),
    "species named like parameters": (MATRIX.replace("A", "A11").replace("B", "R1"), ("A11", "R1")),
}


@pytest.mark.parametrize(("text", "names"), LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(text, names):
    assert_is_the_fit(community := read(text), names)
    assert (community.controls, community.members) == ((), ())
    assert np.array_equal(read(text, transpose=True).model.interactions.T, community.model.interactions)


def test_twelve_species_with_indices_that_can_be_cut_one_way():
    matrix = -np.arange(1, 145.0).reshape(12, 12)
    rates = [(f"r{i + 1}", i) for i in range(12)]

    def listed(between):
        return table(
            *rates, *((f"a{i + 1}{between}{j + 1}", value) for (i, j), value in np.ndenumerate(matrix))
        )

    assert np.array_equal(read(listed("_")).model.interactions, matrix)
    with pytest.raises(InvalidRequestError, match="'a111' can be cut"):
        read(listed(""))


ROWS = "A,-0.3,-1.1,0.7,-2|B,-0.8,-0.6,0.9,1"
WITH_DRUG = {
    "a column": (",A,B,growth,susceptibility|" + ROWS, {}),
    "a column by name": (",A,B,growth,vanco|" + ROWS, {"susceptibility_columns": ["vanco"]}),
    "a row": (",A,B|A,-0.3,-1.1|B,-0.8,-0.6|growth,0.7,0.9|antibiotic,-2,1", {}),
    "labels below": ("Taxon,Interactions,,Growth,Susceptibility|" + ROWS + "|,A,B,,", {}),
    "labels below, in another order": (
        "Table 1|Taxon,Interactions,,Growth,Susceptibility|A,-1.1,-0.3,0.7,-2|B,-0.6,-0.8,0.9,1|,B,A",
        {},
    ),
    "a spanning heading": ("Taxon,Interactions,,Growth,Susceptibility|" + ROWS, {}),
    "two rows of headings": (",Interactions,,Growth,Susceptibility|Taxon,A,B,,|" + ROWS, {}),
    "MDSINE": (MDSINE + "|perturbation,Perturbation1,A,-2,9,0|perturbation,Perturbation1,B,1,9,0", {}),
    "a product": (listing(PRODUCTS) + "|A*drug,-2|B*drug,1", {}),
    "an index": (listing(INDEXED) + "|eps1,-2|eps2,1", {}),
    "an edge": (
        "from,to,value|A,A,-0.3|A,B,-0.8|B,A,-1.1|B,B,-0.6|antibiotic,A,-2|antibiotic,B,1",
        {"growth_rates": "A,0.7|B,0.9"},
    ),
    "a file": (MATRIX, {"susceptibilities": "taxon,clindamycin,se|B,1,9|A,-2,9"}),
    "a bare file": (MATRIX, {"susceptibilities": "-2|1"}),
    "beside the growth rates": (MATRIX, {"growth_rates": "taxon,r,susceptibility|B,0.9,1|A,0.7,-2"}),
    "a sheet": (
        workbook(Fit=[line.split(",") for line in MATRIX.split("|")], Susceptibilities=[["B", 1], ["A", -2]]),
        {},
    ),
}


@pytest.mark.parametrize(("content", "more"), WITH_DRUG.values(), ids=WITH_DRUG)
def test_susceptibilities_become_a_control(content, more):
    community = read(content, control_names=["drug"], **more)
    assert_is_the_fit(community, community.model.names)
    assert (community.model.control_names, community.model.susceptibilities.tolist()) == (("drug",), [DRUG])
    assert "'drug'" in message(community, "controls")


def test_a_drug_and_a_transplant():
    model = read(
        MATRIX, susceptibilities="taxon,Susceptibility to vanco,transplant inflow|A,-2,0.25|B,1,0"
    ).model
    assert model.control_names == ("vanco", "transplant")
    assert (model.susceptibilities.tolist(), model.inflow.tolist()) == ([DRUG, [0, 0]], [[0, 0], [0.25, 0]])


def test_a_heading_that_spans_three_columns():
    rows = "A,-0.3,-1.1,0.1,0.7,-2|B,-0.8,-0.7,0.1,0.9,1|C,0.1,0.2,-1,0.2,1"
    for heading in ("Interactions,,", ",Interactions,"):
        community = read(f"Taxon,{heading},Growth,Susceptibility|{rows}")
        assert community.model.interactions[2].tolist() == [0.1, 0.2, -1]
        assert "order of the rows" in message(community, "order_assumed")


BESIDE = table(
    ["Param name", "Param value", "Param stdv", *PRODUCTS],
    *(
        [name, value, row[place] ** 0.5, *row]
        for place, (name, value, row) in enumerate(zip(PRODUCTS, VALUES, COVARIANCE, strict=True))
    ),
)
ORDER = [3, 0, 5, 1, 4, 2]
SHUFFLED = COVARIANCE[np.ix_(ORDER, ORDER)]
WITH_COVARIANCE = {
    "beside the values": (BESIDE, {}),
    "with the names last": (table(*(line.split(",")[::-1] for line in BESIDE.split("|"))), {}),
    "with the values pointed out": (BESIDE, {"growth_column": "Param value"}),
    "by products": (MATRIX, {"covariance": square([PRODUCTS[k] for k in ORDER], SHUFFLED)}),
    "by indices": (MATRIX, {"covariance": square([STAN[k] for k in ORDER], SHUFFLED)}),
    "in the list's order": (listing(PRODUCTS), {"covariance": table(*COVARIANCE)}),
    "as an array": (listing(PRODUCTS), {"covariance": saved(np.save, COVARIANCE)}),
}


@pytest.mark.parametrize(("content", "more"), WITH_COVARIANCE.values(), ids=WITH_COVARIANCE)
def test_members_have_the_mean_and_the_covariance(content, more):
    community = read(content, members=1000, seed=5, **more)
    assert_is_the_fit(community)
    # Whitened by the Cholesky factor, 1,000 draws have means and covariances within 4.5 standard errors.
    white = np.linalg.solve(ROOT, (member_values(community) - VALUES).T)
    assert abs(white.mean(axis=1)).max() < 4.5 / 1000**0.5
    assert abs(np.cov(white) - np.eye(6)).max() < 4.5 * (2 / 1000) ** 0.5
    assert "seed 5" in message(community, "ensemble")


def test_the_seed_fixes_the_members():
    first, again, other = (member_values(read(BESIDE, seed=seed)) for seed in (0, 0, 1))
    assert (len(first), np.array_equal(first, again), np.array_equal(first, other)) == (100, True, False)
    assert "A*B was assumed to be the effect of B on A" in read(BESIDE).warnings[0].message
    assert read(BESIDE, members=0).members == ()


def test_standard_deviations_are_drawn_from_only_if_asked():
    community = read(MDSINE, members=1000)
    assert member_values(community).std(axis=0) == pytest.approx([0.1, 0.1, 0, 0, 0, 0], abs=0.01)
    assert "no correlations" in message(community, "ensemble")


DRAWS = VALUES + np.array([[-1], [0], [1]]) * np.arange(1, 7) / 128
STACK, RATES = DRAWS[:, 2:].reshape(3, 2, 2), DRAWS[:, :2]


def matrix_of(draw, is_reversed=False):
    r, s, a, b, c, d = draw
    return f",B,A,r|B,{d},{c},{s}|A,{b},{a},{r}" if is_reversed else f",A,B,r|A,{a},{b},{r}|B,{c},{d},{s}"


WITH_DRAWS = {
    "a row each": (table(["lp__", *STAN], *([-5, *row] for row in DRAWS)), {}),
    "as CmdStan writes them": (
        "# stan_version = 2|"
        + table([n.replace("[", ".").replace(",", ".").strip("]") for n in STAN])
        + "|# Adaptation terminated|"
        + table(*DRAWS),
        {},
    ),
    "a column each": (table(["", "V1", "V2", "V3"], *zip(PRODUCTS, *DRAWS, strict=True)), {}),
    "numbered in a column": (
        table(
            [".draw", "variable", "value"],
            *((k, *pair) for k, row in enumerate(DRAWS) for pair in zip(STAN, row, strict=True)),
        ),
        {},
    ),
    "a file each": (None, {"draws": [matrix_of(row, k == 1) for k, row in enumerate(DRAWS)]}),
    "beside the best fit": (MATRIX, {"draws": [matrix_of(row, True) for row in DRAWS]}),
    "chains beside the best fit": (MATRIX, {"draws": [table(INDEXED, *DRAWS[:2]), table(INDEXED, DRAWS[2])]}),
    "NumPy's arrays": (saved(np.save, STACK), {"growth_rates": saved(np.save, RATES)}),
    "MATLAB's arrays": (saved(savemat, {"A": np.moveaxis(STACK, 0, 2), "mu": RATES.T}), {}),
}


@pytest.mark.parametrize(("content", "more"), WITH_DRAWS.values(), ids=WITH_DRAWS)
def test_draws_are_the_members(content, more):
    community = read(content, **more)
    assert_is_the_fit(community, community.model.names)
    assert np.array_equal(member_values(community), DRAWS)
    assert LotkaVolterra(**community.members[0]).names == community.model.names


def test_too_many_draws_are_thinned_with_the_seed():
    draws = VALUES + np.arange(1500)[:, None] / 2**20
    community = read(table(INDEXED, *draws), seed=3)
    chosen = {tuple(row) for row in member_values(community)}
    assert len(chosen) == 1000
    assert chosen <= {tuple(row) for row in draws}
    assert "1000 of the 1500 draws were chosen as members, with the seed 3" in message(community, "ensemble")


def test_an_ensemble_past_the_limit():
    text = table(*((f"r{i}", 1, 0.1) for i in range(1, 31)), *((f"a{i}_{i}", -1, 0.1) for i in range(1, 31)))
    with pytest.raises(TooLargeError, match="`members` to 537 or fewer"):
        read("name,value,sd|" + text, members=1000)


UNNAMED = [f"p{k}" for k in range(6)]
REFUSED = {
    "a covariance alone": (square(PRODUCTS), {"growth_rates": "1|1"}, "this is their covariance"),
    "one under headings alone": (table(INDEXED, *COVARIANCE), {}, "parameters' covariance"),
    "one of unknown parameters": (
        table(
            ["", "value", "sd", *UNNAMED],
            *(
                [n, 1, row[k] ** 0.5, *row]
                for k, (n, row) in enumerate(zip(UNNAMED, COVARIANCE, strict=True))
            ),
        ),
        {"growth_column": "value"},
        "is a covariance",
    ),
    "a covariance cut short": (
        table(*(line.split(",")[:-1] for line in BESIDE.split("|"))),
        {},
        r"no column for 'B\*B'",
    ),
    "a covariance in no known order": (
        MATRIX,
        {"covariance": table(*COVARIANCE)},
        "which parameter each row is",
    ),
    "a triangle": (MATRIX, {"covariance": square(PRODUCTS, np.tril(COVARIANCE))}, "not symmetric"),
    "no covariance": (
        MATRIX,
        {"covariance": square(["A", "B"], [[2, 3], [3, 2]])},
        "not positive semidefinite",
    ),
    "correlations": (MATRIX, {"covariance": square(["A", "B"], [[1, 0.5], [0.5, 1]])}, "correlations"),
    "members from nothing": (MATRIX, {"members": 5}, "nothing to draw"),
    "more members than draws": (table(INDEXED, *DRAWS), {"members": 5}, "There are 3 draws"),
    "draws of other species": (MATRIX, {"draws": [MATRIX.replace("B", "C")]}, "has the species 'A', 'C'"),
    "a third order": (listing(PRODUCTS) + "|A*A*B,0.1", {}, "higher order"),
    "carrying capacities": (listing(INDEXED) + "|K1,5|K2,6", {}, "carrying capacities"),
    "an unknown species": (listing(INDEXED) + "|a13,5", {}, "'a13' does not name two"),
    "a parameter twice": (listing(INDEXED) + "|a1_2,5", {}, "'a12' and 'a1_2' are one parameter"),
    "a lost growth rate": (listing(PRODUCTS).replace("|B,0.9", ""), {}, "no growth rate is given for 'B'"),
    "two estimates": (
        table(["", "mean", "median"], *zip(INDEXED, VALUES, VALUES, strict=True)),
        {},
        "`value_column`",
    ),
    "an unknown type": (MDSINE + "|capacity,NA,A,5,NA,0", {}, "'capacity' at line 8"),
    "a failed estimate": (MDSINE.replace("-0.8", "NA"), {}, "'NA' at line 5, column 4"),
    "a lost susceptibility": (
        MATRIX,
        {"susceptibilities": "taxon,drug|A,1|C,2"},
        "no susceptibility is given for 'B'",
    ),
    "parentheses": (MATRIX.replace("-0.3", "(0.3)"), {}, r"'\(0.3\)' at line 2, column 2 is in parentheses"),
    "last rows in parentheses": (
        "name,value|r1,0.7|r2,0.9|a11,(0.3)|a12,(1.1)|a21,(0.8)|a22,(0.6)",
        {},
        "line 4, column 2 is in parentheses",
    ),
    "a row of parentheses": (
        ",A,B|A,(0.3),(1.1)|B,0.8,(0.6)",
        {"growth_rates": "1|1"},
        "line 2, column 2 is in parentheses",
    ),
    "nothing but parentheses": (
        ",A,B|A,(0.3),(1.1)|B,(0.8),(0.6)",
        {"growth_rates": "1|1"},
        "is in parentheses",
    ),
    "rows of starred numbers": (
        ",A,B,C|A,-1*,2*,1*|B,1*,-1*,1*|C,0.5,0,-1",
        {"growth_rates": "1|1|1"},
        r"'-1\*' at line 2",
    ),
}


@pytest.mark.parametrize(("content", "more", "cause"), REFUSED.values(), ids=REFUSED)
def test_refusals_name_the_cause(content, more, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        read(content, **more)


TEXTS = [
    BESIDE,
    *(
        each[0]
        for each in [*LAYOUTS.values(), *WITH_DRUG.values(), *WITH_DRAWS.values()]
        if isinstance(each[0], str)
    ),
]


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.sampled_from(TEXTS), st.data())
def test_a_damaged_fit_gives_a_model_or_a_reason(text, data):
    start = data.draw(st.integers(0, len(text)))
    end = start + data.draw(st.sampled_from([1, 3, 10, 40, 1000]))
    try:
        model = read(
            text[:start] + data.draw(st.sampled_from(["", "|", ",", "1", "x"])) + text[end:] + " "
        ).model
    except EquishiftError as error:
        reason = error.detail
    else:
        reason = np.isfinite(model.interactions).all() and all(model.names)
    assert reason


@pytest.mark.parametrize(
    "draws",
    [
        ["A,B|0.6,1|0.8,0.5|0.4,0.3"],
        ["DRAW,b,a|1,1,0.6|2,0.5,0.8|3,0.3,0.4"],
        ["lp__,mu[1],mu[2]|-5,0.6,1|-6,0.8,0.5|-7,0.4,0.3"],
        [",r_A,r_B|0,0.6,1|1,0.8,0.5|2,0.4,0.3"],
        ["species,V1,V2,V3|A,0.6,0.8,0.4|B,1,0.5,0.3"],
        ["draw,species,growth|1,A,0.6|1,B,1|2,A,0.8|2,B,0.5|3,B,0.3|3,A,0.4"],
        ["species,growth|A,0.6|B,1", "species,growth|B,0.5|A,0.8", "species,growth|A,0.4|B,0.3"],
    ],
)
def test_draws_of_the_growth_rates_alone_keep_the_interactions(draws):
    found = read(MATRIX, draws=draws)
    assert [each["growth_rates"].tolist() for each in found.members] == [[0.6, 1], [0.8, 0.5], [0.4, 0.3]]
    assert all(each["interactions"].tolist() == INTERACTIONS for each in found.members)
    assert found.model.growth_rates.tolist() == GROWTH
    assert "partial_draws" in [each.code for each in found.warnings]


def test_as_many_draws_of_the_growth_rates_as_species_are_no_matrix_and_supply_the_missing_rates():
    found = read(",A,B|A,-0.3,-1.1|B,-0.8,-0.6", draws=["A,B|0.6,1|0.8,0.8"])
    assert found.model.growth_rates == pytest.approx(GROWTH)
    assert [each["growth_rates"].tolist() for each in found.members] == [[0.6, 1], [0.8, 0.8]]


@pytest.mark.parametrize("heading", ["A*B", "a12"])
def test_draws_of_one_interaction_change_that_one_alone(heading):
    found = read(MATRIX, draws=[f"draw,{heading}|1,-1|2,-2"])
    assert [each["interactions"].tolist() for each in found.members] == [
        [[-0.3, value], [-0.8, -0.6]] for value in (-1, -2)
    ]


@pytest.mark.parametrize(
    ("draws", "cause"),
    [
        (["0.6,1|0.8,0.5|0.4,0.3"], "head each column with a parameter's name"),
        ([",A,B|A,-0.3,-1.1"], "head each column with a parameter's name"),
        (["r1,r2|1,2", "draw,r1|1,1"], "other parameters than the first"),
        (["species,susceptibility|A,1|B,2"] * 2, "these are susceptibilities"),
    ],
)
def test_draws_of_unknown_parameters_are_refused_with_the_cause(draws, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        read(MATRIX, draws=draws)
