"""Which columns of a log hold the time and the signal."""

import re
from itertools import pairwise

from ..files import FileError
from ..wording import listing
from .layout import Layout
from .numbers import marks_that_fit
from .table import Table
from .times import is_date, is_instant, names_date, names_time, words

# mavlogdump adds a clock of its own to the autopilot's, which is the one that timed the samples.
_MAVLOGDUMP_CLOCKS = (["timestamp", "timeus"], ["timems", "timestamp"])
_PX4_NAME = re.compile(r"timestampsample|\w+timestamprelative")


def is_from_px4(layout: Layout) -> bool:
    """Tell whether the names are those of ulog2csv, whose stamps are in microseconds."""
    names = list(map(_letters, layout.names))
    return "timestamp" in names and any(map(_PX4_NAME.fullmatch, names))


def _letters(name: str) -> str:
    return "".join(words(name))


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
    """Choose among several time columns where the program that wrote them settles it."""
    names = {_letters(layout.names[index]): index for index in reversed(clocks)}
    if len(names) <= 1 and all(b - a > 1 for a, b in pairwise(clocks)):
        return clocks[:1]
    if is_from_px4(layout) and "timestamp" in names:
        # The time of sampling is the better one, but stays zero where the driver lacks it.
        sampled = names.get("timestampsample", names["timestamp"])
        rises = len(set(layout.cells(sampled))) == len(layout.sample)
        return [sampled if rises else names["timestamp"]]
    if sorted(names) in _MAVLOGDUMP_CLOCKS:
        return [index for name, index in names.items() if name != "timestamp"]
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
    for found in (residuals, signals, free):
        if len(found) == 1:
            return found[0]
    if not free:
        raise FileError("There is no column beside the time.")
    raise FileError(
        f"Set column to the one that holds the residual: {listing([names[i] for i in free])}.",
        "column",
    )
