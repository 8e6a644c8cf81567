"""A sweep under way: what is finished, where it is stored, and who is told."""

import inspect
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ..._work import current_call
from ..progress import progress_bar
from .checkpoint import Checkpoint
from .fingerprint import fingerprint
from .outcome import Analysis, AtEffort, Outcome, Point
from .recheck import recheck
from .result import ranked_by
from .workers import evaluator

Progress = bool | Callable[[int, int], None]
Run = Callable[[list[Point]], list[Outcome]]


def check_analysis(analysis: Analysis, names: Iterable[Any], worst: str) -> None:
    """Refuse at once what would fail at every point."""
    if worst not in ("max", "min"):
        raise ValueError(f"worst must be 'max' or 'min', not {worst!r}.")
    if not callable(analysis):
        raise TypeError(f"analysis must be a function of the parameters, not {analysis!r}.")
    parameters = dict.fromkeys(names)
    for name in parameters:
        if not isinstance(name, str) or name in ("error", "warning"):
            raise ValueError(f"{name!r} cannot name a parameter. Use other text.")
    try:
        inspect.signature(analysis).bind(**parameters)
    except TypeError as error:
        raise TypeError(
            f"The analysis cannot be called with the keywords {', '.join(parameters)}: {error}."
        ) from None
    except ValueError:
        pass  # Compiled functions may have no signature.


@contextmanager
def session(
    analysis: Analysis,
    plan: Any,
    total: int,
    *,
    value: str | None,
    executor: Any,
    scheduler: str | None,
    workers: int | None,
    checkpoint: str | os.PathLike[str] | None,
    key: str | None,
    retry_failed: bool,
    progress: Progress,
) -> Iterator[Run]:
    """Yield a function from points to their outcomes. `plan` is whatever fixes the points."""
    if checkpoint is None and (key is not None or retry_failed):
        warnings.warn("key and retry_failed do nothing without a checkpoint.", stacklevel=5)
    analysis = AtEffort(analysis, current_call().effort)
    with ExitStack() as stack:
        evaluate_all = stack.enter_context(evaluator(analysis, executor, scheduler, workers))
        store, finished = None, {}
        if checkpoint is not None:
            store = stack.enter_context(Checkpoint(checkpoint, plan, key))
            finished = {k: v for k, v in store.finished.items() if not (retry_failed and v.error)}
        advance = stack.enter_context(_meter(progress, total))

        unchecked, occurrences, rechecked = value, Counter[str](), False

        def name_of(point: Point) -> str:
            # Points that a digest cannot tell apart may still differ, so each is run.
            digest = fingerprint(point)
            occurrences[digest] += 1
            return digest if occurrences[digest] == 1 else f"{digest}-{occurrences[digest]}"

        def record(name: str, outcome: Outcome) -> None:
            nonlocal unchecked
            finished[name] = outcome
            if store is not None:
                store.record(name, outcome)
            advance(1)
            if unchecked and outcome.values:
                ranked_by([outcome], unchecked)  # A misspelt name should not cost a whole sweep.
                unchecked = None

        def run(points: list[Point]) -> list[Outcome]:
            nonlocal rechecked
            named = {name_of(point): point for point in points}
            if store is not None and not rechecked:
                stored = {n: p for n, p in named.items() if n in finished and finished[n].values}
                if rechecked := bool(stored):
                    recheck(store, stored, value, evaluate_all)
            waiting = {name: point for name, point in named.items() if name not in finished}
            advance(len(points) - len(waiting))
            evaluate_all(waiting, record)
            return [finished[name] for name in named]

        yield run


@contextmanager
def _meter(progress: Progress, total: int) -> Iterator[Callable[[int], Any]]:
    """Yield a function that counts finished points."""
    if not callable(progress):
        with progress_bar(total, progress, unit="point") as bar:
            yield bar.update
        return
    current_call().status.has_bar = True  # The caller's function stands in for it.
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        progress(done, total)

    yield advance
