"""A recorded protocol: a table of times and controls, or of samples at a known rate."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array, VectorLike, as_positive, as_vector, check_size, count, show
from equishift.errors import InvalidRequestError, Notice
from equishift.imports import headings
from equishift.imports.reading import read_table
from equishift.imports.table import MAX_COLUMNS, Table
from equishift.imports.upload import Upload, quote, quote_all
from equishift.models.trap import AXES
from equishift.protocols.protocol import MAX_ROWS, Protocol

_TIME_UNIT = re.compile(r"(?<![^\W_])(ms|msec|us|µs|μs|ns|min)\W*$")
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60}
_DEVICE_UNIT = re.compile(r"[(\[_ ](m?V|[Vv]olts?|code|[uµμ]m)[)\]]?$")


@dataclass(frozen=True)
class RecordingLayout:
    """What a file's columns mean, where it does not say. A column is a heading, or a number from 1.

    The time is the time column times `time_scale`, or else k/`sample_rate` for row k. The control is
    (value − `offset`)/`gain`, which undoes a waveform's conversion. With `hold`, each value lasts until the
    next row. `start_control` is where the control rested before the first row.
    """

    time_column: str | None = None
    columns: Sequence[str] | None = None
    time_scale: float | None = None
    sample_rate: float | None = None
    gain: VectorLike | None = None
    offset: VectorLike | None = None
    hold: bool = False
    start_control: VectorLike | None = None
    transpose: bool | None = None
    sheet: str | None = None


@dataclass(frozen=True, eq=False)
class Recording:
    """An imported protocol, the columns that it came from, and what was assumed in reading it."""

    protocol: Protocol
    names: tuple[str, ...]
    warnings: tuple[Notice, ...]


def import_protocol(upload: Upload, layout: RecordingLayout | None = None) -> Recording:
    """Read a control as a function of time, with one row (or one column) for each time."""
    layout = layout or RecordingLayout()
    table = read_table(upload, layout.sheet, may_be_one_column=layout.sample_rate is not None)
    table = _upright(table, layout)
    table.check_shape(MAX_ROWS)
    table = table.realigned(lambda first: headings.is_time(first) and table.text[0, 0] == "1")
    time_column = _time_column(table, layout)
    columns = _control_columns(table, layout, time_column)
    names = tuple(table.name_of(column) for column in columns)
    with np.errstate(all="ignore"):
        time = _times(table, layout, time_column)
        protocol = _curve(time - time[0], _controls(table.numbers(columns), names, layout), names, layout)
    if not (
        np.isfinite(protocol.time).all() and np.isfinite(protocol.control).all() and protocol.duration > 0
    ):
        raise upload.error("the numbers overflow or vanish. Check `time_scale`, `sample_rate` and `gain`.")
    if len(protocol.time) > MAX_ROWS:
        raise upload.too_large(
            f"the curve has {len(protocol.time):,} rows, and the limit is {MAX_ROWS:,}. Thin it out."
        )
    unused = [c for c in range(table.width) if c not in (*columns, time_column) and not table.counts_rows(c)]
    warnings = [
        upload.notice("orientation", _description(table, layout, time_column, names, protocol)),
        *table.notices,
        *table.ignoring(unused if layout.columns is None else []),
        *_unit_doubts(table, layout, time_column, names),
    ]
    if time[0] != 0:
        warnings.append(
            upload.notice("time_shifted", f"the first time, {time[0]:g}, was subtracted from all.")
        )
    return Recording(protocol, names, tuple(warnings))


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
    if any(map(headings.is_time, table.text[:10, 0])):
        return table.transposed()
    steps = np.diff(table.values[0])
    is_like_time = layout.sample_rate is not None or (steps.any() and (steps >= 0).all())
    if not table.headed and table.width > table.height and is_like_time:
        raise table.upload.error(
            f"the table has {count(table.height, 'row')} of {table.width} numbers, so time may run along its "
            "rows. Set `transpose` to true if it does, or to false if each row is one time."
        )
    return table


def _time_column(table: Table, layout: RecordingLayout) -> int | None:
    if layout.sample_rate is not None and (layout.time_column is not None or layout.time_scale is not None):
        raise InvalidRequestError(
            "`sample_rate` is for a file without times. Leave it out, or `time_column` and `time_scale`.",
            "/sample_rate",
        )
    if layout.time_column is not None:
        return table.column(layout.time_column, "time_column")
    found = [column for column in range(table.width) if headings.is_time(table.headings[column])]
    found = [column for column in found if column in table.numeric_columns()] or found
    if layout.sample_rate is not None:
        return found[0] if found else None
    if len(found) == 1:
        return found[0]
    if not table.headed and table.width > 1:
        return 0
    titles = quote_all([table.name_of(column) for column in found or range(table.width)])
    raise table.upload.error(
        f"{'several' if found else 'none'} of the columns {titles} hold times, to judge by their headings. "
        "Set `time_column`, or set `sample_rate` if the rows are evenly spaced samples."
    )


def _control_columns(table: Table, layout: RecordingLayout, time_column: int | None) -> list[int]:
    numeric = [
        c for c in table.numeric_columns() if c != time_column and not (table.headed and table.counts_rows(c))
    ]
    table.check_headed(numeric)
    if layout.columns:
        columns = [table.column(name, "columns") for name in layout.columns]
    else:
        columns = [column for column in numeric if not headings.is_statistic(table.headings[column])]
        # A trap's axes have an order of their own.
        if all(headings.words(table.headings[column]) in AXES for column in columns):
            columns.sort(key=lambda column: headings.words(table.headings[column]))
    if not columns:
        raise table.upload.error("no column holds a control. Add one beside the times, or set `columns`.")
    check_size(len(columns), f"/{table.upload.role}")
    return columns


def _times(table: Table, layout: RecordingLayout, time_column: int | None) -> Array:
    if table.height < 2:
        raise table.upload.error("a protocol needs two rows or more, from its start to its end. Add them.")
    if layout.sample_rate is not None:
        return np.arange(table.height, dtype=np.float64) / as_positive(layout.sample_rate, "/sample_rate")
    assert time_column is not None
    time = table.numbers([time_column])[:, 0]
    for row in (np.flatnonzero(time[1:] < time[:-1]) + 1).tolist():
        raise table.upload.error(
            f"the time falls from {time[row - 1]:g} to {time[row]:g} at {table.where(row, time_column)}. Put "
            "the rows in order of time, or set `time_column` if this is not the time."
        )
    if time[-1] == time[0]:
        raise table.upload.error(
            f"every time in {quote(table.name_of(time_column))} is {time[0]:g}. Save the times with more "
            "digits, or set `sample_rate`."
        )
    return time * as_positive(1 if layout.time_scale is None else layout.time_scale, "/time_scale")


def _controls(values: Array, names: Sequence[str], layout: RecordingLayout) -> Array:
    gain = as_vector(layout.gain, names, "/gain", fill=1)
    if not gain.all():
        raise InvalidRequestError("A `gain` of 0 cannot be undone. Give the volts for one unit.", "/gain")
    return (values - as_vector(layout.offset, names, "/offset")) / gain + 0.0


def _curve(time: Array, control: Array, names: Sequence[str], layout: RecordingLayout) -> Protocol:
    if layout.hold:
        time, control = np.repeat(time, 2)[1:], np.repeat(control, 2, axis=0)[:-1]
    if layout.start_control is not None:
        start = as_vector(layout.start_control, names, "/start_control")
        time, control = np.append(0.0, time), np.vstack([start, control])
    return Protocol(time, control)


def _description(
    table: Table, layout: RecordingLayout, time_column: int | None, names: Sequence[str], protocol: Protocol
) -> str:
    source = (
        "`sample_rate`" if layout.sample_rate or time_column is None else quote(table.name_of(time_column))
    )
    joins = (
        "Each value is held until the next." if layout.hold else "Straight lines join the rows (see `hold`)."
    )
    jumps = f" The control makes {count(len(protocol.jumps), 'jump')}." if len(protocol.jumps) else ""
    return (
        f"the time was taken from {source}, and the model's coordinates, in order, from {quote_all(names)}. "
        f"{joins}{jumps} The system starts at rest under the control {show(protocol.control[0])} (see "
        "`start_control`)."
    )


def _unit_doubts(
    table: Table, layout: RecordingLayout, time_column: int | None, names: Sequence[str]
) -> Iterator[Notice]:
    heading = "" if time_column is None or layout.sample_rate else table.headings[time_column]
    if (unit := _TIME_UNIT.search(heading)) and layout.time_scale is None:
        yield table.upload.notice(
            "suspect_units",
            f"the times under {quote(heading)} were not converted. If the model's time is in seconds, as a "
            f"trap's is, set `time_scale` to {_SECONDS[unit[1]]:g}.",
        )
    if (raw := [name for name in names if _DEVICE_UNIT.search(name)]) and layout.gain is None:
        yield table.upload.notice(
            "suspect_units",
            f"the values under {quote_all(raw)} were not converted. If the model's control has other units "
            "(a trap's is in nm), set `gain` and `offset`.",
        )
