"""Cells of samples, within each of which every hazard is taken as constant."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...numerics.arrays import Floats, Ints

_EVERY_SAMPLE_UP_TO = 2000
_MOST_CELLS = 8000


@dataclass(frozen=True, eq=False)
class Grid:
    """Cell ``i`` holds the samples after ``edges[i]`` up to ``edges[i + 1]``.

    The first `cells` make up the window. Those beyond serve deadlines that run past its end.
    """

    edges: Ints
    cells: int
    exact: bool
    phase_starts: Ints = field(default_factory=lambda: np.zeros(1, dtype=np.int64))

    @property
    def window(self) -> Ints:
        return self.edges[: self.cells + 1]

    def coarser(self) -> list[Ints]:
        """Index two staggered grids of half the density, which keep the one-sample cells.

        The first pairs the cells from the end, where they are longest.
        """
        index = np.arange(self.cells + 1)
        single = np.diff(self.window) == 1
        kept = np.append(single, True) | np.append(True, single)
        return [index[kept | (index[::-1] % 2 == parity)] for parity in (0, 1)]


def one_cell(steps: int, overrun: int) -> Grid:
    """Return the grid that is exact when no hazard changes."""
    return Grid(np.array([0, steps, 2 * steps + overrun]), 1, exact=True)


def graded(
    steps: int,
    overrun: int,
    lives: Sequence[Callable[[Ints], Floats]],
    phase_starts: Ints,
    rtol: float,
) -> Grid:
    """Return cells that grow with time, but are split wherever a part is likely to fail.

    Each of `lives` gives the cumulative hazard after some numbers of samples. The first sample of
    each phase has a cell of its own.
    """
    density = int(min(max(128, 4 / np.sqrt(rtol)), _MOST_CELLS / np.log(steps + overrun + 1)))
    if steps <= _EVERY_SAMPLE_UP_TO:
        edges: Ints = np.arange(steps + 1)
    else:
        edges = np.union1d(np.arange(density), _geometric(density, steps, density))
        edges = np.union1d(edges, np.r_[phase_starts, phase_starts + 1])
        for life in lives:
            edges = _split_heavy(edges, life, 8 / density)
    cells = len(edges) - 1
    if overrun:
        # A cell much shorter than its age would lose its hazard in the difference of two sums.
        edges = np.union1d(
            edges, _geometric(steps, steps + max(overrun, steps // density), density)
        )
    return Grid(edges, cells, cells == steps, phase_starts)


def _geometric(first: int, last: int, density: int) -> Ints:
    count = int(density * np.log(last / first)) + 2
    return np.geomspace(first, last, count).round().astype(np.int64)


def _split_heavy(edges: Ints, life: Callable[[Ints], Floats], share: float) -> Ints:
    while True:
        failed = np.maximum.accumulate(-np.expm1(-life(edges)))  # Rounding may make it dip.
        heavy = (np.diff(failed) > share * failed[-1]) & (np.diff(edges) > 1)
        if not heavy.any():
            return edges
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[heavy] // 2)
