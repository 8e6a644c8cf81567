"""A search for the worst case in a box of parameters."""

import itertools
import os
from collections.abc import Collection, Generator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import qmc

from ..._checks import real_number, whole_number
from ..._work import may_sample
from .grid import MOST_POINTS
from .outcome import Analysis, Outcome, Point
from .result import SweepResult, rank_of, ranked_by, tabulate
from .session import Progress, check_analysis, session

# Positions are in the unit cube. Fixed batches keep the path the same on any number of workers.
Position = tuple[float, ...]
_CLIMBERS = 3
_FIRST_STEP = 0.25
_LAST_STEP = 2.0**-16


@may_sample
def worst_case(
    analysis: Analysis,
    box: Mapping[str, tuple[float, float]],
    *,
    evaluations: int = 200,
    logarithmic: Collection[str] = (),
    rng: int = 0,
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
    """Search a box of uncertain parameters for the worst case.

    The answer is the worst point found, not a bound: a narrow peak can be missed. The search tries
    the centre, the corners and a Halton sample, then climbs from the worst of them. It only
    compares values, so probabilities of any size need no scaling.

    Parameters
    ----------
    analysis : callable
        As for `sweep`.
    box : mapping
        The ``(low, high)`` range of each parameter.
    evaluations : int, optional
        The most points to evaluate.
    logarithmic : collection of str, optional
        The parameters to search on a logarithmic scale.
    rng : int, optional
        The seed of the sample.
    value, worst, workers, executor, scheduler, checkpoint, key, retry_failed, effort, progress
        As for `sweep`.

    Returns
    -------
    SweepResult
        Every point tried, in order.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> def gain(frequency, damping):
    ...     return 1 / abs(1 - frequency**2 + 2j * damping * frequency)
    >>> found = fdi.worst_case(gain, {"frequency": (0, 2), "damping": (0.1, 0.5)}, workers=1)
    >>> round(found.worst["value"], 2), found.worst["damping"]
    (5.03, 0.1)
    """
    ranges = _ranges(box, [logarithmic] if isinstance(logarithmic, str) else logarithmic)
    check_analysis(analysis, ranges, worst)
    budget, seed = whole_number("evaluations", evaluations), whole_number("rng", rng, least=0)
    if budget > MOST_POINTS:
        raise ValueError(f"evaluations must be at most {MOST_POINTS:,}, not {budget:,}.")
    free = [name for name, span in ranges.items() if span.low < span.high]
    points: list[Point] = []
    outcomes: list[Outcome] = []
    badness: dict[Position, float] = {}
    with session(
        analysis,
        (ranges, seed),
        budget,
        value=value,
        executor=executor,
        scheduler=scheduler,
        workers=workers,
        checkpoint=checkpoint,
        key=key,
        retry_failed=retry_failed,
        progress=progress,
    ) as run:
        for proposal in _proposals(len(free), budget, seed, badness):
            batch = [p for p in dict.fromkeys(proposal) if p not in badness][: budget - len(points)]
            shares = [dict(zip(free, position, strict=True)) for position in batch]
            new = [{n: span.at(share.get(n, 0)) for n, span in ranges.items()} for share in shares]
            points += new
            outcomes += (results := run(new))
            value = ranked_by(outcomes, value)
            for position, outcome in zip(batch, results, strict=True):
                rank = rank_of(outcome, value) * (1 if worst == "max" else -1)
                badness[position] = -np.inf if np.isnan(rank) else rank
            if len(points) == budget:
                break
    return tabulate(points, outcomes, value, worst, searched=True)


@dataclass(frozen=True)
class _Range:
    low: float
    high: float
    logarithmic: bool

    def at(self, share: float) -> float:
        if self.logarithmic:
            inside = self.low ** (1 - share) * self.high**share
        else:
            inside = self.low * (1 - share) + self.high * share
        return min(max(inside, self.low), self.high)


def _ranges(box: Any, logarithmic: Collection[str]) -> dict[str, _Range]:
    if not isinstance(box, Mapping) or not box:
        raise TypeError("box must map each parameter to its (low, high).")
    if unknown := sorted(set(logarithmic) - set(box)):
        raise ValueError(f"logarithmic names {unknown[0]!r}, which is not in the box.")
    ranges = {}
    for name, ends in box.items():
        if np.shape(ends) != (2,):
            raise ValueError(f"The range of {name} must be (low, high), not {ends!r}.")
        low, high = (real_number(f"Each end of {name}", end) for end in ends)
        if low > high:
            raise ValueError(f"The range of {name} runs from {low:g} down to {high:g}. Swap them.")
        if name in logarithmic and low <= 0:
            raise ValueError(f"A logarithmic range must be positive, but {name} starts at {low:g}.")
        ranges[name] = _Range(low, high, name in logarithmic)
    return ranges


def _proposals(
    size: int, budget: int, seed: int, badness: dict[Position, float]
) -> Generator[list[Position], None, None]:
    """Yield batches of positions. The caller enters each in `badness` before the next."""
    centre = (0.5,) * size
    if not size:
        yield [centre]
        return
    sampler = qmc.Halton(size, rng=seed)
    corners = list(itertools.product((0.0, 1.0), repeat=size)) if 2**size <= budget / 3 else []
    yield [centre, *corners, *map(tuple, sampler.random(budget // 4).tolist())]
    # One step to each face shows the way to the worst corner, however many corners there are.
    yield (faces := _neighbours(centre, 0.5))
    pairs = zip(faces[::2], faces[1::2], strict=True)
    yield [tuple(float(badness[high] > badness[low]) for low, high in pairs)]

    steps = dict.fromkeys(_far_apart(badness), _FIRST_STEP)
    while steps:
        # The rest of the budget goes to the leader alone, so that it converges.
        leaders = sorted(steps, key=badness.__getitem__, reverse=True)
        climbers = leaders if len(badness) < 0.6 * budget else leaders[:1]
        yield [near for start in climbers for near in _neighbours(start, steps[start])]
        for start in climbers:
            step = steps.pop(start)
            best = max([start, *_neighbours(start, step)], key=badness.__getitem__)
            if best != start or step > _LAST_STEP:
                steps.setdefault(best, step if best != start else step / 2)


def _neighbours(position: Position, step: float) -> list[Position]:
    """List the positions one step down and up each axis, kept inside the cube."""
    return [
        (*position[:axis], min(max(share + move, 0.0), 1.0), *position[axis + 1 :])
        for axis, share in enumerate(position)
        for move in (-step, step)
    ]


def _far_apart(badness: dict[Position, float]) -> list[Position]:
    """Choose the worst positions that are not on top of one another."""
    chosen: list[Position] = []
    for position in sorted(badness, key=badness.__getitem__, reverse=True):
        if len(chosen) == _CLIMBERS or badness[position] == -np.inf:
            break
        if all(abs(np.subtract(position, other)).max() > _FIRST_STEP for other in chosen):
            chosen.append(position)
    return chosen
