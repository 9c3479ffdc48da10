"""Growth rates in a table of their own: a column or a row, labelled or bare."""

from collections.abc import Sequence

from equishift.arrays import MAX_COORDINATES, Array, count
from equishift.errors import Notice
from equishift.imports import headings
from equishift.imports.fit import Fit, growth_column, value_column
from equishift.imports.table import Table
from equishift.imports.upload import quote, quote_all


def read_growth_rates(
    table: Table, fit: Fit, growth_heading: str | None
) -> tuple[Array, list[str] | None, list[Notice]]:
    """Return the rates in the order of the interactions, and the names, which this table may supply."""
    names, size = fit.names, len(fit.interactions)
    table.check_shape(2 * MAX_COORDINATES)
    table = _upright(table, names, size)
    if not table.headed and table.height == size + 1 and table.width > 1 and not table.text[0, 0]:
        table = table.promoted()  # pandas heads a series that has no name with 0
    table = table.realigned(lambda first: headings.is_growth(first) or headings.is_value(first))
    label_column = _label_column(table, names)
    others = [
        column
        for column in table.numeric_columns()
        if column != label_column and not (table.width > 1 and column == 0 and table.counts_rows(0))
    ]
    if growth_heading is not None:
        column: int | None = table.column(growth_heading, "growth_column")
    else:
        table.check_headed(others if len(others) > 1 else [])
        column = growth_column(table, others)
    if column is None:
        column = value_column(table, others, "growth rates", "set `growth_column`")
    notices = table.ignoring([other for other in others if other != column])

    labels = None if label_column is None else table.labels(label_column)
    if labels and (rows := _rows_by_label(table, labels, names, size)):
        return table.numbers([column], rows)[:, 0], names, notices
    rates = table.numbers([column])[:, 0]
    if len(rates) != size:
        raise table.upload.error(
            f"there are {count(len(rates), 'growth rate')} for {size} species. Give one for each species."
        )
    if not fit.is_ordered:
        raise table.upload.error(
            "the growth rates have no names, and the edge list has its species in no single order. Put each "
            "species' name beside its rate."
        )
    listed = f": {quote_all(names)}" if names else ""
    message = f"the tables share no names, so the growth rates were taken in the order of the rows{listed}."
    notices.append(table.upload.notice("order_assumed", message))
    return rates, labels if labels and not headings.is_numbering(labels) else names, notices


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
    if table.holds_identifiers(0) and not headings.is_growth(table.headings[0]):
        columns.append(0)
    shared = {column: _shared(names, table.labels(column)) for column in range(table.width)}
    shared = {c: n for c, n in shared.items() if c in columns or (c == 0 and n == table.height)}
    if any(shared.values()):
        return max(shared, key=shared.__getitem__)
    # A column of remarks repeats itself, and names do not.
    return next(
        (column for column in columns if column == 0 or not headings.repeated(table.labels(column))), None
    )


def _rows_by_label(table: Table, labels: list[str], names: list[str] | None, size: int) -> list[int] | None:
    """Return the row of each species, or `None` if the labels cannot be compared with the names."""
    if twice := headings.repeated(labels):
        raise table.upload.error(f"{quote(twice)} names two rows. Give each species one growth rate.")
    known = names or [str(place + ("0" not in labels)) for place in range(size)]
    places = headings.locate(known, labels)
    spare = [
        label for row, label in enumerate(labels) if row not in places and not headings.is_summary(label)
    ]
    if None not in places and not spare:
        return [place for place in places if place is not None]
    if set(places) == {None} and (headings.is_numbering(known) or headings.is_numbering(labels)):
        return None
    missing = [name for name, place in zip(known, places, strict=True) if place is None]
    faults = [f"no growth rate is given for {quote_all(missing)}"] * bool(missing)
    faults += [f"`interactions` has no species named {quote_all(spare)}"] * bool(spare)
    raise table.upload.error(f"{', and '.join(faults)}. Name the same species, spelt alike, in both tables.")
