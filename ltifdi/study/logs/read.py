"""From a file of any format to a Log."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..._checks import positive_number, real_number
from ...residuals.fitting.log import Log
from ..files import FileError, reading
from ..wording import listing
from .autopilot import AutopilotLog, field_of
from .cells import SPACES
from .difference import difference
from .messages import read_messages
from .selection import Selection
from .table import open_table
from .tabular import TabularLog
from .times import SECONDS_IN

_MOST_BYTES = 4 * 10**9
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}


def read_log(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    minus: str | int | None = None,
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
    """Read one signal from a table in a text file, or from a PX4 or ArduPilot log.

    The format, encoding, separator, decimal mark, title rows and form of the time stamps are found
    from the file. Where it is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        The file. A binary ``.ulg`` or ``.bin`` log needs ``pip install "ltifdi[logs]"``.
    column : str or int, optional
        The signal's name in any letter case, or its number from 1. By default the only signal,
        or the only one with "residual" in its name. In an autopilot's log it is written
        ``"BARO.Press"``, or ``"BARO[1].Press"`` for one instance; `log_signals` lists them.
    minus : str or int, optional
        A second signal to subtract. Each sample of the slower of the two is paired with the
        nearest sample of the other, and a note says how far apart they were.
    time : str, int or False, optional
        The time column, by default found by its name. False ignores the time stamps.
    dt : float, optional
        The sample time in seconds. Required if there is no time column.
    where : mapping, optional
        Keep only the rows in which these columns have these values. A signal of another message,
        such as ``"MODE.Mode"``, keeps its value until its next sample.
    start, stop : float, optional
        Keep only the rows within these times, in seconds. Dates count from the first row, and an
        autopilot's time from its start.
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
        Its ``notes`` report gaps, missing values, uneven sampling, and whatever was passed over.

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
    selection = Selection(
        time=time,
        dt=None if dt is None else positive_number("dt", dt),
        where=dict(where or {}),
        start=-np.inf if start is None else real_number("start", start),
        stop=np.inf if stop is None else real_number("stop", stop),
        time_unit=time_unit,
        date_order=date_order,
    )
    names = [name for name in (column, minus, time, *selection.where) if isinstance(name, str)]
    with reading(path, _MOST_BYTES) as file:
        source = _open(file, names, decimal, separator, encoding)
        if date_order and isinstance(source, AutopilotLog):
            raise FileError("An autopilot's log has no dates. Leave out date_order.", "date_order")
        samples = source.samples(column, selection, "column")
        if minus is not None:
            samples = difference(samples, source.samples(minus, selection, "minus"))
        name, values, seconds, notes = samples
        try:
            return Log(values, time=seconds, dt=selection.dt, name=name, notes=tuple(notes))
        except ValueError as error:
            raise FileError(str(error)) from None


def log_signals(
    path: str | os.PathLike[str],
    *,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """List the signals that `read_log` can read from a file.

    Parameters
    ----------
    path : str or path
        The file.
    decimal, separator, encoding : str, optional
        As for `read_log`.

    Returns
    -------
    DataFrame
        One row a signal, indexed by the name that `read_log` takes. For an autopilot's log the
        columns are the number of ``samples``, the sample time ``dt`` in seconds, and the ``unit``
        if the log states it. For a table they are the ``column`` number and its ``first`` value.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import ltifdi as fdi
    >>> text = "FMT, 130, 15, BARO, Qf, TimeUS,Alt\\nBARO, 0, 2.5\\nBARO, 100000, 2.6\\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "flight.log")
    ...     _ = file.write_text(text)
    ...     fdi.log_signals(file)
              samples   dt unit
    signal
    BARO.Alt        2  0.1
    """
    with reading(path, _MOST_BYTES) as file:
        source = _open(file, [], decimal, separator, encoding)
        if isinstance(source, TabularLog):
            headings = ["column", "first"]
        else:
            headings = ["samples", "dt", "unit"]
            for note in source.notes:
                warnings.warn(f"{file}: {note}", stacklevel=2)
        return pd.DataFrame(source.signals(), columns=["signal", *headings]).set_index("signal")


def _open(
    file: Path, names: list[str], decimal: str | None, separator: str | None, encoding: str | None
) -> AutopilotLog | TabularLog:
    """Open a file in which the signals called `names` will be looked for."""
    _check_choice("decimal", decimal, [".", ","])
    separator = _checked_separator(separator)
    if contents := read_messages(file, map(field_of, names), encoding):
        if decimal or separator:
            raise FileError("An autopilot's log needs no decimal or separator. Leave them out.")
        return AutopilotLog(*contents)
    return TabularLog(open_table(file, names, encoding, separator, decimal))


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
