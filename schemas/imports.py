"""The options of the two imports, and their responses.

Options arrive as the text fields of a form, or from the command line, so text is read as numbers here.
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import orjson
from pydantic import BeforeValidator, Field

from equishift.errors import TooLargeError
from equishift.imports import Dialect, RecordingLayout, Upload, import_community, import_protocol
from schemas.base import MAX_NAME_LENGTH, Name, RowsOut, Schema, Vector, VectorOut, WarningOut, warnings_out

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_MARKS = {"point": ".", "comma": ","}


def _spelt_out(words: dict[str, str]) -> BeforeValidator:
    """Accept a word for a character that is awkward to type: curl cuts a form's field at a semicolon."""
    return BeforeValidator(lambda value: words.get(value, value) if isinstance(value, str) else value)


def _from_text(otherwise: Callable[[str], Any]) -> BeforeValidator:
    def parse(value: Any) -> Any:
        try:
            return orjson.loads(value) if isinstance(value, str) else value
        except orjson.JSONDecodeError:
            return otherwise(value)

    return BeforeValidator(parse, json_schema_input_type=str)


def _column_list(value: Any) -> Any:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


def _numbers(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        raise ValueError(
            "Give a number with a decimal point, or a JSON list of them, such as [1, -0.5]."
        ) from None


_Rate = Annotated[float, Field(gt=0)]
_Vector = Annotated[Vector, _from_text(_numbers)]


class TableOptions(Schema):
    """How the files are written, where that cannot be worked out from them."""

    encoding: Name | None = None
    """Such as cp1250 or shift_jis, for text that is not Unicode."""
    delimiter: Annotated[Literal[",", ";", "\t", " ", "|"], _spelt_out(_DELIMITERS)] | None = None
    """The character, or the word comma, semicolon, tab or space."""
    decimal: Annotated[Literal[".", ","], _spelt_out(_MARKS)] | None = None
    """The character, or the word point or comma."""
    sheet: Name | None = None
    """The name of the sheet, in a workbook that has several."""

    def upload(self, role: str, data: bytes) -> Upload:
        return Upload(role, data, Dialect(self.encoding, self.delimiter, self.decimal))


class ImportedModel(Schema):
    """A problem's `model`, ready to use."""

    kind: Literal["lotka_volterra"] = "lotka_volterra"
    names: list[str]
    growth_rates: VectorOut
    interactions: RowsOut


class CommunityResponse(Schema):
    """An imported community. The first warning states the orientation that was assumed."""

    model: ImportedModel
    warnings: list[WarningOut]


class CommunityOptions(TableOptions):
    """How to read a fitted community."""

    transpose: bool | None = None
    """True if each row of a matrix acts on the columns; for an edge list, swaps the two species."""
    growth_column: Name | None = None
    """The heading of the growth rates, or their column's number from 1."""
    growth_sheet: Name | None = None
    """The name of the sheet that holds the growth rates."""

    def read(self, interactions: bytes, growth_rates: bytes | None) -> CommunityResponse:
        community = import_community(
            self.upload("interactions", interactions),
            None if growth_rates is None else self.upload("growth_rates", growth_rates),
            transpose=self.transpose,
            growth_column=self.growth_column,
            sheet=self.sheet,
            growth_sheet=self.growth_sheet,
        )
        fit = community.model
        if len(longest := max(fit.names, key=len)) > MAX_NAME_LENGTH:
            raise TooLargeError(
                f"The name {longest[:60]!r}… has more than {MAX_NAME_LENGTH} characters. Shorten it.",
                "/interactions",
            )
        model = ImportedModel(
            names=list(fit.names), growth_rates=fit.growth_rates, interactions=fit.interactions
        )
        return CommunityResponse(model=model, warnings=warnings_out(community.warnings))


class ImportedMethod(Schema):
    """A problem's `method`, ready to use."""

    kind: Literal["given"] = "given"
    time: VectorOut
    control: RowsOut


class RecordingResponse(Schema):
    """An imported protocol. The first warning states how the columns were read."""

    method: ImportedMethod
    columns: list[str]
    """The file's columns that became the control's coordinates, in order."""
    warnings: list[WarningOut]


class RecordingOptions(TableOptions):
    """How to read a recorded protocol. A column is a heading, or a number from 1."""

    time_column: Name | None = None
    """By default the one headed time or t, or else the first of a table without headings."""
    columns: Annotated[list[Name], BeforeValidator(_column_list, json_schema_input_type=str)] | None = None
    """The controls' columns in the model's order, with commas between them."""
    time_scale: _Rate | None = None
    """What the times are multiplied by: 0.001 turns ms into s."""
    sample_rate: _Rate | None = None
    """For a file without times: its rows in one unit of the model's time."""
    gain: _Vector | None = None
    """As for a waveform: the control is (value − offset)/gain. A number, or a JSON list."""
    offset: _Vector | None = None
    """The file's value at a control of 0."""
    hold: bool = False
    """True if each value is held until the next row, as a device holds its samples."""
    start_control: _Vector | None = None
    """Where the control rested before the first row, if it jumps at the start."""
    transpose: bool | None = None
    """True if time runs along the rows."""

    def read(self, protocol: bytes) -> RecordingResponse:
        layout = RecordingLayout(
            **{name: getattr(self, name) for name in RecordingLayout.__dataclass_fields__}
        )
        recording = import_protocol(self.upload("protocol", protocol), layout)
        return RecordingResponse(
            method=ImportedMethod(time=recording.protocol.time, control=recording.protocol.control),
            columns=list(recording.names),
            warnings=warnings_out(recording.warnings),
        )
