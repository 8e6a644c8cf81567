"""Bounds on a hazard from the law of each sample alone."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..gaussian.process import GaussianProcess
from ..gaussian.tails import log_between, log_outside
from ..hazard import log_hazard
from ..logic import Box, Counting, Logic, ReflectedSum
from ..margins import Margins
from .chain import hazard_of, log_sum

_EARLY = 64


def marginal_bounds(
    process: GaussianProcess, logic: Logic, levels: Floats, steps: Ints
) -> tuple[Floats, Floats]:
    """Bound the log hazard by the likeliest exceedance and by the sum of them all.

    The two meet while a state that started far from the limits is still spreading toward them.
    """
    least, most = np.full(len(steps), -np.inf), np.full(len(steps), np.inf)
    if isinstance(logic, ReflectedSum):  # A sum grows only on samples beyond its drift.
        drift = np.array([logic.drift])
        box, immediate, needs_exceedance = Box(-drift, drift), False, True
    elif process.outputs == 1 and isinstance(logic, Counting) and isinstance(logic.region, Box):
        box, immediate, needs_exceedance = logic.region, logic.is_immediate, logic.needs_exceedance
    else:
        return least, most
    count = int(min(steps[-1], len(levels) - 1 if process.stationary else max(len(levels), 4096)))
    margins = Margins.of(process, box, count)
    added = (levels - process.offset)[np.minimum(np.arange(1, count + 1), len(levels) - 1)]
    moved = replace(margins, below=margins.below + added, above=margins.above - added)
    above, below = moved.levels[:, :, 0]
    exceeds, rows = log_outside(-below, above), np.minimum(steps, count) - 1
    if immediate:
        least = np.maximum.accumulate(hazard_of(exceeds, log_between(-below, above)))[rows]
    if needs_exceedance:
        beyond = np.log(steps - 1 - rows) + (exceeds[-1] if process.stationary else 0.0)
        total = np.logaddexp(np.logaddexp.accumulate(exceeds)[rows], beyond)
        if isinstance(logic, ReflectedSum):
            total[steps <= _EARLY] = _early_sum(logic, moved, steps[steps <= _EARLY])
        most = log_hazard(np.minimum(total, 0.0))
        most = np.where(most > 1, np.inf, np.maximum(most, least))
    return least, np.where((steps == 1) & immediate, least, most)


def _early_sum(logic: ReflectedSum, margins: Margins, steps: Ints) -> Floats:
    """Bound the log chance of an alarm, for which some sample must add its share of the limit."""
    share, samples = (logic.limit - logic.head_start) / steps, np.arange(_EARLY)[:, None]
    below, above, deviation = (
        np.take(x[:, 0], samples, mode="clip")
        for x in (margins.below, margins.above, margins.deviation)
    )
    large = log_outside(-(below + share) / deviation, (above + share) / deviation)
    return log_sum(np.where(samples < steps, np.nan_to_num(large, neginf=-np.inf), -np.inf), 0)
