"""Cells as numbers, in either decimal mark and with grouped digits."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..files import FileError

_MISSING = re.compile(
    r"[-\N{EN DASH}\N{EM DASH}?.]*|n/?a|n\.a\.|<na>|nat|null|none|nil|missing"
    r"|[+-]?(?:nan|inf|infinity)|#(?:n/?a|nv|name\?|(?:value|div/0|num|ref|wert)!)",
    re.IGNORECASE,
)
# Spaces and apostrophes only ever group digits, and Fortran writes exponents with D.
_GROUPING = re.compile(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_SPELLINGS = str.maketrans(
    "\N{MINUS SIGN}\N{EN DASH}dD\N{FULLWIDTH HYPHEN-MINUS}\N{FULLWIDTH FULL STOP}", "--ee-."
)
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}})(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}
# What pandas can parse: no grouped digits, and without a known decimal mark only whole numbers.
PLAIN_NUMBER: dict[str | None, re.Pattern[str]] = {
    mark: re.compile(rf"[+-]?(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?")
    for mark in ".,"
}
PLAIN_NUMBER[None] = re.compile(r"[+-]?[0-9]+")


@dataclass(frozen=True)
class Column:
    """The cells under one heading, their decimal mark if known, and the line of each.

    `numbers` has those that are parsed already, and `texts` the others, where `is_text` is true.
    """

    name: str
    mark: str | None
    lines: np.ndarray
    numbers: np.ndarray
    is_text: np.ndarray
    texts: np.ndarray

    @classmethod
    def of_text(cls, name: str, mark: str | None, lines: ArrayLike, cells: ArrayLike) -> "Column":
        """Return a column of which nothing is parsed yet."""
        texts = np.array(cells, dtype=object)
        unparsed = np.full(len(texts), np.nan), np.ones(len(texts), dtype=bool)
        return cls(name, mark, np.array(lines), *unparsed, texts)

    def take(self, keep: np.ndarray) -> "Column":
        """Return the rows where `keep` is true."""
        if keep.all():
            return self
        kept = {key: getattr(self, key)[keep] for key in ("lines", "numbers", "is_text")}
        return replace(self, texts=self.texts[keep[self.is_text]], **kept)

    def cell(self, row: int) -> str:
        """Return one cell as text."""
        if self.is_text[row]:
            return self.texts[np.count_nonzero(self.is_text[:row])]
        return f"{self.numbers[row]:.16g}"

    def labels(self) -> tuple[np.ndarray, list[str]]:
        """Return a code for each cell, and the text of each code."""
        codes = np.empty(len(self.lines), dtype=int)
        codes[self.is_text], texts = pd.factorize(self.texts)
        parsed, numbers = pd.factorize(self.numbers[~self.is_text], use_na_sentinel=False)
        codes[~self.is_text] = len(texts) + parsed
        # A whole number may have been parsed in one stretch and not in another.
        spelled = [re.sub(r"(?<=\d)[.,]0*$", "", text) for text in texts]
        merged, labels = pd.factorize(np.array([*spelled, *(f"{x:.16g}" for x in numbers)], object))
        return merged[codes], labels.tolist()

    def cite(self, row: int) -> str:
        """Point to a cell, for a message."""
        return f"Line {self.lines[row]}, column {self.name[:60]!r}: {self.cell(row)[:60]!r}"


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
        if ":" in cell or not ("." in cell or "," in cell):
            continue
        if len(marks := marks_that_fit(cell)) == 1:
            return marks[0]
    return None


def parse_numbers(column: Column) -> np.ndarray:
    """Return floats, NaN where missing. Without a decimal mark, the column's own cells decide."""
    if not len(column.texts) and not np.isinf(column.numbers).any():
        return column.numbers
    numbers, rows = column.numbers.copy(), np.flatnonzero(column.is_text)
    mark = column.mark or evident_mark(column.texts)
    if mark is None:
        _refuse_ambiguous(column, rows)
        mark = "."
    numbers[rows] = [
        _number(cell, mark, column, row)
        for cell, row in zip(column.texts, rows.tolist(), strict=True)
    ]
    numbers[np.isinf(numbers)] = np.nan
    return numbers


def _plain(cell: str) -> str:
    return _GROUPING.sub("", cell).translate(_SPELLINGS)


def _number(cell: str, mark: str, column: Column, row: int) -> float:
    if PLAIN_NUMBER[mark].fullmatch(cell):
        return float(cell.replace(",", "."))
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


def _refuse_ambiguous(column: Column, rows: np.ndarray) -> None:
    for row, cell in zip(rows, column.texts, strict=True):
        if ("." in cell or "," in cell) and marks_that_fit(cell):
            raise FileError(
                f"{column.cite(row)} could have decimals or thousands, and no other number "
                "settles it. Set decimal to '.' or ','.",
                "decimal",
            )
