"""Sums, differences and mixtures of hazards, in logarithms and with their limits."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from ...numerics.arrays import Floats, Ints
from ...numerics.gaussian.tails import log_complement
from ...numerics.hazard import Hazard, log_alarm, log_hazard
from ...numerics.montecarlo.replicates import Seed, seed_sequence


def logs_of(hazard: Hazard) -> Floats:
    """Stack the logarithms of the value, the lower limit and the upper limit."""
    return np.array([hazard.log_value, hazard.log_lower, hazard.log_upper])


def with_logs(hazard: Hazard, logs: Floats) -> Hazard:
    """Return a hazard of the same origin with other numbers, stacked as by `logs_of`."""
    return replace(hazard, log_value=logs[0], log_lower=logs[1], log_upper=logs[2])


def times(hazard: Hazard, factor: ArrayLike) -> Hazard:
    """Multiply a hazard. A factor of zero gives zero, even if the hazard is infinite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.where(np.greater(factor, 0), logs_of(hazard) + np.log(factor), -np.inf)
    return with_logs(hazard, logs)


def at_counts(evaluate: Callable[[Ints], Hazard], counts: Ints) -> Hazard:
    """Evaluate a hazard at sample counts that may repeat, be out of order, or be zero."""
    distinct, position = np.unique(np.where(counts > 0, counts, counts.max()), return_inverse=True)
    hazard = evaluate(np.maximum(distinct, 1))
    return times(with_logs(hazard, logs_of(hazard)[:, position]), counts > 0)


def repeated(evaluate: Callable[[Ints], Hazard], counts: Ints, period: int) -> Hazard:
    """Return the hazard of a window that starts again every `period` samples.

    `counts` has a row for each time that this happens in a flight, and the rows are added.
    """
    whole, rest = np.divmod(counts, period)
    each = at_counts(evaluate, np.r_[rest.ravel(), min(period, counts.max())])
    logs = logs_of(each)
    rests = np.logaddexp.reduce(logs[:, :-1].reshape(3, *counts.shape), axis=1)
    wholes = logs_of(times(with_logs(each, logs[:, -1:]), whole.sum(axis=0)))
    return with_logs(each, np.logaddexp(rests, wholes))


def total(parts: Sequence[Hazard]) -> Hazard:
    """Add the hazards of independent windows."""
    logs = np.array([logs_of(part) for part in parts])
    return combined(parts, shares(logs[:, 0, -1]), np.logaddexp.reduce(logs))


def gained(earlier: Floats, later: Floats) -> Floats:
    """Subtract stacked logarithms of hazards. What is infinite by the earlier count stays so."""
    earlier = earlier[[0, 2, 1]]
    with np.errstate(invalid="ignore"):
        gain = np.where(np.isfinite(later), later + log_complement(earlier - later), later)
    gain[1] = np.where(earlier[1] == np.inf, -np.inf, gain[1])
    return gain


def mixture(log_hazards: Floats, weights: Floats) -> Floats:
    """Return ``log H`` when one of the cases on the second-last axis is drawn by `weights`."""
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        log_weights = np.log(weights)[:, None]
        alarm = logsumexp(log_weights + log_alarm(log_hazards), axis=-2)
        survival = logsumexp(log_weights - np.exp(log_hazards), axis=-2)
        return np.where(alarm < survival, log_hazard(alarm), np.log(np.abs(survival)))


def shares(logs: Floats) -> Floats:
    """Return the fractions of a sum from the logarithms of its terms, and zeros if it is zero."""
    if not np.isfinite(most := logs.max()):
        return (logs == np.inf) / max(np.sum(logs == np.inf), 1)
    return np.exp(logs - most) / np.exp(logs - most).sum()


def stream(rng: Seed, key: int) -> np.random.SeedSequence:
    """Return a seed whose random numbers are independent of those for any other `key`."""
    seed = seed_sequence(rng)
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, key))


def cancellation(parts: Sequence[Hazard], errors: Floats, widths: Floats) -> Floats:
    """Return the fraction of each error that remains in a sum of independently sampled parts.

    Sampling errors add in quadrature, unless the part's own relative half-width, in `widths`, is
    too large for them to be normal. All other errors add in full.
    """
    terms = [part.error_terms for part in parts]
    random = np.array(
        [x["sampling"] / sum(x.values()) if x.get("sampling") else 0.0 for x in terms]
    )
    random = np.where(widths < 0.5, random, 0.0)
    noise = random * errors
    return 1 - random * (1 - (np.linalg.norm(noise) / noise.sum() if noise.any() else 1.0))


def combined(parts: Sequence[Hazard], weights: Floats, logs: Floats) -> Hazard:
    """Return a hazard that names the estimators of its `parts`, and weighs their error terms."""
    terms: dict[str, float] = {}
    for part, weight in zip(parts, weights, strict=True):
        for name, term in part.error_terms.items():
            terms[name] = terms.get(name, 0.0) + (float(weight * term) if weight else 0.0)
    method = "markov" if all(part.method == "markov" for part in parts) else "sampling"
    names = dict.fromkeys(name for part in parts for name in part.estimator.split("; "))
    return Hazard(logs[0], logs[1], logs[2], method, "; ".join(names), terms)
