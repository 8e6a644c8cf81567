"""The file of finished points: a header, then one line of JSON for each."""

import dataclasses
import json
import os
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from ... import __version__
from ..files import FileError
from .outcome import Outcome

_FORMAT = "ltifdi-sweep"
_VERSION = 1
_WAY_OUT = "Name another checkpoint file, or delete this one to start again."


class Checkpoint(AbstractContextManager["Checkpoint"]):
    """An open checkpoint. `finished` maps the fingerprint of each point to its outcome."""

    def __init__(self, path: str | os.PathLike[str], identity: dict[str, str]) -> None:
        header = {"format": _FORMAT, "version": _VERSION, "ltifdi": __version__, **identity}
        file = Path(path)
        try:
            stored = file.read_bytes() if file.exists() else b""
            self.finished = _finished_points(stored, header)
            file.parent.mkdir(parents=True, exist_ok=True)
            self._stream = file.open("ab")
        except FileError as error:
            raise FileError(f"{file}: {error} {_WAY_OUT}", "checkpoint") from None
        except OSError as error:
            raise FileError(f"{file}: It cannot be a checkpoint ({error.strerror}).") from None
        # A kill can leave half a line, which must not run into the next.
        whole_lines = stored.rfind(b"\n") + 1
        if whole_lines < len(stored):
            self._stream.truncate(whole_lines)
        if not whole_lines:
            self._write(header)

    def record(self, point: str, outcome: Outcome) -> None:
        """Store an outcome before returning, so that it outlives a kill."""
        self._write({"point": point, **dataclasses.asdict(outcome)})

    def _write(self, entry: dict[str, Any]) -> None:
        self._stream.write(_line(entry))
        self._stream.flush()

    def __exit__(self, *exception: object) -> None:
        self._stream.close()


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry).encode() + b"\n"


def _finished_points(stored: bytes, header: dict[str, Any]) -> dict[str, Outcome]:
    if _line(header).startswith(stored):
        return {}
    first, *lines = stored.split(b"\n")
    _check_header(_entry(first) if lines else {}, header)
    finished = {}
    for number, line in enumerate(lines[:-1], start=2):
        match _entry(line):
            case {"point": str(point), "values": dict(cells), "error": str(e), "warning": str(w)}:
                if all(isinstance(cell, int | float | str) for cell in cells.values()):
                    finished[point] = Outcome(cells, e, w)
                    continue
        raise FileError(f"Line {number} is damaged; remove it to have that point done again.")
    return finished


def _entry(line: bytes) -> dict[str, Any]:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return entry if isinstance(entry, dict) else {}


def _check_header(found: dict[str, Any], wanted: dict[str, Any]) -> None:
    complaints = {
        "format": "This is not the checkpoint of a sweep.",
        "version": f"Its format version is {found.get('version')}, and only {_VERSION} is read.",
        "ltifdi": f"It was written by ltifdi {found.get('ltifdi')}, whose answers may differ.",
        "points": "It belongs to a different sweep: the points differ.",
        "analysis": "It belongs to a different sweep: the analysis, its data or its key differ.",
    }
    for name, complaint in complaints.items():
        if found.get(name) != wanted[name]:
            raise FileError(complaint)
