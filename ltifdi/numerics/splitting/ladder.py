"""Fixed-effort multilevel splitting on a ladder of levels that a pilot run has fixed.

See Cérou, Del Moral, Furon and Guyader, "Sequential Monte Carlo for rare event estimation".
Where the events are not nested, a path carries the rung on which its event holds, and the sets
"on this rung or a later one" are nested again.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..montecarlo.driver import Budget
from ..montecarlo.replicates import stop_if_abandoned, systematic
from .events import Event
from .moves import accept, propose

MOVES = 8
_PASSING = 0.5
_ACCEPTANCE = 0.35
_PILOT_PATHS = 256
_RUNG_STEPS = np.array([-4, -2, -1, -1, 1, 1, 2, 4])
# Each rung halves the probability, so this many reach about 1e-60.
_MOST_RUNGS = 200


@dataclass(frozen=True)
class Ladder:
    """Falling `levels` with the size of the moves on each, and what the pilot found on the last.

    It is `complete` if that level is 0. It is `nested` if no path of the pilot showed otherwise.
    """

    event: Event
    levels: Floats
    sizes: Floats
    log_probability: float
    paths: Floats
    nested: bool

    @property
    def complete(self) -> bool:
        return bool(self.levels[-1] == 0)

    def work(self, count: int) -> float:
        event = self.event
        tests = MOVES + 1 + (not event.nested) if self.nested else 4 * MOVES
        fresh = 0.7 * len(event.centre) * event.simulator.cost + 0.25 * MOVES * len(event.mean)
        rung = count * (fresh + tests * event.test_work) + tests * event.test_overhead
        return len(self.levels) * rung

    def shortened(self, work: float) -> "Ladder":
        """Keep the rungs that `work` can estimate to about 30 %. The variance grows with each."""
        each = (self.work(1024) / 1024) / len(self.levels)
        rungs = int(np.clip(np.sqrt(work / (1000 * each)), 1, min(len(self.levels), 64)))
        return replace(self, levels=self.levels[:rungs], sizes=self.sizes[:rungs])

    def climb(self, count: int, rng: np.random.Generator) -> tuple[float, float, Floats]:
        """Return the log of an unbiased estimate for the last level, and paths that reach it.

        Between them is the relative error from taking the events for nested where they were not.
        """
        event, levels, moves = self.event, self.levels, MOVES if self.nested else 2 * MOVES
        paths = event.noise(count, rng) + event.mean[:, None]
        weights, rungs = self._first_rungs(paths, rng)
        log_estimate = error = 0.0
        for rung, size in enumerate(self.sizes):
            stop_if_abandoned()
            if rung:
                weights = event.holds(paths, levels[rung]) if self.nested else rungs >= rung
            if not weights.any():
                return -np.inf, error, paths
            log_estimate += np.log(weights.mean())
            parents = systematic(np.cumsum(weights), count, rng)
            paths, rungs = paths.take(parents, axis=1), rungs[parents]
            fresh = event.noise(count + moves, rng)
            for turn in range(moves):
                _move(event, paths, levels[rung if self.nested else rungs], fresh, turn, size)
                if not self.nested:
                    self._change_rungs(paths, rungs, rung, rng)
            if rung and self.nested and not event.nested:
                # The paths start inside the last event, and may not have spread fully beyond it.
                error += 3 * np.mean(~event.holds(paths, levels[rung - 1]))
        return log_estimate, error, paths

    def _first_rungs(self, paths: Floats, rng: np.random.Generator) -> tuple[Ints | Bools, Ints]:
        """Return the number of rungs on which each path's event holds, and one of them."""
        levels = self.levels[: 1 if self.nested else None]
        holds = np.array([self.event.holds(paths, level) for level in levels])
        return holds.sum(axis=0), np.argmax(holds * (1 + rng.random(holds.shape)), axis=0)

    def _change_rungs(
        self, paths: Floats, rungs: Ints, least: int, rng: np.random.Generator
    ) -> None:
        """Take one Metropolis step along the ladder, no lower than the rung `least`."""
        proposed = rungs + _RUNG_STEPS[rng.integers(len(_RUNG_STEPS), size=len(rungs))]
        proposed = np.where((proposed >= least) & (proposed < len(self.levels)), proposed, rungs)
        np.copyto(rungs, proposed, where=self.event.holds(paths, self.levels[proposed]))


def pilot(event: Event, budget: Budget, log_enough: float = -np.inf) -> Ladder | None:
    """Choose levels that about half the paths pass, or return None if no level is likely.

    The ladder ends early where the probability falls below ``exp(log_enough)``.
    """
    rng = budget.generator()
    paths = event.noise(_PILOT_PATHS, rng) + event.mean[:, None]
    if (level := _likely_level(event, paths)) is None:
        return None
    levels: list[float] = []
    sizes, log_probability, size, stride = [], 0.0, 0.8, level / 8
    passing, nested = event.holds(paths, level), True
    while passing.any():
        log_probability += np.log(passing.mean())
        paths = paths.take(systematic(np.cumsum(passing), _PILOT_PATHS, rng), axis=1)
        fresh = event.noise(_PILOT_PATHS + MOVES, rng)
        for turn in range(MOVES):
            accepted = _move(event, paths, level, fresh, turn, size)
            size = float(np.clip(size * np.exp(accepted - _ACCEPTANCE), 1e-4, 1.0))
        if levels and not event.nested:
            inside = max(event.holds(paths, levels[-1]).mean(), 0.1)
            log_probability, nested = log_probability - np.log(inside), nested and inside == 1
        levels.append(level)
        sizes.append(size)
        ladder = Ladder(event, np.array(levels), np.array(sizes), log_probability, paths, nested)
        spent = 1.3 * replace(ladder, nested=True).work(_PILOT_PATHS)
        if not level or len(levels) == _MOST_RUNGS or log_probability < log_enough:
            break
        if spent > budget.work / 4:
            break
        level, stride, passing = _next_level(event, paths, level, stride)
    budget.spend(spent)
    return ladder


def _likely_level(event: Event, paths: Floats) -> float | None:
    """Return the first level at which the event is frequent, or failing that not rare."""
    shares = {}
    for level in [0.0, *np.geomspace(0.1, 12.0, 20)]:
        shares[level] = event.holds(paths, level).mean()
        if shares[level] > 0.25:
            return level
    most = max(shares.values())
    return next(level for level in shares if shares[level] >= 0.7 * most) if most > 0.02 else None


def _next_level(
    event: Event, paths: Floats, level: float, stride: float
) -> tuple[float, float, Bools]:
    for _ in range(8):
        lower = max(level - stride, 0.0)
        share = (passing := event.holds(paths, lower)).mean()
        stride *= np.clip(np.log(_PASSING) / np.log(np.clip(share, 1e-3, 0.99)), 0.2, 4.0)
        if share > 0.7 * _PASSING and (share < 1.3 * _PASSING or not lower):
            break
    return lower, stride, passing


def _move(
    event: Event, paths: Floats, levels: Floats | float, fresh: Floats, turn: int, size: float
) -> float:
    """Move the paths in place where the event still holds, and return the share that moved.

    One pool of `fresh` paths serves all turns, each path taking another at each.
    """
    proposals = np.empty_like(paths)
    propose(paths, event.mean, fresh, turn, size, proposals)
    accepted = event.holds(proposals, levels)
    accept(paths, proposals, accepted)
    return np.count_nonzero(accepted) / len(accepted)
