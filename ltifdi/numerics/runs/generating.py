"""From the laws of the count in a few samples to the tail of the count in a long window.

Let ``G_t(z)`` generate the law of the count in ``t`` steady samples, and ``Q_t(z)`` the same
jointly with an exceedance at the first. Then ``G_t - G_(t-1) = (1 - 1/z) Q_t``. Once ``t`` outlasts
a burst and the residual's memory, each further sample multiplies both by the series
``G_t / G_(t-1)``. So it does the generating function of a *head* that outlasts a transient.

Laws run from a count of 0 to one over the limit, which stands for all larger ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..montecarlo.replicates import half_width
from .curves import batch_error
from .series import product, quotient, sum_of_powers

_GROUPS = 32


@dataclass(frozen=True)
class Extension:
    """Gives the alarm probabilities at `steps`, from `steady` samples of ``Q`` and a `head`.

    Either may have no samples. Both are also cut a quarter of `steady` short, as a check.
    Without `steady` samples, each one after the head exceeds with a chance of at most `unseen`.
    """

    steps: Ints
    steady: int
    head: int = 0
    unseen: float = 0.0

    @property
    def followed(self) -> int:
        """The last step that needs no extension."""
        return self.head or self.steady

    @cached_property
    def _early(self) -> Ints:
        return np.unique(np.minimum(self.steps, self.followed))

    @property
    def _cuts(self) -> tuple[int, int]:
        return 0, self.steady // 4

    def summary(self, bursts: Floats | None, head: Floats | None = None) -> Floats:
        """Keep what is linear in the laws: the early alarms, and some series for each cut."""
        if bursts is None:
            assert head is not None
            return head[self._early - 1, -2:].sum(axis=1)
        so_far = np.cumsum(bursts[:, -2]) if head is None else head[:, -2:].sum(axis=1)
        parts = [so_far[self._early - 1]]
        for cut in self._cuts:
            parts += [bursts[-1 - cut], bursts[: -1 - cut].sum(axis=0)]
            parts += [] if head is None else [head[-1 - cut]]
        return np.concatenate(parts)

    def probabilities(self, summary: Floats, steps: Ints) -> Floats:
        """Return a row of alarm probabilities for each cut."""
        early, series = np.split(summary, [len(self._early)])
        beyond = steps > self.followed
        rows = np.tile(early[np.searchsorted(self._early, steps.clip(max=self.followed))], (2, 1))
        if not (beyond.any() and self.steady):
            return rows
        series = series.reshape(2, 2 + bool(self.head), -1)
        for row, cut, (law, before, *head) in zip(rows, self._cuts, series, strict=True):
            start, so_far = law[1:-1], before[-2] + law[-2]
            if head:
                start = product(quotient(start, _whole(before + law)), head[0][:-2])
                so_far = head[0][-2:].sum()
            later = sum_of_powers(start, _ratio(law, before), steps[beyond] - self.followed + cut)
            row[beyond] = so_far + later[:, -1]
        return rows

    def last(self, summary: Floats) -> float:
        """Return the alarm probability at the last step."""
        return float(self.probabilities(summary, self.steps[-1:])[0, 0])

    def scatter(self, batches: Floats) -> tuple[float, float]:
        """Return the last probability, and its relative scatter from one batch, to first order."""
        mean = batches.mean(axis=0)
        if not 0 < (value := self.last(mean)) < np.inf:
            return value, np.inf
        moved = [self.last(mean + 1e-3 * (batch - mean)) / value for batch in batches]
        return value, 1e3 * float(np.std(moved, ddof=1))

    def estimate(self, batches: Floats, steps: Ints, negligible: float) -> tuple[Floats, Floats]:
        """Return the probabilities and their half-widths, by the jackknife over groups."""
        groups = np.array(
            [x.mean(axis=0) for x in np.array_split(batches, min(_GROUPS, len(batches)))]
        )
        mean, count = groups.mean(axis=0), len(groups)
        value = self.probabilities(mean, steps)
        without = [self.probabilities(mean + (mean - x) / (count - 1), steps) for x in groups]
        scale = np.abs(value[0]) + 1e-300
        pseudo = (count * value - (count - 1) * np.array(without)) / scale
        # A shorter cut that changes the answer beyond the noise shows that memory is left.
        change = pseudo[:, 0] - pseudo[:, 1]
        drift = np.maximum(np.abs(change.mean(axis=0)) - half_width(change), 0.0)
        allowance = (2 * drift + negligible) * (steps > self.followed)
        bias = np.abs(pseudo[:, 0].mean(axis=0) - value[0] / scale)
        error = (batch_error(pseudo[:, 0]) + bias + allowance + 1e-6) * scale
        return value[0], error + self.unseen * np.maximum(steps - self.followed, 0)

    def burst_worth(self, bursts: Floats, head: Floats | None = None) -> Floats:
        """Return what the alarm probabilities gain when a burst has each count rather than 1."""
        others = self._powers(bursts)[0]
        if head is not None:
            others = product(others, np.abs(head[-1, :-2]))
        others = np.pad(others[:, ::-1], ((0, 0), (1, 1)))
        return _attended(others, bursts[-1], 1)

    def head_worth(self, bursts: Floats, head: Floats) -> Floats:
        """Return what the alarm probabilities gain when the head has each count rather than 0."""
        tails = self._powers(bursts)[1][:, ::-1]
        return _attended(np.pad(tails, ((0, 0), (0, 2)), constant_values=1.0), head[-1], 0)

    def _powers(self, bursts: Floats) -> tuple[Floats, Floats]:
        """Return the law of the count that the extension adds, and its tail, at several steps."""
        law, before = bursts[-1], bursts[:-1].sum(axis=0)
        ratio, one = _ratio(law, before), np.eye(len(law) - 2)[0]
        least, most = np.maximum(self.steps[[0, -1]] - self.followed, 1)
        spans = np.geomspace(least, most, 6).astype(np.int64)
        laws = ratio + sum_of_powers(ratio - one, ratio, spans)
        return laws, sum_of_powers(quotient(law[1:-1], _whole(before + law)), ratio, spans)


def _attended(chances: Floats, law: Floats, least: int) -> Floats:
    """Mix the gains at several steps. Large counts matter more at early ones, which get a fifth."""
    gains = np.abs(chances - chances[:, least, None])
    gains[:, 0] = 0.0
    totals = np.abs(chances) @ np.abs(law) + 1e-280 * gains.max(axis=1)
    # Steps at which an alarm is vastly rarer would need far more bursts, and get little.
    totals += 1e-10 * totals[-1]
    worth = np.append(np.full(5, 0.04), 0.8) @ (gains / totals[:, None])
    return worth / worth.max()


def _whole(tails: Floats) -> Floats:
    """Return the series ``G_t``, given the sum of ``Q_1`` to ``Q_t``."""
    return np.eye(len(tails) - 2)[0] + (tails[:-2] - tails[1:-1])


def _ratio(law: Floats, before: Floats) -> Floats:
    """Return the series ``G_t / G_(t-1)``, given ``Q_t`` and the sum of those `before` it."""
    return np.eye(len(law) - 2)[0] + quotient(law[:-2] - law[1:-1], _whole(before))
