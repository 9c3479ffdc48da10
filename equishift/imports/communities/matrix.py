"""Interactions as a square table, labelled on both sides, on one, or not at all."""

import re
from collections.abc import Sequence

import numpy as np

from equishift.arrays import MAX_COORDINATES, Array, count
from equishift.imports import headings
from equishift.imports.communities.fit import (
    Fit,
    FitLayout,
    effect_columns,
    effect_of,
    growth_column,
    is_effect,
    is_extra,
    read_effects,
)
from equishift.imports.table import Table, is_quantity
from equishift.imports.upload import quote, quote_all

_SOURCE_FIRST = re.compile(r"(from|source)_(to|target)")
_OF_PARAMETERS = re.compile(r"(?i)param|covar|\bv?cov\b")


def read_matrix(table: Table, layout: FitLayout) -> Fit:
    """Return the fit in a square table. Rows and columns are paired by their labels, where both have them."""
    table.check_shape(2 * MAX_COORDINATES)
    table = _with_headings_in_place(table)
    transpose, growth_heading = layout.transpose, layout.growth_column
    growth = None if growth_heading is None else table.column(growth_heading, "growth_column")
    named = layout.find_effects(table)
    given = [growth, *named]
    label_column = _label_column(table, [column for column in range(table.width) if column not in given])
    rows, growth_row = _species_rows(table, label_column)
    all_labels = [] if label_column is None else table.labels(label_column)
    labels = [all_labels[row] for row in rows] if all_labels else None
    others = [column for column in range(table.width) if column != label_column]

    columns = _columns_by_label(table, labels, others) if labels and table.headed else None
    if columns is None:
        columns = _columns_by_place(table, len(rows), [column for column in others if column not in given])
    names = _names(table, labels, columns)
    others = [column for column in others if column not in columns and not table.counts_rows(column)]
    table.check_headed([column for column in others if column in table.numeric_columns()])
    growth = growth_column(table, others) if growth is None else growth
    if growth in columns or (growth is not None and growth_row is not None):
        raise table.upload.error(
            f"{quote(table.name_of(growth))} is a species, or a row holds growth rates too. Keep one column "
            "of growth rates, beside those of the species."
        )
    if label_column is not None and transpose is None:
        _check_corner(table, table.headings[label_column])

    matrix = table.numbers(columns, rows)
    rates = None
    if growth is not None:
        rates = table.numbers([growth], rows)[:, 0]
    elif growth_row is not None:
        rates = table.numbers(columns, [growth_row])[0]
    _check_not_covariance(table, matrix, rows, others, label_column)
    beside = named or effect_columns(table, [column for column in others if column != growth])
    below = [row for row, label in enumerate(all_labels) if row not in rows and is_effect(label)]
    effects = read_effects(table, beside, rows)
    effects |= {effect_of(all_labels[row]): table.numbers(columns, [row])[0] for row in below}
    notices = table.ignoring(
        [c for c in others if c not in (growth, *beside)], ", since no row has their name"
    )
    if left_out := [name for row, name in enumerate(all_labels) if row not in (*rows, growth_row, *below)]:
        notices.append(
            table.upload.notice("lines_ignored", f"these rows were left out: {quote_all(left_out)}.")
        )
    affected, acting = ("column", "row") if transpose else ("row", "column")
    orientation = f"each {affected} was read as the affected species, and each {acting} as the one that acts"
    return Fit(names, matrix.T if transpose else matrix, rates, orientation, notices, effects=effects)


def _check_not_covariance(
    table: Table, matrix: Array, rows: list[int], others: Sequence[int], label_column: int | None
) -> None:
    """Refuse a symmetric block with a positive diagonal, if the rest of the table speaks of parameters."""
    if len(matrix) < 2 or not (
        (matrix.diagonal() > 0).all() and np.allclose(matrix, matrix.T, rtol=1e-3, atol=0)
    ):
        return
    corner = "" if label_column is None else table.headings[label_column]
    roots = np.sqrt(matrix.diagonal())
    if _OF_PARAMETERS.search(corner) or any(
        np.allclose(table.values[rows, column], roots, rtol=0.05, atol=0)
        for column in others
        if headings.is_statistic(table.headings[column])
    ):
        raise table.upload.error(
            "the square block is a covariance of parameters, not interactions, and the rows' names do not "
            "say which parameter each is. Name a growth rate as 'A' or 'r1', and an interaction as 'A*B' or "
            "'a12'."
        )


def _with_headings_in_place(table: Table) -> Table:
    if _starts_with_numeric_headings(table):
        table = table.promoted()
    # R leaves out the corner, and calls the first column V1 if it has no name.
    return table.realigned(lambda first: first in (*table.labels(0), "V1") or headings.is_growth(first))


def _starts_with_numeric_headings(table: Table) -> bool:
    """Recognise species that are labelled with numbers, whose headings look like a row of the matrix."""
    if table.height < 2:
        return False
    corner, *first = table.text[0]
    below = list(table.text[1:, 0])
    # With labels on both sides, the corner is blank or text, or is left out so that the row falls short.
    if np.isnan(table.values[0, 0]) or not first[-1:] or not first[-1]:
        places = headings.locate(below, list(table.text[0]))
        shared = sum(place is not None for place in places)
        if 2 * shared > len(below) and (not corner or corner not in table.headings):
            return True
    if table.headed:
        return False
    # Without row labels, there is one row too many, and it holds a different whole number for each species.
    identifiers = [cell for cell in table.text[0] if cell.isdecimal()]
    rest = [cell for cell in first if not cell.isdecimal()]
    is_distinct = len(set(identifiers)) == len(identifiers) == table.height - 1
    is_row_of_data = table.holds_names(0) and corner and not headings.is_counter(corner)
    return is_distinct and not is_row_of_data and all(map(is_extra, rest))


def _label_column(table: Table, among: Sequence[int]) -> int | None:
    """Return the column whose cells are most like the headings, else the first that holds labels."""

    def shared(column: int) -> int:
        places = headings.locate(table.labels(column), table.headings)
        # A column under a species' own name holds its effects, even if they look like the labels.
        return 0 if column in places else sum(place is not None for place in places)

    named = [column for column in among if table.holds_names(column)]
    has_spare_column = table.width > table.height
    best = max([*named, *(among[:2] if has_spare_column else [])], key=shared, default=None)
    if best is not None and shared(best):
        return best
    if named:
        return named[0]
    is_identified = 0 in among and table.holds_identifiers(0) and not headings.repeated(table.labels(0))
    return 0 if is_identified and has_spare_column and not is_extra(table.headings[0]) else None


def _species_rows(table: Table, label_column: int | None) -> tuple[list[int], int | None]:
    """Return the rows of the species, and the row of growth rates if there is one."""
    if label_column is None:
        return list(range(table.height)), None
    labels = table.labels(label_column)
    if "" in labels:
        where = table.where(labels.index(""), label_column)
        raise table.upload.error(f"the row at {where} has no name. Name its species, or remove the row.")
    is_square = not table.headed and table.width == table.height + 1
    columns = headings.locate(labels, table.headings)
    extra = [
        row
        for row, label in enumerate(labels)
        if is_extra(label) and not is_square and columns[row] is None and label not in table.headings
    ]
    growth = [row for row in extra if headings.is_growth(labels[row])]
    if len(growth) > 1:
        raise table.upload.error("several rows are named as growth rates. Keep one of them.")
    return [row for row in range(table.height) if row not in extra], growth[0] if growth else None


def _columns_by_label(table: Table, labels: list[str], among: Sequence[int]) -> list[int] | None:
    """Return the column of each row's species, or `None` if one side is only numbered."""
    titles = [table.headings[column] for column in among]
    if twice := headings.repeated(labels) or headings.repeated(
        [title for title in titles if title in labels]
    ):
        raise table.upload.error(
            f"{quote(twice)} names two rows or two columns. Give each species one of each; or, for an edge "
            "list, head its two columns of species 'source' and 'target'."
        )
    places = headings.locate(labels, titles)
    if None not in places:
        return [among[place] for place in places if place is not None]
    for column, title in zip(among, titles, strict=True):
        if is_quantity(title) and title not in labels and not title[-1].isalpha():
            raise table.upload.error(
                f"{quote(title)} was taken for the heading of column {table.places[0, column, 1]}, since it "
                "is no plain number. Write plain numbers, with a minus sign if they are negative."
            )
    spare = [title for place, title in enumerate(titles) if place not in places and title]
    unnamed = headings.is_numbering(labels) or headings.is_numbering([t for t in spare if not is_extra(t)])
    if unnamed and set(places) == {None}:
        return None
    missing = [label for label, place in zip(labels, places, strict=True) if place is None]
    hint = f", and the columns {quote_all(spare)} have no row" if spare else ""
    remedy = "Head each species' column with the name of its row"
    if len(missing) < len(labels):
        remedy = "Spell each species alike on both sides, and remove rows that are not species"
    raise table.upload.error(
        f"the rows {quote_all(missing)} have no column of the same name{hint}. {remedy}."
    )


def _columns_by_place(table: Table, size: int, among: Sequence[int]) -> list[int]:
    columns = [column for column in table.numeric_columns() if column in among]
    table.check_headed(columns)
    if len(columns) != size or any("growth" in table.headings[column].lower() for column in columns):
        columns = [column for column in columns if not is_extra(table.headings[column])]
    if len(columns) != size:
        table.numbers(columns)  # A ragged row is the likeliest cause, and this names its cell.
        hint = "If one column holds the growth rates, head it 'growth', or set `growth_column` to its number."
        raise table.upload.error(
            f"the table has {count(size, 'row')} and {count(len(columns), 'column')} of numbers, but each "
            f"species needs one of each. {hint if len(columns) > size else 'Check for a missing column.'}"
        )
    return columns


def _names(table: Table, labels: list[str] | None, columns: Sequence[int]) -> list[str] | None:
    """Return the rows' labels, or the headings if only those name the species."""
    names, titles = labels, [table.headings[column] for column in columns]
    if table.headed and (not labels or (headings.is_numbering(labels) and not headings.is_numbering(titles))):
        names = titles
    if names and (twice := headings.repeated(names)):
        raise table.upload.error(f"two species are named {quote(twice)}. Give each its own name.")
    return names


def _check_corner(table: Table, corner: str) -> None:
    if _SOURCE_FIRST.fullmatch(headings.words(corner)):
        raise table.upload.error(
            f"the corner {quote(corner)} suggests that each row acts on the columns, and the usual order is "
            "the reverse. Set `transpose` to true if rows act, or to false if rows are affected."
        )
