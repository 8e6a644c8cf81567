"""How a table lies in a text file: its separator, its headings and where its data begin."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from ..files import FileError
from .numbers import PLAIN_NUMBER, is_missing, marks_that_fit
from .times import is_stamp, is_unit, names_time

SPACES = " "
_ONE_COLUMN = "\x1f"
# Commas and spaces come late, because they also occur inside numbers and dates.
_SEPARATORS = ("\t", ";", "|", ",", SPACES, _ONE_COLUMN)
_COMMENT_MARKS = ("#", "%", "//")
_PADDING = " \t\r\n\x00\x1a\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"
_BRACKETED = re.compile(r"[\[(].*[\])]")
_DECIMALS = re.compile(r"\d[.,]\d+$")
_REMARKS = re.compile(r"(?:comment|note|remark|event)s?", re.IGNORECASE)

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Layout:
    """The shape of a table. `sample` holds its first rows, padded to the width of `names`.

    A `ragged` table has no headings and rows of several lengths, as a dump of mixed messages has.
    """

    separator: str
    names: list[str]
    headings: list[list[str]]
    last_heading_line: int
    sample: list[list[str]]
    ragged: bool = False
    labview: bool = False
    notes: tuple[str, ...] = ()

    def cells(self, index: int) -> list[str]:
        """Return the sample's cells in one column."""
        return [row[index] for row in self.sample]

    def is_plain(self, index: int, mark: str | None) -> bool:
        """Tell whether a column holds numbers that pandas can parse, but for a few stray cells."""
        cells = [cell for cell in self.cells(index)[:100] if not is_missing(cell)]
        return sum(bool(PLAIN_NUMBER[mark].fullmatch(cell)) for cell in cells) >= 0.9 * len(cells)

    @cached_property
    def filled_width(self) -> int:
        """How many columns there are up to the last with numbers. Then come remarks."""
        numbers = reversed(range(1, len(self.names) + 1))
        return next((n for n in numbers if any(map(is_value, set(self.cells(n - 1))))), 0)

    @cached_property
    def starts_with_text(self) -> bool:
        """Whether words belong in the first column, as they do not under numbers or times."""
        cells = self.cells(0)
        return not self.labview and 2 * sum(map(is_value, cells)) <= len(cells)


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


def find_layout(head: list[str], separator: str | None, decimal: str | None) -> Layout:
    """Work out the layout from the first lines of a file."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE) if head else None
    separator = separator or (declared[1] if declared else None)
    layouts: dict[str, Layout] = {}
    for candidate in [separator, _ONE_COLUMN] if separator else _SEPARATORS:
        if candidate == SPACES and "\t" in layouts and _has_holes(layouts["\t"]):
            continue  # Taking tabs for spaces would close the holes, and shift the columns.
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


def _has_holes(layout: Layout) -> bool:
    return any("" in row[: layout.filled_width - 1] for row in layout.sample)


def _unless_wider(headed: Layout, headless: dict[str, Layout]) -> Layout:
    """Prefer a layout with headings, unless it holds fewer values than one without."""

    def values(layout: Layout) -> int:
        return sum(map(is_value, layout.sample[-1]))

    # Splitting at decimal commas also makes more values, so that proves nothing.
    rivals = [layout for separator, layout in headless.items() if separator != ","]
    return max([headed, *rivals], key=values)


def _layout_with(head: list[str], separator: str) -> Layout | None:
    if separator not in (SPACES, _ONE_COLUMN) and separator not in "".join(head):
        return None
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
    labelled = None
    # After a last separator, it is the last name that is lacking.
    if (
        first
        and not headings
        and not head[rows[first - 1][0] - 1].rstrip("\r\n").endswith(separator)
    ):
        labelled = _names_over_row_labels(rows[first - 1], rows[first:], numeric, width)
    if labelled:
        headings = [labelled]
    # Rows that are not all numbers, such as other messages, may come before the first such pair.
    alike = [line for line, cells in rows[:first] if _is_like_data(cells, numeric)]
    last_line = headings[-1][0] if headings else [*alike, rows[first][0]][0] - 1
    sample = [cells for line, cells in rows if line > last_line and not is_comment(cells)]
    if not sample:
        return None
    above = [n for n, row in rows if n < last_line and len(row) == width > 1 and is_data(row)]
    note = "Rows of numbers above the column names passed over: {}. The first is line {}."
    notes = [note.format(len(above), above[0])] if above else []
    ragged = not headings and _is_ragged(body[-50:], numeric)
    names = _names([cells for _, cells in headings], width, separator)
    if labelled:
        names = ["1", *names]
        notes.append("There is one name too few, so the first column was taken as row labels.")
    elif ragged:
        names = _names([], max(map(len, sample)), separator)
    elif separator == SPACES and _has_split_names(names, sample):
        notes.append("Spaces do not show which words make up a name, so the columns are numbered.")
        names = _names([], max(map(len, sample)), separator)
    sample = [(cells + [""] * len(names))[: len(names)] for cells in sample]
    texts = [cells for _, cells in headings]
    return Layout(separator, names, texts, last_line, sample, ragged, notes=tuple(notes))


def _is_like_data(cells: list[str], numeric: list[int]) -> bool:
    count = sum(_has_value(cells, index) for index in numeric)
    return _has_value(cells, numeric[0]) and count >= min(2, len(numeric)) and not is_comment(cells)


def _is_ragged(rows: list[list[str]], numeric: list[int]) -> bool:
    """Tell rows of several kinds, each named in a cell, from rows that lack or split a number."""
    rows = [cells for cells in rows if _is_like_data(cells, numeric)]
    shortest = min(map(len, rows), default=0)
    named = any(all(cells[i][:1].isalpha() for cells in rows) for i in range(shortest))
    return named and any(len(cells) > shortest for cells in rows)


def _names_over_row_labels(
    above: Row, data: list[Row], numeric: list[int], width: int
) -> Row | None:
    """Return the row of names if it leaves out a first column of row labels, as R writes it."""
    rows = [cells for _, cells in data[:20] if len(cells) == width]
    if len(rows) < 2 or len(names := above[1]) != width - 1 or is_comment(names):
        return None
    if any(map(is_value, names)) or len({cells[0] for cells in rows}) < len(rows):
        return None
    if 0 in numeric and not all(cells[0].isdecimal() for cells in rows):
        return None
    # The name that is lacking could be the last instead. Then the times would not rise.
    clocks = [index + 1 for index, name in enumerate(names) if names_time(name)]
    if clocks:
        fits = _rises([cells[clocks[0]] for cells in rows])
    else:
        fits = 0 not in numeric or [cells[0] for cells in rows[:2]] == ["1", "2"]
    return above if fits else None


def _rises(cells: list[str]) -> bool:
    try:
        return all(a < b for a, b in pairwise(float(cell.replace(",", ".")) for cell in cells))
    except ValueError:
        return all(map(is_stamp, cells))


def _has_split_names(names: list[str], sample: list[list[str]]) -> bool:
    spare = names[max(map(len, sample)) :]
    return not all(map(_REMARKS.fullmatch, spare))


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
    if width == 1:  # A damaged first sample is no name, if there is another.
        candidates = [x for x in candidates if not _DECIMALS.search(x[1][0])] or candidates
    if not candidates:
        return []
    # Under the names may stand rows that describe each signal, and say little of the time.
    for names in reversed(candidates):
        clock = next((i for i, name in enumerate(names[1]) if names_time(name)), None)
        if clock is not None:
            below = [row for row in wordy if row[0] > names[0] and not is_comment(row[1])]
            if below and not "".join(below[-1][1][clock : clock + 1]):
                units = [
                    row for row in below if _are_units(row[1]) and len(row[1]) <= len(names[1])
                ]
                return [names, *(units[:1] or [(0, [])]), *below]
            break
    if wordy[-1] != candidates[0] and _are_units(wordy[-1][1]):
        names = [row for row in candidates if row != wordy[-1]][-1]
        if len(names[1]) >= len(wordy[-1][1]):
            return [names, wordy[-1]]
    return candidates[-1:]


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return any(map(is_unit, filled)) or all(map(_BRACKETED.fullmatch, filled))


def _names(headings: list[list[str]], width: int, separator: str) -> list[str]:
    """Join names to their units. Columns without a name are numbered from 1."""
    names = list(headings[0]) if headings else [""] * width
    names[0] = trim(names[0].lstrip("#%/"))
    if not names[0] and len(names) > width and headings[0][0]:
        del names[0]  # A comment mark that stood apart from the first name.
    if separator == SPACES and len(names) > width:
        names = re.split(r"\n(?![\[(])", "\n".join(names))  # A unit goes with its name.
    for index, unit in enumerate(headings[1][: len(names)] if len(headings) > 1 else []):
        if not is_missing(unit):
            names[index] += f" [{unit.strip('[]()')}]"
    return [" ".join(name.split()) or str(index + 1) for index, name in enumerate(names)]
