"""What a coarse chain expects: the exceedances to come, and what they are worth."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import hankel

from ..arrays import Floats, Ints
from .coarse import CoarseChain, Places
from .forecasts import Forecast

_LONGEST = 4000


class Reader(Protocol):
    def read(self, forecast: Forecast, z: Floats) -> tuple[Places, Floats]:
        """Return the places of states, and the number of exceedances that each leads to expect."""


@dataclass(frozen=True)
class Outlook:
    """``log_tails[exceeds, i, j, node]`` is ``log P[over j exceed after the next sample]``.

    It looks some horizon past the next sample, which does or does not exceed. `rows` gives the
    ``i`` of each horizon. `usual` is the number of exceedances that the gauge expects on average,
    and `typical` is a node within a burst.
    """

    gauge: Reader
    rows: Ints
    log_tails: Floats
    usual: float
    typical: int

    @staticmethod
    def of(chain: CoarseChain, count: int, samples: int, kept: int, first: Forecast) -> "Outlook":
        """Look `samples` ahead for up to `count` exceedances, and keep some of the horizons."""
        horizons = np.unique(np.geomspace(1, min(samples, _LONGEST), kept).round().astype(int)) - 1
        tails, logs = np.zeros((chain.odds.shape[1], count + 1)), []
        for horizon in range(horizons[-1] + 1):
            given = chain.given(tails)
            if horizon in horizons:
                logs.append(np.log(given.mT).astype(np.float32, order="C"))
            exceeding = np.column_stack([np.ones(len(tails)), given[1, :, :-1]])
            tails = chain.odds[0] * given[0] + chain.odds[1] * exceeding
        rows = np.searchsorted(horizons, np.arange(horizons[-1] + 1), side="right") - 1
        usual = chain.gauge.read(first, np.zeros((len(first.gain), 1)))[1].item()
        return Outlook(chain.gauge, rows, np.stack(logs, axis=1), usual, len(tails) // 2)

    def row(self, horizons: Ints) -> Ints:
        return self.rows.take(horizons, mode="clip")

    @cached_property
    def log_again(self) -> Floats:
        """The log chance of any exceedance after a quiet sample, by row and node."""
        return self.log_tails[:1, :, 0].copy()

    def log_needs(self, worth: Floats) -> Floats:
        """Return the log of what a branch may yet change, by branch, row and count, and node.

        `worth` runs from a count of 0 to one over the limit, which stands for all larger ones.
        """
        tails = np.exp(self.log_tails, dtype=float)
        limit, again = len(worth) - 2, tails[:, :, :1]
        # The floor keeps particles that a rough outlook expects to overshoot.
        more = np.maximum(tails[:, :, :-1] - tails[:, :, 1:], 0.01 * tails[:, :, :-1])
        ahead = hankel(worth[1:-1], np.zeros(limit)) @ more
        ahead = np.pad(ahead, ((0, 0), (0, 0), (0, 1), (0, 0))) + worth[-1] * tails[:, :, ::-1]
        own = worth[:-1, None] * (1 - again)
        quiet = ahead[0] + own[0] * (again[0] + 1e-3 * (again[0] > 0.5))
        exceeding = np.roll(ahead[1] + own[1], -1, axis=1)
        exceeding[:, -1] = worth[-1]
        logs = np.log(np.array([quiet, exceeding]) + 1e-300).astype(np.float32)
        return logs.reshape(2, -1, logs.shape[-1])
