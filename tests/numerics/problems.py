"""The problems that users bring, and rules that are not monotone.

ordinary.csv holds an hour's false alarm, or the miss of a fault within `steps`, on the residuals
of unit variance in residuals.json. `good_to` is the relative half-width of each value.
"""

import csv
import json
from dataclasses import dataclass
from pathlib import Path

import control as ct
import numpy as np

import ltifdi as fdi

HOUR = 360_000
RESIDUALS = {
    name: ct.ss(*(model[key] for key in "ABCD"), dt=model["dt"])
    for name, model in json.loads(Path(__file__).with_name("residuals.json").read_text()).items()
}
ORDINARY = list(csv.DictReader(Path(__file__).with_name("ordinary.csv").read_text().splitlines()))
RULES = ("Threshold", "Consecutive", "UpDownCounter", "MOutOfN", "Cusum", "ChiSquare")


def solve_ordinary(row, **options):
    sys = RESIDUALS[row["residual"]]
    rule = eval(row["rule"], {name: getattr(fdi, name) for name in RULES})
    if not row["fault"]:
        return fdi.false_alarm(sys, rule, **options)
    age = np.arange(1, int(row["steps"]) + 1)
    shapes = {"step": age**0, "ramp": age / len(age), "sine": np.sin(4 * np.pi * age * sys.dt)}
    fault = fdi.Fault(None, float(row["size"]) * shapes[row["fault"]])
    return fdi.missed_detection(sys, rule, fault, steps=len(age), **options)


def holds(result, truth, slack=1e-6):
    return result.lower <= truth * (1 + slack) and truth * (1 - slack) <= result.upper


def half_width(result):
    return (result.upper - result.lower) / 2 / result.probability


def resonance(radius, degrees):
    """An AR(2) of unit variance."""
    poles = radius * np.exp(1j * np.radians(degrees) * np.array([1, -1]))
    residual = fdi.ar2(poles=list(poles), dt=0.01)
    return residual.sys[0, 0] / residual.std


@dataclass(frozen=True)
class QuietRun(fdi.CountingRule):
    """Alarms on `count` samples in a row that do not exceed."""

    count: int

    def advance(self, memory, exceeds):
        return 0 if exceeds else None if memory + 1 == self.count else memory + 1


@dataclass(frozen=True)
class Chatter(fdi.CountingRule):
    """Alarms on `count` exceedances that each follow the last after exactly one quiet sample."""

    count: int

    def advance(self, memory, exceeds):
        following = memory + 1 if exceeds == (memory % 2 == 0) else int(exceeds)
        return None if following == 2 * self.count - 1 else following


@dataclass(frozen=True)
class ThreeInAFrame(fdi.CountingRule):
    """Three exceedances within a fixed frame of five samples: the table has a clock."""

    def start(self):
        return 0, 0

    def advance(self, memory, exceeds):
        place, count = memory[0] + 1, memory[1] + exceeds
        return None if count == 3 else (place, count) if place < 5 else (0, 0)


@dataclass(frozen=True)
class AfterWarmUp(fdi.CountingRule):
    """Three in a row, ignoring the first twenty samples."""

    def start(self):
        return -20

    def advance(self, memory, exceeds):
        return (
            memory + 1 if memory < 0 else 0 if not exceeds else None if memory == 2 else memory + 1
        )


@dataclass(frozen=True)
class ExactlyThree(fdi.CountingRule):
    """A run of exactly three, so that one more exceedance can prevent the alarm."""

    def advance(self, memory, exceeds):
        return min(memory + 1, 4) if exceeds else None if memory == 3 else 0
