"""The file of finished points: a header, then one line of JSON for each."""

import dataclasses
import json
import os
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from ... import __version__
from ..files import FileError
from .fingerprint import SCALARS, fingerprint
from .outcome import Outcome

_FORMAT = "ltifdi-sweep"
_VERSION = 1


class Checkpoint(AbstractContextManager["Checkpoint"]):
    """An open checkpoint of the points that `plan` fixes.

    `finished` maps the fingerprint of each stored point to its outcome, and `release` is the
    version of ltifdi that began the file.
    """

    def __init__(self, path: str | os.PathLike[str], plan: Any, key: str | None) -> None:
        self.path = Path(path)
        header = {"format": _FORMAT, "version": _VERSION, "ltifdi": __version__}
        header |= {"points": fingerprint(plan), "analysis": fingerprint(key)}
        with self._naming_the_file():
            stored = self.path.read_bytes() if self.path.exists() else b""
        first, *lines = stored.split(b"\n")
        begun = not _line(header).startswith(stored)
        found = (_entry(first) if lines else {}) if begun else header
        self.release = found.get("ltifdi")
        self._check_header(found, header, plan, key)
        self.finished = dict(self._point(*line) for line in enumerate(lines[:-1], start=2))
        with self._naming_the_file():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            # Unbuffered, so that closing has nothing left to fail on.
            self._stream = self.path.open("ab", buffering=0)
            # A kill can leave half a line, which must not run into the next.
            whole_lines = stored.rfind(b"\n") + 1
            if whole_lines < len(stored):
                self._stream.truncate(whole_lines)
        if not whole_lines:
            self._write(header)

    def record(self, point: str, outcome: Outcome) -> None:
        """Store an outcome before returning, so that it outlives a kill."""
        self._write({"point": point, **dataclasses.asdict(outcome)})

    def refusal(self, cause: str) -> FileError:
        """Return the error that refuses this file."""
        way_out = "Name another checkpoint file, or delete this one to start again."
        return FileError(f"{self.path}: {cause} {way_out}", "checkpoint")

    def __exit__(self, *exception: object) -> None:
        self._stream.close()

    def _write(self, entry: dict[str, Any]) -> None:
        line = _line(entry)
        with self._naming_the_file():
            while line:
                line = line[self._stream.write(line) :]

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise _Unwritable(
                f"{self.path}: The checkpoint cannot be written ({error.strerror or error}). "
                "Once it can, the same call resumes from the points that it holds."
            ) from None

    def _check_header(
        self, found: dict[str, Any], wanted: dict[str, Any], plan: Any, key: str | None
    ) -> None:
        if found.get("format") != _FORMAT:
            raise self.refusal("This is not the checkpoint of a sweep.")
        if (version := found.get("version")) != _VERSION:
            raise self.refusal(f"Its format version is {version}, and only {_VERSION} is read.")
        if key is not None and found.get("analysis") != wanted["analysis"]:
            raise self.refusal("It belongs to a different sweep: the analysis has another key.")
        if found.get("points") == wanted["points"]:
            return
        cells = (cell for point in plan if isinstance(point, dict) for cell in point.values())
        if self.release == __version__ or all(isinstance(cell, SCALARS) for cell in cells):
            raise self.refusal("It belongs to a different sweep: the points differ.")
        warnings.warn(
            f"{self.path}: ltifdi {self.release} told the objects among the points apart in "
            "another way. The points that cannot be matched are computed again.",
            stacklevel=6,
        )

    def _point(self, number: int, line: bytes) -> tuple[str, Outcome]:
        match _entry(line):
            case {"point": str(point), "values": dict(cells), "error": str(e), "warning": str(w)}:
                if all(isinstance(cell, int | float | str) for cell in cells.values()):
                    return point, Outcome(cells, e, w)
        raise self.refusal(f"Line {number} is damaged; remove it to have that point done again.")


class _Unwritable(FileError, OSError):
    """Programs catch either: a bad path is bad input, and a full disk an error of the system."""


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry).encode() + b"\n"


def _entry(line: bytes) -> dict[str, Any]:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return entry if isinstance(entry, dict) else {}
