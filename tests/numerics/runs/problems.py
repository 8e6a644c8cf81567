"""Problems for the sampler, and ways to compare its answers."""

from dataclasses import dataclass

import control as ct
import numpy as np

from ltifdi.detection.solver import bind
from ltifdi.numerics import markov, runs
from ltifdi.residuals.model import as_residual
from ltifdi.rules.counting import CountingRule
from tests.oracles import unit_ar1

HOUR = 360_000


def parts(sys, rule):
    """The process, with every state it was given, and the logic."""
    residual = as_residual(sys)
    return residual._process, bind(residual, rule).logic


def sampled(sys, rule, steps=HOUR, rtol=0.05, rng=0):
    return runs.hazard(*parts(sys, rule), np.atleast_1d(steps), rtol, rng).alarm()


def chained(sys, rule, steps=HOUR):
    return markov.hazard(*parts(sys, rule), np.atleast_1d(steps)).alarm().value


def assert_holds(estimate, truth, rtol=0.05):
    """The limits hold the truth at every step, and are within `rtol` at the last."""
    assert np.all(estimate.lower <= truth * (1 + 1e-6))
    assert np.all(truth * (1 - 1e-6) <= estimate.upper)
    assert estimate.upper[-1] - estimate.lower[-1] <= 2 * rtol * estimate.value[-1]


def resonance(radius, degrees):
    """A second-order residual of unit variance."""
    first, second = 2 * radius * np.cos(np.radians(degrees)), -(radius**2)
    gain = np.sqrt((1 + second) * ((1 - second) ** 2 - first**2) / (1 - second))
    return ct.ss([[first, second], [1, 0]], [[gain], [0]], [[1, 0]], 0, dt=0.01)


def double_pole(pole):
    """A smooth second-order residual of unit variance."""
    gain = np.sqrt((1 - pole**2) ** 3 / (1 + pole**2))
    return ct.ss([[2 * pole, -(pole**2)], [1, 0]], [[gain], [0]], [[1, 0]], 0, dt=0.01)


def interleaved(pole, series):
    """``r[k] = pole r[k - series] + n[k]``: that many independent AR(1) of unit variance."""
    return ct.ss(ct.tf([np.sqrt(1 - pole**2)], [1, *[0] * (series - 1), -pole], 0.01))


def side_by_side(*poles):
    return ct.append(*map(unit_ar1, poles))


@dataclass(frozen=True)
class ThreeInAFrame(CountingRule):
    """Three exceedances within a fixed frame of five samples: the table has a clock."""

    def start(self):
        return 0, 0

    def advance(self, memory, exceeds):
        place, count = memory[0] + 1, memory[1] + exceeds
        return None if count == 3 else (place, count) if place < 5 else (0, 0)


@dataclass(frozen=True)
class Frozen(CountingRule):
    """Six samples in a row that do not exceed."""

    def advance(self, memory, exceeds):
        return 0 if exceeds else None if memory == 5 else memory + 1


@dataclass(frozen=True)
class AfterWarmUp(CountingRule):
    """Three in a row, ignoring the first twenty samples."""

    def start(self):
        return -20

    def advance(self, memory, exceeds):
        return (
            memory + 1 if memory < 0 else 0 if not exceeds else None if memory == 2 else memory + 1
        )


@dataclass(frozen=True)
class ExactlyThree(CountingRule):
    """A run of exactly three, so that one more exceedance can prevent the alarm."""

    def advance(self, memory, exceeds):
        return min(memory + 1, 4) if exceeds else None if memory == 3 else 0
