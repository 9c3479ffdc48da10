"""A waveform as a request asks for it, and as a response spells it."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, StrictBool

from equishift.errors import InvalidRequestError
from equishift.stochastic.solve import solve
from equishift.waveforms import (
    Codes,
    CsvStyle,
    Device,
    Waveform,
    sample,
    write_csv,
    write_json,
    write_mat,
    write_npy,
)
from equishift.waveforms.converter import MAX_BITS
from schemas.base import WHOLE, Matrix, Positive, RowsOut, Schema, Vector, WarningOut, encode, warnings_out
from schemas.problems import ProblemRequest

Format = Literal["json", "csv", "npy", "mat"]
CSV_OPTIONS = frozenset({"delimiter", "decimal", "header", "time_column"})

EXAMPLE = {
    "model": {
        "kind": "trap",
        "stiffness_pn_per_nm": 0.1287225353,
        "bead_diameter_um": 4.89,
        "viscosity_pa_s": 0.00089,
        "temperature_k": 298.15,
    },
    "target": {"control": 100},
    "duration": 0.001,
    "output": {"sample_rate": 100000, "format": "csv", "gain": 0.01, "range": [-10, 10]},
}


class OutputIn(Schema):
    """The device that plays the samples, and the file that holds them."""

    sample_rate: Positive
    """Samples in one unit of the model's time: Hz for a trap."""
    format: Format = "json"
    gain: Vector | None = None
    """Volts for one unit of control, 1 by default and for names left out. It may be negative."""
    offset: Vector | None = None
    """Volts at a control of 0."""
    range: Matrix | None = None
    """[lowest, highest] in volts, or one such pair for each channel. A sample outside it is an error."""
    bits: Annotated[int, Field(ge=1, le=MAX_BITS), WHOLE] | None = None
    """Round to 2^bits even levels, the first and the last of which are the ends of `range`."""
    codes: Codes | None = None
    """Give the levels' integer codes instead of volts: from 0, or from −2^(bits − 1)."""
    delimiter: Literal[",", ";", "\t"] | None = None
    """For CSV. A comma by default, or a semicolon with a decimal comma."""
    decimal: Literal[".", ","] | None = None
    """For CSV. A point by default."""
    header: StrictBool | None = None
    """For CSV: whether a line of names comes first, as it does by default."""
    time_column: StrictBool | None = None
    """For CSV: whether each line starts with the sample's time, as it does by default."""
    pad_to: Annotated[int, Field(ge=1), WHOLE] | None = None
    """Repeat the last sample until there are this many. A longer protocol is an error."""
    pad_multiple: Annotated[int, Field(ge=1), WHOLE] | None = None
    """Repeat the last sample until their number is a multiple of this."""

    def device(self) -> Device:
        return Device(**{name: value for name, value in self if name not in {"format", *CSV_OPTIONS}})

    def csv_style(self) -> CsvStyle:
        chosen = self.model_dump(include=set(CSV_OPTIONS), exclude_none=True)
        for name in chosen if self.format != "csv" else ():
            raise InvalidRequestError(
                f"`{name}` is for CSV, but the format is {self.format}. Leave it out, or set `format` to "
                "csv.",
                f"/output/{name}",
            )
        return CsvStyle(**{"delimiter": ";" if self.decimal == "," else ",", **chosen})


class WaveformSummary(Schema):
    """All that there is to know about a waveform, but its samples."""

    sample_rate: float
    sample_count: int
    """For each channel, with the last sample, which holds the target, and any padding."""
    unit: Literal["control", "volt", "code"]
    names: list[str]
    """Of the coordinates."""
    control_names: list[str]
    """Of the channels."""
    cost: float | None
    """Of the staircase as played; `null`, with a warning, if it is infinite. For `stochastic`, the mean."""
    ideal_cost: float | None
    """Of the protocol before sampling."""
    cost_kt: float | None
    """For the work on a model that has a temperature, `cost` in units of kT; otherwise `null`."""
    ideal_cost_kt: float | None
    mean_cost: float | None
    """Of the staircase under the noise; `null` if there is no noise, or if it needs sampling."""
    mean_cost_kt: float | None
    failure_probability: float | None
    """Of the staircase, under the same condition."""
    warnings: list[WarningOut]

    @classmethod
    def of(cls, waveform: Waveform) -> Self:
        solution = waveform.solution
        return cls(
            sample_rate=waveform.sampler.rate,
            sample_count=waveform.shape[0],
            unit=waveform.converter.unit,
            names=list(solution.names),
            control_names=list(solution.control_names),
            cost=waveform.cost,
            ideal_cost=solution.cost,
            cost_kt=solution.in_kt(waveform.cost),
            ideal_cost_kt=solution.in_kt(solution.cost),
            mean_cost=waveform.mean_cost,
            mean_cost_kt=solution.in_kt(waveform.mean_cost),
            failure_probability=waveform.failure_probability,
            warnings=warnings_out(waveform.warnings),
        )


class WaveformResponse(WaveformSummary):
    """A waveform as JSON."""

    samples: RowsOut
    """One row for each sample, and one column for each channel."""


class WaveformRequest(ProblemRequest):
    """A problem, and the device that is to play its protocol."""

    model_config = ConfigDict(json_schema_extra={"examples": [EXAMPLE]})  # type: ignore[list-item]

    output: OutputIn

    def waveform(self) -> Waveform:
        """Solve and sample. Whatever can go wrong does so here, before any of the file is written."""
        self.output.csv_style()
        problem = self.problem()
        solution = solve(problem, self.method.build())
        return sample(problem, solution, self.output.device())

    def file(self, waveform: Waveform) -> Iterator[bytes]:
        """Return the pieces of the file, in the format asked for."""
        summary = WaveformSummary.of(waveform)
        match self.output.format:
            case "csv":
                return write_csv(waveform, self.output.csv_style())
            case "npy":
                return write_npy(waveform)
            case "mat":
                warnings = [f"{each.code}: {each.message}" for each in summary.warnings]
                return write_mat(waveform, {**dict(summary), "warnings": warnings})
        return write_json(waveform, encode(summary))
