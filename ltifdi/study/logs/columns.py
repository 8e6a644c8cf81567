"""Which columns of a log hold the time and the signal."""

from ..files import FileError
from ..wording import listing
from .numbers import marks_that_fit
from .table import Table
from .times import is_stamp, names_date, names_time, words


def time_columns(table: Table, time: str | int | None, dt: float | None) -> list[int]:
    """Return the time column, after the date column if that stands apart."""
    if time is False:
        if dt is None:
            raise FileError("Without time stamps, set dt to the sample time in seconds.", "dt")
        return []
    names = table.layout.names
    firsts = [
        next((cell for cell in cells if any(map(str.isdigit, cell))), "")
        for cells in zip(*table.layout.sample, strict=True)
    ]
    dates = [
        index
        for index, cell in enumerate(firsts)
        if ":" not in cell and not marks_that_fit(cell)
        if is_stamp(cell) or names_date(names[index])
    ]
    if time is not None:
        found = [table.index(str(time), "time")]
    else:
        stamped = [i for i, cell in enumerate(firsts) if ":" in cell and is_stamp(cell)]
        named = [i for i, name in enumerate(names) if names_time(name) and i not in dates]
        found = sorted(i for i in {*stamped, *named} if firsts[i]) or dates
    if len(found) > 1:
        raise FileError(
            f"Several columns could be the time: {listing([names[i] for i in found])}. "
            "Set time to one.",
            "time",
        )
    if not found and dt is None:
        raise FileError(
            f"None of the columns {listing(names)} is named as the time. "
            "Set time to the one that is, or dt to the sample time in seconds.",
            "time",
        )
    is_bare_clock = found and ":" in firsts[found[0]][:3]
    return dates[:1] + found if is_bare_clock else found


def signal_column(table: Table, column: str | int | None, taken: set[int]) -> int:
    """Return `column`, else the only residual or the only signal among those not `taken`."""
    if column is not None:
        return table.index(str(column), "column")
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
