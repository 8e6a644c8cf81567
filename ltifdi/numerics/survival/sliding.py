"""The look-ahead of m of n, which knows the total in the window but not its pattern.

A sample enters the total and leaves it n samples later. Belief propagation ties the two ends: the
entry gives odds that an exceedance leaves, and the exit puts a price on one that enters.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..arrays import Bools, Floats, Ints
from ..logic import WORD, Logic, SlidingCount
from .moves import IMPOSSIBLE, Moves
from .paths import Paths, Sketch

_STEP = 0.5


class Tariff(NamedTuple):
    """The first sample that the look-ahead counts, and the log-price of each one's exceedance."""

    first: int
    prices: Floats

    @staticmethod
    def free(logic: Logic, model: Sketch) -> "Tariff":
        """Count from where exceedances become common. Rare ones would get erratic prices."""
        prices = np.zeros(len(model.offset))
        if not isinstance(logic, SlidingCount):
            return Tariff(0, prices)
        mean, deviation = model.offset[:, model.order :], np.sqrt(model.tested[:, model.order :])
        reach = -ndtri(logic.count / logic.length / 4) * deviation
        common = logic.region.exceeds(mean + reach) | logic.region.exceeds(mean - reach)
        return Tariff(int(np.argmax(np.r_[common, True])), prices)

    def follow(
        self, logic: SlidingCount, memory: Any, step: int, exceeds: bool
    ) -> tuple[Any, Bools, Ints, Floats]:
        """Return the particles' next memories, their alarms, their counted totals and their costs.

        A price is paid when a sample enters, and refunded when it leaves.
        """
        words, alarmed = logic.advance(memory.T, exceeds)
        counted = 2 ** int(np.clip(step + 1 - self.first, 0, logic.length)) - 1
        mask = np.array([counted >> WORD * k & 2**WORD - 1 for k in range(len(memory))], np.uint64)
        word, bit = divmod(logic.length - 1, WORD)
        left = (memory[word] >> np.uint64(bit)) & np.uint64(1)
        refund = self.prices[step - logic.length] if step >= logic.length else 0.0
        return (
            words.T,
            alarmed,
            logic.totals(words & mask),
            self.prices[step] * exceeds - refund * left,
        )


class Exchange:
    """The log-odds of an exceedance leaving at each sample, and the log-price of one entering."""

    def __init__(self, logic: SlidingCount, moves: Moves, tariff: Tariff, dearest: float) -> None:
        self.length, self.moves, self.dearest = logic.length, moves, dearest
        self.first, self.prices = tariff.first, tariff.prices.copy()
        self.leaves = moves.target - moves.source < moves.exceeds
        self.odds = np.full(
            len(self.prices), np.log(logic.count / (logic.length - logic.count + 1))
        )
        self.odds[: self.first + self.length] = IMPOSSIBLE

    def log_shares(self) -> Floats:
        """Return the log-weight of each move at each sample."""
        moves = self.moves
        shares = -np.logaddexp(0.0, np.where(self.leaves, -1.0, 1.0) * self.odds[:, None])
        shares[:, self.leaves & (moves.source == 0)] = IMPOSSIBLE
        shares[: self.first] = np.where(moves.source == moves.target, 0.0, IMPOSSIBLE)
        return shares + self.prices[:, None] * moves.exceeds

    def update(self, log_weights: Floats) -> float:
        """Learn from the moves' posterior weights, and return the log of what is counted twice."""
        early = slice(self.first, max(len(self.odds) - self.length, self.first))
        late = slice(self.first + self.length, None)
        odds, prices = self.odds[late], self.prices[early]
        twice = np.sum(np.logaddexp(0.0, odds + prices) - np.logaddexp(0.0, odds))
        entering = _log_odds(log_weights[early], self.moves.exceeds) - prices
        leaving = _log_odds(log_weights[late], self.leaves) - odds
        odds += _STEP * (entering.clip(-30.0, 30.0) - odds)
        prices += _STEP * (leaving.clip(-self.dearest, self.dearest) - prices)
        return float(twice)


def is_guesswork(logic: Logic, paths: Paths, tariff: Tariff) -> bool:
    """Tell whether exceedances leave the window in runs, which the look-ahead cannot foresee."""
    outlasted = isinstance(logic, SlidingCount) and len(paths) - tariff.first > logic.length
    return outlasted and len(paths.A) > 0


def _log_odds(log_weights: Floats, chosen: Bools) -> Floats:
    ones, others = (np.logaddexp.reduce(log_weights[:, part], axis=1) for part in (chosen, ~chosen))
    return ones - others
