"""Growth rates or susceptibilities in a table of their own: columns or rows, labelled or bare."""

from collections.abc import Sequence
from dataclasses import replace

from equishift.arrays import MAX_COORDINATES
from equishift.imports import headings
from equishift.imports.communities.fit import (
    Fit,
    FitLayout,
    effect_columns,
    growth_column,
    is_effect,
    read_effects,
    value_column,
)
from equishift.imports.table import Table
from equishift.imports.upload import quote, quote_all

_GROWTH, _SUSCEPTIBILITY = ("growth rate", "growth rates"), ("susceptibility", "susceptibilities")


def with_growth_rates(fit: Fit, table: Table, layout: FitLayout) -> Fit:
    """Return the fit with the rates in `table`, which may supply names and susceptibilities too."""
    table, label_column, others = _prepared(table, fit)
    effects = effect_columns(table, others)
    others = [column for column in others if column not in effects]
    column = None
    if layout.growth_column is None:
        table.check_headed(others if len(others) > 1 else [])
        column = growth_column(table, others)
    if column is None:
        column = value_column(table, others, "growth rates", "growth_column", layout.growth_column)
    fit = fit.noting([*table.notices, *table.ignoring([other for other in others if other != column])])
    fit, rows = _matched(fit, table, label_column, column, _GROWTH)
    rates = table.numbers([column], rows)[:, 0]
    return replace(fit, growth_rates=rates, effects=fit.effects | read_effects(table, effects, rows))


def with_susceptibilities(fit: Fit, table: Table, layout: FitLayout) -> Fit:
    """Return the fit with a control for each column of `table`, in place of any that it had."""
    table, label_column, others = _prepared(table, fit)
    table.check_headed(others if len(others) > 1 else [])
    titles = {column: table.headings[column] for column in others}
    columns = [c for c in others if not (headings.is_statistic(titles[c]) or headings.is_growth(titles[c]))]
    columns = layout.find_effects(table) or columns
    if not columns:
        raise table.upload.error(
            "no column holds susceptibilities. Add one, or set `susceptibility_columns`."
        )
    fit = fit.noting([*table.notices, *table.ignoring([other for other in others if other not in columns])])
    fit, rows = _matched(fit, table, label_column, columns[0], _SUSCEPTIBILITY)
    effects = read_effects(table, columns, rows)
    if fit.effects:
        replaced = quote_all([each.control for each in fit.effects])
        message = f"this table's controls replace those that came with the fit: {replaced}."
        fit = fit.noting([table.upload.notice("columns_ignored", message)])
    return replace(fit, effects=effects)


def _prepared(table: Table, fit: Fit) -> tuple[Table, int | None, list[int]]:
    """Return the table with one species a row, its column of labels, and its columns of numbers."""
    table.check_shape(2 * MAX_COORDINATES)
    table = _upright(table, fit.names, fit.size)
    if not table.headed and table.height == fit.size + 1 and table.width > 1 and not table.text[0, 0]:
        table = table.promoted()  # pandas heads a series that has no name with 0
    table = table.realigned(
        lambda first: headings.is_growth(first) or headings.is_value(first) or is_effect(first)
    )
    label_column = _label_column(table, fit.names)
    others = [
        column
        for column in table.numeric_columns()
        if column != label_column and not (table.width > 1 and column == 0 and table.counts_rows(0))
    ]
    return table, label_column, others


def _matched(
    fit: Fit, table: Table, label_column: int | None, column: int, noun: tuple[str, str]
) -> tuple[Fit, Sequence[int]]:
    """Return the row of each species, and the fit with the names that the table gives it."""
    labels = None if label_column is None else table.labels(label_column)
    if labels and (rows := _rows_by_label(table, labels, fit, noun[0])):
        return fit, rows
    table.numbers([column])  # A damaged cell is a likelier cause than a wrong count.
    if table.height != fit.size:
        raise table.upload.error(
            f"there are {table.height} {noun[table.height != 1]} for {fit.size} species. Give one for each "
            "species."
        )
    if not fit.is_ordered:
        raise table.upload.error(
            f"the {noun[1]} have no names, and the edge list has its species in no single order. Put each "
            "species' name beside its rate."
        )
    listed = f": {quote_all(fit.names)}" if fit.names else ""
    message = f"the tables share no names, so the {noun[1]} were taken in the order of the rows{listed}."
    names = labels if labels and not headings.is_numbering(labels) else fit.names
    return replace(fit, names=names).noting([table.upload.notice("order_assumed", message)]), range(fit.size)


def _shared(names: Sequence[str] | None, labels: Sequence[str]) -> int:
    return sum(place is not None for place in headings.locate(names or [], labels))


def _upright(table: Table, names: list[str] | None, size: int) -> Table:
    """Return the table with one species a row."""
    down = max(_shared(names, table.labels(column)) for column in range(min(table.width, 4)))
    across = max(_shared(names, table.headings), _shared(names, list(table.text[0])) * (table.height > 1))
    if across > down or (across == down and table.height < size <= table.width):
        return table.transposed()
    return table


def _label_column(table: Table, names: list[str] | None) -> int | None:
    if table.width == 1:
        return None
    columns = [column for column in range(table.width) if table.holds_names(column)]
    if table.holds_identifiers(0) and not (
        headings.is_growth(table.headings[0]) or is_effect(table.headings[0])
    ):
        columns.append(0)
    shared = {column: _shared(names, table.labels(column)) for column in range(table.width)}
    shared = {c: n for c, n in shared.items() if c in columns or (c == 0 and n == table.height)}
    if any(shared.values()):
        return max(shared, key=shared.__getitem__)
    # A column of remarks repeats itself, and names do not.
    return next(
        (column for column in columns if column == 0 or not headings.repeated(table.labels(column))), None
    )


def _rows_by_label(table: Table, labels: list[str], fit: Fit, noun: str) -> list[int] | None:
    """Return the row of each species, or `None` if the labels cannot be compared with the names."""
    if twice := headings.repeated(labels):
        raise table.upload.error(f"{quote(twice)} names two rows. Give each species one {noun}.")
    known = fit.names or [str(place + ("0" not in labels)) for place in range(fit.size)]
    places = headings.locate(known, labels)
    spare = [
        label for row, label in enumerate(labels) if row not in places and not headings.is_summary(label)
    ]
    if None not in places and not spare:
        return [place for place in places if place is not None]
    if set(places) == {None} and (headings.is_numbering(known) or headings.is_numbering(labels)):
        return None
    missing = [name for name, place in zip(known, places, strict=True) if place is None]
    faults = [f"no {noun} is given for {quote_all(missing)}"] * bool(missing)
    faults += [f"`interactions` has no species named {quote_all(spare)}"] * bool(spare)
    raise table.upload.error(f"{', and '.join(faults)}. Name the same species, spelt alike, in both tables.")
