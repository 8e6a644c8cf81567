"""A counter that only ever rises, on independent samples: the count is binomial."""

from math import isqrt

import numpy as np

from ...arrays import Floats, Ints
from ..chain import Mass, Tail, hazard_of, log_total


def tally_tail(mass: Mass, log_chances: Floats, counts: Ints) -> Tail:
    """Return the hazards after some counts of samples."""
    log = mass.log[:, 0]
    size = len(log)
    # By the number of new exceedances: the mass that then is still short of the limit, or not.
    short = np.logaddexp.accumulate(log)[::-1]
    # While an alarm is rare, the binomial terms past the limit die away within this many.
    over = np.concatenate(
        [[-np.inf], np.logaddexp.accumulate(log[::-1]), np.zeros(9 * isqrt(size) + 40)]
    )
    logs = []
    for count in counts.tolist():
        binomial = _log_binomial(count, log_chances, len(over))
        logs.append((log_total(binomial + over), log_total(binomial[:size] + short)))
    return Tail(hazard_of(*np.transpose(logs)), np.full(len(counts), 1e-13 * size))


def tally_law(mass: Mass, log_chances: Floats, count: int) -> Mass:
    """Return the law of the survivors of `count` samples."""
    log = mass.log[:, 0]
    binomial, moved = _log_binomial(count, log_chances, len(log)), np.full(len(log), -np.inf)
    for state in np.flatnonzero(np.isfinite(log)):
        moved[state:] = np.logaddexp(moved[state:], log[state] + binomial[: len(log) - state])
    return Mass(moved[:, None] - log_total(moved))


def tally_life(mass: Mass, log_chances: Floats) -> float:
    """Return the mean number of samples to the alarm."""
    return float(mass.values[:, 0] @ np.arange(len(mass.log), 0, -1) * np.exp(-log_chances[1]))


def _log_binomial(count: int, log_chances: Floats, terms: int) -> Floats:
    """Return the first log probabilities. Gamma functions would cancel at ten billion samples."""
    quiet, exceeds = np.maximum(log_chances, -1e280)
    number = np.arange(terms)
    choices = np.cumsum(np.log(np.maximum(count - number[:-1], 0) / number[1:]))
    return np.append(0.0, choices) + number * exceeds + np.maximum(count - number, 0) * quiet
