"""A matrix as a paper's supplement prints it: its labels below it, or a heading that spans its columns."""

from collections.abc import Sequence
from dataclasses import replace

from equishift.arrays import MAX_COORDINATES
from equishift.errors import Notice
from equishift.imports import headings
from equishift.imports.communities.fit import is_extra
from equishift.imports.numbers import is_number
from equishift.imports.reading import Sheet
from equishift.imports.upload import Row, quote


def with_one_heading_each(sheet: Sheet) -> Sheet:
    """Return the sheet with one row of headings above its matrix. Other sheets come back as they are."""
    rows = sheet.rows
    if len(rows) > 3 * MAX_COORDINATES or sum(len(row.cells) for row in rows) > 20 * MAX_COORDINATES**2:
        return sheet
    texts = [row.texts for row in rows]
    numeric = [place for place, row in enumerate(rows) if sum(map(is_number, row.cells)) > 1]
    if len(numeric) < 2:
        return sheet
    label = min(next(c for c, text in enumerate(texts[place]) if text) for place in numeric)
    body = [place for place in numeric if texts[place][label]]
    labels = [texts[place][label] for place in body]
    species = [name for name in labels if not is_extra(name)]
    is_identifier = [name.isdecimal() or not is_number(name) for name in labels]
    if len(species) < 2 or headings.repeated(labels) or not all(is_identifier):
        return sheet
    width = max(len(texts[place]) for place in body)
    filled = [c for c in range(label + 1, width) if any(map(is_number, (_at(texts[p], c) for p in body)))]

    def lists_species(place: int) -> bool:
        return 0 <= place < len(rows) and None not in headings.locate(species, texts[place][label + 1 :])

    above, below = body[0] - 1, body[-1] + 1
    notices: list[Notice] = []
    if lists_species(above):
        if not above or all(_at(texts[above], column) for column in filled):
            return sheet
        used, titles = [above - 1, above], _merged(texts[above - 1], texts[above], species, filled)
    elif lists_species(below):
        has_headings = above >= 0 and any(texts[above][label + 1 :])
        used = [above] * has_headings + [below]
        titles = _merged(texts[above] if has_headings else [], texts[below], species, filled)
    elif above >= 0 and (span := _span(texts[above], filled, len(species))):
        used, titles = [above], _merged(texts[above], [""] * span[0] + species, species, filled)
        heading = "".join(texts[above][span[0] : span[-1] + 1])
        message = (
            f"the {len(span)} columns under {quote(heading)} "
            "have no names, and were taken in the order of the rows."
        )
        notices.append(sheet.upload.notice("order_assumed", message))
    else:
        return sheet
    kept = [row for place, row in enumerate(rows) if place not in used]
    kept.insert(kept.index(rows[body[0]]), Row(rows[body[0]].line - 1, titles))
    return replace(sheet, rows=kept, notices=(*sheet.notices, *notices))


def _at(cells: Sequence[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _merged(upper: Sequence[str], lower: Sequence[str], species: list[str], filled: list[int]) -> list[str]:
    """Head a column by its species, or else by the heading that spans it and its own under that."""
    named = set(headings.locate(species, ["", *lower[1:]]))
    titles = [_at(lower, column) for column in range(max(len(lower), filled[-1] + 1))]
    spanning = block = ""
    for column in filled:
        spanning = _at(upper, column) or spanning
        if column in named:
            block = spanning
        elif _at(upper, column) or (titles[column] and spanning != block):
            titles[column] = f"{spanning} {titles[column]}".strip()
    return titles


def _span(titles: Sequence[str], filled: Sequence[int], size: int) -> list[int]:
    """Return the `size` neighbouring columns that one heading spans, if all the others have their own."""
    blank = [column for column in filled if not _at(titles, column)]
    if len(blank) != size - 1:
        return []
    spans = [list(filled[at : at + size]) for at in range(len(filled) - size + 1)]
    found = [
        span
        for span in spans
        if set(blank) < set(span)
        and span[-1] - span[0] == size - 1
        and not any(is_extra(_at(titles, column)) for column in span)
    ]
    # With two species, a row that lacks its last heading looks the same as one heading over both.
    return (
        found[0]
        if found and (len(found[0]) > 2 or len(filled) > 2 or "interact" in str(titles).lower())
        else []
    )
