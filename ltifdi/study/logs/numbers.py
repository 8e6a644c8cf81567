"""Cells as numbers, in either decimal mark and with grouped digits."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..files import FileError

_MISSING = re.compile(
    r"[-\N{EN DASH}\N{EM DASH}?.]*|n/?a|n\.a\.|<na>|nat|null|none|nil|missing"
    r"|[+-]?(?:nan|inf|infinity)|#(?:n/?a|nv|name\?|(?:value|div/0|num|ref|wert)!)",
    re.IGNORECASE,
)
# Spaces and apostrophes only ever group digits, and Fortran writes exponents with D.
_GROUPING = re.compile(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_SPELLINGS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}dD", "--ee")
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}})(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}


@dataclass(frozen=True)
class Column:
    """The cells under one heading, and the line of the file that each came from."""

    name: str
    cells: list[str]
    lines: np.ndarray

    def take(self, keep: np.ndarray) -> "Column":
        """Return the rows where `keep` is true."""
        if keep.all():
            return self
        return Column(self.name, [self.cells[i] for i in np.flatnonzero(keep)], self.lines[keep])

    def cite(self, row: int) -> str:
        """Point to a cell, for a message."""
        return f"Line {self.lines[row]}, column {self.name[:60]!r}: {self.cells[row][:60]!r}"


def is_missing(cell: str) -> bool:
    """Tell whether `cell` is one of the usual ways to write no value."""
    return bool(_MISSING.fullmatch(cell))


def marks_that_fit(cell: str) -> list[str]:
    """List the decimal marks with which `cell` is a number."""
    text = _plain(cell)
    return [mark for mark, number in _NUMBER.items() if number.fullmatch(text)]


def evident_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that is a number with only one of them."""
    for cell in cells:
        if ("." in cell or "," in cell) and len(marks := marks_that_fit(cell)) == 1:
            return marks[0]
    return None


def parse_numbers(column: Column, decimal: str | None, mark_elsewhere: str | None) -> np.ndarray:
    """Return floats, NaN where missing. Without `decimal`, the column's own cells decide."""
    mark = decimal or evident_mark(column.cells) or mark_elsewhere
    if mark is None:
        _refuse_ambiguous(column)
        mark = "."
    if not re.search(f"[_{_OTHER_MARK[mark]}]", "".join(column.cells)):
        try:
            return _finite([float(cell.replace(",", ".") or "nan") for cell in column.cells])
        except ValueError:
            pass  # Some cell needs the slower, more lenient reading.
    return _finite([_number(column, row, mark) for row in range(len(column.cells))])


def _plain(cell: str) -> str:
    return _GROUPING.sub("", cell).translate(_SPELLINGS)


def _finite(numbers: list[float]) -> np.ndarray:
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _number(column: Column, row: int, mark: str) -> float:
    cell = column.cells[row]
    if is_missing(cell):
        return np.nan
    if not _NUMBER[mark].fullmatch(text := _plain(cell)):
        if marks_that_fit(cell):
            raise FileError(
                f"{column.cite(row)} does not use the decimal mark {mark!r}. Use one throughout.",
                "decimal",
            )
        raise FileError(f"{column.cite(row)} is not a number. Correct it, or leave it empty.")
    return float(text.replace(_OTHER_MARK[mark], "").replace(",", "."))


def _refuse_ambiguous(column: Column) -> None:
    for row, cell in enumerate(column.cells):
        if ("." in cell or "," in cell) and marks_that_fit(cell):
            raise FileError(
                f"{column.cite(row)} could have decimals or thousands, and no other number "
                "settles it. Set decimal to '.' or ','.",
                "decimal",
            )
