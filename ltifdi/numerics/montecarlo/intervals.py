"""From independent batches to a hazard and its limits, also far beyond the samples simulated."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, ndtri

from ..arrays import Floats, Ints
from ..hazard import Hazard, log_hazard
from .driver import SAMPLING, TRUNCATION, UNSEEN
from .replicates import RISK, half_width

# An estimate whose half-width is a larger share of it rests on too few paths for a t interval.
_RELIABLE = 0.7


def sampling_error(batches: Floats) -> Floats:
    """Return Student's half-width for a mean, with the Cornish-Fisher term for a long tail."""
    scale = np.abs(batches).max(axis=0) + np.finfo(float).tiny
    centred = batches / scale - np.mean(batches / scale, axis=0)
    skewness = np.mean((centred / (centred.std(axis=0) + 1e-100)) ** 3, axis=0)
    quantile = -ndtri(RISK)
    widening = np.abs(skewness) * (2 * quantile**2 + 1) / (6 * quantile * np.sqrt(len(batches)))
    return half_width(centred) * scale * (1 + widening)


def unseen_share(paths: float) -> float:
    """Return how likely a kind of path can be that none of so many showed."""
    return -np.log(RISK) / max(paths, 1.0)


def log_limits(batches: Floats, allowance: float) -> Floats:
    """Return the logs of the means and their limits, widened by a relative `allowance`.

    The scatter of a rare-event estimate grows with its mean, so the limits are the means that would
    have this one at the end of their own interval. Where the sampling error cannot be trusted there
    is no upper limit, and the lower one is Markov's inequality.
    """
    mean, error = np.maximum(batches.mean(axis=0), 0.0), sampling_error(batches)
    reliable = (mean > 0) & (error <= _RELIABLE * mean)
    ratio = np.where(reliable, error / np.where(reliable, mean, 1.0), 0.0)
    lower = mean * np.where(reliable, 1 / (1 + ratio), RISK) / (1 + allowance)
    upper = np.where(reliable, (mean + ~reliable) / (1 - ratio) * (1 + allowance), np.inf)
    with np.errstate(divide="ignore"):
        return np.log([mean, lower, upper])


def relative_error(batches: Floats) -> float:
    """Return the relative sampling error of one mean, which is infinite if that is zero."""
    mean, error = batches.mean(), float(sampling_error(batches))
    return error / mean if mean > 0 else np.inf


def counted(alarms: Floats, paths: int) -> Hazard:
    """Return the hazard from the alarms among plain paths, with Clopper and Pearson's limits."""
    quiet = paths - alarms
    lower = np.where(alarms > 0, betaincinv(np.maximum(alarms, 1), quiet + 1, RISK), 0.0)
    upper = np.where(quiet > 0, betaincinv(alarms + 1, np.maximum(quiet, 1), 1 - RISK), 1.0)
    with np.errstate(divide="ignore"):
        value, lower, upper = log_hazard(np.log([alarms / paths, lower, upper]))
    return Hazard(value, lower, upper, "sampling", error_terms={SAMPLING: 1.0})


def weighted_survival(batches: Floats, paths: int) -> Hazard:
    """Return the hazard from unbiased estimates of one survival probability.

    A batch holds the logarithm of one, and the share of it that a cut-off may have got wrong.
    """
    log_scale = max(batches[:, 0].max(), -1e300)
    values = np.exp(batches[:, :1] - log_scale)
    terms = {UNSEEN: unseen_share(paths * len(batches)), TRUNCATION: batches[:, 1].mean()}
    value, lower, upper = np.minimum(log_limits(values, sum(terms.values())) + log_scale, 0.0)
    terms[SAMPLING] = relative_error(values[:, 0])
    return Hazard.from_log_survival(value, lower, upper, "sampling").with_terms(terms)


@dataclass(frozen=True)
class Window:
    """`length` samples are simulated. After `settled`, if given, the hazard rate is constant."""

    length: int
    settled: int | None = None

    def grid(self, steps: Ints) -> Ints:
        """Return the samples at which a batch reports: three marks for the rate, then `steps`."""
        first = self.length // 2 if self.settled is None else self.settled
        marks = [first, (first + self.length) // 2, self.length]
        return np.concatenate([marks, np.minimum(steps, self.length)])


@dataclass(frozen=True)
class WeightedAlarms:
    """The summary of batches of weighted paths, `paths` in each, over a `window`.

    A batch holds the alarm probabilities on the window's grid, over ``exp(log_scale)``. One more
    entry is the part of that at the window's end which a cut-off may have got wrong. `negligible`
    allows for dependence beyond the window.
    """

    window: Window
    steps: Ints
    log_scale: float
    paths: int
    negligible: float

    def __call__(self, batches: Floats) -> Hazard:
        whole = batches[:, 2].mean()
        terms = {UNSEEN: unseen_share(self.paths * len(batches))}
        # If the last quarter before a cut holds a quarter of the whole, there is no sign of an end.
        near = batches[:, -1].mean() / whole if whole > 0 else 0.0
        terms[TRUNCATION] = near / (1 - 4 * near) if near < 0.24 else np.inf
        logs = log_hazard(log_limits(batches[:, 3:-1], sum(terms.values())) + self.log_scale)
        terms[SAMPLING] = relative_error(batches[:, -2])
        beyond = self.steps - self.window.length
        if beyond[-1] > 0:
            log_rate, terms = self._log_rate(batches[:, :3], terms)
            added = log_rate[:, None] + np.log(beyond[beyond > 0].astype(float))
            logs[:, beyond > 0] = np.logaddexp(logs[:, beyond > 0], added)
        settled = self.window.settled or 0
        return Hazard(logs[0], logs[1], logs[2], "sampling", error_terms=terms, settled=settled)

    def _log_rate(self, marks: Floats, terms: dict[str, float]) -> tuple[Floats, dict[str, float]]:
        """Return the hazard per sample between the marks, with its limits and error terms."""
        samples, mean = self.window.grid(self.steps[:0]), marks.mean(axis=0)
        scale = np.exp(self.log_scale)
        survival = 1 - scale * mean
        if samples[0] == samples[1] or np.any(4 * scale * half_width(marks) >= survival):
            return np.array([-np.inf, -np.inf, np.inf]), terms | {SAMPLING: np.inf}
        hazard = mean if scale * mean.max() < 1e-16 else -np.log1p(-scale * mean) / scale
        linearised = hazard + (marks - mean) / survival
        rates = (linearised[:, 2] - linearised[:, 0]) / (samples[2] - samples[0])
        if self.window.settled is None:  # The rate is only a guess.
            guess = log_limits(rates, 0.0)[0] + self.log_scale
            return np.array([guess, -np.inf, np.inf]), terms | {"beyond the window": np.inf}
        # A rate that still moves by more than its noise has not settled: allow twice the movement.
        change = np.diff(np.diff(linearised, axis=1) / np.diff(samples), axis=1)[:, 0]
        drift = max(abs(change.mean()) - float(sampling_error(change)), 0.0)
        allowances = {name: size for name, size in terms.items() if name != SAMPLING}
        allowances["beyond the window"] = self.negligible + 2 * drift / max(rates.mean(), 1e-300)
        log_rate = log_limits(rates, sum(allowances.values())) + self.log_scale
        return log_rate, allowances | {SAMPLING: relative_error(rates)}
