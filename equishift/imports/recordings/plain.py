"""A recording in a table of no named format: which column is the time, and which are controls."""

import re
from dataclasses import replace

import numpy as np

from equishift.arrays import Array, count
from equishift.imports import headings
from equishift.imports.comments import is_comment
from equishift.imports.numbers import is_number
from equishift.imports.reading import Sheet
from equishift.imports.recordings.export import MOST_HEADER_ROWS, Clock, Export, cell, setting
from equishift.imports.recordings.layout import RecordingLayout
from equishift.imports.table import MAX_COLUMNS, Table
from equishift.imports.upload import quote, quote_all
from equishift.models.trap import AXES
from equishift.protocols.protocol import MAX_ROWS

SECONDS = {
    "s": 1,
    "sec": 1,
    "ms": 1e-3,
    "msec": 1e-3,
    "us": 1e-6,
    "µs": 1e-6,
    "μs": 1e-6,
    "ns": 1e-9,
    "min": 60,
}
_HERTZ = {
    "Hz": 1,
    "hz": 1,
    "S/s": 1,
    "Sa/s": 1,
    "kHz": 1e3,
    "kS/s": 1e3,
    "kSa/s": 1e3,
    "MHz": 1e6,
    "MS/s": 1e6,
}
_SAMPLING = re.compile(
    r"[#\s]*(?i:sampl(?:e|ing)[ _]?(?:(?P<rate>rate|frequency)|interval|period))"
    r" ?(?:[(\[](?P<named>[^)\]]*)[)\]])?[ :=]*(?P<value>\d+(?:\.\d*|,\d\d?|,\d{4,})?(?:[eE][+-]?\d+)?)"
    r" ?(?P<unit>[^\s\d,.]\S*)?"
)


def read_plain(sheet: Sheet, layout: RecordingLayout, interval: float | None = None) -> Export:
    """Return a table's channels. Without times, its rows are `interval` apart, or as its settings say."""
    table = _upright(_below_settings(sheet).table(), layout)
    table.check_shape(MAX_ROWS)
    table = table.realigned(lambda first: headings.is_time(first) and table.text[0, 0] == "1")
    interval = interval or _stated_interval(sheet, int(table.places[0, 0, 0]))
    timed = _headed_as_times(table)
    time_column = timed[0] if len(timed) == 1 or (timed and layout.sample_rate is not None) else None
    if layout.time_column is not None:
        time_column = table.column(layout.time_column, "time_column")
    elif not table.headed and table.width > 1 and layout.sample_rate is None:
        time_column, table = 0, _with_first_column_as_time(table, interval)

    numeric = [c for c in table.numeric_columns() if c != time_column]
    if table.headed:
        numeric = [c for c in numeric if not table.counts_rows(c)]
    elif len(numeric) > 1 and numeric[0] == 0 and table.height > 2 and table.counts_rows(0):
        numeric = numeric[1:]
    table.check_headed(numeric)
    channels = [column for column in numeric if not headings.is_statistic(table.headings[column])]
    # A trap's axes have an order of their own.
    if all(headings.words(table.headings[column]) in AXES for column in channels):
        channels.sort(key=lambda column: headings.words(table.headings[column]))

    def clock(_: int) -> Clock:
        if time_column is not None:
            return Clock.in_column(table, time_column)
        if interval is not None and not timed:
            return Clock.stepping(table, interval)
        titles = quote_all([table.name_of(column) for column in timed or range(table.width)])
        has_later_headings = bool(np.isnan(table.values[:100]).all(axis=1).any())
        raise table.upload.error(
            f"{'several' if timed else 'none'} of the columns {titles} hold times, to judge by their "
            "headings. Set `time_column`, or set `sample_rate` if the rows are evenly spaced samples."
            + " If the table starts further down, set `skip_rows`."
            * has_later_headings
        )

    return Export(table, channels, clock)


def _below_settings(sheet: Sheet) -> Sheet:
    """Start at the headings, if one of them names the time and has numbers under it."""
    rows = sheet.rows[:MOST_HEADER_ROWS]
    widest_numbers = 0
    for place, row in enumerate(rows):
        numbers = list(map(is_number, row.cells[:MAX_COLUMNS]))
        if all(numbers):
            widest_numbers = max(widest_numbers, len(numbers))
        if any(numbers) or len(numbers) < 2 or is_comment(row):
            continue
        below = [each.texts for each in rows[place + 1 : place + 4]]
        below = below[1:] if below and all(map(headings.is_unit, below[0])) else below[:2]
        for column, text in enumerate(row.texts[:MAX_COLUMNS]):
            if len(below) == 2 and headings.is_time(text) and all(is_number(cell(b, column)) for b in below):
                # A whole row of numbers above the headings may belong to the table.
                return sheet if widest_numbers >= len(numbers) else sheet.starting_at(place)
    return sheet


def _stated_interval(sheet: Sheet, first_line: int) -> float | None:
    """Return the interval that a line such as "Sample rate (kHz): 20" above the table gives."""
    for row in sheet.rows[:MOST_HEADER_ROWS]:
        if row.line < first_line and (found := _SAMPLING.fullmatch(" ".join(row.texts[:6]))):
            unit = found["named"] or found["unit"]
            size = (_HERTZ if found["rate"] else SECONDS).get(unit) if unit else 1
            if size and (value := setting(found["value"]) * size) > 0:
                return 1 / value if found["rate"] else value
    return None


def _upright(table: Table, layout: RecordingLayout) -> Table:
    """Return the table with one time a row."""
    corner, *first = table.text[0]
    is_numbered = table.height > 2 and all(map(str.isdecimal, first)) and not table.holds_names(0)
    if not table.headed and not layout.transpose and headings.is_time(corner) and is_numbered:
        return table.promoted()
    if layout.transpose is not None:
        return table.transposed() if layout.transpose else table
    if any(map(headings.is_time, filter(None, table.headings[:MAX_COLUMNS]))) and table.height > 1:
        return table
    if any(map(headings.is_time, table.text[:10, 0])) and table.holds_names(0):
        return table.transposed()
    steps = np.diff(table.values[0])
    is_like_time = layout.sample_rate is not None or (steps.any() and (steps >= 0).all())
    if not table.headed and table.width > table.height and is_like_time:
        raise table.upload.error(
            f"the table has {count(table.height, 'row')} of {table.width} numbers, so time may run along its "
            "rows. Set `transpose` to true if it does, or to false if each row is one time."
        )
    return table


def _headed_as_times(table: Table) -> list[int]:
    found = [column for column, title in enumerate(table.headings) if headings.is_time(title)]
    found = found or [
        column
        for column, title in enumerate(table.headings)
        if headings.unit_of(title).lower() in (*SECONDS, "second", "seconds")
        and (np.diff(table.values[:, column]) > 0).all()
    ]
    numeric = table.numeric_columns()
    return [column for column in found if column in numeric] or found


def _with_first_column_as_time(table: Table, interval: float | None) -> Table:
    """Refuse, or warn, if the first column of a table without headings may be a counter or a position."""
    first = table.values[:, 0]
    steps = np.diff(first)
    if table.height < 3 or np.isnan(first).any():
        return table
    rivals = [c for c in range(1, table.width) if (np.diff(table.values[:, c]) > 0).all()]
    even = [c for c in rivals if _is_even(table.values[:, c])]
    from_zero = [c for c in even if 0 <= table.values[0, c] <= 1.01 * np.diff(table.values[:2, c])[0]]
    counts = bool((steps == 1).all() and first[0] >= 0 and table.holds_identifiers(0))
    choice = "Set `time_column` to the number of the time's column, or `sample_rate` if there is none."
    if interval is not None and not np.isclose(np.median(steps), interval, rtol=0.02, atol=0):
        raise table.upload.error(
            f"the first column does not advance by the stated interval of {interval:g}. {choice}"
        )
    if counts and (first[0] == 1 or (rivals and table.width > 2)):
        raise table.upload.error(
            f"the first column counts {first[0]:g}, {first[1]:g}, {first[2]:g}, …, so it may number the rows "
            f"instead of holding their times. {choice}"
        )
    if first[0] > 1.01 * steps[0] > 0 and from_zero:
        raise table.upload.error(
            f"the first column starts at {first[0]:g}, and {quote(table.name_of(from_zero[0]))} rises evenly "
            f"from {table.values[0, from_zero[0]]:g}, so either may be the time. {choice}"
        )
    if counts or (even and not _is_even(first)):
        doubt = "it only counts up by 1" if counts else f"{quote(table.name_of(even[0]))} rises more evenly"
        message = f"the first column was taken for the time, though {doubt}. {choice}"
        return replace(table, notices=(*table.notices, table.upload.notice("time_assumed", message)))
    return table


def _is_even(values: Array) -> bool:
    steps = np.diff(values)
    return bool(np.ptp(steps) <= 0.05 * steps.mean())
