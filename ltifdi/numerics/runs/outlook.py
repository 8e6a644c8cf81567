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

        def log_given(worth: Floats) -> Floats:
            return np.log(chain.given(worth)).mT

        # The log worth of reaching a pair, by branch, pair and node.
        reached = np.full((2, len(pairs.table), len(ending)), NOTHING, np.float32)
        reached[:, finished] = log_given(ending)
        growth, branches = 3e-4 * max(pairs.patience / pairs.shortest, 1), [[0], [1]]
        for sweep in range(longest):
            earlier = reached[1, 1].copy()
            for layer in pairs.layers:
                onward = np.exp(reached[branches, pairs.table[layer].T], dtype=float)
                reached[:, layer] = log_given(np.sum(chain.odds * onward.mT, axis=0))
            if np.all(reached[1, 1] < earlier + growth) and (
                earlier.max() > -600 or sweep > pairs.shortest
            ):
                break
        return Prospects(chain.gauge, reached[branches, pairs.table.T])

    def __call__(self, forecast: Forecast, z: Floats, pair: Ints) -> Floats:
        return self.gauge(forecast, z).read(self.log_worth, pair)
