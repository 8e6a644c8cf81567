"""Two copies of an automaton, one started a sample after the other, as one automaton.

The difference of their alarm probabilities telescopes over the starts to the probability wanted.
The copies differ only from an active first sample until they merge, which is a short episode.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.optimize import brentq

from ..arrays import Floats, Ints
from ..distances import alarm_distances, distances
from ..logic import ALARM, Words
from .weights import NOTHING, log_add

MERGED = 0
_UNSTARTED = -2
_MOST_PAIRS = 600_000


@dataclass(frozen=True)
class Orbit:
    """The states that an automaton passes while every sample is `idle`; from `loop` they cycle."""

    idle: int
    states: Ints
    loop: int

    @staticmethod
    def of(table: Ints, idle: int) -> "Orbit | None":
        """Return the orbit, or None if it ends in an alarm."""
        seen: dict[int, int] = {}
        state = 0
        while state != ALARM and state not in seen:
            seen[state] = len(seen)
            state = int(table[state, idle])
        return None if state == ALARM else Orbit(idle, np.array(list(seen)), seen[state])

    @property
    def period(self) -> int:
        return len(self.states) - self.loop

    def position(self, samples: Ints) -> Ints:
        """Return the place on the orbit after so many idle samples."""
        return np.where(
            samples < self.loop, samples, self.loop + (samples - self.loop) % self.period
        )


@dataclass(frozen=True)
class Pairs:
    """State ``1 + i`` is the pair that starts at place ``i`` of the orbit.

    A pair has finished when just one copy has alarmed. Its `sign` is then 1 if that was the
    earlier copy, else -1, and `survivor` is the state of the other, which is `reserve` samples
    from its own alarm. `distance` counts the fewest samples that finish a pair.
    """

    orbit: Orbit
    table: Ints
    sign: Ints
    survivor: Ints
    reserve: Floats
    distance: Floats

    @staticmethod
    def of(table: Ints, *, ties: bool = False) -> "Pairs | None":
        """Return the pairs, or None if they are too many or every steady input alarms.

        With `ties`, copies that alarm together have finished too, and their survivor is `ALARM`.
        Such an episode adds nothing. But to steer clear of it, a counter that rises by two would
        have to mind its parity, which no smooth guide can follow.
        """
        orbit = Orbit.of(table, 0) or Orbit.of(table, 1)
        explored = orbit and _explore(table.tolist(), orbit, ties=ties)
        if not orbit or not explored:
            return None
        (earlier, later), moves = explored
        sign = np.where(earlier == ALARM, 1, -(later == ALARM).astype(int))
        survivor = np.maximum(earlier, later)
        distance = distances(moves, sign != 0)
        moves[np.isinf(distance)[moves]] = MERGED
        reserve = np.append(alarm_distances(table), 1)[survivor]
        return Pairs(orbit, moves, sign, survivor, reserve, distance)

    @cached_property
    def shortest(self) -> int:
        """The fewest samples in an episode that finishes."""
        return int(self.distance[1 : 1 + len(self.orbit.states)].min())

    @cached_property
    def varied(self) -> bool:
        """Whether episodes of the same age can be in different states."""
        going = self.sign == 0
        return bool(np.any((self.table[going] != MERGED).all(axis=1))) or len(self.orbit.states) > 1

    @cached_property
    def patience(self) -> float:
        """The idle samples that end any episode, which may be infinitely many."""
        return float(self.idle_distance.max())

    @cached_property
    def idle_distance(self) -> Floats:
        """The idle samples that end an episode from each state."""
        ended = (self.sign != 0) | (np.arange(len(self.table)) == MERGED)
        return distances(self.table[:, [self.orbit.idle] * 2], ended)

    @cached_property
    def deadline(self) -> int | None:
        """The age by which every episode is over, if that is one number."""
        return None if self.varied else self.shortest

    @property
    def leeway(self) -> Floats:
        """A number from 1 up, for each finished state, that sums up the other copy's prospects."""
        return self.reserve

    def blank_history(self, particles: int) -> Words:
        """Return words for the samples that the state forgets: none, as it holds all."""
        return np.zeros((0, particles), dtype=np.uint64)

    def survivor_memory(self, pair: Ints, history: Words, samples: int) -> np.ndarray:
        """Return a scanner's memory of the copy that has not alarmed after so many `samples`."""
        return self.survivor[pair].astype(np.int32)

    def log_chances(self, log_odds: float, horizon: int, *, every: bool = False) -> Floats:
        """Return the log probability of finishing if samples exceeded independently.

        The last row is for `horizon` samples. With `every`, row ``k`` is for ``k`` samples.
        """
        quiet, exceeds = -np.logaddexp(0, log_odds), -np.logaddexp(0, -log_odds)
        finished = self.sign != 0
        after_quiet, after_exceeding = self.table.T.copy()
        rows = [np.where(finished, 0.0, NOTHING)]
        for _ in range(horizon):
            last = rows[-1] if every else rows.pop()
            row = log_add(quiet + last[after_quiet], exceeds + last[after_exceeding])
            rows.append(np.where(finished, 0.0, row))
            if not every and np.all(rows[-1] <= last + 1e-3):
                break
        chances = np.array(rows, dtype=np.float32)
        return np.where(chances < NOTHING / 2, -np.inf, chances)

    def matching_odds(self, first: Ints, log_chance: float, longest: int) -> float:
        """Return the log odds at which episodes that began in `first` finish with `log_chance`."""
        second = self.table[first, 1 - self.orbit.idle]
        horizon = min(longest, int(4 * self.distance[first].min()) + 50)

        @cache
        def surplus(log_odds: float) -> float:
            return float(self.log_chances(log_odds, horizon)[-1][second].max() - log_chance)

        if surplus(-12.0) * surplus(12.0) >= 0:
            return min(-12.0, 12.0, key=lambda log_odds: abs(surplus(log_odds)))
        return brentq(surplus, -12.0, 12.0, xtol=0.02)


def _explore(table: list[list[int]], orbit: Orbit, *, ties: bool) -> tuple[Ints, Ints] | None:
    """Return the two copies' states in every reachable pair, and the moves between pairs."""
    pairs = [(0, 0), *((state, _UNSTARTED) for state in orbit.states.tolist())]
    numbers = {pair: number for number, pair in enumerate(pairs)}
    moves = []
    for number, (earlier, later) in enumerate(pairs):
        if len(pairs) > _MOST_PAIRS:
            return None
        for symbol in (0, 1):
            if number == MERGED or ALARM in (earlier, later):
                moves.append(number)
                continue
            other = table[earlier][orbit.idle] if later == _UNSTARTED else table[later][symbol]
            pair = table[earlier][symbol], other
            if (pair[0] != pair[1] or (ties and other == ALARM)) and pair not in numbers:
                numbers[pair] = len(pairs)
                pairs.append(pair)
            moves.append(numbers.get(pair, MERGED))
    return np.array(pairs).T, np.array(moves).reshape(-1, 2)
