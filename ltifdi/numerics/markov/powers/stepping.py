"""Powers of a chain one sample at a time."""

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ..chain import Scaled, Tail, Work, hazard_of, settled


def step_cost(chain: Scaled) -> float:
    return chain.forward.nnz + 3 * len(chain.mass) + 1e4


class Stepper:
    """A chain's mass, advanced until the survivors' law stops changing."""

    def __init__(self, chain: Scaled, memory: float) -> None:
        self.chain, self.mass, self.memory = chain, chain.mass, memory
        self.settled = False
        self._exits: list[float] = []
        self._stays: list[float] = []
        self._earlier, self._since = chain.mass, 0

    @property
    def count(self) -> int:
        return len(self._exits)

    @property
    def rest(self) -> Scaled:
        """The chain that starts where this one has got to."""
        return replace(self.chain, mass=self.mass)

    def run_to(self, count: float, work: Work) -> None:
        chain, weights, cost = self.chain, self.chain.weights, step_cost(self.chain)
        while self.count < count and not self.settled and work.spend(cost):
            self._exits.append(float(chain.exits @ self.mass))
            moved = chain.forward @ self.mass
            self._stays.append(weights @ moved)
            self.mass = moved / self._stays[-1]
            if self.count - self._since >= max(self.memory, 8):
                lost = not self._stays[-1] > 0
                self.settled = lost or settled(chain, self.mass, self._earlier)
                self._earlier, self._since = self.mass, self.count

    def log_hazards(self) -> Floats:
        """Return the cumulative hazard after 0, 1, ... `count` samples."""
        log_exits = np.log(np.maximum(self._exits, 0.0)) + self.chain.log_exit_unit
        each = hazard_of(log_exits, np.log(self._stays) + self.chain.log_gain)
        return np.logaddexp.accumulate(np.append(-np.inf, each))

    def tail(self, counts: Ints) -> Tail:
        """Return what is known so far, which is everything once the mass has settled."""
        value = self.log_hazards()[np.minimum(counts, self.count)]
        beyond = counts > self.count
        log_rate = self.chain.log_rate(self.mass) if self.settled else np.nan
        value[beyond] = np.logaddexp(value[beyond], log_rate + np.log(counts[beyond] - self.count))
        known = self.settled or counts[-1] == self.count
        error = np.where(beyond, 1e-9, 1e-12)
        return Tail(value, error, self.chain.unscaled(self.mass) if known else None)

    def life(self) -> float:
        """Return the mean number of samples to the alarm, or NaN if the mass has not settled."""
        if not self.settled:
            return np.nan
        survival = np.exp(-np.exp(self.log_hazards()))
        if not self._stays[-1] > 0:
            return float(np.nansum(survival))
        leaving = -np.expm1(-np.exp(self.chain.log_rate(self.mass)))
        return float(survival[:-1].sum() + survival[-1] / leaving)
