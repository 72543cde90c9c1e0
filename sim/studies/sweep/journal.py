"""The journal of a sweep's finished runs, from which an interrupted sweep resumes.

It is JSON Lines: a header with the format's name and version, then one run a line. A run is
filed under its seed and its point's fingerprint, which covers its settings and files, and it
names the release that made it.
"""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from pydantic import BaseModel, ValidationError

from ....model.config.output import replacing
from ....model.config.text import read_text
from ....model.errors import InputError
from ....model.limits import MAX_DATA_BYTES
from .runs import Scores, release

FORMAT = "beamloop-sweep-journal"
FORMAT_VERSION = 1
FIRST_RELEASE = "0.1.0"  # its runs name no release, and every fingerprint holds this one

_MAX_LINE_BYTES = 1 << 16


class _Header(BaseModel, defer_build=True):
    format: str
    version: int


class _Entry(BaseModel, defer_build=True):
    point: str
    seed: int
    scores: Scores
    release: str = FIRST_RELEASE


RunKey: TypeAlias = tuple[str, int]  # a point's fingerprint and a seed


class Journal:
    """The `scores` of finished runs. Without a folder, they are kept only in memory.

    `releases` says which version of Beamloop made each of the runs that were found there.
    """

    def __init__(self, folder: Path | None) -> None:
        self.scores: dict[RunKey, Scores] = {}
        self.releases: dict[RunKey, str] = {}
        self._file: BinaryIO | None = None
        if folder is None:
            return
        path = folder / "journal.jsonl"
        if not path.exists() or not path.stat().st_size:
            with replacing(path) as scratch:
                scratch.write_bytes(_line(_Header(format=FORMAT, version=FORMAT_VERSION)))
        _restore_encoding(path)
        for entry in _read(path):
            key = entry.point, entry.seed
            self.scores[key], self.releases[key] = entry.scores, entry.release
        self._file = path.open("ab+")
        self._file.seek(-1, os.SEEK_END)
        if self._file.read() != b"\n":
            self._file.write(b"\n")  # a torn line must not swallow the next

    def add(self, key: RunKey, scores: Scores) -> None:
        """Once this returns, the run outlives the process."""
        self.scores[key] = scores
        if self._file is not None:
            entry = _Entry(point=key[0], seed=key[1], scores=scores, release=release())
            self._file.write(_line(entry))
            self._file.flush()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()


def _restore_encoding(path: Path) -> None:
    """Rewrite a journal that an editor saved in its own way, so that lines can be added to it."""
    with path.open("rb") as file:
        if re.fullmatch(rb"\{[^\r\0]*\r?\n?", file.readline(_MAX_LINE_BYTES)):
            return
    data = read_text(path, MAX_DATA_BYTES).lstrip().encode()
    _check_header(path, data.partition(b"\n")[0])
    with replacing(path) as scratch:
        scratch.write_bytes(data)


def _read(path: Path) -> list[_Entry]:
    """A torn or damaged line is passed over, so its run is done again."""
    runs = []
    with path.open("rb") as file:
        _check_header(path, file.readline(_MAX_LINE_BYTES))
        while line := file.readline(_MAX_LINE_BYTES):
            with suppress(ValidationError):
                runs.append(_Entry.model_validate_json(line))
    return runs


def _line(record: BaseModel) -> bytes:
    return record.model_dump_json().encode() + b"\n"


def _check_header(path: Path, line: bytes) -> None:
    with suppress(ValidationError):
        header = _Header.model_validate_json(line)
        if header.format == FORMAT and header.version == FORMAT_VERSION:
            return
        if header.format == FORMAT:
            raise InputError(
                f"{path}: the journal has version {header.version} and this Beamloop reads "
                f"version {FORMAT_VERSION}; upgrade it, or name another folder"
            )
    raise InputError(f"{path}: not a sweep's journal; remove it, or name another folder")
