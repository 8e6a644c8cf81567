"""The difference of two signals, each on its own time stamps."""

import numpy as np

from ...residuals.fitting.log import SAME_RATE, sample_time
from ..files import FileError
from .selection import Samples

# Half a sample, and a quarter for jitter.
_REACH = 0.75


def difference(first: Samples, second: Samples) -> Samples:
    """Pair each sample of the slower signal with the nearest of the other, and subtract.

    Interpolation would average the noise away, and so understate false alarms.
    """
    name = f"{first.name} - {second.name}"
    notes = list(dict.fromkeys(first.notes + second.notes))
    if np.array_equal(first.seconds, second.seconds):
        notes.append("The two signals have the same time stamps.")
        return Samples(name, first.values - second.values, first.seconds, notes)
    swapped = sample_time(second.seconds) > (1 + SAME_RATE) * sample_time(first.seconds)
    slow, fast = (second, first) if swapped else (first, second)
    nearest = np.searchsorted((fast.seconds[1:] + fast.seconds[:-1]) / 2, slow.seconds)
    offsets = abs(fast.seconds[nearest] - slow.seconds)
    paired = offsets <= _REACH * sample_time(fast.seconds)
    if paired.sum() < 2:
        raise FileError(f"{first.name} and {second.name} do not overlap in time.", "minus")
    notes.append(
        f"Each sample of {slow.name} is paired with the nearest of {fast.name}, at most "
        f"{offsets[paired].max():.3g} s away. Left out for want of one: {(~paired).sum()}. "
        f"Paired with the same one as the sample before: {(np.diff(nearest[paired]) == 0).sum()}."
    )
    values = (slow.values - fast.values[nearest])[paired]
    return Samples(name, -values if swapped else values, slow.seconds[paired], notes)
