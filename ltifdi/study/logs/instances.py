"""Tables in which the rows of several sensors take turns."""

import re
from itertools import pairwise

import numpy as np

from ...residuals.fitting.log import sample_time
from ..files import FileError
from .layout import Layout
from .numbers import Column

_INSTANCE_NAME = re.compile(r"i|c|imu|core|channel|(?:\w+_)?(?:id|instance|sensor)", re.IGNORECASE)
_MOST_INSTANCES = 64


def turn_column(layout: Layout, taken: set[int]) -> int | None:
    """Return a column of a few labels that keep changing, if there is one."""
    found = []
    for index in set(range(len(layout.names))) - taken:
        cells = layout.cells(index)[:200]
        labels = set(cells)
        if 1 < len(labels) <= min(_MOST_INSTANCES, len(cells) / 3) and "" not in labels:
            changes = sum(a != b for a, b in pairwise(cells))
            if changes >= max(2 * len(labels), 0.1 * len(cells)):
                # Prefer a telling name, then a message's name to the numbers that go with it.
                is_named = bool(_INSTANCE_NAME.fullmatch(layout.names[index]))
                found.append((not is_named, not cells[0][:3].isalpha(), len(labels), index))
    return min(found)[-1] if found else None


def check_turns(labels: Column, seconds: np.ndarray | None) -> list[str]:
    """Refuse rows that come from several sensors; return a note if they only may."""
    codes, distinct = labels.labels()
    if not 1 < len(distinct) <= _MOST_INSTANCES:
        return []
    advice = f"Set where to select one, such as {labels.name}={distinct[codes[0]]}."
    if seconds is not None:
        own = [np.diff(seconds[codes == code]) for code in range(len(distinct))]
        # Each sensor keeps its own beat, and the next one's row follows sooner than that.
        if all(len(intervals) and (intervals > 0).mean() > 0.95 for intervals in own):
            beat = min(np.median(intervals) for intervals in own)
            handovers = np.diff(seconds)[np.diff(codes) != 0]
            if np.quantile(handovers, 0.25) < 0.5 * beat / len(distinct):
                raise FileError(
                    f"The rows come from {len(distinct)} sensors or messages in turn, told apart "
                    f"by column {labels.name!r}. {advice}",
                    "where",
                )
    if _INSTANCE_NAME.fullmatch(labels.name):
        return [f"Column {labels.name!r} suggests that the rows mix several sensors. {advice}"]
    return []


def refuse_bunches(seconds: np.ndarray) -> None:
    """Refuse stamps that come in bunches, whose inner spacing would pass for the sample time."""
    intervals = np.diff(seconds)
    if intervals.max() < 10 * intervals.min():
        return
    dt = sample_time(seconds)
    if (intervals > 10 * dt).sum() >= max(5, 0.1 * len(intervals)):
        raise FileError(
            f"The time stamps come in bunches, {dt:g} s apart within each. If the rows mix several "
            "sensors, set where to select one; otherwise set time to false and dt to the sample "
            "time.",
            "where",
        )
