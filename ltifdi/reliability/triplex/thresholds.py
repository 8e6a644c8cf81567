"""The lowest threshold at which a triplex's false trips keep within a budget."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from .outcomes import Outcomes
from .system import Triplex
from .trips import UPPER, Trips

_STEP = np.log(1.25)
_MOST_STEPS = 200
_ROUGH = 0.2  # False trips grow so fast as the threshold falls that a rough value is enough.


def within_nuisance(triplex: Triplex, budget: float) -> Triplex:
    """Return the triplex at the lowest threshold whose upper limit of nuisance meets `budget`."""

    def nuisance(rtol: float) -> Callable[[float], float]:
        return lambda level: Trips(replace(triplex.at_level(level), rtol=rtol)).nuisance[UPPER]

    start = _scale(triplex)
    if not (rough := _crossing(nuisance(_ROUGH), start, budget, _STEP, 1e-2)):
        raise ValueError("nuisance is met at any threshold: the sensors agree without noise.")
    # Aiming a little low leaves room for the search's own error.
    target, step = budget * (1 - triplex.rtol / 2), 0.01
    level = _crossing(nuisance(triplex.rtol), rough, target, step, triplex.rtol / 300)
    return triplex.at_level(level)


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
    return [_crossing(excess, start, target, _STEP, 2e-4) for target in excesses]


def _scale(triplex: Triplex) -> float:
    process = triplex.relative
    return float(4 * np.sqrt(process.variances(1).max()) + np.ptp(process.offset)) or 1.0


def _crossing(
    falling: Callable[[float], float], start: float, target: float, step: float, rtol: float
) -> float:
    """Return the threshold at which a function of it falls to `target`, or 0 if always below.

    It is bracketed by steps of `step` in the logarithm, and then found to `rtol`.
    """

    @cache
    def above(x: float) -> float:
        return float(np.log(max(falling(start * float(np.exp(x))), 1e-300) / target))

    step = step if above(0.0) > 0 else -step
    for count in range(_MOST_STEPS):
        inner, outer = count * step, (count + 1) * step
        if (above(outer) > 0) != (step > 0):
            return start * float(np.exp(brentq(above, inner, outer, xtol=rtol)))
    return 0.0
