"""The progress bar of studies and sweeps."""

from typing import Any

from tqdm import tqdm

from .._work import SECONDS_BEFORE_A_BAR, current_call, is_watched


def progress_bar(total: int, wanted: bool, **style: Any) -> tqdm:
    """Return a bar that shows only if `wanted`, watched, and on long work.

    It takes the place of the bar that the call under way would draw.
    """
    current_call().status.has_bar |= bool(wanted)
    hidden = not (wanted and is_watched())
    return tqdm(total=total, disable=hidden, delay=SECONDS_BEFORE_A_BAR, leave=False, **style)
