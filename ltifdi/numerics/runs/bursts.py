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
    count: Ints
    log_weight: Floats
    origin: Ints


class Tally(NamedTuple):
    """An unbiased ``P[sample 1 exceeds, k of the first t do]`` by t and k, and its work.

    `uses` is the worth that came from each bin of the levels of the draws.
    """

    laws: Floats
    moves: int
    uses: Floats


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
        counts = len(self.worth)
        laws, bank, moves = np.zeros((self.samples, counts)), np.zeros(counts), 0
        cloud = _Cloud(
            np.zeros((self.forecasts[0].gain.shape[0], 1)),
            np.zeros(1, int),
            np.zeros(1),
            np.zeros(1, int),
        )
        uses = np.zeros(self.levels.masses.shape)
        for sample in range(self.samples):
            if len(cloud.count):
                cloud, banked = self._advanced(cloud, sample, size, bank, uses, rng)
                bank, moves = bank + banked, moves + len(cloud.count) + OVERHEAD
            laws[sample] = bank + np.bincount(cloud.count, np.exp(cloud.log_weight), counts)
            if len(over := np.flatnonzero(cloud.count == counts - 1)):
                bank[-1] = laws[sample, -1]
                cloud = _Cloud(*(np.delete(part, over, axis=-1) for part in cloud))
        # The total is known far better than any part.
        laws[:, 1] = self._chance(size, rng) - laws[:, 2:].sum(axis=1)
        return Tally(laws, moves, uses)

    def _chance(self, size: int, rng: np.random.Generator) -> float:
        """Return the probability of an exceedance, which is exact for one output."""
        first, parents = self.forecasts[0], np.zeros(8 * size, dtype=int)
        branches = split(first, np.zeros((len(first.gain), 1)), parents[:1])
        total = 0.0
        for branch in np.flatnonzero(branches.log_probability[1:, 0] > -700) + 1:
            log_weight = branches.draw(branch, parents, lattice(len(parents), rng), rng)[1]
            total += np.mean(np.exp(branches.log_probability[branch, 0] + log_weight))
        return total

    def _advanced(
        self,
        cloud: _Cloud,
        sample: int,
        size: int,
        bank: Floats,
        uses: Floats,
        rng: np.random.Generator,
    ) -> tuple[_Cloud, Floats]:
        forecast, row = self.forecasts[sample], self.outlook.row(self.samples - 1 - sample)
        places = self.outlook.gauge(forecast, cloud.z)
        branches = split(forecast, cloud.z, 0 * cloud.count)
        log_weights = cloud.log_weight + branches.log_probability
        needs = places.read(self.log_needs[row], cloud.count)
        over = -np.expm1(places.read(self.outlook.log_tails[row, :1], 0)[0])
        if not sample:
            log_weights[0] = NOTHING
        finished = over * np.exp(log_weights[0])
        banked = np.bincount(cloud.count, finished, len(bank))

        odds = branches.log_probability[1] - branches.log_probability[0]
        order = serpentine(1e3 * cloud.count + places.height, odds)
        scores = (log_weights + needs[EXCEEDS]).take(order, axis=1).ravel()
        top = scores.max()
        scores = np.maximum(scores - top, -200.0)
        worth = np.exp(scores)
        log_settled = np.log(max(self.worth @ (bank + banked), 0.0) + _TINY)
        share = worth.sum() / (worth.sum() + np.exp(min(log_settled - top, 600.0)))
        if sample:
            used = worth.reshape(3, -1).sum(axis=0) * (share / worth.sum())
            uses += np.bincount(cloud.origin[order], used, uses.size).reshape(uses.shape)
        copies = _OPENING_COPIES[sample] if sample < _OPENING else share**0.6 * (top > NOTHING / 10)
        expected = size * copies * allotted(scores, worth, exploring=sample < _OPENING)
        picks = systematic(expected, rng)
        if not len(picks):
            return _Cloud(*(part[..., :0] for part in cloud)), banked
        branch, parents = picks // len(order), order[picks % len(order)]
        quiet, band = branch == 0, (places.height[parents] * (_BANDS / HEIGHTS)).astype(np.intp)
        rows = (2 * min(sample, _OPENING) + ~quiet) * _BANDS + band
        level, log_weight, origin = self.levels.draw_from(rows, lattice(len(picks), rng))
        log_weight += log_weights[branch, parents] - np.log(expected[picks])
        kept = over[parents[quiet]] * np.exp(log_weight[quiet])
        banked -= np.bincount(cloud.count[parents[quiet]], kept, len(bank))

        innovations, log_drawn = _drawn(branches, branch, parents, level, rng)
        z = forecast.advance(cloud.z.take(parents, 1), parents, innovations)
        return _Cloud(z, cloud.count[parents] + ~quiet, log_weight + log_drawn, origin), banked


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
