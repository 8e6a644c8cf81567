"""Which rows above a table name its columns."""

import re
from itertools import pairwise

from .cells import SPACES, Row, has_value, is_comment, is_value, trim
from .numbers import is_missing
from .times import is_stamp, is_unit, names_time

_BRACKETED = re.compile(r"[\[(].*[\])]")
_DECIMALS = re.compile(r"\d[.,]\d+$")
_REMARKS = re.compile(r"(?:comment|note|remark|event)s?", re.IGNORECASE)


def heading_rows(above: list[Row], numeric: list[int], width: int) -> list[Row]:
    """Pick the row of names, and the row of units if there is one, from those above the data."""
    wordy = [
        (line, cells)
        for line, cells in above
        if not any(has_value(cells, i) for i in numeric) and not all(map(is_missing, cells))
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
    if described := _described_names(candidates, wordy):
        return described
    if wordy[-1] != candidates[0] and _are_units(wordy[-1][1]):
        names = [row for row in candidates if row != wordy[-1]][-1]
        if len(names[1]) >= len(wordy[-1][1]):
            return [names, wordy[-1]]
    dashes = [row for row in above if row[0] == candidates[-1][0] + 1 and set(row[1]) == {"-"}]
    return [candidates[-1], *dashes]  # A dash under a name says that it has no unit.


def _described_names(candidates: list[Row], wordy: list[Row]) -> list[Row]:
    """Find names followed by rows that describe each signal, the last silent on the time."""
    for line, names in reversed(candidates):
        clock = next((i for i, name in enumerate(names) if names_time(name)), None)
        if clock is not None:
            below = [row for row in wordy if row[0] > line and not is_comment(row[1])]
            if not below or any(below[-1][1][clock : clock + 1]):
                break
            units = (row for row in below if _are_units(row[1]) and len(row[1]) <= len(names))
            return [(line, names), next(units, (line, [])), *below]
    return []


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return any(map(is_unit, filled)) or all(map(_BRACKETED.fullmatch, filled))


def column_names(headings: list[list[str]], width: int, separator: str) -> list[str]:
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


def skips_row_labels(names: list[str], data: list[Row], numeric: list[int], width: int) -> bool:
    """Tell whether `names` leave out a first column of row labels, as R writes them."""
    rows = [cells for _, cells in data[:20] if len(cells) == width]
    if len(rows) < 2 or len(names) != width - 1 or is_comment(names):
        return False
    if any(map(is_value, names)) or len({cells[0] for cells in rows}) < len(rows):
        return False
    if 0 in numeric and not all(cells[0].isdecimal() for cells in rows):
        return False
    # The name that is lacking could be the last instead. Then the times would not rise.
    clocks = [index + 1 for index, name in enumerate(names) if names_time(name)]
    if clocks:
        return _rises([cells[clocks[0]] for cells in rows])
    return 0 not in numeric or [cells[0] for cells in rows[:2]] == ["1", "2"]


def _rises(cells: list[str]) -> bool:
    try:
        return all(a < b for a, b in pairwise(float(cell.replace(",", ".")) for cell in cells))
    except ValueError:
        return all(map(is_stamp, cells))


def has_split_names(names: list[str], sample: list[list[str]]) -> bool:
    """Tell whether there are more words than columns, as when a name has a space in it."""
    spare = names[max(map(len, sample)) :]
    return not all(map(_REMARKS.fullmatch, spare))
