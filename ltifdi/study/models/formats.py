"""Each model format as one flat table of variables, with dotted names for nested ones."""

import io
import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..files import FileError, unicode_encoding
from . import matfile

MOST_ENTRIES = 25_000_000
_SECONDS_ALLOWED = 20
_SLOWEST_BYTES_PER_SECOND = 1e6


def read_variables(file: Path, wanted: frozenset[str]) -> dict[str, Any]:
    """Read `file` by its contents, whatever its extension. Only `wanted` names need values."""
    with file.open("rb") as stream:
        head = stream.read(4096)
    if head.startswith(b"PK"):
        return _npz_variables(file, wanted)
    if head.startswith(b"\x93NUMPY"):
        raise FileError("This holds one array. Save the model with numpy.savez(A=A, B=B, C=C).")
    if head.startswith(b"# Created by Octave"):
        raise FileError("This is Octave's text format. Save the model with save -v7.")
    text = head.decode(unicode_encoding(head) or "cp1252", errors="replace").lstrip()
    if text.startswith(("{", "[")) or file.suffix.lower() == ".json":
        return _json_variables(file)
    if head.startswith((b"MATLAB", b"\x89HDF")) or file.suffix.lower() == ".mat":
        return _mat_variables(file, wanted)
    raise FileError("This is not a .mat, .npz or JSON file. Save the matrices as one of those.")


def _mat_variables(file: Path, wanted: frozenset[str]) -> dict[str, Any]:
    command = [sys.executable, "-P", matfile.__file__, str(file), str(MOST_ENTRIES), *wanted]
    seconds = _SECONDS_ALLOWED + file.stat().st_size / _SLOWEST_BYTES_PER_SECOND
    try:
        run = subprocess.run(command, capture_output=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired:
        cause = f"reading had not ended after {seconds:.0f} s"
    else:
        if run.returncode == 0:
            with np.load(io.BytesIO(run.stdout), allow_pickle=False) as archive:
                return {name[1:]: archive[name] for name in archive.files}
        complaints = run.stderr.decode(errors="replace").strip().splitlines()
        cause = complaints[-1][:200] if run.returncode == 1 and complaints else "the reader crashed"
    raise FileError(f"The file is damaged, or is not a MAT-file ({cause}). Save it again.")


def _npz_variables(file: Path, wanted: frozenset[str]) -> dict[str, Any]:
    try:
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            return {
                name: _npz_array(archive, name) if name.lower() in wanted else None
                for name in archive.files
            }
    except FileError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy each fail in ways of their own.
        raise FileError(
            f"The file is damaged, or is not a .npz archive ({error}). Save it again."
        ) from None


def _npz_array(archive: Any, name: str) -> np.ndarray:
    if archive.zip.getinfo(f"{name}.npy").file_size > 8 * MOST_ENTRIES + 4096:
        raise FileError(f"{name} is larger than the limit of {MOST_ENTRIES:,} entries.")
    try:
        return archive[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise FileError(
            f"{name} is a pickled Python object, which is never loaded as that could run code. "
            "Save plain arrays (matrix.toarray() for a sparse one), and leave out any None."
        ) from None


def _json_variables(file: Path) -> dict[str, Any]:
    data = file.read_bytes()
    text = data.decode(unicode_encoding(data) or "cp1252", errors="replace")
    try:
        contents = json.loads(text, object_pairs_hook=_without_repeats)
        if not isinstance(contents, dict):
            raise FileError('A JSON model is an object such as {"A": ..., "B": ..., "C": ...}.')
        return dict(_flatten(contents, ""))
    except json.JSONDecodeError as error:
        raise FileError(
            f"This is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}."
        ) from None
    except FileError:
        raise
    except (RecursionError, ValueError):
        raise FileError("The JSON is nested too deeply, or has too long a number.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if members.setdefault(key.strip(), value) is not value:
            raise FileError(f"The key {key!r} appears twice. Remove one.")
    return members


def _flatten(members: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in members.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, value
