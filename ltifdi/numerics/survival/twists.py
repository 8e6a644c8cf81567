"""The look-ahead after one sample, as the particles see it. Particles lie along the last axis."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..logic import Logic, ReflectedSum
from .beliefs import outer
from .fences import log_passage
from .lookahead import Lookahead
from .moves import IMPOSSIBLE, positive_sums


class Twist(NamedTuple):
    """The log look-ahead after a sample with noise ``e``: ``level + slope e - curve e^2 / 2``."""

    level: Floats
    slope: Floats
    curve: Floats


class Outlook:
    """One Gaussian for each slot: a way of a counter's class, or a pattern of positive sums."""

    def __init__(self, ahead: Lookahead, logic: Logic, step: int) -> None:
        self.ways = ahead.ways
        self.level, self.slope = ahead.level[step + 1], ahead.slope[step + 1]
        self.precision = ahead.precision[step + 1]
        self.fences = ahead.fences[step + 1] if self.ways > 1 else ahead.fences
        if isinstance(logic, ReflectedSum):
            kept = np.ones((len(ahead.moves.source), ahead.model.order))
            kept[:, -len(logic.signs) :] = positive_sums(logic)
            self.level, self.slope = np.repeat(self.level, len(kept)), self.slope * kept
            self.precision = self.precision * outer(kept)

    def slots(self, classes: Ints) -> list[Ints]:
        """Return each particle's slot for the first way, and for the others that any has."""
        first, *others = (classes * self.ways + way for way in range(self.ways))
        return [first, *(slot for slot in others if self.level.take(slot).max() > IMPOSSIBLE)]

    def force(self, slot: Ints, seen: Floats) -> Floats:
        """Return the gradient of the log look-ahead at the states `seen`."""
        if len(self.slope) == 1:
            return self.slope.T - self.precision[0] @ seen
        pull = np.einsum("ijm,jm->im", self.precision.T.take(slot, axis=2), seen)
        return self.slope.T.take(slot, axis=1) - pull

    def twist(self, slot: Ints, seen: Floats, push: Floats) -> Twist:
        """Return the look-ahead on the line ``seen + push * e``."""
        force, curves = self.force(slot, seen), self.precision @ push @ push
        if len(self.level) == 1:
            value = self.level + np.einsum("im,im->m", self.slope.T + force, seen) / 2
            return Twist(value, push @ force, np.full(seen.shape[1], curves[0]))
        value = np.einsum("im,im->m", self.slope.T.take(slot, axis=1) + force, seen) / 2
        return Twist(self.level.take(slot) + value, push @ force, curves.take(slot))

    def log_passages(
        self,
        slot: Ints,
        seen: Floats,
        push: Floats,
        twist: Twist,
        pieces: list[tuple[Floats, Floats]],
    ) -> list[Floats]:
        """Guess, for each piece of the line, the log-probability of passing the slot's fences."""
        if self.ways == 1:
            return [np.zeros(len(slot))] * len(pieces)
        breaches = self._breaches(slot, seen)
        rates = (self.fences[..., :-1] @ push).T.take(slot, axis=1)
        centre, spread = twist.slope / (1 + twist.curve), np.sqrt(1 + rates**2 / (1 + twist.curve))
        return [log_passage((breaches + rates * centre.clip(*ends)) / spread, 0) for ends in pieces]

    def log_mixture(self, slot: Ints, seen: Floats) -> Floats:
        """Return the log of the sum of a class's ways, less that of passing `slot`'s own fences."""
        still = np.zeros(len(seen))
        terms = [
            self.twist(other, seen, still).level + log_passage(self._breaches(other, seen), 0)
            for other in self.slots(slot // self.ways)
        ]
        return np.logaddexp.reduce(terms) - log_passage(self._breaches(slot, seen), 0)

    def _breaches(self, slot: Ints, seen: Floats) -> Floats:
        fences = self.fences.transpose(1, 2, 0).take(slot, axis=2)
        return np.einsum("lim,im->lm", fences[:, :-1], seen) - fences[:, -1]
