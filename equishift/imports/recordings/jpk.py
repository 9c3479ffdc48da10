"""The text export of JPK's force microscopes and optical tweezers.

Each segment has comments, among them "# columns: height vDeflection seriesTime" and "# units: m N s", and
then its rows. `seriesTime` runs through the whole recording, and `time` starts again in each segment.
"""

import re
from dataclasses import replace

import numpy as np

from equishift.imports import headings
from equishift.imports.comments import comment_text, is_comment
from equishift.imports.numbers import is_number
from equishift.imports.reading import Sheet
from equishift.imports.recordings.export import Clock, Export, cell, headed_table
from equishift.imports.upload import Row, quote_all

_TAG = re.compile(r"(columns|units) ?:(.*)", re.IGNORECASE)


def read_jpk(sheet: Sheet) -> Export | None:
    """Return the channels of a file whose comments name its columns, or `None` if they do not."""
    tags: dict[str, list[str]] = {}
    rows: list[Row] = []
    starts: list[int] = []
    for row in sheet.rows:
        if not is_comment(row):
            rows.append(row)
        elif found := _TAG.fullmatch(comment_text(row)):
            name, values = found[1].lower(), re.findall(r"[^\s,;]+", found[2])
            if tags.setdefault(name, values) != values and "columns" in tags:
                raise sheet.upload.error(
                    f"the segment at line {row.line} has other {name} than the first. Export the segments "
                    "with the same channels, or one of them alone."
                )
            starts += [len(rows)] * (name == "columns")
    if not (starts and starts[0] < len(rows) and any(map(is_number, rows[starts[0]].cells))):
        return None
    if any(is_number(each) for row in rows[: starts[0]] for each in row.cells[:1]):
        return None
    names, units = tags["columns"], tags.get("units", [])
    if len(names) != len(rows[starts[0]].cells) and not units:
        return None
    titles = [headings.with_unit(name, cell(units, column)) for column, name in enumerate(names)]
    skipped = tuple(row.line for row in rows[: starts[0]])
    table = headed_table(replace(sheet, skipped=skipped), titles, rows[starts[0] :])
    series = [column for column, name in enumerate(names) if name.lower() == "seriestime"]
    times = series + [column for column, name in enumerate(names) if headings.is_time(name)]
    times = times or [column for column, unit in enumerate(units[: len(names)]) if unit == "s"]
    firsts = sorted({start - starts[0] for start in starts if 0 < start - starts[0] < table.height})

    def clock(_: int) -> Clock:
        if not times or (len(times) > 1 and not series):
            raise sheet.upload.error(
                f"{'several' if times else 'none'} of the columns {quote_all(titles)} hold times. Export "
                "the channel Series Time too, or set `time_column` or `sample_rate`."
            )
        if series or not firsts:
            return Clock.in_column(table, times[0])
        within = table.numbers([times[0]])[:, 0]
        gaps = np.zeros(table.height)
        for row in firsts:
            if within[row] <= within[row - 1]:
                gaps[row] = 2 * within[row - 1] - within[max(row - 2, 0)] - within[row]
        source = f"{Clock.in_column(table, times[0]).source}, with each segment straight after the last"
        return Clock(source, times[0], np.cumsum(gaps))

    channels = [column for column in range(len(names)) if column not in times]
    return Export(table, channels, clock, "a JPK text export" if units else "a table headed in its comments")
