"""One signal from the columns of a table."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...residuals.fitting.log import SAME_RATE
from ..files import FileError
from .columns import is_from_px4, own_time_column, signal_column, time_columns
from .instances import check_turns, refuse_bunches, turn_column
from .labview import stated_sample_time
from .numbers import Column, is_missing, marks_that_fit, parse_numbers
from .selection import Samples, Selection, as_number, counted_seconds, never, require_two, spelling
from .table import Table, text_lines
from .times import is_stamp, parse_stamps, scale_to_seconds


@dataclass(frozen=True)
class TabularLog:
    """A table, read as a log."""

    table: Table

    def samples(self, column: str | int | None, selection: Selection, option: str) -> Samples:
        """Return the selected samples of `column`, which was passed as `option`."""
        table, layout = self.table, self.table.layout
        clock, all_times = time_columns(table, selection.time, selection.dt)
        conditions = {table.index(str(k), "where"): v for k, v in selection.where.items()}
        turns = turn_column(layout, {*all_times, *conditions})
        signal = signal_column(table, column, {*all_times, *conditions}, option)
        if selection.time is None:
            clock = own_time_column(table, clock, signal)
        others = {*clock, *conditions, *({turns} if turns is not None else ())}
        columns, notes = table.columns({signal, *others}, stamped=bool(clock))

        keep = np.ones(len(columns[signal].lines), dtype=bool)
        for index, value in conditions.items():
            keep &= _matches(columns[index], value)
        require_two(keep)
        if clock:
            if is_from_px4(layout) and "timestamp" in layout.names[clock[-1]].casefold():
                selection = replace(selection, time_unit=selection.time_unit or "us")
            seconds = _seconds([columns[i] for i in clock], keep, selection)
            notes += _unstamped_note(columns[signal], keep & np.isnan(seconds))
        else:
            dt, remarks = self._sample_time(signal, selection)
            seconds, notes = _row_times(keep, dt), notes + remarks
        keep &= selection.in_span(seconds)
        require_two(keep)
        values = parse_numbers(columns[signal].take(keep))
        if np.isnan(values).all():
            raise FileError(f"Column {columns[signal].name!r} has no values.", option)
        if clock:
            values, remarks = _at_own_rate(values, keep)
            notes += remarks
        seconds = seconds[keep]
        if turns is not None and turns != signal:
            notes += check_turns(columns[turns].take(keep), seconds if clock else None)
        if clock:
            _refuse_disorder(columns[clock[-1]].take(keep), seconds)
            refuse_bunches(seconds)
        if layout.ragged and not conditions:
            notes.append("The rows differ in length. If they are of several kinds, set where.")
        return Samples(columns[signal].name, values, seconds, [*layout.notes, *notes])

    def signals(self) -> Iterator[tuple[str, int, str]]:
        """Yield each column's name, number and first value."""
        layout = self.table.layout
        for index, name in enumerate(layout.names):
            yield name, index + 1, next(filter(None, layout.cells(index)), "")

    def _sample_time(self, signal: int, selection: Selection) -> tuple[float | None, list[str]]:
        """Return the sample time of rows without stamps: the file's own, if it states one."""
        table = self.table
        if not table.layout.labview or selection.time is False:
            return selection.dt, []
        lines = text_lines(table.file, table.encoding)
        stated, notes = stated_sample_time(lines, table.layout.separator, signal)
        if selection.dt and abs(selection.dt / stated - 1) > SAME_RATE:
            raise FileError(
                f"The file's Delta_X is {stated:g} s, but dt is {selection.dt:g} s.", "dt"
            )
        return selection.dt or stated, notes


def _matches(column: Column, value: Any) -> np.ndarray:
    """Tell which cells are `value`, as a number or in any letter case."""
    codes, distinct = pd.factorize(column.texts)
    cells = np.array([spelling(cell) for cell in distinct], dtype=object)
    hits, number = cells == spelling(value), as_number(value)
    if not np.isnan(number):
        numeric = np.array([bool(marks_that_fit(cell)) for cell in cells], dtype=bool)
        lines = column.lines[column.is_text][np.unique(codes, return_index=True)[1]]
        numbers = Column.of_text(column.name, column.mark, lines, cells).take(numeric)
        hits[numeric] = parse_numbers(numbers) == number
    same = column.numbers == number
    same[column.is_text] = hits[codes]
    if not same.any():
        raise never(column.name, value, column.labels()[1])
    return same


def _row_times(keep: np.ndarray, dt: float | None) -> np.ndarray:
    """Count time by the rows, or by the selected rows alone if they take turns with others."""
    seconds = counted_seconds(len(keep), dt)
    strides = np.diff(np.flatnonzero(keep))
    return (
        seconds[np.cumsum(keep) - 1]
        if (strides == strides[0]).all() and strides[0] > 1
        else seconds
    )


def _seconds(clock: list[Column], keep: np.ndarray, selection: Selection) -> np.ndarray:
    """Return the time in seconds of each row to `keep`, NaN where it has none."""
    column = clock[-1]
    stamped = np.isfinite(column.numbers)
    filled = np.fromiter(map(len, column.texts), int, len(column.texts)) > 9
    filled[~filled] = [not is_missing(cell) for cell in column.texts[~filled]]
    stamped[column.is_text] = filled
    # Spreadsheets end with rows such as "Mean", which are not samples.
    for row in reversed(range(len(stamped))):
        if not column.is_text[row] or any(map(str.isdigit, column.cell(row))):
            break
        stamped[row] = False
    first = int(stamped.argmax())
    stamped &= keep
    if not stamped.any():
        raise FileError(f"Column {column.name!r} holds no time stamps.", "time")
    seconds = np.full(len(stamped), np.nan)
    if not any(map(is_stamp, column.take(stamped).texts[:3])):
        column = column.take(stamped)
        numbers = parse_numbers(column)
        if not (sane := (numbers > -1e30) & (numbers < 1e30)).all():
            raise FileError(f"{column.cite(int(sane.argmin()))} is too large for a time.")
        seconds[stamped] = scale_to_seconds(column.name, numbers, selection.time_unit)
        return seconds
    if len(clock) == 2:
        column = replace(column, texts=clock[0].texts + " " + column.texts)
    stamped[first] = True  # Clock times count from the first row of the file.
    seconds[stamped] = parse_stamps(column.take(stamped), selection.time_unit, selection.date_order)
    return seconds


def _unstamped_note(column: Column, unstamped: np.ndarray) -> list[str]:
    lines = column.lines[unstamped]
    note = "Rows without a time stamp passed over: {}. The first is line {}."
    return [note.format(len(lines), lines[0])] if len(lines) else []


def _at_own_rate(values: np.ndarray, keep: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Drop the empty rows of a signal that is logged less often than they come, from `keep` too."""
    filled = ~np.isnan(values)
    if filled.sum() < 3 or (filled[1:] & filled[:-1]).sum() > 0.1 * filled.sum():
        return values, []
    keep[keep.copy()] = filled
    note = f"The signal is slower than the rows. Empty rows passed over: {(~filled).sum()}."
    return values[filled], [note]


def _refuse_disorder(column: Column, seconds: np.ndarray) -> None:
    ordered = seconds[1:] > seconds[:-1]
    if ordered.all():
        return
    row = int(ordered.argmin()) + 1
    if seconds[row] == seconds[row - 1]:
        raise FileError(
            f"{column.cite(row)} repeats the time before it. If the rows mix several sensors, set "
            "where to select one. Otherwise remove repeated rows; or, if the stamps are rounded, "
            "set time to false and dt to the sample time.",
            "time",
        )
    raise FileError(
        f"{column.cite(row)} is earlier than the time before it. "
        "Sort the rows by time, or save each flight on its own."
    )
