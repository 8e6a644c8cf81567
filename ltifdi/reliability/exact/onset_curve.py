"""How the outcome of a fault depends on its onset, from a few onsets chosen adaptively."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Ints
from .transient import Transient

_NEGLIGIBLE = 1e-13


class Response(NamedTuple):
    """What follows an onset that no alarm came before. Its own channel is late, or in time."""

    missed: Floats
    in_time: Floats
    misisolated: Floats  # In time, but after a rival.
    tied: Floats  # In time, but at the same sample as a rival.
    lower: Floats  # Limits of missed + misisolated.
    upper: Floats


class OnsetCurve:
    """The `Response` at any onset of one threshold, interpolated in the logarithm of time.

    Between two computed onsets the limits take in both of theirs, and more around a turning
    point. `masses` are the probabilities of reaching an onset in each cell between `edges`.
    It starts with `rungs` onsets from the first to the last, those that `transients` ask for,
    and those that must be `known`. The latest onsets are not computed as far as their mass is
    `spared`, and have no limits.
    """

    def __init__(
        self,
        respond: Callable[[int], Response],
        edges: Ints,
        masses: Floats,
        transients: Sequence[Transient],
        known: Ints,
        rungs: int,
        spared: float = 0.0,
    ) -> None:
        self._respond, self._edges, self._masses = respond, edges, masses
        self._transients = transients
        self._known: dict[int, Floats] = {}  # By the cell whose last sample is the onset.
        # An engine cannot condition on a quiet spell that never happens, and none needs to.
        remaining = np.cumsum(masses[::-1])[::-1]
        cells = int(np.sum((remaining > _NEGLIGIBLE * remaining[0]) & (remaining > spared)))
        last = int(edges[max(cells, 1)])
        self._unknown_after = last if spared else np.inf
        onsets = [np.geomspace(1, last, rungs), *(x.onsets(last) for x in transients)]
        onsets.append(1.0 * known[known <= last])
        for cell in np.searchsorted(edges[1:], np.concatenate(onsets).round()):
            self._compute(int(cell))

    def refine(self, rtol: float, floor: float, most: int) -> None:
        """Halve the costliest gap until all cost `rtol` of the failures plus `floor`."""
        while 1 < len(self._known) < most:
            cells, known = self._table()
            lower, upper = self._gap_limits()
            widths = known.upper - known.lower
            between = self._masses.copy()
            between[cells] = 0.0
            added = np.maximum(upper - lower - widths[:-1] - widths[1:], 0.0)
            costs = np.add.reduceat(between, cells)[:-1] * added / 2
            curve = self.at(self._edges)
            total = np.sum(self._masses * (curve.missed + curve.misisolated))
            if costs.sum() <= rtol * (total + floor):
                return
            worst = int(np.argmax(costs))
            self._compute(int(cells[worst] + cells[worst + 1]) // 2)

    def at(self, edges: Ints) -> Response:
        """Return the response in each cell between `edges`."""
        cells, known = self._table()
        onsets, middles = self._edges[cells + 1], (edges[:-1] + 1 + edges[1:]) / 2
        missed, in_time, misisolated, tied = (
            np.interp(np.log(middles), np.log(onsets), row) for row in known[:4]
        )
        lower, upper = self._gap_limits()
        gap = np.searchsorted(onsets, middles)
        node = np.minimum(gap, len(cells) - 1)
        computed = onsets[node] == middles
        lower = np.concatenate([known.lower[:1], lower, known.lower[-1:]])[gap]
        upper = np.concatenate([known.upper[:1], upper, known.upper[-1:]])[gap]
        unknown = middles > self._unknown_after
        lower[unknown], upper[unknown] = 0.0, 1.0
        return Response(
            missed,
            in_time,
            misisolated,
            tied,
            lower=np.where(computed, known.lower[node], lower),
            upper=np.where(computed, known.upper[node], upper),
        )

    def _compute(self, cell: int) -> None:
        if cell not in self._known:
            self._known[cell] = np.ravel(self._respond(int(self._edges[cell + 1])))

    def _table(self) -> tuple[Ints, Response]:
        cells = sorted(self._known)
        return np.array(cells), Response(*np.transpose([self._known[cell] for cell in cells]))

    def _gap_limits(self) -> tuple[Floats, Floats]:
        """Bound each gap. One that the curve climbs into and falls out of may hide a peak."""
        cells, known = self._table()
        rise = np.pad(np.maximum(known.lower[1:] - known.upper[:-1], 0.0), 1)
        fall = np.pad(np.maximum(known.lower[:-1] - known.upper[1:], 0.0), 1)
        lower = np.minimum(known.lower[:-1], known.lower[1:]) - np.minimum(fall[:-2], rise[2:])
        upper = np.maximum(known.upper[:-1], known.upper[1:]) + np.minimum(rise[:-2], fall[2:])
        fraction = sum(x.ripple(self._edges[cells + 1] * 1.0) for x in self._transients)
        ripple = fraction * np.ptp(known.missed + known.misisolated)
        return np.maximum(lower - ripple, 0.0), np.minimum(upper + ripple, 1.0)
