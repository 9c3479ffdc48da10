"""A protocol as the samples that an instrument plays, and the files that hold them."""

from equishift.waveforms.converter import Codes, Device, OutOfRangeError
from equishift.waveforms.files import CsvStyle, write_csv, write_json, write_mat, write_npy
from equishift.waveforms.waveform import Waveform, sample

__all__ = [
    "Codes",
    "CsvStyle",
    "Device",
    "OutOfRangeError",
    "Waveform",
    "sample",
    "write_csv",
    "write_json",
    "write_mat",
    "write_npy",
]
