"""From an xlsx workbook to rows of cells, sheet by sheet.

Sheets are streamed and only filled cells are kept, so formatting, a cell in the far corner or a false
dimension allocates nothing. openpyxl's own reader keeps a record of each formatted row, and shows either a
formula or its value, so it cannot tell an empty cell from a formula that was never computed.
"""

import io
import math
import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

from equishift.budget import check_budget
from equishift.errors import EquishiftError
from equishift.imports.markup import local_name, xml_parser
from equishift.imports.upload import MAX_CELL_LENGTH, MAX_UNPACKED_BYTES, Row, Upload

# Styles and shared strings are kept whole.
_MAX_TABLE_OF_CONTENTS_BYTES = 4 * 2**20
_MAX_FORMATTED_BYTES = 512 * 2**20
_LAST_ROW = 1_048_576
_ROW = b'<row r="'
_CONTENT = re.compile(rb"<[^rc/]")
"""Any element but a row or a cell."""
_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")

Attributes = dict[str, str]


class Uncomputed(str):
    """A cell whose formula has no saved value. Its text is the cell's address."""


def is_workbook(upload: Upload) -> bool:
    """Tell a workbook from text by its first bytes, since a file's name is often wrong."""
    return upload.data.startswith((_ZIP, _COMPOUND_FILE))


def sheet_names(upload: Upload) -> list[str]:
    """Return the names of the visible sheets."""
    with _opened(upload) as book:
        return book.visible


def read_sheets(upload: Upload, only: str | None) -> dict[str, list[Row]]:
    """Return the rows of each visible sheet by its name. If a sheet is named `only`, return that alone."""
    with _opened(upload) as book:
        names = [only] if only is not None and only in book.parts else book.visible
        return {name: _Sheet(book).read(book.parts[name]) for name in names}


@contextmanager
def _opened(upload: Upload) -> Iterator["_Book"]:
    if upload.data.startswith(_COMPOUND_FILE):
        raise upload.error("this is an old xls workbook, or one with a password. Save it as xlsx or CSV.")
    try:
        yield _Book(upload)
    except EquishiftError:
        raise
    except Exception:  # A damaged workbook raises nearly anything, from zipfile, zlib or expat.
        raise upload.error(
            "the file is damaged, or is an archive but not an xlsx workbook. Save it as xlsx or CSV."
        ) from None


class _Book:
    """What the sheets of a workbook share."""

    def __init__(self, upload: Upload) -> None:
        self.upload = upload
        self.archive = zipfile.ZipFile(io.BytesIO(upload.data))
        [main] = self._related("", "officeDocument").values()
        self.main = main
        paths = self._related(main, "worksheet")
        contents = self._elements(main)
        sheets = [each for name, each in contents if name == "sheet" and each["id"] in paths]
        self.parts = {each["name"]: paths[each["id"]] for each in sheets}
        self.visible = [each["name"] for each in sheets if each.get("state", "visible") == "visible"]
        flags = {key for _, each in contents for key, value in each.items() if value in ("1", "true")}
        self.awaits_computing = "fullCalcOnLoad" in flags
        self.counts_from_1904 = "date1904" in flags
        self.unpacked = self.parsed = 0

    def filled_xml(self, part: str) -> Iterator[bytes]:
        """Yield a sheet's XML in pieces, less long runs of numbered rows that hold only formatting."""
        rest = b""
        with self.archive.open(part) as file:
            while chunk := file.read(2**18):
                check_budget()
                self.unpacked += len(chunk)
                if self.parsed > MAX_UNPACKED_BYTES or self.unpacked > _MAX_FORMATTED_BYTES:
                    raise self.upload.too_large(
                        f"the sheets unpack to more than {MAX_UNPACKED_BYTES >> 20} MiB, or with their "
                        f"formatted empty rows to {_MAX_FORMATTED_BYTES >> 20} MiB. Save the one sheet as "
                        "CSV."
                    )
                piece = rest + chunk
                cut = piece.rfind(_ROW, len(rest))
                piece, rest = (piece[:cut], piece[cut:]) if cut > 0 else (piece, b"")
                if not (rest and piece.startswith(_ROW)) or _CONTENT.search(piece):
                    self.parsed += len(piece)
                    yield piece
        yield rest

    @cached_property
    def strings(self) -> list[str]:
        strings: list[list[str]] = []
        path: list[str] = []

        def start(name: str, _: Attributes) -> None:
            path.append(local_name(name))
            if path[-1] == "si":
                strings.append([])

        def text(piece: str) -> None:
            if path[-1] == "t" and path[-2] != "rPh":  # rPh is a guide to pronunciation.
                strings[-1].append(piece)

        for part in self._related(self.main, "sharedStrings").values():
            self._parse_whole(part, start, lambda _: path.pop(), text)
        return ["".join(pieces) for pieces in strings]

    @cached_property
    def date_styles(self) -> set[str]:
        """The numbers of the styles that show a number as a date or a time."""
        from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format  # Slow to import.

        codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
        styles, section = [], ""
        for part in self._related(self.main, "styles").values():
            for name, each in self._elements(part):
                if name in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
                    section = name
                elif (section, name) == ("numFmts", "numFmt"):
                    codes[each["numFmtId"]] = each["formatCode"][:255]
                elif (section, name) == ("cellXfs", "xf"):
                    styles.append(each.get("numFmtId", "0"))
        dates = {number for number in set(styles) if is_date_format(codes.get(number))}
        return {str(place) for place, number in enumerate(styles) if number in dates}

    def date(self, days: float) -> str:
        from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

        try:
            return str(from_excel(days, MAC_EPOCH if self.counts_from_1904 else WINDOWS_EPOCH))
        except (OverflowError, ValueError):
            return "#VALUE!"

    def _related(self, part: str, kind: str) -> dict[str, str]:
        """Return the paths of the parts of one kind that `part` refers to, by their ids."""
        folder, name = posixpath.split(part)
        return {
            each["Id"]: posixpath.normpath(posixpath.join(folder, each["Target"])).lstrip("/")
            for _, each in self._elements(posixpath.join(folder, "_rels", f"{name}.rels"))
            if each.get("Type", "").endswith(f"/{kind}")
        }

    def _elements(self, part: str) -> list[tuple[str, Attributes]]:
        found: list[tuple[str, Attributes]] = []
        self._parse_whole(
            part,
            lambda name, each: found.append((local_name(name), {local_name(k): v for k, v in each.items()})),
        )
        return found

    def _parse_whole(
        self,
        part: str,
        start: Callable[[str, Attributes], object],
        end: Callable[[str], object] | None = None,
        text: Callable[[str], object] | None = None,
    ) -> None:
        if self.archive.getinfo(part).file_size > _MAX_TABLE_OF_CONTENTS_BYTES:
            raise self.upload.too_large(
                f"the workbook's text or styles unpack to more than {_MAX_TABLE_OF_CONTENTS_BYTES >> 20} "
                "MiB. Save the one sheet as CSV."
            )
        parser = xml_parser(self.upload)
        parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, text
        parser.Parse(self.archive.read(part), True)


class _Sheet:
    """Collects a sheet's filled cells. An empty row or cell costs one call, and no memory."""

    def __init__(self, book: _Book) -> None:
        self.book = book
        self.parser = xml_parser(book.upload)
        self.parser.StartElementHandler = self._start
        self.rows: dict[int, list[str | float]] = {}
        self.extent = self.line = self.since_address = 0
        self.address = ""
        self.cell: Attributes = {}
        self.pieces: dict[str, list[str]] = {}
        """The text of the present cell's formula (f), value (v) and own string (t)."""
        self.formulas: list[tuple[int, int]] = []

    def read(self, part: str) -> list[Row]:
        for piece in self.book.filled_xml(part):
            self.parser.Parse(piece)
        self.parser.Parse(b"", True)
        # XlsxWriter saves 0 for every formula, and asks for them to be computed on opening.
        if self.book.awaits_computing and all(self.rows[line][at] == 0 for line, at in self.formulas):
            for line, at in self.formulas:
                self.rows[line][at] = _uncomputed(line, at)
        return [Row(line, cells) for line, cells in sorted(self.rows.items())]

    def _start(self, name: str, attributes: Attributes) -> None:
        name = name.rpartition(" ")[2]
        if name == "c":
            self.cell = attributes
            self.since_address += 1
            if "r" in attributes:
                self.address, self.since_address = attributes["r"], 0
        elif name == "row":
            self.line = int(float(attributes.get("r", self.line + 1)))
            self.address, self.since_address = "", 0
        elif name in ("f", "v", "t"):
            self.parser.CharacterDataHandler = self.pieces.setdefault(name, []).append
            self.parser.EndElementHandler = self._end

    def _end(self, name: str) -> None:
        self.parser.CharacterDataHandler = None
        if local_name(name) == "c":  # The formulas of extensions, after the cells, never meet such an end.
            self.parser.EndElementHandler = None
            self._keep({part: "".join(pieces) for part, pieces in self.pieces.items()})
            self.pieces = {}

    def _keep(self, parts: dict[str, str]) -> None:
        at = _column_number(self.address) + self.since_address - 1
        is_empty_text = self.cell.get("t") == "str" and "v" in parts
        if "f" in parts and not (parts.get("v") or parts.get("t") or is_empty_text):
            value: str | float = _uncomputed(self.line, at)
        elif (value := self._value(parts.get("v") or parts.get("t", ""))) == "":
            return
        cells = self.rows.setdefault(self.line, [])
        missing = max(0, at + 1 - len(cells))
        self.extent += missing
        lines = self.line if self.line > _LAST_ROW else len(self.rows)
        self.book.upload.check_extent(lines=lines, cells=self.extent)
        cells.extend([""] * missing)
        cells[at] = value
        if "f" in parts:
            self.formulas.append((self.line, at))

    def _value(self, text: str) -> str | float:
        """Keep numbers. A date or a truth value becomes text, so that it is never taken for a number."""
        kind = self.cell.get("t", "n")
        if not text:
            return ""
        if kind == "b":
            return str(text != "0")
        if kind != "n":
            text = (self.book.strings[int(text)] if kind == "s" else text)[:MAX_CELL_LENGTH]
            return _ESCAPE.sub(lambda code: " " if int(code[1], 16) < 32 else code[0], text)
        if not math.isfinite(number := float(text)):
            return str(number)
        is_date = "s" in self.cell and self.cell["s"] in self.book.date_styles
        return self.book.date(number) if is_date else number


def _column_number(address: str) -> int:
    number = 0
    for letter in address.rstrip("0123456789")[:8]:
        number = 26 * number + int(letter, 36) - 9
    return number


def _uncomputed(line: int, at: int) -> Uncomputed:
    letters, number = "", at + 1
    while number:
        number, letter = divmod(number - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return Uncomputed(f"{letters}{line}")
