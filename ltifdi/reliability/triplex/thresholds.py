"""The lowest threshold at which a triplex's false trips keep within a budget."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from ...detection.solver import uses_chain
from .outcomes import Outcomes
from .system import CHANNELS, Triplex, contrast, others
from .trips import UPPER, Trips

_STEP = np.log(1.25)
_MOST_STEPS = 200
_ROUGH = 0.2  # False trips grow so fast as the threshold falls that a rough value is enough.


def within_nuisance(triplex: Triplex, budget: float) -> Triplex:
    """Return the triplex at the lowest threshold whose upper limit of nuisance meets `budget`."""
    met = []

    def nuisance(level: float) -> float:
        upper = float(Trips(triplex.at_level(level)).nuisance[UPPER])
        if upper <= budget:
            met.append(level)
        return upper

    # The logarithm of the nuisance moves some fifty times as fast as that of the threshold.
    exact = all(uses_chain(triplex.detector(contrast(x, others(x))), "auto") for x in CHANNELS)
    precision = triplex.rtol / 300 if exact else triplex.sampled_nuisance_rtol / 50
    if not _crossing(nuisance, _scale(triplex), budget, precision):
        raise ValueError("nuisance is met at any threshold: the sensors agree without noise.")
    return triplex.at_level(min(met))


def lowest_thresholds(triplex: Triplex, excesses: list[float]) -> list[float]:
    """Return the thresholds at which false trips add these fractions to the hardware's failures."""
    if not triplex.hardware:
        raise ValueError(
            "No two channels can fail, so a higher threshold is always better. "
            "Give triplex_reliability a nuisance budget instead."
        )
    rough = replace(triplex, rtol=_ROUGH)
    rough.errors  # noqa: B018 (computed once, for every threshold)

    @cache
    def excess(level: float) -> float:
        return max(Outcomes(rough.at_level(level)).total / triplex.hardware - 1, 1e-9)

    start = _scale(triplex)
    return [_crossing(excess, start, target, 2e-4) for target in excesses]


def _scale(triplex: Triplex) -> float:
    process = triplex.relative
    return float(4 * np.sqrt(process.variances(1).max()) + np.ptp(process.offset)) or 1.0


def _crossing(falling: Callable[[float], float], start: float, target: float, rtol: float) -> float:
    """Return the threshold at which a function of it falls to `target`, or 0 if always below."""

    @cache
    def above(x: float) -> float:
        return float(np.log(max(falling(start * float(np.exp(x))), 1e-300) / target))

    step = _STEP if above(0.0) > 0 else -_STEP
    for count in range(_MOST_STEPS):
        inner, outer = count * step, (count + 1) * step
        if (above(outer) > 0) != (step > 0):
            return start * float(np.exp(brentq(above, inner, outer, xtol=rtol)))
    return 0.0
