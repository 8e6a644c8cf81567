"""A text file as named columns of cells."""

import codecs
import difflib
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from ..files import FileError, unicode_encoding
from ..wording import listing
from .labview import labview_layout
from .layout import Layout, find_layout
from .numbers import Column, evident_mark
from .rows import Rows
from .times import words

_BLOCK_CHARACTERS = 1 << 21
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
    decimal: str | None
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

    def columns(self, indices: set[int], stamped: bool) -> tuple[dict[int, Column], list[str]]:
        """Read the columns at `indices`, with notes on the rows that were passed over."""
        rows = Rows(self.layout, {index: self._mark(index) for index in sorted(indices)})
        with _opened(self.file, self.encoding) as stream:
            for _ in range(self.layout.last_heading_line):
                stream.readline()
            rows.read(iter(lambda: stream.read(_BLOCK_CHARACTERS) + _line(stream), ""))
        return rows.columns(), rows.notes(stamped)

    def _mark(self, index: int) -> str | None:
        """Return the decimal mark that a column, or else the others or the separator, point to."""
        layout = self.layout
        mark = self.decimal or evident_mark(layout.cells(index))
        mark = mark or evident_mark(chain.from_iterable(layout.sample))
        if mark is None and layout.separator == ",":
            # A program that groups digits with points does not separate cells with commas.
            return None if any("," in cell for row in layout.sample for cell in row) else "."
        return mark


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
    layout = labview_layout(head) or find_layout(head, separator, decimal)
    return Table(file, encoding, decimal, layout)


def _code_page(start: bytes, names: list[str]) -> str:
    """Choose a code page that spells `names`. Numbers are the same in all of them."""
    for page in _CODE_PAGES:
        text = _loosely(start.decode(page, errors="replace"))
        if all(_loosely(name) in text for name in names):
            return page
    return _CODE_PAGES[0]


def text_lines(file: Path, encoding: str) -> Iterator[str]:
    """Yield the lines of a text file."""
    with _opened(file, encoding) as stream:
        yield from iter(lambda: _line(stream), "")


@contextmanager
def _opened(file: Path, encoding: str) -> Iterator[TextIO]:
    try:
        name = codecs.lookup(encoding).name
        stream = file.open(encoding="utf-8-sig" if name == "utf-8" else name, errors="replace")
    except LookupError as error:
        raise FileError(f"It cannot be read as {encoding!r} ({error}).", "encoding") from None
    try:
        with stream:
            yield stream
    except UnicodeError as error:
        raise FileError(f"It cannot be read as {encoding!r} ({error}).", "encoding") from None


def _line(stream: TextIO) -> str:
    line = stream.readline(_LONGEST_LINE)
    if len(line) == _LONGEST_LINE:
        raise FileError(
            f"A line has over {_LONGEST_LINE:,} characters. A log has one row per sample."
        )
    return line


def _loosely(name: str) -> str:
    return " ".join(words(unicodedata.normalize("NFKC", name)))


def _without_unit(name: str) -> str:
    return _loosely(name.replace("(", "[").partition("[")[0])
