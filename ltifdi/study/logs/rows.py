"""The rows of a table: pandas parses the regular stretches, and the rest is read line by line."""

import io
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..files import FileError
from .cells import SPACES, is_comment, is_value, split_rows, trim, trimmed
from .layout import Layout
from .numbers import Column, is_missing

MOST_ROWS = 20_000_000
# Below this many characters, calling pandas costs more than reading each line.
_SHORTEST_STRETCH = 4000
_LONGEST_REMARK = 200
_USUAL_MISSING = ["", "NaN", "nan", "NAN", "NA", "N/A", "#N/A", "null", "NULL", "None", "-"]
_COMMENT = re.compile(r'\n[ \t"]*(?:#|%|//)')
_CUT_EXPONENT = re.compile(r"[eE][+-]?0?$")
_NO_MARK = "\x01"
# Earlier versions of pandas round the last digit wrongly unless they are told not to.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_PRECISION: dict[str, Any] = {} if _IS_EXACT else {"float_precision": "round_trip"}

# Line numbers, and for each column either floats or strings.
Stretch = tuple[np.ndarray, dict[int, np.ndarray]]


class Rows:
    """Gathers the columns that `marks` gives decimal marks for, and what was passed over."""

    def __init__(self, layout: Layout, marks: dict[int, str | None]) -> None:
        self._layout, self._marks = layout, marks
        self._stretches: list[Stretch] = []
        self._line, self._count = layout.last_heading_line, 0
        self._remarks: dict[str, list[int]] = defaultdict(list)
        self._mark = next((mark for mark in marks.values() if mark), None)
        # Parsing the first column too shows up a row of text, whichever columns are wanted.
        self._plain = [
            index
            for index in sorted({0, *marks})
            if marks.get(index, self._mark) == self._mark and layout.is_plain(index, self._mark)
        ]

    def read(self, blocks: Iterable[str]) -> None:
        """Read the text under the headings, which comes in blocks of whole lines."""
        pending = ""
        for block in blocks:
            pending += block
            cut = _line_end_outside_quotes(pending, len(pending))
            self._add(pending[:cut])
            pending = pending[cut:]
        self._add_by_line(pending)
        if not self._count:
            raise FileError("There are no rows of data.")

    def columns(self) -> dict[int, Column]:
        """Return the columns that were read, by their index."""
        lines = np.concatenate([lines for lines, _ in self._stretches])
        return {index: self._column(index, lines) for index in self._marks}

    def _column(self, index: int, lines: np.ndarray) -> Column:
        parts = [cells[index] for _, cells in self._stretches]
        is_text = [part.dtype == object for part in parts]
        return Column(
            self._layout.names[index],
            self._marks[index],
            lines,
            np.concatenate([np.full(len(x), np.nan) if x.dtype == object else x for x in parts]),
            np.repeat(is_text, [len(part) for part in parts]),
            np.concatenate([np.empty(0, object), *(x for x in parts if x.dtype == object)]),
        )

    def notes(self, stamped: bool) -> list[str]:
        """Report what was passed over. Only without stamps can a blank row be a missing value."""
        first, last = self._stretches[0][0][0], self._stretches[-1][0][-1]
        found = {kind: sorted(lines) for kind, lines in self._remarks.items()}
        inside = {kind: [n for n in lines if first < n < last] for kind, lines in found.items()}
        reported = {
            "Rows of text passed over": sorted(inside.get("text", []) + found.get("labelled", [])),
            "Blank rows passed over": [] if stamped else inside.get("blank", []),
            "Rows with too few cells, read from the left": found.get("short", []),
        }
        notes = [
            f"{what}: {len(n)}. The first is line {n[0]}." for what, n in reported.items() if n
        ]
        return notes + [f"Line {n} is cut off, and was left out." for n in found.get("cut", [])]

    def _add(self, text: str) -> None:
        """Halve the text until its parts are regular or short."""
        if len(text) < _SHORTEST_STRETCH or not self._plain:
            self._add_by_line(text)
        elif not self._add_by_pandas(text):
            if cut := _line_end_outside_quotes(text, len(text) // 2):
                self._add(text[:cut])
                self._add(text[cut:])
            else:
                self._add_by_line(text)

    def _keep(self, lines: np.ndarray, cells: dict[int, np.ndarray]) -> None:
        if len(lines):
            self._stretches.append((lines, cells))
        self._count += len(lines)
        if self._count > MOST_ROWS:
            raise FileError(f"The log has over {MOST_ROWS:,} rows, the limit. Split it.")

    def _add_by_pandas(self, text: str) -> bool:
        """Read rows of one width with numbers where they belong, or else return False."""
        layout, data = self._layout, text.encode(errors="replace")
        if "\0" in text or (any(mark in text for mark in "#%/") and _COMMENT.search("\n" + text)):
            return False
        filled, width = _common_width(data, layout.separator)
        if width < layout.filled_width or width <= max(self._marks):
            return False
        spare = range(len(layout.names), width)
        floats = [*self._plain, *spare]
        types = dict.fromkeys(self._marks, object) | dict.fromkeys(floats, float)
        try:
            frame = pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if layout.separator == SPACES else layout.separator,
                header=None,
                usecols=list(types),
                dtype=types,
                decimal=self._mark or _NO_MARK,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=dict.fromkeys(floats, _USUAL_MISSING),
                low_memory=False,
                **_PRECISION,
            )
        except ValueError:
            return False
        cells = {index: frame[index].to_numpy() for index in types}
        strip = str.strip if text.isascii() else trim  # The same, but quicker.
        for index in cells.keys() - floats:
            cells[index] = np.fromiter(map(strip, cells[index]), object, len(frame))
        empty = {i: np.isnan(x) if i in floats else x == "" for i, x in cells.items()}
        if (
            len(frame) != filled.sum()
            or np.logical_and.reduce(list(empty.values())).any()
            or not all(empty[index].all() for index in spare)
        ):
            return False
        self._remarks["blank"] += (self._line + 1 + np.flatnonzero(~filled)).tolist()
        self._keep(self._line + 1 + np.flatnonzero(filled), cells)
        self._line += len(filled)
        return True

    def _add_by_line(self, text: str) -> None:
        layout, width = self._layout, len(self._layout.names)
        lines, rows = [], []
        unfinished = -1 if text.endswith("\n") else self._line + text.count("\n") + 1
        for line, raw in split_rows(io.StringIO(text), layout.separator, self._line):
            if line - self._line > 1:
                _refuse_swallowed_rows(raw, self._line + 1, layout.separator)
            self._line, row = line, trimmed(raw)
            if line == unfinished and self._is_cut(row, len(raw)):
                self._remarks["cut"].append(line)
            elif kind := self._other_kind(row):
                self._remarks[kind].append(line)
            else:
                self._check_width(row, len(raw), line)
                lines.append(line)
                rows.append(row + [""] * (width - len(row)))
        cells = {i: np.array([row[i] for row in rows], dtype=object) for i in self._marks}
        self._keep(np.array(lines, dtype=int), cells)

    def _other_kind(self, row: list[str]) -> str | None:
        """Name the kind of a row that is no sample."""
        layout = self._layout
        if not row:
            return "blank"
        if is_comment(row) or (row in layout.headings and set(row) != {"-"}):
            return "comment"
        if len(layout.names) == 1 or is_value(row[0]) or all(map(is_missing, row)):
            return None
        if not any(map(is_value, row)):
            return "text"
        # Such as a tool's complaint, or a spreadsheet's "Mean" under the times.
        is_label = row[0][:1].isalpha() and not is_missing(row[0])
        return "labelled" if is_label and not layout.starts_with_text else None

    def _check_width(self, row: list[str], count: int, line: int) -> None:
        layout = self._layout
        if layout.ragged:
            return
        if len(row) > len(layout.names):
            raise FileError(
                f"Line {line} has {len(row)} cells, but there are {len(layout.names)} columns. "
                "A cell that contains the separator must be in quotation marks."
            )
        if count < layout.filled_width:
            if layout.separator == SPACES and count > 1 and is_value(row[0]):
                raise FileError(
                    f"Line {line} lacks a cell, and spaces do not show which. "
                    "Write NaN for a missing value."
                )
            self._remarks["short"].append(line)

    def _is_cut(self, row: list[str], count: int) -> bool:
        """Tell whether a last, unended row lacks cells, or digits that all the others have."""
        layout = self._layout
        if not row or (self._other_kind(row) and not row[0][:1].isdigit()):
            return False
        if count < layout.filled_width and not layout.ragged:
            return True
        if len(row) != count or count - 1 not in self._marks:
            return False
        others = [cell for cell in layout.cells(count - 1)[:-1] if is_value(cell)]
        lengths = [len(cell.lstrip("+-")) for cell in others]
        is_short = len(others) >= 10 and len(row[-1].lstrip("+-")) < min(lengths)
        return is_short or bool(others and _CUT_EXPONENT.search(row[-1]))


def _line_end_outside_quotes(text: str, limit: int) -> int:
    """Return where the last line before `limit` ends, unless that splits a quoted remark."""
    cut = last = text.rfind("\n", 0, limit) + 1
    if '"' not in text:
        return cut
    quotes = text.count('"', 0, cut)
    for _ in range(_LONGEST_REMARK):
        if quotes % 2 == 0:
            return cut
        earlier = text.rfind("\n", 0, cut - 1) + 1
        quotes, cut = quotes - text.count('"', earlier, cut), earlier
    return last


def _common_width(data: bytes, separator: str) -> tuple[np.ndarray, int]:
    """Return which lines are not empty, and how many cells each has; 0 if they differ."""
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    filled = np.diff(ends, prepend=-1) > 1
    ends = ends[filled]
    if not len(ends) or not separator.isascii():
        return filled, 0
    if separator == SPACES:
        printed = codes > ord(" ")
        marks = np.flatnonzero(printed & ~np.r_[False, printed[:-1]])
    else:
        marks = np.flatnonzero(codes == ord(separator))
    if b'"' in data:
        quoted = np.logical_xor.accumulate(codes == ord('"'))
        if quoted[ends].any():
            return filled, 0
        marks = marks[~quoted[marks - 1]]
    each, rest = divmod(len(marks), len(ends))
    if rest or (
        each and ((marks[each - 1 :: each] > ends).any() or (marks[each::each] < ends[:-1]).any())
    ):
        return filled, 0
    return filled, each + (separator != SPACES)


def _refuse_swallowed_rows(row: list[str], line: int, separator: str) -> None:
    """Tell a remark of several lines from a stray quotation mark that took in rows of data."""
    for cell in row:
        for text in cell.splitlines()[1:]:
            if is_value(text.partition(separator)[0]):
                raise FileError(f"Line {line} has a quotation mark that is not closed.")
