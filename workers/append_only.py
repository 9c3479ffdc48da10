"""The embedded store's append-only files, as a power cut or a failing disk may leave them.

Such a file is a series of commands, each `*N\\r\\n` and then N times `$LENGTH\\r\\nBYTES\\r\\n`. A write that
was never synced was never acknowledged, so an unfinished end can go without losing an accepted job.
"""

import mmap
import os
import re
import shutil
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

_HEADER = re.compile(rb"([*$])(\d{1,10})\r\n")
_UNFINISHED_HEADER = re.compile(rb"([*$]\d{0,10}\r?)?")
# No stored value holds a sector of zeros, and the server would load one in the midst of a result unawares.
_BLANK_SECTOR = bytes(512)
_CHUNK = 2**20


@dataclass(frozen=True)
class Damage:
    file: Path
    sound_bytes: int
    """The length of the whole commands and transactions before it."""
    is_tail: bool
    """Whether all that follows them is one unfinished write, and zeros."""
    later_files: tuple[Path, ...] = ()

    @property
    def lost_bytes(self) -> int:
        return sum(each.stat().st_size for each in (self.file, *self.later_files)) - self.sound_bytes

    def cut_off(self) -> Path:
        """Drop everything from the damage on, and return the folder that has a copy of it as it was."""
        copies = self.file.parents[1] / f"damaged-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
        copies.mkdir()
        try:
            for file in (self.file, *self.later_files):
                with Path(shutil.copy(file, copies)).open("rb") as copy:
                    os.fsync(copy.fileno())
        except OSError:
            shutil.rmtree(copies)
            raise
        for file in reversed(self.later_files):
            os.truncate(file, 0)
        os.truncate(self.file, self.sound_bytes)
        return copies


def find_damage(store_folder: Path, is_thorough: bool) -> Damage | None:
    """Return the first damage. Unless `is_thorough`, only files with zeros or a ragged end are parsed."""
    files = _logs(store_folder / "appendonlydir")
    for index, file in enumerate(files):
        if file.stat().st_size == 0:
            continue
        with file.open("rb") as opened, mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ) as data:
            blank = data.find(_BLANK_SECTOR)
            if not (is_thorough or blank >= 0 or data[-2:] != b"\r\n"):
                continue
            written = _length_without_zeros(data)
            has_hole = 0 <= blank < written
            sound, is_well_formed = _parse(data, blank if has_hole else written)
            if sound < len(data):
                later = tuple(each for each in files[index + 1 :] if each.stat().st_size)
                return Damage(file, sound, is_well_formed and not has_hole and not later, later)
    return None


def _logs(folder: Path) -> list[Path]:
    """Return the files of commands in the order of loading. They follow a snapshot, which has a checksum."""
    manifest = folder / "appendonly.aof.manifest"
    text = manifest.read_text(errors="replace") if manifest.exists() else ""
    files = [folder / name for name in re.findall(r"^file ([\w.]+) seq \d+ type i\b", text, re.MULTILINE)]
    return [file for file in files if file.exists()]


def _length_without_zeros(data: mmap.mmap) -> int:
    for start in reversed(range(0, len(data), _CHUNK)):
        if kept := len(data[start : start + _CHUNK].rstrip(b"\0")):
            return start + kept
    return 0


def _parse(data: mmap.mmap, end: int) -> tuple[int, bool]:
    """Return where the last whole command outside a transaction ends, and if the rest could begin one."""
    sound = position = words = 0
    name, in_transaction = b"", False
    while header := _HEADER.match(data, position, end):
        if (header[1] == b"*") != (words == 0):
            return sound, False
        if header[1] == b"*":
            name, words, position = b"", int(header[2]), header.end()
            continue
        position = header.end() + int(header[2]) + 2
        if position > end:
            # A damaged length would also reach past the end, but over further transactions.
            return sound, data.find(b"\r\n*1\r\n$4\r\nEXEC\r\n", header.start(), end) < 0
        if data[position - 2 : position] != b"\r\n":
            return sound, False
        name = name or data[header.end() : position - 2].upper()
        if (words := words - 1) == 0:
            in_transaction = name == b"MULTI" or (in_transaction and name != b"EXEC")
            sound = sound if in_transaction else position
    return sound, _UNFINISHED_HEADER.fullmatch(data, position, end) is not None
