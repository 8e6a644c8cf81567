"""One signal from the columns of a table."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from ..files import FileError
from ..wording import listing
from .columns import signal_column, time_columns
from .numbers import Column, evident_mark, is_missing, marks_that_fit, parse_numbers
from .selection import _TRUTH, Samples, Selection, counted_seconds, require_two
from .table import Table
from .times import is_stamp, parse_stamps, scale_to_seconds


@dataclass(frozen=True)
class TabularLog:
    table: Table
    decimal: str | None

    def signals(self) -> Iterator[tuple[str, int, str]]:
        layout = self.table.layout
        for index, name in enumerate(layout.names):
            yield name, index + 1, next((row[index] for row in layout.sample if row[index]), "")

    def samples(self, column: str | int | None, selection: Selection, option: str) -> Samples:
        table = self.table
        clock = time_columns(table, selection.time, selection.dt)
        conditions = {table.index(str(k), "where"): v for k, v in selection.where.items()}
        signal = signal_column(table, column, {*clock, *conditions})
        columns, notes = table.columns({signal, *clock, *conditions})
        marks = self.decimal, _mark_of_file(table)

        keep = np.ones(len(columns[signal].cells), dtype=bool)
        for index, value in conditions.items():
            keep &= _matches(columns[index], value, marks)
        if clock:
            stamps = [columns[i] for i in clock]
            seconds = _seconds(stamps, marks, selection.time_unit, selection.date_order)
            notes += _unstamped_note(columns[signal], keep & np.isnan(seconds))
        else:
            seconds = counted_seconds(len(keep), selection.dt)
        keep &= selection.in_span(seconds)
        require_two(keep)
        values = np.full(len(keep), np.nan)
        values[keep] = parse_numbers(columns[signal].take(keep), *marks)
        if clock:
            keep, remarks = _rows_at_own_rate(keep, values)
            notes += remarks
            _refuse_disorder(columns[clock[-1]].take(keep), seconds[keep])
        return Samples(columns[signal].name, values[keep], seconds[keep], notes)


def _mark_of_file(table: Table) -> str | None:
    """Return the decimal mark that the other columns, or the separator, point to."""
    mark = evident_mark(chain.from_iterable(table.layout.sample))
    if mark is None and table.layout.separator == ",":
        # A program that groups digits with points does not separate cells with commas.
        has_comma = any("," in cell for row in table.layout.sample for cell in row)
        return None if has_comma else "."
    return mark


def _matches(column: Column, value: Any, marks: tuple[str | None, str | None]) -> np.ndarray:
    def spelling(text: str) -> str:
        return _TRUTH.get(text.casefold(), text.casefold())

    def is_same(cell: str) -> bool:
        if not (marks_that_fit(cell) and "." in marks_that_fit(wanted)):
            return cell == wanted
        number = parse_numbers(Column(column.name, [cell], column.lines), *marks)
        return bool(number[0] == parse_numbers(Column("", [wanted], column.lines), ".", None)[0])

    wanted = spelling(str(value).strip())
    distinct = list(dict.fromkeys(column.cells))
    same = {cell for cell in distinct if is_same(spelling(cell))}
    if not same:
        raise FileError(
            f"Column {column.name!r} is never {value!r}. It holds {listing(distinct, 8)}.", "where"
        )
    return np.array([cell in same for cell in column.cells])


def _seconds(
    clock: list[Column],
    marks: tuple[str | None, str | None],
    unit: str | None,
    date_order: str | None,
) -> np.ndarray:
    """Return each row's time in seconds, NaN where it has none."""
    column = clock[-1]
    stamped = np.array([not is_missing(cell) for cell in column.cells])
    # Spreadsheets end with rows such as "Mean", which are not samples.
    for row in reversed(range(len(stamped))):
        if any(map(str.isdigit, column.cells[row])):
            break
        stamped[row] = False
    if not stamped.any():
        raise FileError(f"Column {column.name!r} holds no time stamps.", "time")
    if len(clock) == 2:
        joined = [f"{date} {time}" for date, time in zip(clock[0].cells, column.cells, strict=True)]
        column = Column(column.name, joined, column.lines)
    column = column.take(stamped)
    seconds = np.full(len(stamped), np.nan)
    if not any(map(is_stamp, column.cells[:3])):
        numbers = parse_numbers(column, *marks)
        if not (sane := abs(numbers) < 1e30).all():
            raise FileError(f"{column.cite(int(sane.argmin()))} is too large for a time.")
        seconds[stamped] = scale_to_seconds(column.name, numbers, unit)
    else:
        seconds[stamped] = parse_stamps(column, unit, date_order)
    return seconds


def _unstamped_note(column: Column, unstamped: np.ndarray) -> list[str]:
    lines = column.lines[unstamped]
    note = "Rows without a time stamp passed over: {}. The first is line {}."
    return [note.format(len(lines), lines[0])] if len(lines) else []


def _rows_at_own_rate(keep: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Drop the empty rows of a signal that is logged less often than the rows come."""
    filled = ~np.isnan(values[keep])
    if filled.sum() < 3 or (filled[1:] & filled[:-1]).sum() > 0.1 * filled.sum():
        return keep, []
    note = f"The signal is slower than the rows. Empty rows passed over: {(~filled).sum()}."
    return ~np.isnan(values), [note]


def _refuse_disorder(column: Column, seconds: np.ndarray) -> None:
    intervals = np.diff(seconds)
    if (intervals > 0).all():
        return
    row = int(np.argmax(intervals <= 0)) + 1
    if intervals[row - 1] == 0:
        raise FileError(
            f"{column.cite(row)} repeats the time before it. Remove repeated rows; or, if the "
            "stamps are rounded, set time to false and dt to the sample time.",
            "time",
        )
    raise FileError(
        f"{column.cite(row)} is earlier than the time before it. "
        "Sort the rows by time, or save each flight on its own."
    )
