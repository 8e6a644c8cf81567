"""The stretches between the nodes of a lattice, and how far each is from raising a sum's alarm."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from ...arrays import Floats, Ints
from ...gaussian.totals import Stretches
from .walks import Walks

_FEWEST_ROWS = 16
_FAR = 1e6


class Standing(NamedTuple):
    """The deviation of stretches' totals, and the `room` from their means to an alarm."""

    deviation: Floats
    room: Floats

    @staticmethod
    def of(walks: Walks, stretches: Stretches) -> "Standing":
        """Return a row of rooms for each side."""
        trends = np.array([walks.trend(sign) for sign in walks.logic.signs])
        room = walks.logic.limit + trends[:, stretches.first] - trends[:, stretches.end]
        return Standing(np.sqrt(np.maximum(walks.totals.variances(stretches), 1e-280)), room)

    @property
    def margin(self) -> Floats:
        return self.room.clip(-_FAR * self.deviation, _FAR * self.deviation) / self.deviation

    def log_above(self) -> Floats:
        return log_ndtr(-self.margin)

    def log_below(self, steepness: float) -> Floats:
        """Return the log mean of ``exp(steepness * (total - level))`` where that is below 1."""
        margin, tilt = self.margin, steepness * self.deviation
        past, slight = np.maximum(tilt - margin, 0.0), np.minimum(tilt, _FAR)
        return np.where(
            past > 0,
            np.log(erfcx(past / np.sqrt(2)) / 2) - margin**2 / 2,
            slight**2 / 2 - steepness * self.room + log_ndtr(margin - slight),
        )

    def log_mass(self, steepness: float) -> Floats:
        return np.logaddexp(self.log_above(), self.log_below(steepness))

    def drawn(self, steepness: float, points: Floats) -> Floats:
        """Turn uniform `points` into totals less their means, by the law of that mass."""
        log_above, tilt = self.log_above(), steepness * self.deviation
        above = np.exp(log_above - self.log_mass(steepness))
        alarms = points < above
        level = np.where(alarms, points, 1 - points) / np.where(alarms, above, 1 - above)
        log_tail = np.where(alarms, log_above, log_ndtr(self.margin - tilt))
        tail = ndtri_exp((log_tail + np.log(level + 1e-300)).clip(max=-1e-17))
        return self.deviation * np.where(alarms, -tail, tilt + tail)


@dataclass(frozen=True)
class Table:
    """The stretches from some of the `nodes` to all later ones, one after another.

    Row ``k`` begins at node ``edges[k]``, and stands for all first nodes up to the next edge.
    """

    nodes: Ints
    edges: Ints

    @staticmethod
    def of(length: int, stride: int, entries: int) -> "Table":
        nodes = np.minimum(np.arange(0, length + stride, stride), length)
        firsts, rows = len(nodes) - 1, max(2 * entries // len(nodes), _FEWEST_ROWS)
        if rows >= firsts:
            return Table(nodes, np.arange(firsts + 1))
        # Transients are quickest at first.
        spread = np.append(np.linspace(0, firsts, rows // 2), np.geomspace(1, firsts, rows // 2))
        return Table(nodes, np.unique(spread.round().astype(int)))

    @property
    def offsets(self) -> Ints:
        """The place of each row's first entry, and the number of entries."""
        return np.append(0, np.cumsum(len(self.nodes) - 1 - self.edges[:-1]))

    def entries(self, places: Ints | None = None) -> tuple[Ints, Ints, Ints]:
        """Return the first and last nodes of entries, and the number of firsts each stands for."""
        offsets = self.offsets
        places = np.arange(offsets[-1]) if places is None else places
        row = np.searchsorted(offsets, places, side="right") - 1
        end = self.edges[row] + 1 + places - offsets[row]
        return self.edges[row], end, np.minimum(np.diff(self.edges)[row], len(self.nodes) - end)

    def standing(self, walks: Walks, first: Ints, end: Ints) -> Standing:
        return Standing.of(walks, Stretches(self.nodes[first], self.nodes[end]))
