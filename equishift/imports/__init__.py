"""Readers of users' tables: a fitted community, and a recorded protocol.

A file becomes rows of cells (`text`, `workbook`), then a `Table` with its numbers read and its titles and
notes set aside, and only then a model or a protocol. Each step refuses what it would have to guess.
"""

from equishift.imports.community import Community, import_community
from equishift.imports.recording import Recording, RecordingLayout, import_protocol
from equishift.imports.upload import MAX_FILE_BYTES, Dialect, Upload

__all__ = [
    "MAX_FILE_BYTES",
    "Community",
    "Dialect",
    "Recording",
    "RecordingLayout",
    "Upload",
    "import_community",
    "import_protocol",
]
