"""A recorded protocol: a file's channels and their times, as a curve in the model's units."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array, as_positive, as_vector, check_size, count, show
from equishift.errors import InvalidRequestError, Notice
from equishift.imports import binary, headings
from equishift.imports.reading import read_sheet
from equishift.imports.recordings import oscilloscopes
from equishift.imports.recordings.export import Clock, Export
from equishift.imports.recordings.jpk import read_jpk
from equishift.imports.recordings.labview import read_lvm
from equishift.imports.recordings.layout import RecordingLayout
from equishift.imports.recordings.plain import SECONDS, read_plain
from equishift.imports.recordings.variables import read_arrays
from equishift.imports.upload import Upload, quote, quote_all
from equishift.protocols.protocol import MAX_ROWS, Protocol

_FORMATS = (
    read_lvm,
    read_jpk,
    oscilloscopes.read_infiniium,
    oscilloscopes.read_rigol_sequence,
    oscilloscopes.read_rigol_interval,
    oscilloscopes.read_tektronix_beside,
    oscilloscopes.read_tektronix_above,
    oscilloscopes.read_channels_over_units,
)
_TIME_UNIT = re.compile(r"(?<![^\W_])(ms|msec|us|µs|μs|ns|min)\W*$")
_DEVICE_UNIT = re.compile(r"(([(\[_ ](m?V|code|[uµμ]m)|(?<![^\W_])(?i:volts?))[)\]]?|[(\[]m[)\]])$")


@dataclass(frozen=True, eq=False)
class Recording:
    """An imported protocol.

    Attributes
    ----------
    protocol
        The curve, from time 0.
    names
        The columns that became its controls, in order.
    warnings
        What was assumed or left out. The first says how the columns were read.
    """

    protocol: Protocol
    names: tuple[str, ...]
    warnings: tuple[Notice, ...]


def import_protocol(upload: Upload, layout: RecordingLayout | None = None) -> Recording:
    """Read a control as a function of time.

    Parameters
    ----------
    upload
        A table as text or xlsx, arrays as .npy, .npz or .mat, or the export of LabVIEW, of a JPK instrument,
        or of a Keysight, Rigol or Tektronix oscilloscope.
    layout
        What the columns mean. It overrules whatever the file says. Units are converted only as it asks.

    Returns
    -------
    Recording
        The protocol, and what was assumed in reading it.

    Raises
    ------
    InvalidRequestError
        If the file is damaged, or has more than one reading.
    TooLargeError
        If it is past the limits on files, rows or channels.
    """
    layout = layout or RecordingLayout()
    if layout.sample_rate is not None and (layout.time_column is not None or layout.time_scale is not None):
        raise InvalidRequestError(
            "`sample_rate` is for a file without times. Leave it out, or `time_column` and `time_scale`.",
            "/sample_rate",
        )
    export = _read_export(upload, layout)
    table = export.table
    given = None if layout.time_column is None else table.column(layout.time_column, "time_column")
    columns = _control_columns(export, layout, given)
    names = tuple(table.name_of(column) for column in columns)
    clocks = [_clock(export, layout, given, column) for column in columns]
    with np.errstate(all="ignore"):
        channels = [_channel(export, layout, *each) for each in zip(columns, clocks, strict=True)]
        first_time = min(time[0] for time, _ in channels)
        protocol = _curve([(time - first_time, values) for time, values in channels], names, layout)
    if not (
        np.isfinite(protocol.time).all() and np.isfinite(protocol.control).all() and protocol.duration > 0
    ):
        raise upload.error("the numbers overflow or vanish. Check `time_scale`, `sample_rate` and `gain`.")
    if len(protocol.time) > MAX_ROWS:
        raise upload.too_large(
            f"the curve has {len(protocol.time):,} rows, and the limit is {MAX_ROWS:,}. Thin it out."
        )
    warnings = [
        upload.notice("orientation", _description(export, layout, clocks, names, protocol)),
        *table.notices,
        *table.ignoring(_unused(export, columns, clocks) if layout.columns is None else []),
        *_gap_doubts(export, columns, channels),
        *_unit_doubts(export, layout, clocks[0], names),
    ]
    if first_time != 0:
        warnings.append(
            upload.notice("time_shifted", f"the first time, {first_time:g}, was subtracted from all.")
        )
    return Recording(protocol, names, tuple(warnings))


def _read_export(upload: Upload, layout: RecordingLayout) -> Export:
    upload.check_size()
    if binary.is_binary(upload):
        sheet, interval = read_arrays(upload, layout.sheet)
        return read_plain(sheet, layout, interval)
    sheet = read_sheet(upload, layout.sheet, may_be_one_column=layout.sample_rate is not None)
    for read in () if layout.transpose else _FORMATS:
        if export := read(sheet):
            export.table.check_shape(MAX_ROWS)
            return export
    return read_plain(sheet, layout)


def _control_columns(export: Export, layout: RecordingLayout, time_column: int | None) -> list[int]:
    table = export.table
    # An oscilloscope's channel 2 is not its file's second column.
    by_name = {headings.words(table.headings[c]): c for c in export.channels if export.format}
    columns = [
        by_name[name] if name.isdecimal() and name in by_name else table.column(name, "columns")
        for name in layout.columns or []
    ] or [column for column in export.channels if column != time_column]
    if not columns:
        raise table.upload.error("no column holds a control. Add one beside the times, or set `columns`.")
    check_size(len(columns), f"/{table.upload.role}")
    return columns


def _clock(export: Export, layout: RecordingLayout, time_column: int | None, column: int) -> Clock:
    if layout.sample_rate is not None:
        counts: Array = np.arange(export.table.height, dtype=np.float64)
        if export.sampled is not None:
            counts = (
                np.cumsum(export.sampled[:, column], dtype=np.float64)
                + int(export.sampled[:, column].argmax())
                - 1
            )
        return Clock("`sample_rate`", offsets=counts / as_positive(layout.sample_rate, "/sample_rate"))
    return export.clock(column) if time_column is None else Clock.in_column(export.table, time_column)


def _channel(export: Export, layout: RecordingLayout, column: int, clock: Clock) -> tuple[Array, Array]:
    """Return the times and the values of one column's samples."""
    table = export.table
    rows = np.arange(table.height) if export.sampled is None else np.flatnonzero(export.sampled[:, column])
    if len(rows) < 2:
        raise table.upload.error(
            "a protocol needs two rows or more, from its start to its end, and "
            f"{quote(table.name_of(column))} has {len(rows)}. Add them."
        )
    time = np.zeros(len(rows)) if clock.offsets is None else clock.offsets[rows]
    if clock.column is not None:
        time = time + table.numbers([clock.column], rows)[:, 0]
    for at in (np.flatnonzero(time[1:] < time[:-1]) + 1).tolist():
        where = table.where(rows[at], column if clock.column is None else clock.column)
        raise table.upload.error(
            f"the time falls from {time[at - 1]:g} to {time[at]:g} at {where}. Put the rows in order of "
            "time, or set `time_column` if this is not the time."
        )
    if time[-1] == time[0]:
        raise table.upload.error(
            f"every time in {clock.source} is {time[0]:g}. Save the times with more digits, or set "
            "`sample_rate`."
        )
    scale = as_positive(1 if layout.time_scale is None else layout.time_scale, "/time_scale")
    return time * scale, table.numbers([column], rows)[:, 0]


def _curve(
    channels: Sequence[tuple[Array, Array]], names: Sequence[str], layout: RecordingLayout
) -> Protocol:
    if layout.hold:
        channels = [(np.repeat(time, 2)[1:], np.repeat(values, 2)[:-1]) for time, values in channels]
    time, values = _on_common_times(channels)
    gain = as_vector(layout.gain, names, "/gain", fill=1)
    if not gain.all():
        raise InvalidRequestError("A `gain` of 0 cannot be undone. Give the volts for one unit.", "/gain")
    control = (values - as_vector(layout.offset, names, "/offset")) / gain + 0.0
    if layout.start_control is not None:
        start = as_vector(layout.start_control, names, "/start_control")
        time, control = np.append(0.0, time), np.vstack([start, control])
    if layout.end_control is not None:
        end = as_vector(layout.end_control, names, "/end_control")
        time, control = np.append(time, time[-1]), np.vstack([control, end])
    return Protocol(time, control)


def _share_times(channels: Sequence[tuple[Array, Array]]) -> bool:
    return all(np.array_equal(time, channels[0][0], equal_nan=True) for time, _ in channels)


def _on_common_times(channels: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Return rows at every time of any channel, which trace the very curve of each."""
    if _share_times(channels):
        return channels[0][0], np.column_stack([values for _, values in channels])
    times = np.unique(np.concatenate([time for time, _ in channels]))
    curves = [Protocol(time, values[:, None]) for time, values in channels]
    before, after = (np.hstack([curve.at(times, side) for curve in curves]) for side in ("before", "after"))
    jumps = ~np.isclose(before, after, rtol=0, atol=1e-12 * abs(after).max(axis=0)).all(axis=1)
    kept = np.column_stack([jumps, np.ones_like(jumps)]).ravel()
    return np.repeat(times, 2)[kept], np.stack([before, after], axis=1).reshape(-1, len(curves))[kept]


def _unused(export: Export, columns: Sequence[int], clocks: Sequence[Clock]) -> list[int]:
    if export.format:
        return []
    table, used = export.table, {*columns, *(clock.column for clock in clocks)}
    return [c for c in range(table.width) if c not in used and not (table.headed and table.counts_rows(c))]


def _description(
    export: Export, layout: RecordingLayout, clocks: Sequence[Clock], names: Sequence[str], protocol: Protocol
) -> str:
    kind = f"the file was read as {export.format}: " if export.format else ""
    source = " and ".join(list(dict.fromkeys(clock.source for clock in clocks))[:4])
    joins = (
        "Each value is held until the next." if layout.hold else "Straight lines join the rows (see `hold`)."
    )
    jumps = f" The control makes {count(len(protocol.jumps), 'jump')}." if len(protocol.jumps) else ""
    return (
        f"{kind}the time was taken from {source}, and the model's controls, in order, from "
        f"{quote_all(names)} (see `columns`). {joins}{jumps} The system starts at rest under the control "
        f"{show(protocol.control[0])} (see `start_control`)."
    )


def _gap_doubts(
    export: Export, columns: Sequence[int], channels: Sequence[tuple[Array, Array]]
) -> Iterator[Notice]:
    table = export.table
    pairs = zip(columns, channels, strict=True)
    if short := [table.name_of(column) for column, (time, _) in pairs if len(time) < table.height]:
        yield table.upload.notice("blanks_skipped", f"blank cells under {quote_all(short)} were passed over.")
    if not _share_times(channels):
        yield table.upload.notice(
            "times_merged",
            "the channels have different times, so the curve has a row at each. A channel keeps its first "
            "value until it starts, and its last after it ends.",
        )


def _unit_doubts(
    export: Export, layout: RecordingLayout, clock: Clock, names: Sequence[str]
) -> Iterator[Notice]:
    upload = export.table.upload
    heading = "" if clock.column is None else export.table.headings[clock.column]
    if (unit := _TIME_UNIT.search(heading)) and layout.time_scale is None:
        yield upload.notice(
            "suspect_units",
            f"the times under {quote(heading)} were not converted. If the model's time is in seconds, as a "
            f"trap's is, set `time_scale` to {SECONDS[unit[1]]:g}.",
        )
    if (raw := [name for name in names if _DEVICE_UNIT.search(name)]) and layout.gain is None:
        yield upload.notice(
            "suspect_units",
            f"the values under {quote_all(raw)} were not converted. If the model's control has other units "
            "(a trap's is in nm), set `gain` and `offset`.",
        )
