"""How a table lies in a text file: its separator, its headings and where its data begin."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from ..files import FileError
from .cells import SPACES, Row, has_value, is_comment, is_value, split_rows, trimmed
from .headings import column_names, has_split_names, heading_rows, skips_row_labels
from .numbers import PLAIN_NUMBER, is_missing

_ONE_COLUMN = "\x1f"
# Commas and spaces come late, because they also occur inside numbers and dates.
_SEPARATORS = ("\t", ";", "|", ",", SPACES, _ONE_COLUMN)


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
    numeric = [i for i in range(width) if 2 * sum(has_value(c, i) for c in late) >= len(late)]
    if not numeric or (width == 1 and separator != _ONE_COLUMN and separator not in head[-1]):
        return None
    return _layout_of(rows, numeric, width, separator, head)


def _layout_of(
    rows: list[Row], numeric: list[int], width: int, separator: str, head: list[str]
) -> Layout | None:
    """Find where the data begin, given their `width` and which columns are `numeric`."""
    # One numeric row may be part of a title; two together begin the table.
    pairs = enumerate(pairwise(_is_data(cells, numeric) for _, cells in rows))
    first = next((index for index, pair in pairs if all(pair)), len(rows) - 1)
    headings, labelled = heading_rows(rows[:first], numeric, width), False
    if first and not headings:
        above = rows[first - 1]
        # After a last separator, it is the last name that is lacking.
        is_open = head[above[0] - 1].rstrip("\r\n").endswith(separator)
        if labelled := not is_open and skips_row_labels(above[1], rows[first:], numeric, width):
            headings = [above]
    # Rows that are not all numbers, such as other messages, may come before the first such pair.
    alike = [line for line, cells in rows[:first] if _is_like_data(cells, numeric)]
    last_line = headings[-1][0] if headings else [*alike, rows[first][0]][0] - 1
    sample = [cells for line, cells in rows if line > last_line and not is_comment(cells)]
    if not sample:
        return None
    lost = [n for n, x in rows if n < last_line and len(x) == width > 1 and _is_data(x, numeric)]
    note = "Rows of numbers above the column names passed over: {}. The first is line {}."
    notes = [note.format(len(lost), lost[0])] if lost else []

    texts = [cells for _, cells in headings]
    names = column_names(texts, width, separator)
    ragged = not headings and _is_ragged(sample[-50:], numeric)
    if labelled:
        names = ["1", *names]
        notes.append("There is one name too few, so the first column was taken as row labels.")
    elif ragged or (separator == SPACES and has_split_names(names, sample)):
        names = column_names([], max(map(len, sample)), separator)
        if not ragged:
            notes.append("Spaces do not show which words make a name, so the columns are numbered.")
    sample = [(cells + [""] * len(names))[: len(names)] for cells in sample]
    return Layout(separator, names, texts, last_line, sample, ragged, notes=tuple(notes))


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    filled = [cells[i] for i in numeric if i < len(cells) and not is_missing(cells[i])]
    return bool(filled) and all(map(is_value, filled)) and not is_comment(cells)


def _is_like_data(cells: list[str], numeric: list[int]) -> bool:
    count = sum(has_value(cells, index) for index in numeric)
    return has_value(cells, numeric[0]) and count >= min(2, len(numeric)) and not is_comment(cells)


def _is_ragged(rows: list[list[str]], numeric: list[int]) -> bool:
    """Tell rows of several kinds, each named in a cell, from rows that lack or split a number."""
    rows = [cells for cells in rows if _is_like_data(cells, numeric)]
    shortest = min(map(len, rows), default=0)
    named = any(all(cells[i][:1].isalpha() for cells in rows) for i in range(shortest))
    return named and any(len(cells) > shortest for cells in rows)
