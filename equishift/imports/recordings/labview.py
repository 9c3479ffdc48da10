"""LabVIEW's measurement files (.lvm), after National Instruments' specification of the format.

A file's header is followed by segments. Each has a header of tags with a value for each channel, a row of
headings that starts with X_Value, and rows of samples. There is no column of times, one, or one a channel.
"""

import math
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import count
from equishift.imports.headings import with_unit
from equishift.imports.numbers import is_number
from equishift.imports.reading import Sheet
from equishift.imports.recordings.export import Clock, Export, cell, find_row, headed_table, setting
from equishift.imports.table import Table
from equishift.imports.upload import Row, quote

_TIMES = "x_value"
_OPENING_TAGS = ("labview measurement", "channels", "notes", "test_name", "test_series", "test_numbers")


@dataclass
class _Segment:
    tags: dict[str, list[str]]
    headings: Row
    rows: list[Row] = field(default_factory=list)

    def tag(self, name: str, column: int) -> str:
        """Return a tag's value for the channel in `column`, over which it stands."""
        return cell(self.tags.get(name, []), column)

    def stamp(self, column: int) -> float:
        """Return the date and time of the segment's start in seconds, or NaN."""
        try:
            day = date(*map(int, self.tag("date", column).split("/")))
            hours, minutes, seconds = map(setting, self.tag("time", column).split(":"))
        except (TypeError, ValueError, OverflowError):
            return math.nan
        return ((day.toordinal() - date(2020, 1, 1).toordinal()) * 24 + hours) * 3600 + minutes * 60 + seconds


def read_lvm(sheet: Sheet) -> Export | None:
    """Return the channels of a measurement file, or `None` if this is no such file."""
    start = find_row(sheet, lambda words: words[0] == "labview_measurement")
    if start is None or not (segments := _segments(sheet := sheet.starting_at(start))):
        return None
    first = segments[0]
    names = first.headings.texts
    for segment in segments:
        if segment.headings.texts != names:
            raise sheet.upload.error(
                f"the segment at line {segment.headings.line} has other channels than the first. Keep the "
                "segments of one recording."
            )
    is_time = [name.lower() == _TIMES for name in names]
    width = len(names) - (names[-1].lower() == "comment")
    channels = [column for column in range(width) if not is_time[column]]
    titles = [
        name
        if is_time[column]
        else with_unit(name or f"column {column + 1}", first.tag("y_unit_label", column))
        for column, name in enumerate(names[:width])
    ]
    for segment in segments if width < len(names) else ():
        cut = (Row(line, cells[:width]) for line, cells in segment.rows)
        segment.rows = [row for row in cut if any(each != "" for each in row.cells)]
    rows = [row for segment in segments for row in segment.rows]
    # Early versions do not name their decimal mark, but their own numbers show it.
    marks = "".join(first.tags.get("delta_x", []))
    table = headed_table(replace(sheet, usual_mark="," if "," in marks else "."), titles, rows)
    segment_of = np.repeat(np.arange(len(segments)), [len(each.rows) for each in segments])[: table.height]

    sampled = np.ones(table.text.shape, dtype=bool)
    most = max((setting(first.tag("samples", column)) for column in channels), default=0)
    for column in channels:
        # A channel with fewer samples than another is padded with blanks.
        if setting(first.tag("samples", column)) < most or not any(table.text[:, column]):
            sampled[:, column] = table.text[:, column] != ""
    if len(segments) > 1:
        message = f"its {count(len(segments), 'segment')} were joined, each at its own times."
        table = replace(table, notices=(*table.notices, sheet.upload.notice("segments_joined", message)))

    def clock(column: int) -> Clock:
        time_column = max((c for c in range(column) if is_time[c]), default=0)
        found = _clock(table, segments, segment_of, column, time_column, sampled[:, column])
        return _across_segments(table, segments, segment_of, column, found)

    filled = [column for column in channels if sampled[:, column].any()]
    return Export(table, filled, clock, "a LabVIEW measurement file", sampled)


def _segments(sheet: Sheet) -> list[_Segment]:
    segments: list[_Segment] = []
    tags: dict[str, list[str]] = {}
    in_header, in_special_block = True, False
    for row in sheet.rows:
        key = str(row.cells[0]).lower()
        if key in ("***start_special***", "***end_special***"):
            in_special_block = "start" in key
        elif in_special_block:
            continue
        elif key == _TIMES:
            segments.append(_Segment(dict(tags), row))
            in_header = False
        elif in_header or key in _OPENING_TAGS or key.startswith(("uut_", "***")):
            if key and is_number(key) and segments:
                raise sheet.upload.error(f"the samples at line {row.line} have no X_Value row above. Add it.")
            in_header, tags[key] = True, row.texts
        else:
            segments[-1].rows.append(row)
    return segments


def _clock(
    table: Table,
    segments: list[_Segment],
    segment_of: NDArray[np.intp],
    column: int,
    time_column: int,
    sampled: NDArray[np.bool_],
) -> Clock:
    first = segments[0]
    if (dimension := first.tag("x_dimension", column)).lower() not in ("time", ""):
        raise table.upload.error(
            f"{quote(table.name_of(column))} is recorded against {quote(dimension)}, not time. Send a "
            "recording in time."
        )
    interval = setting(first.tag("delta_x", column))
    is_single = setting(first.tag("samples", column)) == 1
    # A shared column of times is that of the first channel.
    has_own_rate = (
        not is_single and abs(interval / (setting(first.tag("delta_x", time_column + 1)) or 1) - 1) > 1e-6
    )
    if any(table.text[:, time_column]) and not has_own_rate:
        return Clock.in_column(table, time_column)
    if is_single and interval == 1 and len(first.rows) > 1:
        raise table.upload.error(
            "the values were logged one by one with no times, and a Delta_X of 1 is then only LabVIEW's "
            "default. Set `sample_rate`."
        )
    source = Clock.stepping(table, interval).source
    before: NDArray[np.intp] = np.cumsum(sampled) - sampled
    counts: NDArray[np.intp] = before - before[np.searchsorted(segment_of, segment_of)]
    starts, steps = (
        np.array([setting(each.tag(name, column) or "0") for each in segments]) for name in ("x0", "delta_x")
    )
    return Clock(source, offsets=starts[segment_of] + counts * steps[segment_of])


def _across_segments(
    table: Table, segments: list[_Segment], segment_of: NDArray[np.intp], column: int, clock: Clock
) -> Clock:
    """Where each segment counts its time afresh, add the time at which it was started."""
    times = table.values[:, clock.column] if clock.offsets is None else clock.offsets
    firsts = np.flatnonzero(np.diff(segment_of)) + 1
    if not (times[firsts] <= times[0]).any():
        return clock
    stamps = np.array([each.stamp(column) for each in segments])
    if not (np.diff(stamps) > 0).all():
        raise table.upload.error(
            f"the time starts again at line {table.places[firsts[0], 0, 0]}, and the segments' dates do not "
            "put them in order. Keep one segment, or set `sample_rate` to join them end to end."
        )
    offsets = np.round(stamps - stamps[0], 7)[segment_of] + (0 if clock.offsets is None else clock.offsets)
    return Clock(f"{clock.source} and the start of each segment", clock.column, offsets)
