"""Physical redundancy: series, parallel, k-out-of-n and any monotone structure function."""

import warnings
from collections.abc import Callable, Iterator, ValuesView
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._checks import whole_number
from .._display import Rows, Tabular, interval_text
from ..detection.window import HOUR, window_seconds
from ..numerics.arrays import Bools, Floats
from .components import Component, check_unique
from .lifetimes import as_lifetime
from .modes import HUGE, failure_count_tails, finite_hazard, sum_of_others
from .results import CAUSES, Estimated

MAX_FUNCTION_PARTS = 20


class Chances(NamedTuple):
    """The probabilities of a part's fates within a window."""

    fails: float
    works: float
    by_one: Floats  # It fails although only one of its innermost parts has, by `CAUSES`.
    hazard: float  # Cumulative, of all those parts together.


@dataclass(frozen=True, repr=False, eq=False)
class Structure(Tabular):
    """Independent parts, and which of them must work.

    Build one with `series`, `parallel`, `k_out_of_n` or `structure_function`.

    Attributes
    ----------
    parts : tuple
        Lifetimes, components, results of systems and other structures.
    kind : str
        A description, such as ``"2 out of 3"``.
    size : int
        The number of components, those of nested structures included.
    """

    parts: tuple[Any, ...]
    kind: str
    size: int
    _works: int | Bools  # How many must work, or the structure function as a table.

    def probability(self, *, duration: float | None = None) -> float:
        """Return the probability of failure within `duration` seconds.

        The default is the window of the results among its parts, or else one hour.
        """
        return chances(self, self._seconds(duration)).fails

    def interval(self, *, duration: float | None = None) -> tuple[float, float]:
        """Return the limits of `probability` that those of the results among its parts give."""
        seconds = self._seconds(duration)
        return chances(self, seconds, "lower").fails, chances(self, seconds, "upper").fails

    def _innermost(self) -> Iterator[Any]:
        for part in self.parts:
            yield from part._innermost() if isinstance(part, Structure) else [part]

    def _seconds(self, duration: float | None = None) -> float:
        windows = [part.duration for part in self._innermost() if isinstance(part, Estimated)]
        seconds = window_seconds(windows[0] if windows and duration is None else duration)
        for window in windows:
            check_window(window, seconds)
        return seconds

    def _table(self) -> tuple[str, Rows]:
        lower, upper = self.interval()
        return f"Structure: {self.kind}", [
            ("components", str(self.size)),
            (f"failure in {self._seconds() / HOUR:.4g} h", f"{self.probability():.4e}"),
            *([("interval", interval_text(lower, upper))] if lower < upper else []),
        ]


def k_out_of_n(k: int, *parts: Any) -> Structure:
    """Return the structure that works while at least `k` of its parts do.

    Parameters
    ----------
    k : int
        From 1 to the number of parts. A triplex with a perfect voter is 2 out of 3.
    *parts : lifetime, float, Component, Structure or result
        Given one by one or as a list. A number is the probability of failing within one hour.
        A result is that of a duplex, triplex or FTC system, or one of a triplex's ``outcomes``.
        Of a `Component`, only the lifetime counts. Each part given is a separate one, so any may
        be repeated except a named component.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> life = fdi.Exponential(1000)
    >>> print(f"{fdi.k_out_of_n(2, life, life, life).probability():.3e}")
    2.995e-06
    """
    members = _checked_parts(parts)
    if whole_number("k", k) > len(members):
        raise ValueError(f"k ({k}) is above the number of parts ({len(members)}).")
    return _structure(members, f"{int(k)} out of {len(members)}", int(k))


def series(*parts: Any) -> Structure:
    """Return the structure that needs all its parts, which are given as for `k_out_of_n`.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> triplex = fdi.k_out_of_n(2, [2.5e-3] * 3)
    >>> print(f"{fdi.series([triplex] * 4).probability():.2e}")
    7.49e-05
    """
    members = _checked_parts(parts)
    return _structure(members, f"series of {len(members)}", len(members))


def parallel(*parts: Any) -> Structure:
    """Return the structure that needs any one of its parts, which are given as for `k_out_of_n`.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> print(f"{fdi.parallel(1e-6, 2e-6).probability():.3e}")
    2.000e-12
    """
    members = _checked_parts(parts)
    return _structure(members, f"parallel of {len(members)}", 1)


def structure_function(works: Callable[[tuple[int, ...]], Any], *parts: Any) -> Structure:
    """Return the structure that a function defines, such as a bridge.

    Parameters
    ----------
    works : callable
        Takes a tuple with 1 for each working part and 0 for each failed one, and tells whether
        the system works. A failure must never mend the system.
    *parts
        At most 20, given as for `k_out_of_n`.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> shared = fdi.structure_function(lambda x: x[0] or (x[1] and x[2]), 0.1, 0.2, 0.3)
    >>> round(shared.probability(), 6)
    0.044
    """
    if not callable(works):
        raise TypeError(f"works must be a function of the parts' states, not {works!r}.")
    members = _checked_parts(parts)
    if len(members) > MAX_FUNCTION_PARTS:
        raise ValueError(
            f"A structure function takes at most {MAX_FUNCTION_PARTS} parts, not {len(members)}. "
            "Nest structures, or use a FaultTree."
        )
    states = product((0, 1), repeat=len(members))
    table = np.array([bool(works(state)) for state in states]).reshape((2,) * len(members))
    for axis in range(table.ndim):
        if (table.take(0, axis) > table.take(1, axis)).any():
            raise ValueError(
                f"The failure of parts[{axis}] can mend the system. In the tuple that works "
                "receives, 1 means working; it must return True if the system works."
            )
    if not table.any():
        raise ValueError("works is false even when every part works.")
    return _structure(members, f"function of {len(members)}", table)


def _checked_parts(parts: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(parts) == 1 and isinstance(parts[0], list | tuple | np.ndarray | Iterator | ValuesView):
        parts = tuple(parts[0])
    if not parts:
        raise ValueError("A structure needs at least one part.")
    components = (part for part in parts if isinstance(part, Component))
    if names := [part.name for part in components if part.role != "tolerated"]:
        warnings.warn(
            f"A structure takes only the lifetimes of {names}: a monitor and covered=False are not "
            "counted. For those, use duplex_reliability, triplex_reliability or ftc_reliability.",
            stacklevel=3,
        )
    return tuple(
        part
        if isinstance(part, Structure | Component | Estimated)
        else as_lifetime(f"parts[{index}]", part)
        for index, part in enumerate(parts)
    )


def _structure(parts: tuple[Any, ...], kind: str, works: int | Bools) -> Structure:
    size = sum(x.size if isinstance(x, Structure) else getattr(x, "_size", 1) for x in parts)
    structure = Structure(parts, kind, size, works)
    names = (part.name for part in structure._innermost() if isinstance(part, Component))
    check_unique(names, "For a shared part, use structure_function or a FaultTree.")
    structure._seconds()
    return structure


def check_window(window: float, seconds: float) -> None:
    """Refuse a result that was computed for another window."""
    if abs(window - seconds) > 1e-9 * seconds:
        raise ValueError(
            f"A result's window is {window:g} s, but it is used for {seconds:g} s. "
            "Compute all with the same duration."
        )


def chances(part: Any, seconds: float, limit: str = "probability") -> Chances:
    """Return the chances of a part. Of a result they take the attribute named by `limit`."""
    if isinstance(part, Estimated):
        fails, causes = getattr(part, limit), part._causes()
        hazard = -np.log1p(-fails) if fails < 1 else HUGE
        return Chances(fails, 1 - fails, np.array([causes.get(x, 0.0) for x in CAUSES]), hazard)
    if not isinstance(part, Structure):
        lifetime = part.lifetime if isinstance(part, Component) else part
        hazard = float(finite_hazard(lifetime, np.array(seconds)))
        fails = -np.expm1(-hazard)
        return Chances(fails, np.exp(-hazard), fails * np.eye(len(CAUSES))[0], hazard)
    members = (chances(member, seconds, limit) for member in part.parts)
    failed, working, by_one, hazards = map(np.array, zip(*members, strict=True))
    count, logic = len(part.parts), part._works
    if isinstance(logic, int):
        fails, works = failure_count_tails(count - logic + 1, failed, working)
        critical = np.full(count, logic == count)
    else:
        fails, works = (_expectation(table, failed, working) for table in (~logic, logic))
        critical = ~logic[tuple(1 - np.eye(count, dtype=int))]
    alone = by_one * np.exp(-sum_of_others(hazards))[:, None]
    return Chances(fails, works, alone[critical].sum(axis=0), float(hazards.sum()))


def _expectation(table: Bools, failed: Floats, working: Floats) -> float:
    """Sum the probabilities of the states that the table marks: the pivotal decomposition."""
    remaining = table.astype(float)
    for fails, works in zip(failed, working, strict=True):
        remaining = fails * remaining[0] + works * remaining[1]
    return min(float(remaining), 1.0)
