"""How a table lies in a text file: its separator, its headings and where its data begin."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from ..files import FileError
from .numbers import is_missing, marks_that_fit
from .times import is_stamp, is_unit

SPACES = " "
_ONE_COLUMN = "\x1f"
# Commas and spaces come late, because they also occur inside numbers and dates.
_SEPARATORS = ("\t", ";", "|", ",", SPACES, _ONE_COLUMN)
_COMMENT_MARKS = ("#", "%", "//")
_PADDING = " \t\r\n\x00\x1a\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"
_BRACKETED = re.compile(r"[\[(].*[\])]")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Layout:
    """The shape of a table. `sample` holds its first rows, padded to the width of `names`."""

    separator: str
    names: list[str]
    headings: list[list[str]]
    last_heading_line: int
    sample: list[list[str]]


def split_rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Yield each row's line number and its cells, still with their padding."""
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise FileError(
            f"Line {reader.line_num} cannot be split into cells ({error}). "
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
    return bool(marks_that_fit(cell)) or is_stamp(cell)


def is_comment(cells: list[str]) -> bool:
    """Tell whether a row, which is not empty, is a comment."""
    return cells[0].startswith(_COMMENT_MARKS) and not is_missing(cells[0])


def find_layout(head: list[str], separator: str | None, decimal: str | None) -> Layout:
    """Work out the layout from the first lines of a file."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE) if head else None
    separator = separator or (declared[1] if declared else None)
    layouts: dict[str, Layout] = {}
    for candidate in [separator, _ONE_COLUMN] if separator else _SEPARATORS:
        if layout := _layout_with(head, candidate):
            if layout.headings:
                return _unless_wider(layout, layouts)
            layouts[candidate] = layout
    if not layouts:
        raise FileError(
            "No table of numbers was found. A log has one row per sample, under a row of "
            "column names; set separator if that is not a comma, semicolon, tab, bar or space.",
            "separator",
        )
    if set(layouts) == {",", _ONE_COLUMN} and not separator:
        if decimal is None:
            raise FileError(
                f"A row such as {','.join(layouts[','].sample[0])!r} could be one number or two. "
                "Set decimal to ',' or '.'.",
                "decimal",
            )
        return layouts[_ONE_COLUMN if decimal == "," else ","]
    return next(iter(layouts.values()))


def _unless_wider(headed: Layout, headless: dict[str, Layout]) -> Layout:
    """Prefer a layout with headings, unless it holds fewer values than one without."""

    def values(layout: Layout) -> int:
        return sum(map(is_value, layout.sample[-1]))

    # Splitting at decimal commas also makes more values, so that proves nothing.
    rivals = [layout for separator, layout in headless.items() if separator != ","]
    return max([headed, *rivals], key=values)


def _layout_with(head: list[str], separator: str) -> Layout | None:
    try:
        rows = [(line, trimmed(cells)) for line, cells in split_rows(head, separator)]
    except FileError:
        return None
    rows = [(line, cells) for line, cells in rows if cells]
    body = [cells for _, cells in rows if not is_comment(cells)]
    late = [cells for cells in body[-50:] if any(map(is_value, cells))]
    late = late[len(late) // 2 :]
    if not late:
        return None
    width = sorted(map(len, late))[len(late) // 2]
    numeric = [i for i in range(width) if 2 * sum(_has_value(c, i) for c in late) >= len(late)]
    if not numeric or (width == 1 and separator != _ONE_COLUMN and separator not in head[-1]):
        return None

    def is_data(cells: list[str]) -> bool:
        filled = [cells[i] for i in numeric if i < len(cells) and not is_missing(cells[i])]
        return bool(filled) and all(map(is_value, filled)) and not is_comment(cells)

    # One numeric row may be part of a title; two together begin the table.
    pairs = enumerate(pairwise(is_data(cells) for _, cells in rows))
    first = next((index for index, pair in pairs if all(pair)), len(rows) - 1)
    headings = _heading_rows(rows[:first], numeric, width)
    last_line = headings[-1][0] if headings else rows[first][0] - 1
    sample = [cells for line, cells in rows if line > last_line and not is_comment(cells)]
    if not sample:
        return None
    names = _names([cells for _, cells in headings], width)
    sample = [(cells + [""] * len(names))[: len(names)] for cells in sample]
    return Layout(separator, names, [cells for _, cells in headings], last_line, sample)


def _has_value(cells: list[str], index: int) -> bool:
    return index < len(cells) and is_value(cells[index])


def _heading_rows(above: list[Row], numeric: list[int], width: int) -> list[Row]:
    """Pick the row of names, and the row of units if there is one, from those above the data."""
    wordy = [
        (line, cells)
        for line, cells in above
        if not any(_has_value(cells, i) for i in numeric) and not all(map(is_missing, cells))
    ]
    candidates = [
        row for row in wordy if len(row[1]) >= width and re.search(r"\w", "".join(row[1]))
    ]
    # Names stand in a comment only where there are no others, as numpy.savetxt writes them.
    candidates = [row for row in candidates if not is_comment(row[1])] or candidates
    if not candidates:
        return []
    if wordy[-1] != candidates[0] and _are_units(wordy[-1][1]):
        names = [row for row in candidates if row != wordy[-1]][-1]
        if len(names[1]) >= len(wordy[-1][1]):
            return [names, wordy[-1]]
    return candidates[-1:]


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return any(map(is_unit, filled)) or all(map(_BRACKETED.fullmatch, filled))


def _names(headings: list[list[str]], width: int) -> list[str]:
    """Join names to their units. Columns without a name are numbered from 1."""
    names = list(headings[0]) if headings else [""] * width
    names[0] = trim(names[0].lstrip("#%/"))
    if not names[0] and len(names) > width and headings[0][0]:
        del names[0]  # A comment mark that stood apart from the first name.
    for index, unit in enumerate(headings[1][: len(names)] if len(headings) > 1 else []):
        if not is_missing(unit):
            names[index] += f" [{unit.strip('[]()')}]"
    return [" ".join(name.split()) or str(index + 1) for index, name in enumerate(names)]
