"""Encodings, separators, numbers and workbooks: whatever the form, the same table or a reason."""

import datetime
import io
import tracemalloc
import zipfile

import pytest

from equishift.errors import InvalidRequestError, TooLargeError
from equishift.imports import MAX_FILE_BYTES
from equishift.imports.reading import read_table
from tests.support.tables import upload, workbook

TEXT = "time,x\n0,-0.5\n0.25,1250.5\n"
VALUES = [[0, -0.5], [0.25, 1250.5]]
ROWS = [["time", "x"], *VALUES]


def read(content, sheet=None, **dialect):
    return read_table(upload("protocol", content, **dialect), sheet)


FORMS = {
    "CR": TEXT.replace("\n", "\r"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR CRLF": TEXT.replace("\n", "\r\r\n"),
    "Ctrl-Z": TEXT + "\x1a",
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", " | "),
    "blanks": TEXT.replace(",", "   "),
    "semicolons": TEXT.replace(",", ";"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": TEXT.replace(",", "\t").replace(".", ","),
    "decimal commas and blanks": TEXT.replace(",", " ").replace(".", ","),
    "decimal commas in quotes": 'time,x\n0,"-0,5"\n"0,25","1250,5"',
    "declared separator": "sep=;\n" + TEXT.replace(",", ";"),
    "thousands": 'time,x\n0,-0.5\n0.25,"1,250.5"',
    "German thousands": "time;x\n0;-0,5\n0,25;1.250,5",
    "French thousands": "time;x\n0;-0,5\n0,25;1\u202f250,5",
    "a real minus sign": TEXT.replace("-", "−"),
    "exponents": "time,x\n0.0D+00,-5E-1\n+.25,1.2505e3",
    "forced to text": "time,x\n'0,'-0.5\n0.25,1250.5",
    "empty rows and columns": ",,,\n,time,x,\n,,,\n,0,-0.5,\n\n,0.25,1250.5,\n,,,",
    "NumPy's heading": "# made by a script\n# " + TEXT,
    "NumPy's heading with blanks": "# " + TEXT.replace(",", " "),
    "a row commented out": TEXT.replace("0.25", "#0.1,7\n0.25"),
    "settings above": "Run 7\nrate,1000\ngain,2\n" + TEXT,
    "repeated headings": TEXT.replace("0.25", "time,x\n0.25"),
    "a footnote": TEXT + "End of data",
    "xlsx": workbook(Data=ROWS),
    "xlsx with a title": workbook(Data=[["Run 7"], [], *([None, *row] for row in ROWS)]),
    "xlsx with numbers as text": workbook(Data=[["time", "x"], ["0", "-0,5"], [0.25, 1250.5]]),
    "xlsx with a cover sheet": workbook(Cover=[["Our run"]], Data=ROWS),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_forms_of_one_table(content):
    table = read(content)
    assert (table.headings, table.values.tolist()) == (["time", "x"], VALUES)


def test_a_row_of_units_joins_the_headings():
    assert read(TEXT.replace("x\n", "x\nms,nm\n")).headings == ["time (ms)", "x (nm)"]


@pytest.mark.parametrize(
    ("name", "encoding"), [("Müller", "cp1252"), ("Бактерия", "cp1251"), ("大腸菌の増殖", "shift_jis")]
)
def test_a_guessed_code_page_is_stated(name, encoding):
    content = TEXT.replace("x", name).encode(encoding)
    guessed, told = read(content), read(content, encoding=encoding)
    assert guessed.values.tolist() == VALUES
    assert repr(guessed.headings[1]) in guessed.notices[0].message
    assert (told.headings[1], told.notices) == (name, ())


def test_other_cells_settle_a_number_with_two_readings():
    assert read("0.5\t1.250").values.tolist() == [[0.5, 1.25]]
    assert read("0,5\t1,250").values.tolist() == [[0.5, 1.25]]
    grouped = read("0,5\t1.250")
    assert (grouped.values.tolist(), grouped.notices[0].code) == ([[0.5, 1250]], "thousands_assumed")


@pytest.mark.parametrize(("decimal", "value"), [(".", 1250), (",", 1.25)])
def test_a_number_that_nothing_settles_needs_the_option(decimal, value):
    with pytest.raises(InvalidRequestError, match=r"'1,250' on line 2 .* Set `decimal`"):
        read("0\t0\n1\t1,250")
    assert read("0\t0\n1\t1,250", decimal=decimal).values[1, 1] == value


REFUSED = {
    "empty": ("", "empty"),
    "no numbers": ("time,x\n", "no cell is a number"),
    "both marks": ("0.5;1\n0,5;2", "Use one mark"),
    "an open quote": ('time,x\n0,"1\n1,2\n2,3', "line 2 on, a quotation mark"),
    "a picture": (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "neither text nor"),
    "xls": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500), "Save it as xlsx"),
    "half a workbook": (workbook(Data=ROWS)[:2000], "damaged"),
    "two sheets": (workbook(Monday=ROWS, Tuesday=ROWS), "Set `sheet`"),
    "a date": (workbook(Data=[*ROWS, [1, datetime.date(2024, 5, 1)]]), "'2024-05-01.* line 4, column 2"),
    "a truth value": (workbook(Data=[*ROWS, [1, True]]), "'True' at line 4"),
    "a formula with no value": (workbook(Data=[*ROWS, [1, "=B3"]]), "line 4, column 2 is empty"),
    "a failed formula": (TEXT + "#N/A,#N/A", "'#N/A' at line 4"),
    "units in the last row": (TEXT + "1 s,5 nm", "'1 s' at line 4"),
    "units in the first row": (TEXT.replace("x\n", "x\n0 s,5 nm\n"), "'0 s' at line 2"),
    "overflow": (TEXT + "1,1e999", "'1e999' at line 4"),
    "a long integer": (TEXT + "1," + "9" * 400, "line 4, column 2 is not a number"),
    "a superscript": (TEXT + "1,10²", "'10²' at line 4"),
    "Python's underscore": (TEXT + "1,1_0", "'1_0' at line 4"),
}


@pytest.mark.parametrize(("content", "cause"), REFUSED.values(), ids=REFUSED)
def test_refusals_name_the_cause(content, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        read(content).numbers([0, 1])


@pytest.mark.parametrize("encoding", ["klingon", "zlib", "utf\x008"])
def test_an_unknown_encoding(encoding):
    with pytest.raises(InvalidRequestError, match="No encoding is named"):
        read(TEXT, encoding=encoding)


def test_a_sheet_by_name():
    content = workbook(Monday=[[1, 2]], Tuesday=ROWS)
    assert read(content, "Tuesday").values.tolist() == VALUES
    with pytest.raises(InvalidRequestError, match="Did you mean 'Tuesday'"):
        read(content, "Tusday")


def edited_sheet(old, new):
    source, file = zipfile.ZipFile(io.BytesIO(workbook(Data=ROWS))), io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as edited:
        for name in source.namelist():
            part = source.read(name)
            assert old in part or "sheet1" not in name
            edited.writestr(name, part.replace(old, new) if "sheet1" in name else part)
    return file.getvalue()


def test_a_false_dimension_allocates_nothing():
    content = edited_sheet(b'ref="A1:B3"', b'ref="A1:XFD1048576"')
    tracemalloc.start()
    values = read(content).values.tolist()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values == VALUES
    assert peak < 20e6


def as_excel_writes(cell):
    """Return a workbook with shared strings, relative paths, a hidden sheet and extensions."""
    schemas = "http://schemas.openxmlformats.org"
    main, related = (
        f'xmlns="{schemas}/spreadsheetml/2006/main"',
        f"{schemas}/officeDocument/2006/relationships",
    )

    def links(**kinds):
        each = (f'<Relationship Id="{i}" Type="{related}/{k}" Target="{t}"/>' for i, (k, t) in kinds.items())
        return f'<Relationships xmlns="{schemas}/package/2006/relationships">{"".join(each)}</Relationships>'

    parts = {
        "_rels/.rels": links(a=("officeDocument", "xl/workbook.xml")),
        "xl/_rels/workbook.xml.rels": links(
            a=("worksheet", "worksheets/old.xml"),
            b=("worksheet", "worksheets/new.xml"),
            c=("sharedStrings", "sharedStrings.xml"),
            d=("styles", "styles.xml"),
        ),
        "xl/workbook.xml": f'<workbook {main} xmlns:r="{related}"><sheets><sheet name="Old" state="hidden" '
        'r:id="a"/><sheet name="New" r:id="b"/></sheets><calcPr calcId="191029"/></workbook>',
        "xl/sharedStrings.xml": f"<sst {main}><si><t>x</t><rPh><t>ekkusu</t></rPh></si>"
        "<si><r><rPr><b/></rPr><t>ti</t></r><r><t>me</t></r></si></sst>",
        "xl/styles.xml": f'<styleSheet {main}><numFmts><numFmt numFmtId="164" formatCode="d.m.yy"/></numFmts>'
        '<cellStyleXfs><xf numFmtId="14"/></cellStyleXfs><cellXfs><xf numFmtId="0"/><xf numFmtId="11"/>'
        '<xf numFmtId="164"/></cellXfs></styleSheet>',
        "xl/worksheets/old.xml": f"<worksheet {main}><sheetData><row><c><v>9</v></c></row></sheetData>"
        "</worksheet>",
        "xl/worksheets/new.xml": f'<worksheet {main}><sheetData><row r="2"><c r="Z2" t="s"><v>1</v></c>'
        '<c r="AA2" t="s"><v>0</v></c></row><row r="3"><c r="Z3"><f>1-1</f><v>0</v></c><c r="AA3" s="0">'
        f'<v>-0.5</v></c></row><row r="4"><c r="Z4" s="1"><v>2.5E-1</v></c>{cell}</row></sheetData><extLst>'
        '<ext><m:f xmlns:m="urn:m">Old!A1</m:f></ext></extLst></worksheet>',
    }
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return file.getvalue()


def test_a_workbook_as_excel_writes_it():
    table = read(as_excel_writes('<c r="AA4"><v>1250.5</v></c>'))
    assert (table.headings, table.values.tolist(), table.notices) == (["time", "x"], VALUES, ())
    with pytest.raises(InvalidRequestError, match=r"'2024-05-01.* line 4, column 27"):
        read(as_excel_writes('<c r="AA4" s="2"><v>45413</v></c>')).numbers([1])


def test_a_million_formatted_empty_rows_allocate_nothing():
    empty = b'<row r="%d" ht="20" customHeight="1"><c r="A%d" s="0"/><c r="B%d" s="0"/></row>'
    rows = b"".join(empty % (line, line, line) for line in range(4, 1_000_000))
    last = b'<row r="1000000"><c><v>1</v></c><c><v>2</v></c></row>'
    content = edited_sheet(b"</sheetData>", rows + last + b"</sheetData>")
    tracemalloc.start()
    values = read(content).values.tolist()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values == [*VALUES, [1, 2]]
    assert peak < 5e6


def test_rows_of_formulas_that_were_never_computed_do_not_vanish():
    content = workbook(Data=[*ROWS, ["=A3*2", "=B3"]])
    with pytest.raises(InvalidRequestError, match=r"the cell A4 of 'Data'.*never computed"):
        read(content)
    with pytest.raises(InvalidRequestError, match="the cell A1 of 'Data'"):
        read(workbook(About=[["Our run"]], Data=[["=1", "=2"]]))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        (b'<c r="B3"><f>2*A3</f><v>0.5</v></c>', 0.5),
        (b'<c r="B3"><v>0</v></c><c r="C3" t="str"><f>""</f><v></v></c>', 0),
        (b'<c r="B3" t="inlineStr"><is><r><t>1</t></r><r><t>2</t></r></is></c>', 12),
        (b'<c r="B3"><f>2*A3</f><v>0</v></c>', None),  # XlsxWriter's stand-in for a value.
        (b'<c r="B3"><f t="shared" si="0"/></c>', None),
    ],
)
def test_formulas_give_their_saved_values(cell, value):
    content = edited_sheet(b'<c r="B3" t="n"><v>1250.5</v></c>', cell)
    if value is None:
        with pytest.raises(InvalidRequestError, match="the cell B3"):
            read(content)
    else:
        assert read(content).values.tolist() == [VALUES[0], [0.25, value]]


TOO_LARGE = {
    "bytes": lambda: b"1" * (MAX_FILE_BYTES + 1),
    "lines": lambda: b"1\n" * 3_000_000,
    "a protocol's worth of columns": lambda: b"1," * 300_000,
    "one long row": lambda: b"1," * 3_000_000,
    "one wide row among many": lambda: b"1,2\n" * 2000 + b"1," * 2000,
    "unpacked": lambda: edited_sheet(b"</sheetData>", b" " * 60_000_000 + b"</sheetData>"),
    "a far row": lambda: edited_sheet(b'<row r="3"', b'<row r="4000000000"'),
}


@pytest.mark.parametrize("make", TOO_LARGE.values(), ids=TOO_LARGE)
def test_limits(make):
    with pytest.raises(TooLargeError):
        read(make())
