"""What a coarse chain expects: the exceedances to come, and the worth of an episode."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .coarse import CoarseChain, Gauge
from .forecasts import Forecast
from .pairs import Pairs
from .weights import NOTHING

_LONGEST = 4000


@dataclass(frozen=True)
class Outlook:
    """``log_tails[i, exceeds, j, node]`` is ``log P[over j exceed after the next sample]``.

    It looks `horizons[i]` samples past the next one, which does or does not exceed.
    """

    gauge: Gauge
    horizons: Ints
    log_tails: Floats

    @staticmethod
    def of(chain: CoarseChain, count: int, samples: int) -> "Outlook":
        """Look `samples` ahead for up to `count` exceedances."""
        horizons = np.unique(np.round(np.geomspace(1, min(samples, _LONGEST), 120)).astype(int)) - 1
        tails, kept = np.zeros((chain.odds.shape[1], count + 1)), []
        for horizon in range(horizons[-1] + 1):
            given = chain.given(tails)
            if horizon in horizons:
                kept.append(np.log(given.mT).astype(np.float32, order="C"))
            exceeding = np.column_stack([np.ones(len(tails)), given[1, :, :-1]])
            tails = chain.odds[0] * given[0] + chain.odds[1] * exceeding
        return Outlook(chain.gauge, horizons, np.array(kept))

    def row(self, horizon: int) -> int:
        return int(np.searchsorted(self.horizons, horizon, side="right")) - 1


@dataclass(frozen=True)
class Prospects:
    """``log_worth[exceeds, pair, node]`` is the log worth of an episode, given its next sample."""

    gauge: Gauge
    log_worth: Floats

    @staticmethod
    def of(chain: CoarseChain, pairs: Pairs, floor: float, longest: int) -> "Prospects":
        """Sweep until episodes of `longest` samples are covered, or longer ones add nothing."""
        finished = np.flatnonzero(pairs.sign)
        ending = np.where(pairs.reserve[finished] > 1, 1.0, floor + (1 - floor) * chain.odds[0])
        # What a pair is worth to those that reach it: by pair, branch and node.
        reached = np.zeros((len(pairs.table), *chain.odds.shape[:2]))
        reached[finished] = chain.given(ending).transpose(2, 0, 1)
        growth = 1 + 3e-4 * max(pairs.patience / pairs.shortest, 1)
        for _ in range(longest):
            earlier = reached[1, 1].copy()
            for layer in pairs.layers:
                worth = np.sum(chain.odds.mT * reached[pairs.table[layer].T, [[0], [1]]], axis=0)
                reached[layer] = chain.given(worth.T).transpose(2, 0, 1)
            if earlier.max() > 1e-250 and np.all(reached[1, 1] < growth * earlier):
                break
        with np.errstate(divide="ignore"):
            log_worth = np.maximum(np.log(reached[pairs.table.T, [[0], [1]]]), NOTHING)
        return Prospects(chain.gauge, log_worth.astype(np.float32, order="C"))

    def __call__(self, forecast: Forecast, z: Floats, pair: Ints) -> Floats:
        return self.gauge(forecast, z).read(self.log_worth, pair)
