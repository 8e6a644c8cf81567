"""Each model format as one flat table of variables, with dotted names for nested ones."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..child import read_in_child
from ..files import FileError, unicode_encoding
from . import matfile

MOST_ENTRIES = 25_000_000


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
    if b"\x89HDF" in (head[:4], head[512:516]) and not head.startswith(b"MATLAB"):
        raise FileError("MATLAB did not write this HDF5 file, so its row order is unknown.")
    if head.startswith(b"MATLAB") or file.suffix.lower() == ".mat":
        return read_in_child(matfile.__file__, file, [str(MOST_ENTRIES), *wanted], "a MAT-file")
    raise FileError("This is not a .mat, .npz or JSON file. Save the matrices as one of those.")


def _npz_variables(file: Path, wanted: frozenset[str]) -> dict[str, Any]:
    try:
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            return {
                name: _npz_array(archive, name) if name.lower() in wanted else None
                for name in archive.files
            }
    except Exception as error:  # zipfile, zlib and NumPy each fail in ways of their own.
        raise FileError(
            f"The file is damaged, or is not a .npz archive ({error}). Save it again."
        ) from None


def _npz_array(archive: Any, name: str) -> np.ndarray:
    """Return an array, or a byte string that says why not: it may be no part of the model."""
    if archive.zip.getinfo(f"{name}.npy").file_size > 8 * MOST_ENTRIES + 4096:
        return np.array(f"larger than the limit of {MOST_ENTRIES:,} entries".encode())
    try:
        return archive[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return np.array(
            b"a pickled Python object, which is never loaded as that could run code. "
            b"Save plain arrays (matrix.toarray() for a sparse one), and leave out any None"
        )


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
