"""Which parts have failed by the end of the window, and when: the papers' failure modes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..detection.onsets import Lifetime, cumulative_hazard
from ..numerics.arrays import Floats
from .components import Component, naming
from .lifetimes import Exponential

HUGE = 1e200  # Stands for an infinite hazard, whose differences would be NaN.


@dataclass(frozen=True, eq=False)
class Mode:
    """A failure that has begun by ``t`` seconds with probability ``weight * (1 - exp(-H(t)))``.

    `hazard` is ``H``, and `memoryless` says that it is linear.
    """

    weight: float
    hazard: Callable[[Floats], Floats]
    memoryless: bool

    def probability(self, seconds: float) -> float:
        return self.weight * float(-np.expm1(-self.hazard(np.array([seconds]))[0]))


@dataclass(frozen=True, eq=False)
class Modes:
    """The failure of each part `alone`, and the probability that `several` fail.

    `together` is the primary's failure in a duplex system whose backup fails too.
    """

    alone: Mapping[str, Mode]
    several: float
    together: tuple[Mode, ...] = ()
    independent: bool = True


def finite_hazard(lifetime: Lifetime, seconds: Floats) -> Floats:
    """Return a lifetime's cumulative hazard, with `HUGE` once failure is certain."""
    hazard = cumulative_hazard(lifetime, seconds)
    if not (hazard >= 0).all():
        raise ValueError("The lifetime's cdf must give probabilities from 0 to 1, but does not.")
    return np.minimum(hazard, HUGE)


def window_hazards(parts: Sequence[Component], seconds: float) -> Floats:
    """Return each part's cumulative hazard at the end of the window."""
    hazards = []
    for part in parts:
        with naming(part.name):
            hazards.append(finite_hazard(part.lifetime, np.array(seconds)))
    return np.array(hazards)


def independent_modes(parts: Sequence[Component], seconds: float) -> Modes:
    """Return the modes of parts that fail independently."""
    hazards = window_hazards(parts, seconds)
    alone = {
        part.name: Mode(
            float(weight),
            partial(finite_hazard, part.lifetime),
            isinstance(part.lifetime, Exponential),
        )
        for part, weight in zip(parts, np.exp(-sum_of_others(hazards)), strict=True)
    }
    return Modes(alone, failure_count_tails(2, -np.expm1(-hazards), np.exp(-hazards))[0])


def failure_count_tails(count: int, failed: Floats, working: Floats) -> tuple[float, float]:
    """Return the probabilities that `count` or more independent parts fail, and that fewer do."""
    law = np.eye(1, count + 1)[0]  # Of the number failed so far. The last entry is open-ended.
    for fails, works in zip(failed, working, strict=True):
        moved = law[:-1] * fails
        law[:-1] *= works
        law[1:] += moved
    return min(float(law[-1]), 1.0), min(float(law[:-1].sum()), 1.0)


def shares_of_several(hazards: Floats) -> Floats:
    """Return the parts' fractions of the multiple failures, each split evenly among the failed.

    With ``K`` other failures, ``1 / (1 + K)`` is the integral of ``t**K`` from 0 to 1.
    """
    nodes, weights = np.polynomial.legendre.leggauss(32)
    failed, hazards = -np.expm1(-hazards)[:, None], np.minimum(hazards, 700.0)[:, None]
    growth = sum_of_others(np.log1p(np.expm1(hazards) * (nodes + 1) / 2))
    shares = (failed * np.exp(growth - sum_of_others(hazards)) * -np.expm1(-growth)) @ weights
    return shares / shares.sum() if shares.any() else shares


def sum_of_others(values: Floats) -> Floats:
    """Sum all rows but one, for each row, with no subtraction."""
    sums = np.zeros_like(values)
    sums[1:] += np.cumsum(values[:-1], axis=0)
    sums[:-1] += np.cumsum(values[:0:-1], axis=0)[::-1]
    return sums
