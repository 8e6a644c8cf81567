"""Lines of text as rows of cells."""

import csv
from collections.abc import Iterable, Iterator

from ..files import FileError
from .numbers import PLAIN_NUMBER, is_missing, marks_that_fit
from .times import is_stamp

SPACES = " "
_COMMENT_MARKS = ("#", "%", "//")
_PADDING = " \t\r\n\x00\x1a\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"

Row = tuple[int, list[str]]


def split_rows(lines: Iterable[str], separator: str, above: int = 0) -> Iterator[Row]:
    """Yield each row's line number, counting the lines `above`, and its untrimmed cells."""
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield above + reader.line_num, cells
    except csv.Error as error:
        raise FileError(
            f"Line {above + reader.line_num} cannot be split into cells ({error}). "
            "Look for a quotation mark that is not closed."
        ) from None


def trim(cell: str) -> str:
    """Remove the padding around a cell."""
    return cell.strip(_PADDING)


def trimmed(cells: list[str]) -> list[str]:
    """Trim each cell, and drop empty ones from the end."""
    cells = [trim(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_value(cell: str) -> bool:
    """Tell whether `cell` is a number or a time stamp."""
    return bool(PLAIN_NUMBER["."].fullmatch(cell) or marks_that_fit(cell)) or is_stamp(cell)


def is_comment(cells: list[str]) -> bool:
    """Tell whether a row, which is not empty, is a comment."""
    return cells[0].startswith(_COMMENT_MARKS) and not is_missing(cells[0])


def has_value(cells: list[str], index: int) -> bool:
    """Tell whether a row has a number or a time stamp at `index`."""
    return index < len(cells) and is_value(cells[index])
