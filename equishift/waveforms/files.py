"""A waveform as CSV, NPY, MAT or JSON, in pieces, so that no file is ever held whole."""

import io
import re
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from equishift.errors import InvalidRequestError
from equishift.waveforms.waveform import Waveform

_UNITS = {"control": "", "volt": " (V)", "code": " (code)"}
# The numbers that the MAT 5 format gives to an array's class, and to the type of its stored data.
_MAT_TYPES = {"<f8": (6, 9), "<i2": (10, 3), "<u2": (11, 4), "<i4": (12, 5), "<u4": (13, 6)}
_MAT_INT8, _MAT_INT32, _MAT_UINT32, _MAT_MATRIX = 1, 5, 6, 14


@dataclass(frozen=True)
class CsvStyle:
    """How a CSV file is written."""

    delimiter: str = ","
    decimal: str = "."
    header: bool = True
    time_column: bool = True

    def __post_init__(self) -> None:
        if self.delimiter == self.decimal:
            raise InvalidRequestError(
                "A comma cannot be both the delimiter and the decimal mark. Use ';' or a tab as the "
                "delimiter.",
                "/output/delimiter",
            )


def write_csv(waveform: Waveform, style: CsvStyle) -> Iterator[bytes]:
    """Yield one line for each sample, with the fewest digits that read back as the same numbers."""
    if style.header:
        names = [name + _UNITS[waveform.converter.unit] for name in waveform.solution.control_names]
        header = style.delimiter.join(map(_as_text, ["time"] * style.time_column + names)) + "\n"
        # Excel reads UTF-8 only after a byte-order mark, which simpler readers choke on.
        yield header.encode("ascii" if header.isascii() else "utf-8-sig", "replace")
    marks = bytes.maketrans(b",.", (style.delimiter + style.decimal).encode())
    first = 0
    for block in waveform.blocks():
        time = np.arange(first, first + len(block)) / waveform.sampler.rate
        first += len(block)
        rows = _json_rows(np.column_stack([time, block]) if style.time_column else block)
        lines = rows[1:-1].replace(b"],[", b"\n") + b"\n"
        yield lines.replace(b".0,", b",").replace(b".0\n", b"\n").translate(marks)


def _as_text(name: str) -> str:
    """Keep a spreadsheet from taking a name, or a part after any separator, for a formula or a number."""
    name = "".join(each if each.isprintable() else " " for each in name).strip()
    name = re.sub(r"""^(?=[-+=@.\d＝＋－＠])|(?<=[,;])(?=[\s"]*[-+=@])""", "'", name)
    return '"' + name.replace('"', '""') + '"' if re.search(r'[,;"]', name) else name


def write_npy(waveform: Waveform) -> Iterator[bytes]:
    """Yield an array of shape (samples, channels)."""
    header = io.BytesIO()
    layout = {"descr": waveform.converter.dtype.str, "fortran_order": False, "shape": waveform.shape}
    np.lib.format.write_array_header_1_0(header, layout)
    yield header.getvalue()
    for block in waveform.blocks():
        yield block.tobytes()


def write_mat(waveform: Waveform, variables: Mapping[str, Any]) -> Iterator[bytes]:
    """Yield a MAT 5 file of `variables` and the matrix `samples`.

    SciPy writes only whole arrays, so `samples` is appended here, a column at a time.
    """
    from scipy.io import savemat  # Slow to import, and needed for this format alone.

    small = io.BytesIO()
    savemat(small, {name: _for_matlab(value) for name, value in variables.items()})
    # The first 116 bytes are free text, in which SciPy puts the date: the same request gives the same file.
    yield b"MATLAB 5.0 MAT-file, written by Equishift".ljust(116) + small.getvalue()[116:]

    rows, channels = waveform.shape
    array_class, data_type = _MAT_TYPES[waveform.converter.dtype.str]
    size = rows * channels * waveform.converter.dtype.itemsize
    padding = bytes(-size % 8)
    head = (
        struct.pack("<4I", _MAT_UINT32, 8, array_class, 0)
        + struct.pack("<4I", _MAT_INT32, 8, rows, channels)
        + struct.pack("<2I8s", _MAT_INT8, len("samples"), b"samples")
        + struct.pack("<2I", data_type, size)
    )
    yield struct.pack("<2I", _MAT_MATRIX, len(head) + size + len(padding)) + head
    for channel in range(channels):
        for block in waveform.blocks(slice(channel, channel + 1)):
            yield block.tobytes()
    yield padding


def _for_matlab(value: Any) -> Any:
    """Return null as [], a list of texts as a cell array, and a whole number as a double."""
    if value is None:
        return np.zeros((0, 0))
    if isinstance(value, list):
        return np.array(value, dtype=object)
    return float(value) if isinstance(value, int) else value


def write_json(waveform: Waveform, summary: bytes) -> Iterator[bytes]:
    """Yield the JSON object `summary`, with the rows of `samples` added as its last member."""
    yield summary.removesuffix(b"}") + b',"samples":['
    for index, block in enumerate(waveform.blocks()):
        yield b"," * (index > 0) + _json_rows(block)
    yield b"]}\n"


def _json_rows(block: NDArray[Any]) -> bytes:
    """Return `[1.5,2.0],[3.0,4.0]`. orjson prints numbers far faster than Python does."""
    return orjson.dumps(np.ascontiguousarray(block), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
