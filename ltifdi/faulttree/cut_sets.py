"""Listing minimal cut sets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from .._display import Rows, Tabular
from .diagram import Diagram
from .family import count_sets, ranked_sets

if TYPE_CHECKING:
    import pandas as pd

MOST_UNASKED = 200_000
ROWS_SHOWN = 20


@dataclass(frozen=True, repr=False, eq=False)
class CutSets(Tabular):
    """Minimal cut sets, in the order asked for. Iterating gives the sets.

    Attributes
    ----------
    sets : tuple of tuple of str
        The names of each set's events, sorted.
    probabilities : ndarray
        The product of each set's event probabilities; NaN where an event has none.
    total : int
        How many minimal cut sets the tree has, listed or not.
    """

    sets: tuple[tuple[str, ...], ...]
    probabilities: np.ndarray
    total: int

    def __len__(self) -> int:
        return len(self.sets)

    def __iter__(self) -> Iterator[tuple[str, ...]]:
        return iter(self.sets)

    def __getitem__(self, index: int) -> tuple[str, ...]:
        return self.sets[index]

    def to_pandas(self) -> "pd.DataFrame":
        """Return a row for each set, with its events, order and probability."""
        import pandas as pd

        orders = [len(events) for events in self.sets]
        return pd.DataFrame(
            {"events": list(self.sets), "order": orders, "probability": self.probabilities}
        )

    def _table(self) -> tuple[str, Rows]:
        rows = [
            (f"{probability:.3e}", ", ".join(events) or "(no event)")
            for events, probability in zip(self.sets[:ROWS_SHOWN], self.probabilities, strict=False)
        ]
        more = [("...", "")] if len(self) > ROWS_SHOWN else []
        return f"{len(self):,} of {self.total:,} minimal cut sets", rows + more


def list_cut_sets(
    family: Diagram,
    names: Sequence[str],
    probabilities: np.ndarray,
    limit: int | None,
    by: str,
    max_order: int | None,
    min_probability: float,
) -> CutSets:
    """List the first `limit` sets of `family` that pass the two filters."""
    too_many = ValueError(
        f"More than {MOST_UNASKED:,} minimal cut sets would be listed. Pass limit, lower "
        "max_order or raise min_probability; count_cut_sets() counts them without listing."
    )
    unbounded = limit is None and not min_probability
    if unbounded and count_sets(family, len(names), max_order) > MOST_UNASKED:
        raise too_many
    values, ranking = probabilities.tolist(), np.nan_to_num(probabilities, nan=1.0).tolist()
    found = (
        (tuple(sorted(names[e] for e in events)), math.prod(sorted(values[e] for e in events)))
        for events in ranked_sets(family, ranking, by == "order", max_order, min_probability)
    )
    likely = (pair for pair in found if not pair[1] < min_probability)
    listed = list(islice(likely, MOST_UNASKED + 1 if limit is None else limit))
    if limit is None and len(listed) > MOST_UNASKED:
        raise too_many

    def position(pair: tuple[tuple[str, ...], float]) -> tuple[object, ...]:
        events, rarity = pair[0], 0.0 if math.isnan(pair[1]) else -pair[1]
        return (len(events), rarity, events) if by == "order" else (rarity, len(events), events)

    listed.sort(key=position)
    return CutSets(
        tuple(events for events, _ in listed),
        np.array([probability for _, probability in listed], dtype=float),
        count_sets(family, len(names), None),
    )
