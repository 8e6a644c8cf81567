"""Results as strict JSON."""

import dataclasses
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from ..files import FileError, reading
from ..spec.keys import key_text
from .results import StudyResult

RESULTS_FILE = "results.json"
_FORMAT = "ltifdi-results"
_VERSION = 1
_MOST_BYTES = 2_000_000_000


def read_results(path: str | os.PathLike[str]) -> StudyResult:
    """Open the results that a study stored, in this release or any earlier one.

    Parameters
    ----------
    path : str or path
        A ``results.json``, or the folder that holds it.

    Returns
    -------
    StudyResult

    Examples
    --------
    See `run_study`.
    """
    with reading(Path(path, RESULTS_FILE) if Path(path).is_dir() else path, _MOST_BYTES) as file:
        try:
            document = json.loads(file.read_bytes())
        except (ValueError, RecursionError) as error:
            raise FileError(f"This is not valid JSON ({error}).") from None
        return from_document(document)


def to_document(result: StudyResult) -> dict[str, Any]:
    """Return the contents of ``results.json``."""
    return {"format": _FORMAT, "format_version": _VERSION, **plain(result)}


def from_document(document: Any) -> StudyResult:
    """Check the contents of ``results.json``. Members added by a later release are passed over."""
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise FileError("This file does not hold the results of a study.")
    if (version := document.get("format_version")) != _VERSION:
        raise FileError(
            f"Its format version is {version!r}, and this release reads up to {_VERSION}. "
            "Upgrade ltifdi."
        )
    try:
        return TypeAdapter(StudyResult).validate_python(document)
    except ValidationError as error:
        first = error.errors()[0]
        raise FileError(f"It is damaged at {key_text(first['loc'])}: {first['msg']}.") from None


def plain(value: Any) -> Any:
    """Convert to what JSON holds. It has no NaN or infinity, so those become None."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(document: Any) -> str:
    """Write strict JSON, in ASCII so that no terminal or reader can mistake its encoding."""
    return json.dumps(plain(document), indent=2, allow_nan=False) + "\n"
