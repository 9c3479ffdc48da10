"""Readers of users' files: an SBML model, a fitted community, and a recorded protocol.

A table's file becomes rows of cells (`delimited`, `workbook` or `binary`, chosen in `reading`). The readers
of named formats in `communities` and `recordings` are tried on those first. Otherwise the rows become a
`Table`, with its titles and notes set aside (`margins`), whose layout is worked out from its headings. Each
step refuses what it would have to guess. `sbml` turns a network of reactions into formulas.
"""

from equishift.imports.communities.community import Community, import_community
from equishift.imports.recordings.layout import RecordingLayout
from equishift.imports.recordings.recording import Recording, import_protocol
from equishift.imports.sbml.model import SbmlImport, import_sbml
from equishift.imports.upload import MAX_FILE_BYTES, Dialect, Upload

__all__ = [
    "MAX_FILE_BYTES",
    "Community",
    "Dialect",
    "Recording",
    "RecordingLayout",
    "SbmlImport",
    "Upload",
    "import_community",
    "import_protocol",
    "import_sbml",
]
