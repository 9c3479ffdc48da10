"""Arrays of numbers, from NumPy's .npy and .npz and from MATLAB's .mat. Nothing is unpickled."""

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from equishift.errors import EquishiftError
from equishift.imports.upload import MAX_UNPACKED_BYTES, Row, Upload, quote

_NPY = b"\x93NUMPY"
_MAT_COMPRESSED = 15
_MAT_HEADER_BYTES = 128

Variables = dict[str, NDArray[Any]]
"""Arrays of real numbers or of text, by name. The one array of a .npy file has the name ""."""


def is_binary(upload: Upload) -> bool:
    """Tell these files by their first bytes. An .npz is an archive whose first member is an .npy."""
    data = upload.data
    is_npz = data.startswith(b"PK\x03\x04") and data[
        30 : 30 + int.from_bytes(data[26:28], "little")
    ].endswith(b".npy")
    return is_npz or data.startswith(_NPY) or data[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")


def read_variables(upload: Upload) -> Variables:
    """Return the file's arrays. The fields of a record or a structure are arrays of their own."""
    found: Mapping[str, NDArray[Any]]
    try:
        if upload.data.startswith(_NPY):
            found = {"": _npy(upload, upload.data)}
        else:
            found = _npz(upload) if upload.data.startswith(b"PK") else _mat(upload)
        variables = dict(pair for name, array in found.items() for pair in _fields(upload, name, array))
    except EquishiftError:
        raise
    except Exception:  # A damaged file raises nearly anything, from NumPy, SciPy, zipfile or zlib.
        raise upload.error("the file of arrays is damaged or cut short. Save it again.") from None
    if not any(holds_numbers(array) for array in variables.values()):
        raise upload.error(
            "the file holds no array of numbers. Save plain arrays: MATLAB's tables, time series, cells and "
            "sparse matrices are not read."
        )
    upload.check_extent(cells=sum(array.size for array in variables.values()))
    return variables


def holds_numbers(array: NDArray[Any]) -> bool:
    return array.dtype.kind in "fiub" and array.size > 0


def rows_of(upload: Upload, array: NDArray[Any], first_line: int = 1) -> list[Row]:
    """Return a matrix as rows of cells, and a vector as one column."""
    if (matrix := np.squeeze(array)).ndim > 2:
        raise upload.error(
            f"the array has the shape {array.shape}, and a table has two axes. Save one slice."
        )
    matrix = matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix
    upload.check_extent(lines=len(matrix))
    return [
        Row(line, [cell if math.isfinite(cell) else str(cell) for cell in cells])
        for line, cells in enumerate(matrix.astype(np.float64).tolist(), first_line)
    ]


def _fields(upload: Upload, name: str, array: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    if array.dtype.kind == "c":
        raise upload.error(f"{quote(name or 'the array')} is complex. Save its real part.")
    if array.dtype.names:
        for field in array.dtype.names:
            inner = array[field]
            is_structure = inner.dtype == object and inner.size == 1
            inner = np.asarray(inner.item()) if is_structure else inner
            yield from _fields(upload, f"{name}.{field}" if name else field, inner)
    elif array.dtype != object:
        yield name, array
    elif all(isinstance(each, np.ndarray) and each.dtype.kind == "U" for each in array.flat):
        yield name, np.array(["".join(each.flat) for each in array.flat], dtype=str)


def _npy(upload: Upload, data: bytes) -> NDArray[Any]:
    file = io.BytesIO(data)
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise upload.error("the array holds Python objects, which are never loaded. Save an array of floats.")
    upload.check_extent(cells=math.prod(shape))
    if math.prod(shape) * dtype.itemsize > len(data):
        raise EOFError
    return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)


def _npz(upload: Upload) -> Mapping[str, NDArray[Any]]:
    archive = zipfile.ZipFile(io.BytesIO(upload.data))
    _check_unpacked(upload, sum(part.file_size for part in archive.infolist()))
    return {name.removesuffix(".npy"): _npy(upload, archive.read(name)) for name in archive.namelist()}


def _mat(upload: Upload) -> Mapping[str, NDArray[Any]]:
    from scipy.io import loadmat, whosmat  # Slow to import, and needed for this format alone.

    data = upload.data
    if 2 in data[124:126]:
        raise upload.error("this is a MAT file of version 7.3, which is HDF5. Save it with save(…, '-v7').")
    at, unpacked = _MAT_HEADER_BYTES, 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from("<2I" if data[126:128] == b"IM" else ">2I", data, at)
        if kind == _MAT_COMPRESSED:
            packed = data[at + 8 : at + 8 + size]
            unpacked += len(zlib.decompressobj().decompress(packed, MAX_UNPACKED_BYTES + 1 - unpacked))
            _check_unpacked(upload, unpacked)
        at += 8 + size
    with warnings.catch_warnings(action="ignore"):
        try:
            listed = whosmat(io.BytesIO(data))
        except TypeError:  # SciPy finds no shape for an object.
            raise upload.error(
                "the file holds a MATLAB object, such as a table, a string or a time series. Save plain "
                "arrays alone, as from table2array."
            ) from None
        names = [name for name, _, kind in listed if kind != "sparse" and not name.startswith("__")]
        upload.check_extent(cells=sum(math.prod(shape) for name, shape, _ in listed if name in names))
        loaded = loadmat(io.BytesIO(data), variable_names=names)
    return {name: np.asarray(loaded[name]) for name in names}


def _check_unpacked(upload: Upload, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise upload.too_large(
            f"the file unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB. Save only the arrays that are "
            "needed."
        )
