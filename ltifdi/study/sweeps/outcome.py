"""One point of a sweep, as a worker evaluates it."""

import dataclasses
import numbers
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..._work import current_call, may_sample

Analysis = Callable[..., Any]
Point = dict[str, Any]
Cell = bool | int | float | str

# These warnings concern programmers, and are kept out of results.
ABOUT_CODE = (DeprecationWarning, PendingDeprecationWarning, ResourceWarning)


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What a point gave. It holds only plain data, so that it can be sent and stored."""

    values: dict[str, Cell]
    error: str = ""
    warning: str = ""


@dataclasses.dataclass(frozen=True)
class AtEffort:
    """An analysis with its sweep's effort in any thread or process, and no bar of its own."""

    analysis: Analysis
    effort: float

    def __call__(self, /, **point: Any) -> Any:
        call = may_sample(lambda **_: self.analysis(**point))
        return call(effort=self.effort / current_call().effort, progress=False)


def evaluate(analysis: Analysis, point: Point) -> Outcome:
    """Run `analysis` at `point`, recording its error and warnings instead of raising them."""
    with _CONDITIONS.applied() as caught:
        try:
            values, error = _cells(analysis(**point)), ""
        except (Exception, SystemExit) as failure:
            values, error = {}, f"{type(failure).__name__}: {failure}"
    return Outcome(values, error, " ".join(dict.fromkeys(caught)))


def as_cell(value: Any) -> Cell | None:
    """Return `value` as a plain number or text, or None if it is neither."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if isinstance(value, numbers.Real) else None


def _cells(result: Any) -> dict[str, Cell]:
    """Pick the numbers and text out of whatever an analysis returned."""
    if as_cell(result) is not None:
        members = {"value": result}
    elif hasattr(result, "items"):
        members = dict(result.items())
    elif hasattr(result, "_asdict"):
        members = result._asdict()
    else:
        fields = dataclasses.fields(result) if dataclasses.is_dataclass(result) else ()
        names = ("probability", "lower", "upper", *(field.name for field in fields))
        members = {name: getattr(result, name, None) for name in names if name[0] != "_"}
    cells: dict[str, Cell] = {}
    for name, member in members.items():
        if (cell := as_cell(member)) is not None:
            cells[str(name)] = cell
        elif isinstance(result, Mapping) and hasattr(member, "probability"):
            for part, cell in _cells(member).items():
                cells[str(name) if part == "probability" else f"{name}_{part}"] = cell
    if not cells:
        raise TypeError(
            f"The analysis returned a {type(result).__name__}. "
            "Return a number, a dict of numbers, or a result such as that of false_alarm."
        )
    return cells


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Find the BLAS libraries. That is slow, and only an import can add one."""
    return ThreadpoolController()


class _Conditions:
    """One BLAS thread, for the same digits on any executor, and warnings kept by point.

    Both settings are process-wide, so the first thread in applies them and the last restores them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._caught: dict[int, list[list[str]]] = {}
        self._settings = ExitStack()

    @contextmanager
    def applied(self) -> Iterator[list[str]]:
        thread = threading.get_ident()
        caught: list[str] = []
        with self._lock:
            if not self._caught:
                self._apply()
            self._caught.setdefault(thread, []).append(caught)
        try:
            yield caught
        finally:
            with self._lock:
                self._caught[thread].pop()
                if not self._caught[thread]:
                    del self._caught[thread]
                if not self._caught:
                    self._settings.close()

    def _apply(self) -> None:
        self._settings.enter_context(_thread_pools(len(sys.modules)).limit(limits=1))
        self._settings.enter_context(warnings.catch_warnings())
        show_elsewhere = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
            if points := self._caught.get(threading.get_ident()):
                points[-1].append(f"{category.__name__}: {message}")
            else:
                show_elsewhere(message, category, *place)

        warnings.showwarning = show  # type: ignore[assignment]
        warnings.simplefilter("always")
        for category in ABOUT_CODE:
            warnings.simplefilter("ignore", category)


_CONDITIONS = _Conditions()
