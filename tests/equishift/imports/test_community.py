"""One community, in the layouts that people save, and the layouts that must be refused."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from equishift.errors import EquishiftError, InvalidRequestError, TooLargeError
from equishift.imports import import_community
from tests.support.tables import upload, workbook

INTERACTIONS = [[-1, 0.5, 0], [0.25, -2, 0.75], [0, -0.125, -3]]
GROWTH = [0.1, 0.2, 0.3]
ABC, NUMBERED, UNNAMED = ("a", "b", "c"), ("1", "2", "3"), ("q1", "q2", "q3")

MATRIX = ",a,b,c|a,-1,0.5,0|b,0.25,-2,0.75|c,0,-0.125,-3"
BARE = "-1,0.5,0|0.25,-2,0.75|0,-0.125,-3"
EDGES = "a,a,-1|b,a,0.5|a,b,0.25|b,b,-2|c,b,0.75|b,c,-0.125|c,c,-3"
RATES = "0.1|0.2|0.3"


def read(interactions, growth_rates=None, **options):
    """Import tables whose lines are joined by |."""
    second = growth_rates and upload("growth_rates", growth_rates.replace("|", "\n"))
    return import_community(upload("interactions", interactions.replace("|", "\n")), second, **options)


def assert_is_the_community(community, names=ABC):
    assert community.model.names == names
    assert community.model.interactions.tolist() == INTERACTIONS
    assert community.model.growth_rates.tolist() == GROWTH


def numbered(text, labels="123"):
    cells = [
        [dict(zip(ABC, labels, strict=True)).get(c, c) for c in line.split(",")] for line in text.split("|")
    ]
    return "|".join(map(",".join, cells))


LAYOUTS = {
    "labelled": (MATRIX, ABC),
    "bare": (BARE, UNNAMED),
    "corner": ("taxon" + MATRIX, ABC),
    "headings alone": ("a,b,c|" + BARE, ABC),
    "row labels alone": (MATRIX.split("|", 1)[1], ABC),
    "columns in another order": (",c,a,b|a,0,-1,0.5|b,0.75,0.25,-2|c,-3,0,-0.125", ABC),
    "numeric labels": (numbered(MATRIX), NUMBERED),
    "numeric labels under a corner": ("otu" + numbered(MATRIX), NUMBERED),
    "numeric labels in another order": (numbered(",c,a,b|a,0,-1,0.5|b,0.75,0.25,-2|c,-3,0,-0.125"), NUMBERED),
    "identifiers": (numbered(MATRIX, ["101", "7", "55"]), ("101", "7", "55")),
    "numbers and names": (numbered(MATRIX, ["12", "7", "Other"]), ("12", "7", "Other")),
    "numeric labels under a title": ("Fit, by day, 2 sites|" + numbered(MATRIX), NUMBERED),
    "numeric headings alone": ("0,1,2|" + BARE, ("0", "1", "2")),
    "numeric row labels alone": (numbered(MATRIX).split("|", 1)[1], NUMBERED),
    "R's write.table": ('"a" "b" "c"|"a" -1 0.5 0|"b" 0.25 -2 0.75|"c" 0 -0.125 -3', ABC),
    "R's write.table with numeric labels": (numbered(MATRIX)[1:], NUMBERED),
    "R without names": (numbered(MATRIX).replace(",1,2,3", ",V1,V2,V3"), NUMBERED),
    "R with row numbers": (numbered(MATRIX).replace(",1,2,3", ",a,b,c"), ABC),
    "pandas with an index": (",name,a,b,c|0,a,-1,0.5,0|1,b,0.25,-2,0.75|2,c,0,-0.125,-3", ABC),
    "respelt headings": (MATRIX.replace("a,b,c|a", "E..coli,B,c|E. coli"), ("E. coli", "b", "c")),
    "MATLAB's save -ascii": ("  " + BARE.replace(",", "e+00   ").replace("|", "|  "), UNNAMED),
    "title and note": ("Interactions|Fitted in 2024||" + MATRIX + "||Source: our own fit, day 3", ABC),
    "settings above": ("ridge penalty,0.25|" + MATRIX, ABC),
    "standard errors": (
        ",a,a_se,b,b_se,c,c_se|a,-1,9,0.5,9,0,9|b,0.25,9,-2,9,0.75,9|c,0,9,-0.125,9,-3,9",
        ABC,
    ),
    "taxonomy": ("phylum,name,a,b,c|P,a,-1,0.5,0|P,b,0.25,-2,0.75|Q,c,0,-0.125,-3", ABC),
    "a row of totals": (MATRIX + "|Total,-0.75,-1.625,-2.25", ABC),
    "species named like a growth rate": (numbered(MATRIX, ["r", "mu", "se"]), ("r", "mu", "se")),
    "species named like an edge list": (numbered(MATRIX, "ijk"), ("i", "j", "k")),
    "edge list": ("source,target,weight|" + EDGES, ABC),
    "bare edge list": (EDGES, ABC),
    "numeric edge list": ("from,to,value|" + numbered(EDGES), NUMBERED),
    "bare numeric edge list": (numbered(EDGES), NUMBERED),
    "edge list with errors": ("from,to,estimate,std.error|" + EDGES.replace("|", ",9|") + ",9", ABC),
    "edge list by i and j": ("j,i,a_ij|" + EDGES, ABC),
    "numeric edge list in no order": (numbered("|".join(EDGES.split("|")[::-1])), NUMBERED),
    "edge list, affected by": ("affected by,species,value|" + EDGES, ABC),
    "edge list, affected first": (
        "affected,acting,value|a,a,-1|a,b,0.5|b,a,0.25|b,b,-2|b,c,0.75|c,b,-0.125|c,c,-3",
        ABC,
    ),
}


@pytest.mark.parametrize(("text", "names"), LAYOUTS.values(), ids=LAYOUTS)
def test_layouts_of_the_interactions(text, names):
    assert_is_the_community(read(text, RATES), names)


@pytest.mark.parametrize(
    "text",
    [
        "Growth|0.1|0.2|0.3",
        "Growth rate per day|0,1|0,2|0,3",
        "0,1|0,2|0,3",
        "0.1,0.2,0.3",
        "0.1 0.2 0.3",
        "growth,0.1,0.2,0.3",
        "c,0.3|a,0.1|b,0.2",
        "c,a,b|0.3,0.1,0.2",
        ",c,a,b|se,9,9,9|estimate,0.3,0.1,0.2",
        "species,se,r|C,9,0.3|a,9,0.1|b,9,0.2",
        "species,abundance,growth rate (1/d)|a,9,0.1|b,9,0.2|c,9,0.3",
        '"","x"|"1",0.1|"2",0.2|"3",0.3',
        '"x"|"c" 0.3|"a" 0.1|"b" 0.2',
        ",0|c,0.3|a,0.1|b,0.2",
        "growth,note|0.1,checked|0.2,checked|0.3,checked",
        "n,growth|0,0.1|1,0.2|2,0.3",
    ],
)
def test_layouts_of_the_growth_rates(text):
    assert_is_the_community(read(MATRIX, text))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (",growth,a,b,c|a,0.1,-1,0.5,0|b,0.2,0.25,-2,0.75|c,0.3,0,-0.125,-3", {}),
        (",a,b,c,μ,μ SE|a,-1,0.5,0,0.1,9|b,0.25,-2,0.75,0.2,9|c,0,-0.125,-3,0.3,9", {}),
        (",a,b,c,alpha|a,-1,0.5,0,0.1|b,0.25,-2,0.75,0.2|c,0,-0.125,-3,0.3", {"growth_column": "alpha"}),
        ("r,a,b,c|0.1,-1,0.5,0|0.2,0.25,-2,0.75|0.3,0,-0.125,-3", {}),
        ("a,0.1,-1,0.5,0|b,0.2,0.25,-2,0.75|c,0.3,0,-0.125,-3", {"growth_column": "2"}),
        (MATRIX + "|Growth,0.1,0.2,0.3", {}),
        ("source,target,weight|" + EDGES + "|(Intercept),a,0.1|(Intercept),b,0.2|(Intercept),c,0.3", {}),
        (
            "source,target,weight,growth|a,a,-1,0.1|b,a,0.5,0.1|a,b,0.25,0.2|b,b,-2,0.2|c,b,0.75,0.2"
            "|b,c,-0.125,0.3|c,c,-3,0.3",
            {},
        ),
    ],
)
def test_growth_rates_in_the_same_table(text, options):
    assert_is_the_community(read(text, **options))


def test_numeric_labels_are_matched_and_not_read_as_rates():
    assert_is_the_community(read(numbered(MATRIX), "3,0.3|1,0.1|2,0.2"), NUMBERED)
    assert_is_the_community(read(numbered(MATRIX), "3,1,2|0.3,0.1,0.2"), NUMBERED)
    assert_is_the_community(read(BARE, "id,growth|3,0.3|1,0.1|2,0.2"), UNNAMED)
    assert_is_the_community(read(",1,2,3,r|1,-1,0.5,0,0.1|2,0.25,-2,0.75,0.2|3,0,-0.125,-3,0.3"), NUMBERED)
    assert read(numbered(MATRIX), "3|1|2").model.growth_rates.tolist() == [3, 1, 2]


def test_whole_numbers_in_a_bare_matrix_are_not_labels():
    matrix = [[0, 1, 2], [1, -1, 0], [2, 0, -1]]
    assert read("0,1,2|1,-1,0|2,0,-1", RATES).model.interactions.tolist() == matrix


def test_whole_growth_rates_are_not_labels_once_they_are_pointed_out():
    model = read("5,-1,0.5|2,0.5,-1", growth_column="1").model
    assert (model.names, model.growth_rates.tolist()) == (("q1", "q2"), [5, 2])


def test_a_species_may_have_growth_in_its_name():
    names = ("slow growth", "b", "c")
    assert_is_the_community(read(numbered(MATRIX, names), RATES), names)


def test_the_growth_rates_may_name_a_bare_matrix():
    community = read(BARE, "a,0.1|b,0.2|c,0.3")
    assert_is_the_community(community)
    assert "order_assumed" in [notice.code for notice in community.warnings]


def test_one_species():
    model = read(",a|a,-2", "0.5").model
    assert (model.names, model.interactions.tolist(), model.growth_rates.tolist()) == (("a",), [[-2]], [0.5])


@pytest.mark.parametrize("text", [MATRIX, "source,target,weight|" + EDGES])
def test_the_orientation_is_stated_and_can_be_reversed(text):
    usual, reversed_ = read(text, RATES), read(text, RATES, transpose=True)
    assert np.array_equal(reversed_.model.interactions, np.transpose(INTERACTIONS))
    assert usual.warnings[0].code == "orientation"
    assert "the effect of 'c' on 'b' is 0.75" in usual.warnings[0].message
    assert "the effect of 'b' on 'c' is 0.75" in reversed_.warnings[0].message


def test_whatever_is_left_out_is_named():
    community = read("Title|,a,b,c,dose|a,-1,0.5,0,9|b,0.25,-2,0.75,9|c,0,-0.125,-3,9", RATES)
    messages = {notice.code: notice.message for notice in community.warnings}
    assert "'dose'" in messages["columns_ignored"]
    assert messages["lines_ignored"].endswith(": 1.")


def test_competition_coefficients_earn_a_warning():
    assert read("1,0.5|0.5,1", "1|1").warnings[-1].code == "no_self_limitation"


def test_a_workbook_with_both_tables():
    rows = [[None, *ABC], *([name, *row] for name, row in zip(ABC, INTERACTIONS, strict=True))]
    file = workbook(About=[["Our fit"]], Growth=[["c", 0.3], ["a", 0.1], ["b", "0.2"]], Matrix=rows)
    assert_is_the_community(import_community(upload("interactions", file)))


REFUSED = {
    "misspelt row": (MATRIX.replace("|b,", "|bee,"), RATES, "rows 'bee' have no column"),
    "two rows of one name": (MATRIX.replace("|b,", "|a,"), RATES, "'a' names two rows"),
    "a second block": (",a,b,a,b|a,-1,0,9,9|b,0,-1,9,9", "1|1", "names two rows or two columns"),
    "a second table below": (MATRIX + "||Standard errors|" + MATRIX, RATES, "names two rows"),
    "lost row": (MATRIX.rsplit("|", 1)[0], RATES, "3 growth rates for 2 species"),
    "blank": (MATRIX.replace("0.5", ""), RATES, "line 2, column 3 is empty"),
    "missing value": (MATRIX.replace("0.5", "NA"), RATES, "'NA' at line 2, column 3"),
    "first row missing": ("NA,NA,NA|" + BARE.split("|", 1)[1], RATES, "'NA' at line 1, column 1"),
    "stray separator": (MATRIX.replace("0.25", "0,25"), RATES, "line 3, column 5 has no heading"),
    "bare with one more column": ("0.1,-1,0.5|0.2,0.5,-1", None, "set `growth_column`"),
    "whole growth rates or labels": ("1,-1,0.5|2,0.5,-1", None, "growth rates are missing"),
    "no growth rates": (MATRIX, None, "growth rates are missing"),
    "too few growth rates": (MATRIX, "0.1|0.2", "2 growth rates for 3 species"),
    "other species": (MATRIX, "a,0.1|b,0.2|d,0.3", "no growth rate is given for 'c'"),
    "no name in common": (MATRIX, "x,0.1|y,0.2|z,0.3", "no growth rate is given"),
    "other identifiers": (numbered(MATRIX, "579"), "id,r|5,0.1|7,0.2|8,0.3", "given for '9'"),
    "two candidate columns": (MATRIX, "a,0.1,9|b,0.2,9|c,0.3,9", "set `growth_column`"),
    "two growth columns": (MATRIX, "s,growth A,growth B|a,1,2|b,1,2|c,1,2", "Set `growth_column`"),
    "label or decimals": (MATRIX, "1,5|2,3|3,7", "Set `decimal`"),
    "a corner that says from and to": ("from\\to" + MATRIX, RATES, "Set `transpose`"),
    "edges in no order, and bare rates": ("c,a,1|" + EDGES, RATES, "name beside its rate"),
    "an edge twice": (EDGES + "|a,b,7", RATES, "line 3, column 1 and again at line 8"),
    "a last edge without a value": ("from,to,value|" + EDGES + "|a,c,NA", RATES, "'NA' at line 9"),
    "a last edge left blank": ("from,to,value|" + EDGES + "|a,c,", RATES, "line 9, column 3 is empty"),
    "a first edge without a value": ("from,to,value|a,c,NA|" + EDGES, RATES, "'NA' at line 2"),
    "a first edge left blank": ("from,to,value|a,c,|" + EDGES, RATES, "line 2, column 3 is empty"),
    "an early edge left blank": ("from,to,value|" + EDGES.replace("0.5", ""), RATES, "line 3, column 3"),
    "an early edge in words": ("from,to,value|" + EDGES.replace("0.5", "weak"), RATES, "'weak' at line 3"),
    "a bare first edge in words": (EDGES.replace("-1|", "weak|"), RATES, "'weak' at line 1"),
    "a species in two spellings": (EDGES + "|A,c,1", RATES, "may be one species"),
}


@pytest.mark.parametrize(("interactions", "growth_rates", "cause"), REFUSED.values(), ids=REFUSED)
def test_what_is_ambiguous_or_damaged_is_refused(interactions, growth_rates, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        read(interactions, growth_rates)


def test_the_largest_community_and_one_more():
    def table(size):
        return "|".join(",".join(map(str, row)) for row in -np.eye(size))

    assert read(table(200), "|".join(["0.5"] * 200)).model.size == 200
    with pytest.raises(TooLargeError, match="limit is 200"):
        read(table(201), "0.5")


CELLS = st.sampled_from(
    ["", "a", "b", "1", "2", "0", "-0.5", "0,5", "NA", "growth", "se", "from", "to", "#", '"']
)
TABLES = st.lists(st.lists(CELLS, min_size=1, max_size=4).map(",".join), min_size=1, max_size=4).map("|".join)


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(TABLES, st.none() | TABLES)
def test_any_table_gives_a_model_or_a_reason(interactions, growth_rates):
    try:
        model = read(interactions, growth_rates).model
    except EquishiftError as error:
        reason = error.detail
    else:
        reason = np.isfinite(model.interactions).all() and all(model.names)
    assert reason
