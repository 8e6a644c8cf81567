"""What is asked of a log of any format, and what comes back."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from ..files import FileError
from ..wording import listing
from .numbers import marks_that_fit

_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}


@dataclass(frozen=True)
class Selection:
    """The options of `read_log` that choose the rows and their times, once checked."""

    time: str | int | Literal[False] | None = None
    dt: float | None = None
    where: dict[Any, Any] = field(default_factory=dict)
    start: float = -np.inf
    stop: float = np.inf
    time_unit: str | None = None
    date_order: str | None = None

    def in_span(self, seconds: np.ndarray) -> np.ndarray:
        """Tell which times lie from `start` to `stop`."""
        return (seconds >= self.start) & (seconds <= self.stop)


class Samples(NamedTuple):
    """One signal as it was read."""

    name: str
    values: np.ndarray
    seconds: np.ndarray
    notes: list[str]


def counted_seconds(count: int, dt: float | None) -> np.ndarray:
    """Return the times of rows without stamps."""
    if dt is None:
        raise FileError("Without time stamps, set dt to the sample time in seconds.", "dt")
    # Rounded, or stop=0.3 would leave out the sample at 3 * 0.1.
    return np.round(np.arange(count) * dt, 12)


def require_two(keep: np.ndarray) -> None:
    """Refuse a selection that is too short to have a sample time."""
    if keep.sum() < 2:
        raise FileError(f"A log needs two rows or more, and {keep.sum()} were selected.")


def spelling(value: Any) -> str:
    """Return a value of `where`, or a cell, in the form in which they are compared."""
    text = str(value).strip().casefold()
    return _TRUTH.get(text, text)


def as_number(value: Any) -> float:
    """Return a value of `where` as a number, or NaN."""
    try:
        return float(spelling(value)) if marks_that_fit(spelling(value)) else np.nan
    except ValueError:
        return np.nan


def never(name: str, value: Any, held: list[Any]) -> FileError:
    """Return the error for a condition that no row meets."""
    shown = [f"{item:.12g}" if isinstance(item, float) else str(item) for item in held]
    return FileError(f"Column {name!r} is never {value!r}. It holds {listing(shown, 8)}.", "where")
