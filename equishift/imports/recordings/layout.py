"""What a user says about a recorded protocol's file."""

from collections.abc import Sequence
from dataclasses import dataclass

from equishift.arrays import VectorLike


@dataclass(frozen=True)
class RecordingLayout:
    """What a file's columns mean, where it does not say. A column is a heading, or a number from 1.

    Attributes
    ----------
    time_column
        The column of times.
    columns
        The controls' columns, in the model's order.
    time_scale
        What the file's times are multiplied by, to give the model's.
    sample_rate
        Rows in one unit of the model's time. It replaces any times in the file.
    gain, offset
        The control is (value − `offset`)/`gain`, which undoes a waveform's conversion.
    hold
        Whether each value lasts until the next row. Otherwise straight lines join the rows.
    start_control
        Where the control rested before the first row, in the model's units.
    transpose
        Whether time runs along the rows.
    sheet
        The sheet of a workbook, or the array of a .mat or .npz file.
    end_control
        Where the control jumps to after the last row, in the model's units.
    """

    time_column: str | None = None
    columns: Sequence[str] | None = None
    time_scale: float | None = None
    sample_rate: float | None = None
    gain: VectorLike | None = None
    offset: VectorLike | None = None
    hold: bool = False
    start_control: VectorLike | None = None
    transpose: bool | None = None
    sheet: str | None = None
    end_control: VectorLike | None = None
