"""The CSV files of Keysight, Rigol and Tektronix oscilloscopes. Each reader gives `None` for other files."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from equishift.imports import headings
from equishift.imports.numbers import is_number
from equishift.imports.reading import Sheet
from equishift.imports.recordings.export import (
    Clock,
    Export,
    cell,
    find_row,
    headed_table,
    setting,
    within_record,
)
from equishift.imports.table import Table
from equishift.imports.upload import Row, quote

_RIGOL_SETTING = re.compile(r"(t0|tinc) ?= ?(\S+?)s?", re.IGNORECASE)
_TEKTRONIX_BLOCK = 6


def read_channels_over_units(sheet: Sheet) -> Export | None:
    """Keysight's InfiniiVision and Rigol's DS1000E: "x-axis,1,2" or "X,CH1", over "second,Volt,Volt"."""
    units = find_row(sheet, lambda words: words[0] == "second" and len(words) > 1)
    if not units or headings.words(sheet.rows[units - 1].texts[0]) not in (
        "x_axis",
        "x",
        "time",
        "source",
        "",
    ):
        return None
    names, unit_of = sheet.rows[units - 1].texts, sheet.rows[units].texts
    titles = [headings.with_unit(name, cell(unit_of, column)) for column, name in enumerate(names)]
    table = headed_table(sheet.starting_at(units - 1), titles, sheet.rows[units + 1 :])
    return _export(table, [0], "an oscilloscope's export")


def read_infiniium(sheet: Sheet) -> Export | None:
    """Keysight's Infiniium: lines such as "XInc:,1e-9", then "Data:", then values with or without times."""
    tagged = find_row(sheet, lambda words: words[0].split("_")[0] == "xinc")
    start = find_row(sheet, lambda words: words[0] == "data")
    if tagged is None or start is None:
        return None
    tags = _tags(sheet.rows[:start])
    if setting(cell(tags.get("segments", []), 0)) > 1:
        raise sheet.upload.error("the file holds several segments, one after another. Save one segment.")
    _check_time_axis(sheet, cell(tags.get("xunits", []), 0))
    body = sheet.rows[start + 1 :]
    if body and not any(map(is_number, body[0].cells)):  # The type of the numbers.
        body = body[1:]
    interval, origin = (setting(cell(tags.get(name, []), 0)) for name in ("xinc", "xorg"))
    grid = sheet.grid(body[:1000])
    # The header has one value for each channel, so a column more is the time.
    filled = grid.numeric_columns()
    has_times = len(filled) > sum(map(is_number, tags.get("xinc", []))) and bool(
        abs(grid.values[0, filled[0]] - origin) <= 2 * interval or np.isnan(origin)
    )
    names = list(filter(None, sheet.rows[0].texts)) if sheet.rows[0].cells[0] == "" else []
    titles = [""] * grid.width
    for place, column in enumerate(filled[has_times:]):
        name = cell(names, place) or f"Channel {place + 1}"
        titles[column] = headings.with_unit(name, cell(tags.get("yunits", []), place))
    if has_times:
        titles[filled[0]] = "time"
    table = headed_table(sheet, titles, body)
    return _export(table, filled[:has_times], "a Keysight export", interval)


def read_rigol_sequence(sheet: Sheet) -> Export | None:
    """Rigol's DS1000Z and DS2000: "X,CH1,Start,Increment" over "Sequence,Volt,-1e-3,1e-6"."""
    start = find_row(sheet, lambda words: ("start", "increment") in pairwise(words[1:]))
    if start is None or start + 1 == len(sheet.rows):
        return None
    names, units = sheet.rows[start].texts, sheet.rows[start + 1].texts
    names = names[: list(map(headings.words, names)).index("increment") + 1]
    interval = setting(cell(units, len(names) - 1))
    titles = [headings.with_unit(name, cell(units, column)) for column, name in enumerate(names[:-2])]
    table = headed_table(sheet.starting_at(start), titles, sheet.rows[start + 2 :])
    is_counted = headings.words(names[0]) == "x"
    if is_counted and headings.words(units[0]) == "second":
        return _export(table, [0], "a Rigol export", interval)

    def clock(_: int) -> Clock:
        counts = table.numbers([0])[:, 0] if is_counted and any(table.text[:, 0]) else None
        return Clock.stepping(table, interval, None if counts is None else counts - counts[0])

    channels = [column for column in table.numeric_columns() if column >= is_counted]
    return Export(table, channels, clock, "a Rigol export", within_record(table))


def read_rigol_interval(sheet: Sheet) -> Export | None:
    """Rigol's MSO5000 and DHO: "Time(s),CH1V" or "CH1V,CH2V,t0 = -1e-3,tInc = 1e-6"."""
    start = find_row(
        sheet,
        lambda words: (
            any(word.startswith("tinc_") for word in words)
            or (words[0] == "time" and len(words) > 1 and all(re.fullmatch(r"ch\d+v", w) for w in words[1:]))
        ),
    )
    if start is None:
        return None
    texts = sheet.rows[start].texts
    tags = {found[1].lower(): found[2] for text in texts if (found := _RIGOL_SETTING.fullmatch(text))}
    names = ["" if _RIGOL_SETTING.fullmatch(text) else text for text in texts]
    titles = [re.sub(r"(?i)^(CH\d+)V$", r"\1 (V)", name) for name in names]
    table = headed_table(sheet.starting_at(start), titles, sheet.rows[start + 1 :])
    times = [column for column, title in enumerate(titles) if headings.is_time(title)]
    return _export(table, times, "a Rigol export", setting(tags.get("tinc", "")))


def read_tektronix_beside(sheet: Sheet) -> Export | None:
    """Tektronix's TDS and DPO7000: for each channel, three columns of settings, its times and its values."""
    start = find_row(sheet, lambda words: words[0] == "record_length" and len(words) >= 5)
    if start is None or not all(map(is_number, (first := sheet.rows[start].cells)[3:5])):
        return None
    sheet = sheet.starting_at(start)
    titles, intervals = [""] * len(first), []
    blocks = range(0, len(first) - 4, _TEKTRONIX_BLOCK)
    for block in blocks:
        tags = _tags([Row(line, cells[block : block + 2]) for line, cells in sheet.rows[:30]])
        source, unit, axis, interval = (
            cell(tags.get(name, []), 0)
            for name in ("source", "vertical_units", "horizontal_units", "sample_interval")
        )
        _check_time_axis(sheet, axis)
        name = source or f"Channel {block // _TEKTRONIX_BLOCK + 1}"
        titles[block + 3 : block + 5] = "time", headings.with_unit(name, unit or "V")
        intervals.append(setting(interval))
    rows = [row for row in sheet.rows if len(row.cells) > 3 or row.line > sheet.rows[0].line + 30]
    table = headed_table(sheet, titles, rows)
    return _export(table, [block + 3 for block in blocks], "a Tektronix export", intervals[0])


def read_tektronix_above(sheet: Sheet) -> Export | None:
    """Tektronix's MSO, MDO and TBS: lines such as "Sample Interval,1e-6", then "TIME,CH1,CH2"."""
    tagged = find_row(sheet, lambda words: words[0] == "horizontal_units")
    if tagged is None:
        return None
    tags = _tags(sheet.rows[: tagged + 30])
    if "sample_interval" not in tags:
        return None
    _check_time_axis(sheet, cell(tags["horizontal_units"], 0))
    if setting(cell(tags.get("fastframe_count", []), 0)) > 1:
        raise sheet.upload.error("the file holds several FastFrame records. Save one frame.")
    rest = Sheet(sheet.upload, sheet.rows[tagged:])
    found = find_row(rest, lambda words: words[0] == "time" and not cell(words, 1)[:1].isdigit())
    if found is None:
        return None
    names = rest.rows[found].texts
    times = [column for column, name in enumerate(names) if headings.words(name) == "time"]
    units = [unit for unit in tags.get("vertical_units", []) if unit and unit.lower() != "vertical units"]
    channels = [column for column, name in enumerate(names) if name and column not in times]
    for place, column in enumerate(channels):
        names[column] = headings.with_unit(names[column], cell(units, place if len(units) > 1 else 0))
    table = headed_table(sheet, names, rest.rows[found + 1 :])
    return _export(table, times, "a Tektronix export", setting(cell(tags["sample_interval"], 0)))


def _tags(rows: Sequence[Row]) -> dict[str, list[str]]:
    """Return the values after each name, written "Name,value" or "Name: value"."""
    tags: dict[str, list[str]] = {}
    for row in rows:
        name, _, value = cell(row.texts, 0).partition(":")
        tags.setdefault(headings.words(name), [*filter(None, [value.strip()]), *row.texts[1:]])
    return tags


def _check_time_axis(sheet: Sheet, unit: str) -> None:
    if unit.lower() not in ("", "s", "sec", "second", "seconds"):
        raise sheet.upload.error(
            f"the horizontal axis is in {quote(unit)}, so this is a spectrum or an XY plot. Save the "
            "waveform against time."
        )


def _export(table: Table, time_columns: Sequence[int], name: str, interval: float = np.nan) -> Export:
    """Give each channel the nearest column of times to its left, or else the interval."""

    def clock(channel: int) -> Clock:
        column = max((each for each in time_columns if each < channel), default=None)
        if column is None:
            return Clock.stepping(table, interval)
        # Times with too few digits repeat, and would be read as jumps.
        times = table.values[:, column]
        steps = np.diff(times)
        error = abs(times - times[0] - interval * np.arange(len(times))).max()
        is_rounded = (steps == 0).any() and error <= 2 * max(steps.max(), interval)
        return Clock.stepping(table, interval) if is_rounded else Clock.in_column(table, column)

    channels = [column for column in table.numeric_columns() if column not in time_columns]
    return Export(table, channels, clock, name, within_record(table))
