"""The messages in a PX4 or ArduPilot log."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ..child import read_in_child
from ..files import FileError, unicode_encoding
from . import binary
from .table import text_lines

# The fields that may hold the time, best first. Old GPS records have the week's time in TimeMS.
TIME_FIELDS = {
    "timestamp_sample": "us",
    "timestamp": "us",
    "TimeUS": "us",
    "T": "ms",
    "TimeMS": "ms",
}
_BINARY = {b"ULog\x01": ("PX4", "pyulog"), b"\xa3\x95\x80": ("ArduPilot", "pymavlink")}
_FORMAT_LINE = re.compile(r"^FMT, ?\d+, ?\d+, ?\w+, ?[A-Za-z]+,", re.MULTILINE)
_MESSAGE_NAME = re.compile(r"[A-Z0-9]{1,4}")
_TEXT_LETTERS = frozenset("anNZ")


@dataclass(frozen=True)
class Message:
    """All records of one kind. `units` names every field; `values` has those asked for."""

    name: str
    instance: str | None
    units: dict[str, str]
    values: dict[str, np.ndarray]


def read_messages(
    file: Path, fields: Iterable[str], encoding: str | None
) -> tuple[dict[str, Message], list[str]] | None:
    """Return the messages and notes on any damage, or None if this is no autopilot's log."""
    wanted = {field.casefold() for field in (*fields, *TIME_FIELDS)}
    with file.open("rb") as stream:
        start = stream.read(20_000)
    for mark, (maker, library) in _BINARY.items():
        if start.startswith(mark):
            if encoding:
                raise FileError(f"This {maker} log is binary. Leave out encoding.", "encoding")
            return _binary_messages(file, maker, library, wanted)
    found = unicode_encoding(start) or "cp1252"
    if _FORMAT_LINE.search(start.decode(found, errors="replace")):
        return _text_messages(text_lines(file, encoding or found), wanted)
    return None


def _binary_messages(
    file: Path, maker: str, library: str, wanted: set[str]
) -> tuple[dict[str, Message], list[str]]:
    if find_spec(library) is None:
        raise FileError(f'A binary {maker} log needs {library}: pip install "ltifdi[logs]"')
    arrays = read_in_child(binary.__file__, file, [library, *wanted], f"a log of {maker}")
    contents = json.loads(arrays["contents"].item())
    messages = {}
    for name, about in contents["messages"].items():
        values = {
            key: arrays[f"{name}.{key}"] for key in about["units"] if f"{name}.{key}" in arrays
        }
        messages[name] = Message(name, about["instance"], about["units"], values)
    return messages, contents["notes"]


def _text_messages(lines: Iterable[str], wanted: set[str]) -> tuple[dict[str, Message], list[str]]:
    """Read ArduPilot's text form, in which pymavlink would drop damaged lines without a word."""
    forms: dict[str, tuple[list[str], str]] = {}
    names: dict[str, str] = {}
    instances: dict[str, str | None] = {}
    cells: dict[str, dict[int, list[str]]] = defaultdict(dict)
    faulty: list[int] = []
    for number, line in enumerate(lines, start=1):
        name, *row = line.split(",")
        if name == "FMT" and len(row) >= 5:
            code, _, name, letters, *fields = (cell.strip() for cell in row)
            fields = [field for field in fields if field]
            if forms.setdefault(name, (fields, letters)) != (fields, letters):
                raise FileError(f"Line {number} gives {name} a second format. Split the file.")
            names[code] = name
            instances.setdefault(name, binary.instance_field(fields, letters))
        elif name in forms and _is_whole(line, row, forms[name][1]):
            if name == "FMTU" and len(row) > 2 and (of := names.get(row[1].strip())):
                marked = zip(forms[of][0], row[2].strip(), strict=False)
                instances[of] = next((field for field, unit in marked if unit == "#"), None)
            if name not in cells:
                fields = forms[name][0][: len(row)]
                cells[name] = {
                    index: []
                    for index, field in enumerate(fields)
                    if field.casefold() in wanted or field == instances[name]
                }
            for index, column in cells[name].items():
                column.append(row[index])
        elif line.strip() and (name in forms or not (row and _MESSAGE_NAME.fullmatch(name))):
            faulty.append(number)
    messages = {}
    for name, columns in cells.items():
        fields, letters = forms[name]
        values = {fields[index]: _numbers_or_text(column) for index, column in columns.items()}
        instance = instances[name] if instances[name] in values else None
        pairs = zip(fields, letters, strict=False)
        units = {key: "" for key, letter in pairs if letter not in _TEXT_LETTERS or key == instance}
        messages[name] = Message(name, instance, units, values)
    note = "Damaged or cut-off lines passed over: {}. The first is line {}."
    return messages, [note.format(len(faulty), faulty[0])] if faulty else []


def _is_whole(line: str, row: list[str], letters: str) -> bool:
    """Tell whether a line has its format's cells. Text and arrays may hold commas of their own."""
    if len(row) < len(letters) or not line.endswith("\n"):
        return False
    if not _TEXT_LETTERS.isdisjoint(letters):
        return True
    return line.isascii() and "\0" not in line and not "".join(row[len(letters) :]).strip()


def _numbers_or_text(cells: list[str]) -> np.ndarray:
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return np.char.strip(cells)
