"""The options of the imports, and their responses.

Options arrive as the text fields of a form, or from the command line, so text is read as numbers here.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal

import orjson
from pydantic import BeforeValidator, ConfigDict, Field

from equishift.errors import TooLargeError
from equishift.imports import Dialect, RecordingLayout, Upload, import_community, import_protocol, import_sbml
from equishift.imports.communities.ensembles import MAX_MEMBERS
from equishift.imports.upload import MAX_LINES
from schemas.base import (
    MAX_NAME_LENGTH,
    Name,
    RowsOut,
    Schema,
    Vector,
    VectorOut,
    WarningOut,
    encode,
    warnings_out,
)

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


def _listed(value: Any) -> Any:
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
_Names = Annotated[list[Name], Field(max_length=2000), BeforeValidator(_listed, json_schema_input_type=str)]


def _check_lengths(names: Iterable[str], pointer: str) -> None:
    if len(longest := max(names, key=len)) > MAX_NAME_LENGTH:
        raise TooLargeError(
            f"The name {longest[:60]!r}… has more than {MAX_NAME_LENGTH} characters. Shorten it.", pointer
        )


class _Sparse(Schema):
    """Part of a request, which is written without the fields that it does not need."""

    model_config = ConfigDict(json_schema_serialization_defaults_required=False)

    def model_post_init(self, context: Any, /) -> None:
        for name in [name for name, value in self.__dict__.items() if value is None]:
            del self.__dict__[name]


class TableOptions(Schema):
    """How the files are written, where that cannot be worked out from them."""

    encoding: Name | None = None
    """Such as cp1250 or shift_jis, for text that is not Unicode."""
    delimiter: Annotated[Literal[",", ";", "\t", " ", "|"], _spelt_out(_DELIMITERS)] | None = None
    """The character, or the word comma, semicolon, tab or space."""
    decimal: Annotated[Literal[".", ","], _spelt_out(_MARKS)] | None = None
    """The character, or the word point or comma."""
    sheet: Name | None = None
    """The name of the sheet in a workbook, or of the array in a .mat or .npz file, that has several."""
    skip_rows: Annotated[int, Field(ge=0, le=MAX_LINES)] | None = None
    """How many lines to pass over at the top of the main file, empty ones included."""

    def upload(self, role: str, data: bytes, *, is_main: bool = True, number: int | None = None) -> Upload:
        skipped = (self.skip_rows or 0) * is_main
        return Upload(role, data, Dialect(self.encoding, self.delimiter, self.decimal, skipped), number)


class ImportedControl(_Sparse):
    """A control u that adds u·(sᵢqᵢ + bᵢ) to each species."""

    name: str
    susceptibilities: VectorOut | None = None
    inflow: VectorOut | None = None

    @classmethod
    def all_of(cls, controls: Sequence[Any] | None) -> "list[ImportedControl] | None":
        return [cls(**vars(each)) for each in controls] if controls else None


class ImportedModel(_Sparse):
    """A problem's `model`, ready to use."""

    model_config = ConfigDict(json_schema_extra=lambda schema: schema["required"].insert(0, "kind"))

    kind: Literal["lotka_volterra"] = "lotka_volterra"
    names: list[str]
    growth_rates: VectorOut
    interactions: RowsOut
    controls: list[ImportedControl] | None = None
    """Present if the files give susceptibilities or an inflow."""


class ImportedMember(_Sparse):
    """A patch of the model."""

    growth_rates: VectorOut
    interactions: RowsOut
    controls: list[ImportedControl] | None = None


class ImportedEnsemble(Schema):
    """A simulation's or a design's `ensemble`, ready to use."""

    members: list[ImportedMember]

    @classmethod
    def of(cls, members: Sequence[Mapping[str, Any]]) -> "ImportedEnsemble":
        # A patch replaces the whole list of controls, so those that a user adds survive only without it.
        effects = {encode([vars(each) for each in member["controls"] or []]) for member in members}
        return cls(
            members=[
                ImportedMember(
                    growth_rates=member["growth_rates"],
                    interactions=member["interactions"],
                    controls=ImportedControl.all_of(member["controls"])
                    if len(effects) > 1 or len(members) == 1
                    else None,
                )
                for member in members
            ]
        )


class CommunityResponse(_Sparse):
    """An imported community. The first warning states the orientation that was assumed."""

    model: ImportedModel
    ensemble: ImportedEnsemble | None = None
    """Present if the files give posterior draws or a covariance."""
    warnings: list[WarningOut]


class CommunityOptions(TableOptions):
    """How to read a fitted community."""

    transpose: bool | None = None
    """True if each row of a matrix acts on the columns; in other layouts, swaps the two species."""
    growth_column: Name | None = None
    """The heading of the growth rates, or their column's number from 1."""
    growth_sheet: Name | None = None
    """The name of the sheet that holds the growth rates."""
    value_column: Name | None = None
    """The column of the estimates, in a list of edges or of parameters."""
    susceptibility_columns: _Names | None = None
    """The columns of the susceptibilities, one for each control, with commas between them."""
    control_names: _Names | None = None
    """Names for the controls in place of their headings, with commas between them."""
    members: Annotated[int, Field(ge=0, le=MAX_MEMBERS)] | None = None
    """The ensemble's size. By default all the draws, or 100 from a covariance; 0 for no ensemble."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """The seed that the members are drawn with."""

    def read(
        self,
        interactions: bytes | None,
        growth_rates: bytes | None = None,
        susceptibilities: bytes | None = None,
        covariance: bytes | None = None,
        draws: Sequence[bytes] = (),
    ) -> CommunityResponse:
        def beside(role: str, data: bytes | None) -> Upload | None:
            return None if data is None else self.upload(role, data, is_main=role == "interactions")

        community = import_community(
            beside("interactions", interactions),
            beside("growth_rates", growth_rates),
            susceptibilities=beside("susceptibilities", susceptibilities),
            covariance=beside("covariance", covariance),
            draws=[
                self.upload(
                    "draws", data, is_main=interactions is None, number=number if len(draws) > 1 else None
                )
                for number, data in enumerate(draws, 1)
            ],
            sheet=self.sheet,
            **{name: value for name, value in self if name not in TableOptions.model_fields},
        )
        fit = community.model
        _check_lengths([*fit.names, *fit.control_names], "/interactions")
        model = ImportedModel(
            names=list(fit.names),
            growth_rates=fit.growth_rates,
            interactions=fit.interactions,
            controls=ImportedControl.all_of(community.controls),
        )
        ensemble = ImportedEnsemble.of(community.members) if community.members else None
        return CommunityResponse(model=model, ensemble=ensemble, warnings=warnings_out(community.warnings))


class ImportedMethod(Schema):
    """A problem's `method`, ready to use."""

    kind: Literal["given"] = "given"
    time: VectorOut
    control: RowsOut


class RecordingResponse(Schema):
    """An imported protocol. The first warning states how the columns were read."""

    method: ImportedMethod
    columns: list[str]
    """The file's columns that became the controls, in order."""
    warnings: list[WarningOut]


class RecordingOptions(TableOptions):
    """How to read a recorded protocol. A column is a heading, or a number from 1."""

    time_column: Name | None = None
    """By default the one headed time or t, or else the first of a table without headings."""
    columns: _Names | None = None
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
    end_control: _Vector | None = None
    """Where the control goes after the last row, if it jumps at the end."""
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


class ImportedExpression(_Sparse):
    """A problem's `model`, ready to use. Its names are the SBML ids."""

    kind: Literal["expression"] = "expression"
    variables: list[str]
    drift: list[str]
    parameters: dict[str, float]
    controls: list[str] | None = None
    """Without them, a control is added to the rate of each variable."""
    nonnegative: bool | list[str]
    domain: list[str] | None = None
    """The formulas of the species that conserved totals replaced, which cannot be negative either."""


class ImportedStart(Schema):
    """A problem's `start`: the file's initial values."""

    state: VectorOut
    control: VectorOut


class SbmlResponse(Schema):
    """An imported SBML model."""

    model: ImportedExpression
    start: ImportedStart
    labels: dict[str, str]
    """The file's names, by id, where they differ from it."""
    derived: dict[str, str]
    """The formulas of the species that conserved totals replaced, and of what assignment rules set."""
    warnings: list[WarningOut]


class SbmlOptions(Schema):
    """How to read an SBML model."""

    controls: _Names | None = None
    """The ids or names of the parameters and constant species that are set, with commas between them."""

    def read(self, sbml: bytes) -> SbmlResponse:
        imported = import_sbml(Upload("sbml", sbml), self.controls or ())
        model = imported.model
        _check_lengths([*model.names, *model.control_names, *imported.fields["parameters"]], "/sbml")
        return SbmlResponse(
            model=ImportedExpression(**imported.fields),
            start=ImportedStart.model_validate(
                {"state": imported.start.state, "control": imported.start.control}
            ),
            labels=dict(imported.labels),
            derived=dict(imported.derived),
            warnings=warnings_out(imported.warnings),
        )
