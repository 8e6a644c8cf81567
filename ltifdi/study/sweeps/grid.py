"""An analysis at every point of a grid."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._work import may_sample
from .outcome import Analysis, Point
from .result import SweepResult, tabulate
from .session import Progress, check_analysis, session

MOST_POINTS = 1_000_000


@may_sample
def sweep(
    analysis: Analysis,
    grid: Mapping[str, Any] | Iterable[Mapping[str, Any]] | pd.DataFrame,
    *,
    value: str | None = None,
    worst: str = "max",
    workers: int | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    key: str | None = None,
    retry_failed: bool = False,
    effort: float = 1.0,
    progress: Progress = True,
) -> SweepResult:
    """Run an analysis at every point of a grid, on all cores.

    A point that fails is recorded and the rest go on. The table does not depend on the number
    or the kind of workers.

    Parameters
    ----------
    analysis : callable
        Called with the parameters as keywords. It returns a number, a result such as that of
        `false_alarm`, or a dict of either.
    grid : mapping, list of mappings or DataFrame
        The values of each parameter, of which every combination is run; or the points themselves.
        A single value, such as a system or a dict, is held fixed.
    value : str, optional
        The result that ranks the points: by default ``probability``, ``mean`` or the first number.
    worst : {"max", "min"}, optional
        Which end of `value` is worst.
    workers : int, optional
        How many processes to start, by default one per core. 1 runs in this process.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run instead. It is left open.
    scheduler : str, optional
        The address of a Dask scheduler on which to run instead.
    checkpoint : str or path, optional
        A file that keeps each point as it finishes. The same call resumes from it, after
        computing a few of its points again. It is refused if they or the grid have changed.
    key : str, optional
        Identifies the analysis. A checkpoint that was begun without this key is refused.
    retry_failed : bool, optional
        Run again the points that the checkpoint records as failed.
    effort : float, optional
        Multiplies the work limit of every estimate that the analysis makes.
    progress : bool or callable, optional
        Whether long work in a terminal shows a bar, or a function to call with ``(done, total)``.

    Returns
    -------
    SweepResult

    Examples
    --------
    >>> import ltifdi as fdi
    >>> def deviation(pole, gain):
    ...     return gain / (1 - pole**2) ** 0.5
    >>> fdi.sweep(deviation, {"pole": [0.0, 0.6, 0.8], "gain": [1, 3]}, workers=1)
    Sweep of 6 points
      worst value found  5
      at pole            0.8
      at gain            3
    """
    points = _points(grid)
    check_analysis(analysis, points[0], worst)
    with session(
        analysis,
        points,
        len(points),
        value=value,
        executor=executor,
        scheduler=scheduler,
        workers=workers,
        checkpoint=checkpoint,
        key=key,
        retry_failed=retry_failed,
        progress=progress,
    ) as run:
        outcomes = run(points)
    return tabulate(points, outcomes, value, worst, searched=False)


def _points(grid: Any) -> list[Point]:
    if isinstance(grid, Mapping):
        axes = [_axis(name, values) for name, values in grid.items()]
        _check_count(math.prod(map(len, axes)))
        points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]
    else:
        rows = grid.to_dict("records") if isinstance(grid, pd.DataFrame) else grid
        points = _axis("grid", rows)
        _check_count(len(points))
        if not all(isinstance(p, Mapping) and set(p) == set(points[0]) for p in points):
            raise TypeError(
                "grid must map each parameter to its values, or be a list of points that all "
                "map the same parameters to one value each."
            )
    if not points[0]:
        raise ValueError("grid has no parameters.")
    return [{name: _plain(point[name]) for name in points[0]} for point in points]


def _axis(name: str, values: Any) -> list[Any]:
    """List the values of one parameter. A single value is held fixed."""
    # A StateSpace can be indexed, which is enough for np.iterable.
    several = isinstance(values, Iterable) and np.iterable(values)
    if isinstance(values, str | bytes | Mapping) or not several:
        return [values]
    listed = list(itertools.islice(values, MOST_POINTS + 1))
    if not listed:
        raise ValueError(f"{name} has no values.")
    return listed


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _check_count(count: int) -> None:
    if count > MOST_POINTS:
        raise ValueError(
            f"The grid has more than {MOST_POINTS:,} points, the limit. "
            "Use a coarser one, or search it with worst_case."
        )
