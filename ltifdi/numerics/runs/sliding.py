"""The pairs of a sliding count, which need only how many samples exceeded and how many did not.

A copy that starts one sample earlier differs for one window, in which neither copy has forgotten
anything. Only the later copy's fate after the alarm depends on the order of the samples.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from ..arrays import Floats, Ints
from ..logic import WORD, SlidingCount, Words
from .pairs import MERGED, Orbit, Pairs


@dataclass(frozen=True)
class SlidingPairs(Pairs):
    """State ``1 + exceeded * width + quiet``, with ``width = length - count + 1``.

    The last `width` states have finished.
    """

    logic: SlidingCount

    @staticmethod
    def of_count(logic: SlidingCount) -> "SlidingPairs":
        width = logic.length - logic.count + 1
        states = np.arange(1 + (logic.count + 1) * width)
        exceeded, quiet = np.divmod(states - 1, width)
        goes_on, finished = (exceeded > 0) & (quiet < width - 1), exceeded == logic.count
        table = np.column_stack([np.where(goes_on, states + 1, MERGED), states + width])
        table[MERGED], table[finished] = MERGED, states[finished, None]
        distance = np.where(states == MERGED, np.inf, logic.count - exceeded)
        orbit, sign = Orbit(0, np.zeros(1, dtype=int), 0), finished.astype(int)
        return SlidingPairs(orbit, table, sign, 0 * sign, np.ones(len(states)), distance, logic)

    @cached_property
    def deadline(self) -> int:
        return self.logic.length

    @property
    def leeway(self) -> Floats:
        """The samples until the other copy begins to forget: any exceedance in them alarms it."""
        width = self.logic.length - self.logic.count + 1
        return width - (np.arange(len(self.table)) - 1.0) % width

    def blank_history(self, particles: int) -> Words:
        return self.logic.start(particles).T

    def survivor_memory(self, pair: Ints, history: Words, samples: int) -> np.ndarray:
        """Return the later copy's window, oldest sample first. It missed the first sample."""
        window = np.zeros((self.logic.length, len(pair)), dtype=np.int8)
        word, bit = np.divmod(np.arange(1, samples, dtype=np.uint64), WORD)
        window[len(window) - len(word) :] = history[word] >> bit[:, None] & 1
        return window

    def log_chances(self, log_odds: float, horizon: int, *, every: bool = False) -> Floats:
        """Sum the negative binomial law of the quiet samples before the alarm."""
        log_quiet, log_exceeds = -np.logaddexp(0, log_odds), -np.logaddexp(0, -log_odds)
        needed = np.arange(self.logic.count, 0, -1)[:, None]
        quiet = np.arange(self.logic.length - self.logic.count + 1)
        ways = gammaln(needed + quiet) - gammaln(needed) - gammaln(quiet + 1)
        within = np.logaddexp.accumulate(ways + needed * log_exceeds + quiet * log_quiet, axis=1)
        within[0] = log_exceeds + within[1]  # An episode begins with an exceedance.
        left = np.arange(0 if every else horizon, horizon + 1)[:, None, None]
        spare = np.minimum(quiet[::-1], left - needed)
        chances = np.where(spare < 0, -np.inf, within[needed[0] - needed, spare.clip(0)])
        rows = chances.reshape(len(left), -1).astype(np.float32)
        return np.pad(rows, ((0, 0), (1, len(quiet))), constant_values=((0, 0), (-np.inf, 0)))
