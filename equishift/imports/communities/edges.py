"""Interactions as an edge list: one row for each pair of species."""

import re
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array, check_size
from equishift.imports import headings
from equishift.imports.communities.fit import (
    Fit,
    FitLayout,
    effect_of,
    growth_column,
    is_effect,
    value_column,
)
from equishift.imports.table import Table, is_missing
from equishift.imports.upload import quote

_ACTING = re.compile(
    r"(.*_)?(source|from|actor|acting|effector|donor|sender|predictor|by|of|j|col|column|var2)(_.*)?"
)
_AFFECTED = re.compile(
    r"(.*_)?(target|to|affected|recipient|receiver|focal|response|on|i|row|var1)(_.*)?",
)


class Ends(NamedTuple):
    """The two columns of an edge list that name species."""

    acting: int
    affected: int


def find_ends(table: Table) -> Ends | None:
    """Return the columns of species if the table is an edge list, and `None` if it is a matrix."""
    labelled = [c for c in range(min(table.width, 12)) if table.holds_names(c) or table.holds_identifiers(c)]
    # Under such headings, numeric ids may also stand among names, as under a source called "growth".
    mixed = [c for c in range(min(table.width, 12)) if c in labelled or _holds_some_identifiers(table, c)]
    acting = [c for c in mixed if _ACTING.fullmatch(headings.words(table.headings[c]))]
    # A heading such as "affected by" fits both, and names the species that acts.
    affected = [
        c for c in mixed if _AFFECTED.fullmatch(headings.words(table.headings[c])) and c not in acting
    ]
    if len(acting) == len(affected) == 1:
        return Ends(acting[0], affected[0])
    pair = [column for column in labelled if not (table.headed and table.counts_rows(column))][:2]
    if len(pair) < 2 or table.width < 3:
        return None
    first, second = (table.labels(column) for column in pair)
    if table.holds_names(pair[0]) or table.holds_names(pair[1]):
        is_list = table.holds_names(pair[0]) and table.holds_names(pair[1]) and bool(set(first) & set(second))
        is_list = is_list and not set(first) <= set(table.headings)
    else:
        # A matrix has negative entries on its diagonal, so its first two columns are not both labels.
        is_list = pair == [0, 1] and bool(headings.repeated(first)) and table.height != table.width
    if not is_list:
        return None
    return Ends(pair[1], pair[0]) if pair[1] in acting or pair[0] in affected else Ends(*pair)


def _holds_some_identifiers(table: Table, column: int) -> bool:
    numbers = table.text[~np.isnan(table.values[:, column]), column]
    return 0 < len(numbers) < table.height and all(map(str.isdecimal, numbers))


def read_edges(table: Table, ends: Ends, layout: FitLayout) -> Fit:
    """Return the fit in an edge list. Pairs that it leaves out do not interact."""
    acting, affected = ends[::-1] if layout.transpose else ends
    others = [
        c for c in table.numeric_columns() if c not in ends and not (table.headed and table.counts_rows(c))
    ]
    if layout.growth_column is None:
        growth = growth_column(table, others if len(others) > 1 else [])
    else:
        growth = table.column(layout.growth_column, "growth_column")
    others = [column for column in others if column != growth]
    weight = value_column(table, others, "interactions", "value_column", layout.value_column)
    weights = table.numbers([weight])[:, 0]

    pairs = _pairs(table, acting, affected)
    if layout.transpose:  # Only pairs of species are swapped.
        sources = {source for source, _ in pairs}
        fixed = {
            name for _, name in pairs if name not in sources and (headings.is_growth(name) or is_effect(name))
        }
        pairs = {((b, a) if b in fixed else (a, b)): row for (a, b), row in pairs.items()}
    # A regression's output lists each growth rate as the effect of an intercept.
    targets = {target for _, target in pairs}
    intercepts = {source for source, _ in pairs if headings.is_growth(source) and source not in targets}
    controls = dict.fromkeys(source for source, _ in pairs if source not in targets and is_effect(source))
    names, is_ordered = _species(table, ends, {*intercepts, *controls})
    check_size(len(names), f"/{table.upload.role}")
    _check_spelling(table, names, pairs)
    place = {name: index for index, name in enumerate(names)}
    matrix = np.zeros((len(names), len(names)))
    check_size(len(controls) or 1, f"/{table.upload.role}")
    effects = {effect_of(source): np.zeros(len(names)) for source in controls}
    for (source, target), row in pairs.items():
        if source in controls:
            effects[effect_of(source)][place[target]] = weights[row]
        elif source not in intercepts:
            matrix[place[target], place[source]] = weights[row]

    rates = None
    if growth is not None:
        rates = _rates_beside_edges(table, growth, ends, names)
    elif intercepts:
        owned = [(target, row) for (source, target), row in pairs.items() if source in intercepts]
        rates = _one_each(names, [target for target, _ in owned], weights[[row for _, row in owned]])
    notices = table.ignoring([c for c in range(table.width) if c not in (*ends, weight, growth)])
    orientation = (
        f"each row was read as the effect of the species in {quote(table.name_of(acting))} on the one in "
        f"{quote(table.name_of(affected))}, and pairs that are not listed as 0"
    )
    return Fit(names, matrix, rates, orientation, notices, is_ordered, effects)


def _species(table: Table, ends: Ends, intercepts: Container[str]) -> tuple[list[str], bool]:
    """Return the species, and whether their order is plain: by number, or the same in both columns."""
    first, second = (
        [name for name in dict.fromkeys(table.labels(column)) if name not in intercepts]
        for column in sorted(ends)
    )
    names = list(dict.fromkeys(first + second))
    if all(map(str.isdecimal, names)):
        return sorted(names, key=int), True
    return names, first == second


def _pairs(table: Table, acting: int, affected: int) -> dict[tuple[str, str], int]:
    """Return the row of each (acting, affected) pair."""
    pairs: dict[tuple[str, str], int] = {}
    for row, (source, target) in enumerate(table.text[:, [acting, affected]]):
        for column, name in ((acting, source), (affected, target)):
            if not name or is_missing(name):
                raise table.upload.error(f"no species is named at {table.where(row, column)}. Name one.")
        if pairs.setdefault((source, target), row) != row:
            raise table.upload.error(
                f"the effect of {quote(source)} on {quote(target)} is listed at "
                f"{table.where(pairs[source, target], acting)} and again at {table.where(row, acting)}. Keep "
                "one."
            )
    return pairs


def _check_spelling(table: Table, names: Sequence[str], pairs: Container[tuple[str, str]]) -> None:
    """Refuse "Wolf" beside "wolf", unless each has an effect on itself and so is a species of its own."""
    seen: dict[str, str] = {}
    for name in names:
        earlier = seen.setdefault(headings.label_key(name), name)
        if earlier != name and not ((name, name) in pairs and (earlier, earlier) in pairs):
            raise table.upload.error(
                f"{quote(earlier)} and {quote(name)} may be one species. Spell them alike, or further apart."
            )


def _rates_beside_edges(table: Table, growth: int, ends: Ends, names: Sequence[str]) -> Array:
    """Read a column that repeats, on each edge, the growth rate of one of its two species."""
    rows = [row for row in range(table.height) if table.text[row, growth]]
    values = table.numbers([growth], rows)[:, 0]
    readings = [_one_each(names, table.text[rows, column], values) for column in ends]
    found = [rates for rates in readings if rates is not None]
    if not found or not np.array_equal(found[0], found[-1]):
        raise table.upload.error(
            f"{quote(table.name_of(growth))} does not give one growth rate for each species. Remove the "
            "column, and send the rates as the file `growth_rates`."
        )
    return found[0]


def _one_each(names: Sequence[str], owners: Iterable[str], values: Array) -> Array | None:
    """Return the value of each name, or `None` unless each has exactly one."""
    owned = set(zip(owners, values, strict=True))
    by_name = dict(owned)
    return np.array([by_name[name] for name in names]) if len(owned) == len(by_name) == len(names) else None
