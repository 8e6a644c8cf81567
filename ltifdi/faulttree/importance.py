"""Importance measures of the basic events."""

import decimal
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display import Rows, Tabular
from .cut_sets import ROWS_SHOWN
from .diagram import Chances, Diagram
from .fussell_vesely import fussell_vesely
from .model import Model

if TYPE_CHECKING:
    import pandas as pd

# Derivatives are differences of probabilities that may agree in all the digits of a float.
EXTENDED = decimal.Context(prec=76, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
_CANCELLED = decimal.Decimal("1e-50")
_MEASURES = ("probability", "birnbaum", "criticality", "fussell_vesely", "raw", "rrw")


@dataclass(frozen=True, repr=False, eq=False)
class Importance(Tabular):
    """Importance measures, each a dict by event name, the most critical event first.

    ``P`` is the top probability, ``P1`` its value if the event is certain and ``P0`` if the
    event is impossible.

    Attributes
    ----------
    top_probability : float
    probability : dict
        The event's own probability ``p``.
    birnbaum : dict
        ``P1 - P0``. NOT logic can make it negative.
    criticality : dict
        ``p (P1 - P0) / P``, which equals ``(P - P0) / P``.
    fussell_vesely : dict
        The probability that a minimal cut set with the event has occurred, given that any has.
    raw : dict
        Risk achievement worth, ``P1 / P``.
    rrw : dict
        Risk reduction worth, ``P / P0``; infinite if the top cannot occur without the event.
    """

    top_probability: float
    probability: dict[str, float]
    birnbaum: dict[str, float]
    criticality: dict[str, float]
    fussell_vesely: dict[str, float]
    raw: dict[str, float]
    rrw: dict[str, float]

    def to_pandas(self) -> "pd.DataFrame":
        """Return a row for each event and a column for each measure."""
        import pandas as pd

        return pd.DataFrame({name: getattr(self, name) for name in _MEASURES}).rename_axis("event")

    def _table(self) -> tuple[str, Rows]:
        names = list(self.probability)
        rows = [("event", "probability", "Birnbaum", "criticality", "Fussell-Vesely", "RAW", "RRW")]
        body = [
            (name, *(f"{getattr(self, measure)[name]:.4g}" for measure in _MEASURES))
            for name in names[:ROWS_SHOWN]
        ]
        more = [(f"({len(names) - ROWS_SHOWN} more)",)] if len(names) > ROWS_SHOWN else []
        return f"Importance for a top probability of {self.top_probability:.4e}", [
            *rows,
            *body,
            *more,
        ]


def extended(chances: Chances) -> Chances:
    """The same probabilities as decimals that sum to one. Use within the `EXTENDED` context."""
    occurs, absent = (np.array([+decimal.Decimal(p) for p in x], dtype=object) for x in chances)
    rare = chances.occurs <= chances.absent
    return Chances(np.where(rare, occurs, 1 - absent), np.where(rare, 1 - occurs, absent))


def measure_importance(model: Model, events: dict[str, int], with_unions: bool) -> Importance:
    """Collect the measures of `events`, which maps names to positions in the model."""
    chances, diagram = model.chances(), model.diagram
    with decimal.localcontext(EXTENDED):
        occurs, absent = extended(chances)
        top, slopes = _slopes(diagram, Chances(occurs, absent))
        if not float(top):
            raise ValueError("The top event has probability 0, so importance is undefined.")
        given = np.array([top - occurs * slopes, top + absent * slopes])
        lost = (given < top * _CANCELLED) & np.isin(np.arange(len(slopes)), list(events.values()))
        criticality = (occurs * slopes / top).astype(float)
    without, certain = _recomputed(diagram, chances, given.astype(float), lost)
    with np.errstate(divide="ignore", over="ignore"):
        raw, rrw = certain / float(top), float(top) / without
    unions = dict.fromkeys(events.values(), np.nan)
    if with_unions:
        unions = fussell_vesely(model, chances, list(unions))
    ranked = sorted(events.items(), key=lambda item: (-criticality[item[1]], item[0]))
    columns: list[Any] = [chances.occurs, slopes, criticality, unions, raw, rrw]
    return Importance(float(top), *({name: float(x[i]) for name, i in ranked} for x in columns))


def _slopes(diagram: Diagram, chances: Chances) -> tuple[Any, np.ndarray]:
    """The top probability and its derivative by every event, in one pass up and one down."""
    values = diagram.node_values(*chances)
    reach = np.zeros(len(values), dtype=object)
    reach[diagram.root] = 1
    slopes = np.zeros(len(chances.occurs), dtype=object)
    for level, nodes in reversed(diagram.layers):
        high, low = diagram.table.high[nodes], diagram.table.low[nodes]
        true, false = diagram.weights(level, values, *chances)
        np.add.at(reach, high, reach[nodes] * true)
        np.add.at(reach, low, reach[nodes] * false)
        slope = np.sum(reach[nodes] * (values[high] - values[low]))
        event, root, _ = diagram.variables[level]
        if event is None:
            reach[root] += slope
        else:
            slopes[event] = slope
    return decimal.Decimal(values[diagram.root]), slopes


def _recomputed(
    diagram: Diagram, chances: Chances, given: np.ndarray, lost: np.ndarray
) -> np.ndarray:
    """Evaluate afresh the conditional probabilities that cancelled, so that a zero is exact."""
    states, events = np.nonzero(lost)
    for start in range(0, len(events), 512):
        state, event = states[start : start + 512], events[start : start + 512]
        varied = {
            int(e): Chances(
                np.where(event == e, state, chances.occurs[e]),
                np.where(event == e, 1 - state, chances.absent[e]),
            )
            for e in event
        }
        given[state, event] = diagram.probability(chances, varied)
    return given
