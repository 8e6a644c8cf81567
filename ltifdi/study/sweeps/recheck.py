"""Whether the finished points of a checkpoint still hold, by computing a few of them again.

No digest can see all that an analysis depends on, but the same call gives the same digits.
"""

import math
import warnings
from collections.abc import Iterator
from typing import Any

from ... import __version__
from ..wording import listing
from .checkpoint import Checkpoint
from .fingerprint import fingerprint
from .outcome import Cell, Outcome, Point
from .result import rank_of, ranked_by
from .workers import Evaluator

_ROUND_OFF = 1e-9
# Two releases' estimates, each within the default rtol of the truth, with room to spare.
_BETWEEN_RELEASES = 0.03


def recheck(
    store: Checkpoint, points: dict[str, Point], value: str | None, evaluate_all: Evaluator
) -> None:
    """Refuse the checkpoint unless a sample of `points`, which it holds, comes out the same."""
    sample = {name: points[name] for name in _sample(points, store.finished, value)}
    same_release = store.release == __version__

    def differences() -> tuple[dict[str, Outcome], dict[str, list[str]]]:
        fresh: dict[str, Outcome] = {}
        evaluate_all(sample, fresh.__setitem__)
        return fresh, {n: _changed(store.finished[n], fresh[n], same_release) for n in sample}

    first, changed = differences()
    if any(changed.values()):
        # A timing or an unseeded draw differs at every call, and so says nothing.
        second, changed = differences()
        erratic = {
            cell
            for name in sample
            if first[name].values and second[name].values
            for cell in _changed(first[name], second[name], same_release=True)
        }
        for name, cells in changed.items():
            if stale := [cell for cell in cells if cell not in erratic]:
                raise store.refusal(
                    _complaint(sample[name], stale[0], store.finished[name], second[name])
                )
        if erratic:
            warnings.warn(
                f"{store.path}: The analysis gives another {listing(sorted(erratic))} at each "
                "call, so the stored values could not be checked. Seed its random numbers.",
                stacklevel=5,
            )
    if not same_release and any(_changed(store.finished[n], first[n], True) for n in sample):
        warnings.warn(
            f"{store.path}: Its points are from ltifdi {store.release}. Those that were computed "
            "again agree only within the error of sampling. Delete it to compute them all anew.",
            stacklevel=5,
        )


def _sample(points: dict[str, Point], stored: dict[str, Outcome], value: str | None) -> list[str]:
    """Choose the first and last points, the extreme and middle values, and one for each object.

    A point's name does not show that such an object as a function is still the same one.
    """
    names = list(points)
    value = ranked_by([stored[name] for name in names], value)
    # Equal values count once: a probability of 0 or 1 stays so under most changes.
    by_rank = {rank_of(stored[name], value): name for name in names}
    ranked = [by_rank[rank] for rank in sorted(x for x in by_rank if not math.isnan(x))] or names
    chosen = [names[0], names[-1], ranked[0], ranked[len(ranked) // 2], ranked[-1]]
    opaque: dict[int, Any] = {}
    for name in (*chosen, *names):
        known = len(opaque)
        fingerprint(points[name], opaque)
        if len(opaque) > known:
            chosen.append(name)
    return list(dict.fromkeys(chosen))


def _changed(old: Outcome, new: Outcome, same_release: bool) -> list[str]:
    """Name the results that disagree. Another release samples other digits, and may add results."""
    if same_release:
        names = old.values | new.values
        return [n for n in names if not _close(old.values.get(n), new.values.get(n), _ROUND_OFF)]
    intervals = dict(_intervals(old))
    fresh = dict(_intervals(new))
    changed = []
    for prefix, (lower, upper) in intervals.items():
        low, high = fresh.get(prefix, (math.inf, -math.inf))
        start, end = max(lower, low), min(upper, high)
        if start > end and not _close(start, end, _ROUND_OFF):
            changed.append(f"{prefix}upper")
    # An interval speaks for the whole result that it belongs to.
    others = [n for n in old.values if not f"{n}_".startswith(tuple(intervals))]
    return changed + [
        n for n in others if not _close(old.values[n], new.values.get(n), _BETWEEN_RELEASES)
    ]


def _intervals(outcome: Outcome) -> Iterator[tuple[str, tuple[float, float]]]:
    for name, lower in outcome.values.items():
        if name == "lower" or name.endswith("_lower"):
            upper = outcome.values.get(f"{(prefix := name.removesuffix('lower'))}upper")
            if isinstance(lower, float) and isinstance(upper, float) and lower <= upper:
                yield prefix, (lower, upper)


def _close(old: Cell | None, new: Cell | None, tolerance: float) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=tolerance) or (math.isnan(old) and math.isnan(new))
    return old == new


def _complaint(point: Point, cell: str, old: Outcome, new: Outcome) -> str:
    place = ", ".join(f"{name}={item!r:.40}" for name, item in point.items())
    now = new.error or repr(new.values.get(cell))
    return (
        "It belongs to a different sweep: the analysis or its data have changed. "
        f"At {place} it holds {cell}={old.values.get(cell)!r}, and the analysis now gives {now}."
    )
