"""The threshold of a triplex.

Two failed channels end the function whether or not the monitors see them, so the probability of
failure only falls as the threshold rises. What a higher threshold costs is that loss turns into
misleading output. The best threshold is therefore the lowest at which false trips no longer count.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from ..triplex.outcomes import Outcomes
from ..triplex.system import Triplex

NAME = "triplex"
_STEP = np.log(1.25)
_MOST_STEPS = 200


def lowest_thresholds(triplex: Triplex, factor: float) -> tuple[float, float]:
    """Return where the probability is a tenth of `rtol` above its least, and `factor` times it."""
    if not triplex.hardware:
        raise ValueError(
            "No two channels can fail, so a higher threshold is always better. "
            "Choose it for a nuisance budget instead."
        )
    # False trips grow so fast as the threshold falls that a rough value of theirs is enough.
    rough = replace(triplex, rtol=0.2)

    @cache
    def log_excess(log_level: float) -> float:
        failure = Outcomes(rough.at_level(float(np.exp(log_level)))).total
        return float(np.log(max(failure / triplex.hardware - 1, 1e-9)))

    process = triplex.relative
    scale = np.sqrt(process.variances(1).max()) + np.ptp(process.offset)
    start = float(np.log(4 * scale)) if scale else float(np.log(min(triplex.rule.level, 1e100)))
    least = min(triplex.rtol / 10, factor - 1)
    best, low = (_crossing(log_excess, start, float(np.log(x))) for x in (least, factor - 1))
    return best or float(np.exp(start)), low


def refuse_components(components: object) -> None:
    """Refuse a choice of components, which a triplex would ignore."""
    if components is not None:
        raise ValueError("A triplex has one threshold for all its channels. Drop components.")


def resized(triplex: Triplex, size: float) -> Triplex:
    """Scale each fault until its largest magnitude within the deadline is `size`."""
    peaks = np.abs([x.profile(triplex.deadline, triplex.sensors.dt) for x in triplex.parts]).max(1)
    if not peaks.all():
        raise ValueError("One of the faults is zero, so it cannot be scaled.")
    parts = (
        part._replace(fault=part.fault.scaled(size / peak))
        for part, peak in zip(triplex.parts, peaks, strict=True)
    )
    return replace(triplex, parts=tuple(parts))


def _crossing(falling: Callable[[float], float], start: float, target: float) -> float:
    """Return the threshold at which a function of its logarithm falls to `target`, or else 0."""
    step = _STEP if falling(start) > target else -_STEP
    for count in range(_MOST_STEPS):
        inner, outer = start + count * step, start + (count + 1) * step
        if (falling(outer) > target) != (step > 0):
            return float(np.exp(brentq(lambda x: falling(x) - target, inner, outer, xtol=2e-4)))
    return 0.0
