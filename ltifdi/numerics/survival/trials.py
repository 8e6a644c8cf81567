"""What the estimator needs of a sampler, and short trials that compare samplers."""

from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Floats

# The deviations in half an interval, with its allowances for skew.
_DEVIATIONS = 4.0


class Sampler(Protocol):
    """Runs independent populations, each of which gives an unbiased estimate."""

    @property
    def cost(self) -> float:
        """The work of taking one particle through the window."""

    @property
    def floats(self) -> int:
        """About how many numbers a particle holds."""

    @property
    def columns(self) -> int:
        """The length of a population's result."""

    def log_survivals(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        """Run ``shape = (populations, particles)``. The last column is for the whole window."""


def trial(sampler: Sampler, shape: tuple[int, int], seeds: np.random.SeedSequence) -> Floats:
    """Return `log_survivals` on a seed of their own, finite even for a population that dies out."""
    rng = np.random.default_rng(seeds.spawn(1)[0])
    return np.maximum(sampler.log_survivals(shape, rng), -1e100)


class Tried(NamedTuple):
    """A sampler's mean log-estimate in a trial, which falls with its variance and with any loss.

    `variance` is the relative one of a single particle. `slighted` is the share of the mass that
    another search has found out of the sampler's reach.
    """

    sampler: Sampler
    merit: float
    least: float
    most: float
    variance: float
    slighted: float = 0.0

    @staticmethod
    def of(
        sampler: Sampler, seeds: np.random.SeedSequence, shape: tuple[int, int] = (16, 128)
    ) -> "Tried":
        logs = trial(sampler, shape, seeds)[:, -1]
        mean, error = logs.mean(), 5 * logs.std() / np.sqrt(len(logs))
        variance = logs.var() * shape[1] if mean > -1e90 else np.inf
        return Tried(sampler, mean, mean - error, mean + error + logs.var(), variance)

    def work_for(self, rtol: float) -> float:
        """Predict the work of reaching an accuracy."""
        return self.sampler.cost * self.variance * (_DEVIATIONS / rtol) ** 2

    def is_beaten_by(self, other: "Tried") -> bool:
        """No estimate is too high for long, so one that stands above this shows a lost way."""
        return other.least > self.most

    def or_better(self, other: "Tried", work: float) -> "Tried":
        """Return the one that is clearly higher, or else that which `work` would make narrower."""
        if self.is_beaten_by(other) or other.is_beaten_by(self):
            return max(self, other, key=lambda tried: tried.merit)
        return min(self, other, key=lambda x: x.slighted + np.sqrt(x.work_for(1.0) / work))
