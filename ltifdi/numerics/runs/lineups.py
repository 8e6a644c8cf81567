"""The samplers that together estimate a total count, with their noise and their work."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .bursts import Bursts
from .curves import Effort
from .generating import Extension
from .ledger import Tally

_PILOTS = 6


class Part(NamedTuple):
    """A sampler, its last `trial` of `size` particles, and its `share` of a batch's particles."""

    bursts: Bursts
    trial: Tally
    size: int
    share: float = 1.0

    @staticmethod
    def tried(bursts: Bursts, size: int, rng: np.random.Generator) -> "Part":
        return Part(bursts, bursts.draw(size, rng), size)

    def aimed(self, worth: Floats, rng: np.random.Generator) -> "Part":
        """Aim at a new `worth`, learn from the last trial, and make another."""
        old = self.bursts
        new = old.of(old.timeline, old.outlook, worth, self.trial.uses, anchored=old.anchored)
        return Part.tried(new, self.size, rng)

    def laws(self, size: int, rng: np.random.Generator) -> Floats:
        return self.bursts.draw(int(size * self.share), rng).laws


@dataclass(frozen=True)
class Lineup:
    """The samplers of the `steady` bursts and of the `head`, of which one may be missing.

    A pilot run gives a rough `value`, and the relative `scatter` of a batch of the trials' size.
    """

    extension: Extension
    steady: Part | None
    head: Part | None
    value: float = 0.0
    scatter: float = 0.0

    @staticmethod
    def balanced(
        extension: Extension, steady: Part, head: Part, rng: np.random.Generator
    ) -> "Lineup":
        """Share the particles between two parts, by the noise and the work of each."""
        varied = (
            [extension.summary(steady.laws(steady.size, rng), head.trial.laws) for _ in range(3)],
            [extension.summary(steady.trial.laws, head.laws(head.size, rng)) for _ in range(3)],
        )
        noises = np.nan_to_num([extension.scatter(np.array(x))[1] for x in varied], posinf=1.0)
        shares = (noises + 1e-9) / np.sqrt([steady.trial.work + 1, head.trial.work + 1])
        shares = np.maximum(shares / shares.max(), 1 / 4)
        return Lineup(extension, steady._replace(share=shares[0]), head._replace(share=shares[1]))

    @property
    def _parts(self) -> list[Part]:
        return [part for part in (self.steady, self.head) if part]

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Return a batch's summary."""
        laws = (part.laws(size, rng) if part else None for part in (self.steady, self.head))
        return self.extension.summary(*laws)

    def work(self, size: int) -> float:
        return sum(p.trial.work * p.share * size / p.size + p.trial.overhead for p in self._parts)

    def piloted(self, rng: np.random.Generator) -> "Lineup":
        batches = np.array([self.draw(self._parts[0].size, rng) for _ in range(_PILOTS)])
        value, scatter = self.extension.scatter(batches)
        return replace(self, value=value, scatter=scatter)

    def size(self, effort: Effort) -> int:
        """Return a batch's particles. Larger batches spread their draws more evenly."""
        bursts = self._parts[0].bursts
        states, outputs = bursts.timeline.gains.shape[:2]
        wanted = max(self._particles(effort) / 32, min(1.5 / effort.rtol**2, 4096))
        affordable = effort.work / 48 / (self.work(1) - self.work(0) + 1e-9)
        return int(max(min(wanted, affordable, bursts.LARGEST / (outputs + states / 20)), 512))

    def needed(self, effort: Effort) -> float:
        """Return the work that would reach the accuracy."""
        size = self.size(effort)
        return self._particles(effort) / size * self.work(size)

    def _particles(self, effort: Effort) -> float:
        return self._parts[0].size * (3.7 * self.scatter / effort.rtol) ** 2
