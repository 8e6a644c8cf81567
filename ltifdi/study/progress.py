"""The progress bar of studies and sweeps."""

from typing import Any

from tqdm import tqdm

_SECONDS_BEFORE_A_BAR = 2


def progress_bar(total: int, wanted: bool, **style: Any) -> tqdm:
    """Return a bar that shows only if `wanted`, in a terminal, and on long work."""
    hidden = None if wanted else True  # None leaves it to whether there is a terminal.
    return tqdm(total=total, disable=hidden, delay=_SECONDS_BEFORE_A_BAR, leave=False, **style)
