"""Reading and writing study files. They are data: nothing in one is ever run."""

import os
import re
import tomllib
from importlib.resources import files
from typing import Any

import tomli_w

from ..files import FileError, reading, unicode_encoding
from .mistakes import StudyError
from .study import Study, checked_study

_MOST_BYTES = 20_000_000

# tomllib takes time and memory in the square of a dotted key's length.
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){200}""")
# What people type that TOML refuses, most telling first.
_HINTS = (
    ("[\u2018\u2019\u201c\u201d]", "Replace the curly quotes with straight ones."),
    ("[\u00a0\u2212\u2013\u200b]", "Retype its spaces and minus signs, which are typographic."),
    (r'"[^"]*\\', "Put a path with backslashes in single quotes."),
    (r"=\s*-?\d+,\d", "Write the decimal mark as a point."),
    (r"[=\[,]\s*-?(\.\d|\d+\.(?!\d))", "A number needs a digit on both sides of its point."),
    (r"=\s*\[[^\]\"]*(;|\d\s+-?\d)", "Write a matrix like [[1, 2], [3, 4]]."),
    (r"=\s*[A-Za-z]", "Put text in quotes, and write true and false in lower case."),
)


def read_study(path: str | os.PathLike[str]) -> Study:
    """Read and check a study file."""
    with reading(path, _MOST_BYTES) as file:
        data = _parse(_decode(file.read_bytes()))
    try:
        return checked_study(data)
    except StudyError as error:
        raise StudyError(error.mistakes, str(path)) from None


def study_text(data: dict[str, Any]) -> str:
    """Write the data of a study as TOML."""
    return tomli_w.dumps(data)


def template_text() -> str:
    """Return the starting study."""
    return files(__package__).joinpath("template.toml").read_text(encoding="utf-8")


def _decode(content: bytes) -> str:
    try:
        text = content.decode(unicode_encoding(content) or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise FileError(f"Line {line} is not Unicode text. Save the file as UTF-8.") from None
    return re.sub("\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def _parse(text: str) -> dict[str, Any]:
    if endless := _ENDLESS_KEY.search(text):
        number = text.count("\n", 0, endless.start()) + 1
        raise FileError(f"Line {number} has a key of too many parts.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise FileError("Its brackets are nested too deeply.") from None
    except ValueError as error:
        message = f"This is not valid TOML: {error}."
        if place := re.search(r"at line (\d+), column \d+\)$", str(error)):
            line = text.split("\n")[int(place[1]) - 1].strip(" \t")[:200]
            hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
            message += f" The line reads {line[:80]!r}. {hint}"
        raise FileError(message.rstrip()) from None
