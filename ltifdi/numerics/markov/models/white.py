"""Independent samples under an automaton."""

import numpy as np

from ...arrays import Floats, Ints
from ..automata import Counter
from ..chain import Chain, Mass, Moves, Step, Work, hazard_of, log_total


class White:
    """The automaton is itself the chain, given its outcomes' log chances at each level."""

    lead_in = 0

    def __init__(self, counter: Counter, log_chances: Floats) -> None:
        self.counter, self.log_chances = counter, log_chances
        self.depth, self.memory = counter.depth, counter.memory

    def step(self, mass: Mass | None, index: int, work: Work) -> Step:
        work.spend(3e4 + 30 * self.counter.size)
        log = np.log(np.eye(self.counter.size, 1)) if mass is None else mass.log
        return self._advance(log, self.log_chances[:, index, None])

    def _advance(self, log: Floats, log_chances: Floats) -> Step:
        """Take a sample whose outcomes have `log_chances` in each column of a mass."""
        by_outcome = log + log_chances[:, None]
        exits = [by_outcome[outcome, rows] for outcome, rows in enumerate(self.counter.alarming)]
        return Step.of(
            Mass(self.counter.advance_logs(by_outcome)), log_total(np.concatenate(exits))
        )

    def chain(self, mass: Mass, index: int, *, fold: bool) -> Chain:
        chances, node = self.log_chances[:, index, None], np.zeros(1, dtype=np.intp)
        return self.counter.chain([Moves(node, node, chance) for chance in chances], chances)


def memoryless_hazard(log_chances: Floats, steps: Ints) -> Floats:
    """Return the log hazard of a first exceedance. The last of the samples' chances is held."""
    each = hazard_of(log_chances[1], log_chances[0])
    listed = np.minimum(steps, len(each))
    held = np.where(steps > listed, each[-1] + np.log(steps - listed), -np.inf)
    return np.logaddexp(np.logaddexp.accumulate(each)[listed - 1], held)
