"""Which columns of a log hold the time and the signal."""

import re
from itertools import pairwise

from ..files import FileError
from ..wording import listing
from .layout import Layout
from .numbers import marks_that_fit
from .table import Table
from .times import is_date, is_instant, names_date, names_time, words

# mavlogdump puts its own clock before the autopilot's, which is the one that timed the samples.
_MAVLOGDUMP_CLOCKS = {("timestamp", "timeus"), ("timestamp", "timems")}
_PX4_NAME = re.compile(r"timestamp_sample|\w+_timestamp_relative")


def is_from_px4(layout: Layout) -> bool:
    """Tell whether the names are those of ulog2csv, whose stamps are in microseconds."""
    first, *others = (name.casefold() for name in layout.names)
    return first == "timestamp" and any(map(_PX4_NAME.fullmatch, others))


def time_columns(
    table: Table, time: str | int | None, dt: float | None
) -> tuple[list[int], list[int]]:
    """Return the time column, after its date column if any; and all that hold a time."""
    if time is False:
        return [], []
    names = table.layout.names
    firsts = [
        next((cell for cell in cells if any(map(str.isdigit, cell))), "")
        for cells in zip(*table.layout.sample, strict=True)
    ]
    dates = [
        index
        for index, cell in enumerate(firsts)
        if not is_instant(cell) and not marks_that_fit(cell)
        if is_date(cell) or names_date(names[index])
    ]
    if time is not None:
        found = [table.index(str(time), "time")]
    else:
        stamped = [i for i, cell in enumerate(firsts) if is_instant(cell)]
        named = [i for i, name in enumerate(names) if names_time(name) and i not in dates]
        found = sorted(i for i in {*stamped, *named} if firsts[i]) or dates
    if not found and dt is None and not table.layout.labview:
        raise FileError(
            f"None of the columns {listing(names)} is named as the time. "
            "Set time to the one that is, or dt to the sample time in seconds.",
            "time",
        )
    chosen = _preferred(table.layout, found)
    is_bare_clock = chosen and ":" in firsts[chosen[0]][:3]
    dates = dates[:1] if is_bare_clock else []
    return dates + chosen, dates + found


def _preferred(layout: Layout, clocks: list[int]) -> list[int]:
    names = [layout.names[index].casefold() for index in clocks]
    if len(set(names)) <= 1 and (len(clocks) < 2 or min(b - a for a, b in pairwise(clocks)) > 1):
        return clocks[:1]
    if is_from_px4(layout):
        # The time of sampling is the better one, but stays zero where the driver lacks it.
        sampled = [i for i, name in zip(clocks, names, strict=True) if name == "timestamp_sample"]
        return next(([i] for i in sampled if len(set(layout.cells(i))) == len(layout.sample)), [0])
    if tuple(names) in _MAVLOGDUMP_CLOCKS:
        return clocks[1:]
    raise FileError(
        f"Several columns could be the time: {listing([layout.names[i] for i in clocks])}. "
        "Set time to one.",
        "time",
    )


def own_time_column(table: Table, clock: list[int], signal: int) -> list[int]:
    """Where each signal follows a time column of the same name, return the one for `signal`."""
    names = table.layout.names
    twins = [i for i in range(signal) if clock and names[i] == names[clock[-1]]]
    return [*clock[:-1], twins[-1]] if twins else clock


def signal_column(table: Table, column: str | int | None, taken: set[int], option: str) -> int:
    """Return `column`, else the only residual or the only signal among those not `taken`."""
    if column is not None:
        return table.index(str(column), option)
    names, sample = table.layout.names, table.layout.sample
    free = [index for index in range(len(names)) if index not in taken]
    residuals = [i for i in free if any(word.startswith("resid") for word in words(names[i]))]
    signals = [i for i in free if any(marks_that_fit(row[i]) for row in sample)]
    for found in (residuals, signals):
        if len(found) == 1:
            return found[0]
    if not free:
        raise FileError("There is no column beside the time.")
    raise FileError(
        f"Set column to the one that holds the residual: {listing([names[i] for i in free])}.",
        "column",
    )
