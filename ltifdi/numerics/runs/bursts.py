"""The law of the number of exceedances in the samples that begin with one, by guided particles."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import hankel

from ..arrays import Floats, Ints
from .branches import EXCEEDS, Branches, split
from .coarse import HEIGHTS
from .forecasts import Forecasts
from .guides import Levels
from .outlook import Outlook
from .weights import NOTHING, allotted, lattice, serpentine, systematic

# The fixed work of a sample, in particles.
OVERHEAD = 2000
_TINY = 1e-300
# The first draws fix the height and slope of a smooth burst, so they are many and wide.
_OPENING_COPIES = (12, 4, 4)
_OPENING = len(_OPENING_COPIES)
_BANDS = 8


class _Cloud(NamedTuple):
    z: Floats
    total: Ints
    log_weight: Floats
    origin: Ints

    def take(self, chosen: Ints) -> "_Cloud":
        return _Cloud._make(part.take(chosen, axis=-1) for part in self)


@dataclass
class Tally:
    """`laws` is an unbiased ``P[sample 1 exceeds, k of the first t do]``, by t and k.

    `bank` holds the weight put aside by count, and `uses` the worth that came from each bin of
    the levels of the draws.
    """

    laws: Floats
    bank: Floats
    uses: Floats
    moves: int = 0

    def deposit(self, totals: Ints, weights: Floats) -> None:
        self.bank += np.bincount(totals, weights, len(self.bank))


@dataclass(frozen=True)
class Bursts:
    """Follows `samples` samples, and spends its particles where counts are `worth` most.

    `worth` runs from a count of 0 to one over the limit, which stands for all larger ones.
    `log_needs` is what a branch may yet change, in the layout of the outlook's tails. `levels` has
    a row for each sample of the opening and one for the rest, by branch and band of the gauge.
    """

    forecasts: Forecasts
    outlook: Outlook
    samples: int
    worth: Floats
    log_needs: Floats
    levels: Levels

    @staticmethod
    def of(
        forecasts: Forecasts, outlook: Outlook, samples: int, worth: Floats, uses: Floats | None
    ) -> "Bursts":
        """Aim at `worth`, and twist the draws by the `uses` of a trial if there was one."""
        masses = np.tile(Levels().widened(0.3).masses, ((_OPENING + 1) * 2 * _BANDS, 1))
        if uses is not None:
            totals = uses.sum(axis=1, keepdims=True)
            # Each draw's weight is noise, which adds up over the many samples after the opening.
            masses[-2 * _BANDS :] = Levels().widened(0.04).masses
            masses = np.where(totals > 0, 0.25 * masses + 0.75 * uses / (totals + _TINY), masses)
        tails = np.exp(outlook.log_tails, dtype=float)
        limit, again = len(worth) - 2, tails[:, :, :1]
        # The floor keeps particles that a rough outlook expects to overshoot.
        more = np.maximum(tails[:, :, :-1] - tails[:, :, 1:], 0.01 * tails[:, :, :-1])
        ahead = hankel(worth[1:-1], np.zeros(limit)) @ more
        ahead = np.pad(ahead, ((0, 0), (0, 0), (0, 1), (0, 0))) + worth[-1] * tails[:, :, ::-1]
        own = worth[:-1, None] * (1 - again)
        quiet = ahead[:, 0] + own[:, 0] * (again[:, 0] + 1e-3 * (again[:, 0] > 0.5))
        exceeding = np.roll(ahead[:, 1] + own[:, 1], -1, axis=1)
        exceeding[:, -1] = worth[-1]
        log_needs = np.log(np.stack([quiet, exceeding], axis=1) + _TINY).astype(np.float32)
        return Bursts(forecasts, outlook, samples, worth, log_needs, Levels(masses))

    def draw(self, size: int, rng: np.random.Generator) -> Tally:
        """Follow about `size` particles.

        Particles whose burst is over are mostly dropped. The weight that they were expected to
        keep is banked, less that of the few which go on, so dropping them adds little noise.
        """
        counts, none = len(self.worth), np.zeros(1, dtype=int)
        laws = np.zeros((self.samples, counts))
        tally = Tally(laws, np.zeros(counts), np.zeros(self.levels.masses.shape))
        cloud = _Cloud(np.zeros((len(self.forecasts[0].gain), 1)), none, np.zeros(1), none)
        for sample in range(self.samples):
            if len(cloud.total):
                cloud = self._advanced(cloud, sample, size, tally, rng)
                tally.moves += len(cloud.total) + OVERHEAD
            laws[sample] = tally.bank + np.bincount(cloud.total, np.exp(cloud.log_weight), counts)
            if (beyond := cloud.total == counts - 1).any():
                tally.bank[-1] = laws[sample, -1]
                cloud = cloud.take(np.flatnonzero(~beyond))
        # The total is known far better than any part.
        laws[:, 1] = self._chance(size, rng) - laws[:, 2:].sum(axis=1)
        return tally

    def _chance(self, size: int, rng: np.random.Generator) -> float:
        """Return the probability of an exceedance, which is exact for one output."""
        first, parents = self.forecasts[0], np.zeros(8 * size, dtype=int)
        branches = split(first, np.zeros((len(first.gain), 1)), parents[:1])
        total = 0.0
        for branch in (k for k in (1, 2) if branches.log_probability[k, 0] > -700):
            log_weight = branches.draw(branch, parents, lattice(len(parents), rng), rng)[1]
            total += np.mean(np.exp(branches.log_probability[branch, 0] + log_weight))
        return total

    def _advanced(
        self, cloud: _Cloud, sample: int, size: int, tally: Tally, rng: np.random.Generator
    ) -> _Cloud:
        """Resample the branches and draw their samples, adding to the tally's bank and uses."""
        forecast, row = self.forecasts[sample], self.outlook.row(self.samples - 1 - sample)
        places = self.outlook.gauge(forecast, cloud.z)
        branches = split(forecast, cloud.z, np.zeros_like(cloud.total))
        log_weights = cloud.log_weight + branches.log_probability
        if not sample:
            log_weights[0] = NOTHING
        over = -np.expm1(places.read(self.outlook.log_tails[row, :1], 0)[0])
        tally.deposit(cloud.total, over * np.exp(log_weights[0]))

        odds = branches.log_probability[1] - branches.log_probability[0]
        order = serpentine(1e3 * cloud.total + places.height, odds)
        scores = log_weights + places.read(self.log_needs[row], cloud.total)[EXCEEDS]
        expected = size * self._allotted(scores.take(order, 1), cloud.origin[order], sample, tally)
        if not len(picks := systematic(expected, rng)):
            return cloud.take(picks)
        branch, parents = picks // len(order), order[picks % len(order)]
        quiet, band = branch == 0, (places.height[parents] * (_BANDS / HEIGHTS)).astype(np.intp)
        rows = (2 * min(sample, _OPENING) + ~quiet) * _BANDS + band
        level, log_weight, origin = self.levels.draw_from(rows, lattice(len(picks), rng))
        log_weight += log_weights[branch, parents] - np.log(expected[picks])
        tally.deposit(cloud.total[parents], -over[parents] * np.exp(log_weight) * quiet)

        innovations, log_drawn = _drawn(branches, branch, parents, level, rng)
        z = forecast.advance(cloud.z.take(parents, 1), parents, innovations)
        return _Cloud(z, cloud.total[parents] + ~quiet, log_weight + log_drawn, origin)

    def _allotted(self, scores: Floats, origin: Ints, sample: int, tally: Tally) -> Floats:
        """Return each branch's share of the particles, which are fewer as more is settled."""
        top = scores.max()
        scores = np.maximum(scores.ravel() - top, -200.0)
        worth = np.exp(scores)
        log_settled = np.log(max(float(self.worth @ tally.bank), 0.0) + _TINY)
        share = worth.sum() / (worth.sum() + np.exp(min(log_settled - top, 600.0)))
        if sample:
            used = worth.reshape(3, -1).sum(axis=0) * (share / worth.sum())
            tally.uses += np.bincount(origin, used, tally.uses.size).reshape(tally.uses.shape)
        if sample < _OPENING:
            return _OPENING_COPIES[sample] * allotted(scores, worth, exploring=True)
        return share**0.6 * (top > NOTHING / 10) * allotted(scores, worth, exploring=False)


def _drawn(
    branches: Branches, branch: Ints, parents: Ints, level: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return innovations and their log weights, for parents sorted by `branch`."""
    innovations, log_weights = [], []
    for which in np.unique(branch).tolist():
        some = branch == which
        drawn, log_weight = branches.draw(which, parents[some], level[some], rng)
        innovations.append(drawn)
        log_weights.append(log_weight + np.zeros(drawn.shape[1]))
    return np.hstack(innovations), np.concatenate(log_weights)
