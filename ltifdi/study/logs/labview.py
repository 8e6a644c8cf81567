"""LabVIEW's measurement files, whose headers state the layout and may recur between the rows."""

import re
from collections.abc import Iterable

import numpy as np

from ..files import FileError
from .cells import is_value, split_rows, trimmed
from .layout import Layout
from .numbers import Column, evident_mark, parse_numbers

_NAMES = re.compile(r'"?X_Value"? *([\t,;])')


def labview_layout(head: list[str]) -> Layout | None:
    """Return the layout of a .lvm file, or None if `head` begins no such file."""
    found = next(((n, x) for n, line in enumerate(head) if (x := _NAMES.match(line))), None)
    above = sum("***End_of_Header***" in line for line in head[: found[0]]) if found else 0
    if not found or not above:
        return None
    if above > 2:  # The file's header, and the first segment's.
        raise FileError("The first segment of this LabVIEW file lacks its row of names.")
    line, separator = found[0], found[1][1]
    names, *rows = (trimmed(cells) for _, cells in split_rows(head[line:], separator))
    rows = [row for row in rows if row and (not row[0] or is_value(row[0]))]
    sample = [(row + [""] * len(names))[: len(names)] for row in rows]
    return Layout(separator, names, [names], line + 1, sample, labview=True) if rows else None


def stated_sample_time(lines: Iterable[str], separator: str, index: int) -> tuple[float, list[str]]:
    """Return the Delta_X of the channel in column `index`, and a note if it comes in segments."""
    stating = [
        (n, line) for n, line in enumerate(lines, 1) if line.lstrip('"').startswith("Delta_X")
    ]
    rows = [trimmed(row) for _, row in split_rows((line for _, line in stating), separator)]
    cells = [row[index] if index < len(row) else "" for row in rows]
    column = Column.of_text("Delta_X", evident_mark(cells), [n for n, _ in stating], cells)
    stated = np.unique(parse_numbers(column))
    if len(stated) != 1 or not stated[0] > 0:
        raise FileError(
            "The headers do not state one Delta_X for this channel. Split the file; or set time "
            "to false and dt to the sample time.",
            "time",
        )
    note = f"The {len(rows)} segments have no time stamps, and were joined end to end."
    return float(stated[0]), [note] if len(rows) > 1 else []
