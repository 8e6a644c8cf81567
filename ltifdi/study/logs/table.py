"""A text file as named columns of cells."""

import codecs
import difflib
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from ..files import FileError, unicode_encoding
from ..wording import listing
from .layout import SPACES, Layout, find_layout, is_comment, is_value, split_rows, trim, trimmed
from .numbers import Column, is_missing
from .times import words

MOST_ROWS = 20_000_000
_LONGEST_LINE = 1_000_000
_HEAD_LINES = 1000
_HEAD_CHARACTERS = 300_000
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp949", "cp850", "mac-roman")
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"MATLAB 5.0": "a MAT-file",
    b"MATLAB 7.3": "a MAT-file",
}


@dataclass(frozen=True)
class Table:
    """A log whose layout is known. Its rows are read only for the columns that are asked for."""

    file: Path
    encoding: str
    layout: Layout

    def index(self, name: str, option: str) -> int:
        """Find a column by its name: as written, else in any case, else without its unit."""
        names = self.layout.names
        for spelling in (str, _loosely, _without_unit):
            wanted = name if spelling is str else _loosely(name)
            found = [index for index, heading in enumerate(names) if spelling(heading) == wanted]
            if len(found) == 1:
                return found[0]
            if found:
                raise FileError(
                    f"Columns {' and '.join(str(i + 1) for i in found)} are all called {name!r}. "
                    f"Set {option} to the number of one.",
                    option,
                )
        if name.isdecimal() and 1 <= int(name) <= len(names):
            return int(name) - 1
        near = difflib.get_close_matches(name, names, n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise FileError(f"There is no column {name!r}.{hint} There are {listing(names)}.", option)

    def columns(self, indices: set[int]) -> tuple[dict[int, Column], list[str]]:
        """Read the columns at `indices`, with notes on the rows that were passed over."""
        layout, width = self.layout, len(self.layout.names)
        cells: dict[int, list[str]] = {index: [] for index in indices}
        lines: list[int] = []
        blank, wordy, short = [], [], []
        filled_width = _filled_width(layout)
        previous = 0
        for line, row in split_rows(text_lines(self.file, self.encoding), layout.separator):
            if line - previous > 1 and line > layout.last_heading_line:
                _refuse_swallowed_rows(row, previous + 1, layout.separator)
            previous = line
            if line <= layout.last_heading_line:
                continue
            if len(row) != width or not row[0][:1].isdigit():
                row = trimmed(row)
                if not row:
                    blank.append(line)
                if not row or is_comment(row) or row in layout.headings:
                    continue
                if width > 1 and not any(map(is_value, row)) and not all(map(is_missing, row)):
                    wordy.append(line)
                    continue
                if layout.separator == SPACES and 1 < len(row) < filled_width and is_value(row[0]):
                    short.append(line)
                row = _padded(row, width, line)
            lines.append(line)
            for index, column in cells.items():
                column.append(trim(row[index]))
            if len(lines) > MOST_ROWS:
                raise FileError(f"The log has over {MOST_ROWS:,} rows, the limit. Split it.")
        if not lines:
            raise FileError("There are no rows of data.")
        if short and short[0] != lines[-1]:  # The last row may have been cut off.
            raise FileError(
                f"Line {short[0]} lacks a cell, and spaces do not show which. "
                "Write NaN for a missing value."
            )
        notes = _passed_over("Rows of text", wordy, lines)
        if width == 1:  # Only here can a blank row be a missing value.
            notes += _passed_over("Blank rows", blank, lines)
        numbers = np.array(lines)
        return {i: Column(layout.names[i], cells[i], numbers) for i in indices}, notes


def open_table(
    file: Path, names: list[str], encoding: str | None, separator: str | None, decimal: str | None
) -> Table:
    """Find the encoding and layout of `file`, which should have columns called `names`."""
    with file.open("rb") as stream:
        start = stream.read(_HEAD_CHARACTERS)
    for mark, kind in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise FileError(f"This is {kind}, not text. Export the log as CSV.")
    encoding = encoding or unicode_encoding(start) or _code_page(start, names)
    head, size = [], 0
    for line in islice(text_lines(file, encoding), _HEAD_LINES):
        head.append(line)
        size += len(line)
        if size > _HEAD_CHARACTERS and len(head) > 20:
            break
    return Table(file, encoding, find_layout(head, separator, decimal))


def _code_page(start: bytes, names: list[str]) -> str:
    """Choose a code page that spells `names`. Numbers are the same in all of them."""
    for page in _CODE_PAGES:
        text = _loosely(start.decode(page, errors="replace"))
        if all(_loosely(name) in text for name in names):
            return page
    return _CODE_PAGES[0]


def text_lines(file: Path, encoding: str) -> Iterator[str]:
    try:
        if codecs.lookup(encoding).name == "utf-8":
            encoding = "utf-8-sig"
        with file.open(encoding=encoding, errors="replace") as stream:
            while line := stream.readline(_LONGEST_LINE):
                if len(line) == _LONGEST_LINE:
                    raise FileError(
                        f"A line has over {_LONGEST_LINE:,} characters. "
                        "A log has one row per sample."
                    )
                yield line
    except (LookupError, UnicodeError) as error:
        raise FileError(f"It cannot be read as {encoding!r} ({error}).", "encoding") from None


def _loosely(name: str) -> str:
    return " ".join(words(unicodedata.normalize("NFKC", name)))


def _without_unit(name: str) -> str:
    return _loosely(name.replace("(", "[").partition("[")[0])


def _filled_width(layout: Layout) -> int:
    """Count the columns up to the last that holds numbers. Those after it are remarks."""
    columns = enumerate(zip(*layout.sample, strict=True), start=1)
    return max((number for number, cells in columns if any(map(is_value, cells))), default=0)


def _padded(row: list[str], width: int, line: int) -> list[str]:
    if len(row) > width:
        raise FileError(
            f"Line {line} has {len(row)} cells, but there are {width} columns. "
            "A cell that contains the separator must be in quotation marks."
        )
    return row + [""] * (width - len(row))


def _refuse_swallowed_rows(row: list[str], line: int, separator: str) -> None:
    """Tell a remark of several lines from a stray quotation mark that took in rows of data."""
    for cell in row:
        for text in cell.splitlines()[1:]:
            if is_value(text.partition(separator)[0]):
                raise FileError(f"Line {line} has a quotation mark that is not closed.")


def _passed_over(what: str, skipped: list[int], lines: list[int]) -> list[str]:
    inside = [line for line in skipped if lines[0] < line < lines[-1]]
    return [f"{what} passed over: {len(inside)}. The first is line {inside[0]}."] if inside else []
