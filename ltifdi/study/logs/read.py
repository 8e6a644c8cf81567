"""From the columns of a file to a Log."""

import os
from collections.abc import Mapping
from itertools import chain
from typing import Any, Literal

import numpy as np

from ..._checks import positive_number, real_number
from ...residuals.fitting import Log
from ..files import FileError, reading
from ..wording import listing
from .columns import signal_column, time_columns
from .layout import SPACES
from .numbers import Column, evident_mark, is_missing, marks_that_fit, parse_numbers
from .table import Table, open_table
from .times import (
    SECONDS_IN,
    is_stamp,
    parse_stamps,
    scale_to_seconds,
)

_MOST_BYTES = 4 * 10**9
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def read_log(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    time: str | int | Literal[False] | None = None,
    dt: float | None = None,
    where: Mapping[str, Any] | None = None,
    start: float | None = None,
    stop: float | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> Log:
    """Read one signal from a CSV or TSV file.

    The encoding, separator, decimal mark, title rows and form of the time stamps are found from
    the file. Where it is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        The file.
    column : str or int, optional
        The signal's name in any letter case, or its number from 1. By default the only signal,
        or the only one with "residual" in its name.
    time : str, int or False, optional
        The time column, by default found by its name. False ignores the time stamps.
    dt : float, optional
        The sample time in seconds. Required if there is no time column.
    where : mapping, optional
        Keep only the rows in which these columns have these values.
    start, stop : float, optional
        Keep only the rows within these times, in seconds. Dates count from the first row.
    time_unit : {"ns", "us", "ms", "s", "min", "h", "d"}, optional
        The unit of numeric time stamps, by default that in the column's name.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read a date such as 01/02/24.
    decimal : {".", ","}, optional
        The decimal mark.
    separator : str, optional
        One character, or "tab" or "space".
    encoding : str, optional
        Any text encoding that Python knows.

    Returns
    -------
    Log
        Its ``notes`` report gaps, missing values and uneven sampling.

    Raises
    ------
    ValueError
        If the file cannot be read or is ambiguous. The message names the cause.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import ltifdi as fdi
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "flight.csv")
    ...     _ = file.write_text("Flight 12\\nTime [ms];Residual\\n0;0,5\\n100;-0,25\\n200;1,5\\n")
    ...     log = fdi.read_log(file)
    >>> log.dt, log.values.tolist()
    (0.1, [0.5, -0.25, 1.5])
    """
    _check_choice("time_unit", time_unit, list(SECONDS_IN))
    _check_choice("date_order", date_order, ["dmy", "mdy", "ymd"])
    _check_choice("decimal", decimal, [".", ","])
    separator = _checked_separator(separator)
    dt = None if dt is None else positive_number("dt", dt)
    first = -np.inf if start is None else real_number("start", start)
    last = np.inf if stop is None else real_number("stop", stop)
    where = dict(where or {})
    names = [name for name in (column, time, *where) if isinstance(name, str)]

    with reading(path, _MOST_BYTES) as file:
        table = open_table(file, names, encoding, separator, decimal)
        clock = time_columns(table, time, dt)
        conditions = {table.index(str(name), "where"): value for name, value in where.items()}
        signal = signal_column(table, column, {*clock, *conditions})
        columns, notes = table.columns({signal, *clock, *conditions})
        marks = decimal, _mark_of_file(table)

        keep = np.ones(len(columns[signal].cells), dtype=bool)
        for index, value in conditions.items():
            keep &= _matches(columns[index], value, marks)
        if clock:
            seconds = _seconds([columns[i] for i in clock], marks, time_unit, date_order)
            notes += _unstamped_note(columns[signal], keep & np.isnan(seconds))
        else:
            # Rounded, or stop=0.3 would leave out the sample at 3 * 0.1.
            seconds = np.round(np.arange(len(keep)) * (dt or np.nan), 12)
        keep &= (seconds >= first) & (seconds <= last)
        if keep.sum() < 2:
            raise FileError(f"A log needs two rows or more, and {keep.sum()} were selected.")
        values = np.full(len(keep), np.nan)
        values[keep] = parse_numbers(columns[signal].take(keep), *marks)
        if clock:
            keep, remarks = _rows_at_own_rate(keep, values)
            notes += remarks
            _refuse_disorder(columns[clock[-1]].take(keep), seconds[keep])
        try:
            name = columns[signal].name
            return Log(values[keep], time=seconds[keep], dt=dt, name=name, notes=tuple(notes))
        except ValueError as error:
            raise FileError(str(error)) from None


def _check_choice(name: str, value: str | None, choices: list[str]) -> None:
    if value is not None and value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices)}, not {value!r}.")


def _checked_separator(separator: str | None) -> str | None:
    if separator is None:
        return None
    character = _SEPARATOR_NAMES.get(separator, separator)
    if len(character) != 1 or character in '"\r\n':
        raise ValueError(f"separator must be one character, 'tab' or 'space', not {separator!r}.")
    return character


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
