"""The kernels of a preconditioned Crank-Nicolson move. A path is a column."""

from typing import Any

import numpy as np

from ..compiled import compiled


@compiled
def propose(paths: Any, mean: Any, fresh: Any, turn: int, size: float, proposals: Any) -> None:
    """Mix each path with the `fresh` one `turn` columns on, which leaves their law unchanged."""
    rows, count = paths.shape
    kept, added = np.float32(np.sqrt(1 - size * size)), np.float32(size)
    for row in range(rows):
        base = (np.float32(1) - kept) * mean[row]
        old, new, noise = paths[row], proposals[row], fresh[row, turn:]
        for path in range(count):
            new[path] = base + kept * old[path] + added * noise[path]


@compiled
def accept(paths: Any, proposals: Any, accepted: Any) -> None:
    for row in range(len(paths)):
        old, new = paths[row], proposals[row]
        for path in range(len(old)):
            proposed, present = new[path], old[path]
            old[path] = proposed if accepted[path] else present
