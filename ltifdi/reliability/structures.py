"""Physical redundancy: series, parallel, k-out-of-n and any monotone structure function."""

from collections.abc import Callable, Iterator, ValuesView
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._checks import whole_number
from .._display import Rows, Tabular
from ..detection.window import window_seconds
from ..numerics.arrays import Bools, Floats
from .components import Component, check_unique
from .lifetimes import as_lifetime
from .modes import failure_count_tails, finite_hazard, sum_of_others

MAX_FUNCTION_PARTS = 20


class Chances(NamedTuple):
    """The probabilities of a part's fates within a window."""

    fails: float
    works: float
    by_one: float  # It fails although only one of its components has.
    hazard: float  # Cumulative, of all its components together.


@dataclass(frozen=True, repr=False, eq=False)
class Structure(Tabular):
    """Independent parts, and which of them must work.

    Build one with `series`, `parallel`, `k_out_of_n` or `structure_function`.

    Attributes
    ----------
    parts : tuple
        Lifetimes, components and other structures.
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
        """Return the probability of failure within `duration` seconds, by default one hour."""
        return chances(self, window_seconds(duration)).fails

    def _names(self) -> Iterator[str]:
        for part in self.parts:
            if isinstance(part, Structure):
                yield from part._names()
            elif isinstance(part, Component):
                yield part.name

    def _table(self) -> tuple[str, Rows]:
        return f"Structure: {self.kind}", [
            ("components", str(self.size)),
            ("failure in 1 h", f"{self.probability():.4e}"),
        ]


def k_out_of_n(k: int, *parts: Any) -> Structure:
    """Return the structure that works while at least `k` of its parts do.

    Parameters
    ----------
    k : int
        From 1 to the number of parts. A triplex with a perfect voter is 2 out of 3.
    *parts : lifetime, float, Component or Structure
        Given one by one or as a list. A number is the probability of failing within one hour.
        Of a `Component`, only the lifetime counts. Each part given is a separate one, so the
        same lifetime or structure may be repeated, but the same named component may not.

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
    return tuple(
        part if isinstance(part, Structure | Component) else as_lifetime(f"parts[{index}]", part)
        for index, part in enumerate(parts)
    )


def _structure(parts: tuple[Any, ...], kind: str, works: int | Bools) -> Structure:
    size = sum(part.size if isinstance(part, Structure) else 1 for part in parts)
    structure = Structure(parts, kind, size, works)
    check_unique(structure._names(), "For a shared part, use structure_function or a FaultTree.")
    return structure


def chances(part: Any, seconds: float) -> Chances:
    """Return the chances of a lifetime, a component or a structure."""
    if not isinstance(part, Structure):
        lifetime = part.lifetime if isinstance(part, Component) else part
        hazard = float(finite_hazard(lifetime, np.array(seconds)))
        return Chances(-np.expm1(-hazard), np.exp(-hazard), -np.expm1(-hazard), hazard)
    failed, working, by_one, hazards = np.transpose([chances(x, seconds) for x in part.parts])
    count, logic = len(part.parts), part._works
    if isinstance(logic, int):
        fails, works = failure_count_tails(count - logic + 1, failed, working)
        critical = np.full(count, logic == count)
    else:
        fails, works = (_expectation(table, failed, working) for table in (~logic, logic))
        critical = ~logic[tuple(1 - np.eye(count, dtype=int))]
    alone = by_one * np.exp(-sum_of_others(hazards))
    return Chances(fails, works, float(alone[critical].sum()), float(hazards.sum()))


def _expectation(table: Bools, failed: Floats, working: Floats) -> float:
    """Sum the probabilities of the states that the table marks: the pivotal decomposition."""
    remaining = table.astype(float)
    for fails, works in zip(failed, working, strict=True):
        remaining = fails * remaining[0] + works * remaining[1]
    return min(float(remaining), 1.0)
