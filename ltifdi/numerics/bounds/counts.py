"""An upper bound for automata, from the exceedances that an alarm implies."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.special import logsumexp, xlogy

from ..arrays import Floats, Ints
from ..gaussian.process import GaussianProcess
from ..linear import lyapunov_factor
from ..logic import ALARM, Counting, SlidingCount
from ..tables import quiet_orbit
from .eras import Eras, log_exceedance

_LAGS = 2**16
_WEIGHTED_LENGTHS = 80


def log_count_bound(process: GaussianProcess, logic: Counting, eras: Eras, steps: int) -> float:
    """Sum Chernoff bounds on the number of exceedances over the episodes that could alarm."""
    if (needs := _needs(logic, steps)) is None:
        return 0.0
    log_p = log_exceedance(process, logic.region, eras)
    single = logsumexp(np.log(eras.length) + log_p)
    if not process.stable or single == -np.inf:
        return float(single)
    alarming, lasting = needs.alarming, needs.lasting
    lengths = np.arange(1.0, len(alarming) + 1)
    coupling = _Coupling.of(process, len(lengths), steps)
    dependence = coupling.largest(eras, np.append(lengths, float(steps)))
    ends = _log_count(alarming, lengths, log_p[:, None], dependence[:, :-1])
    if process.steady_covariance and needs.ends_exceeding:
        for index in np.flatnonzero(np.isfinite(alarming[2:]))[:_WEIGHTED_LENGTHS] + 2:
            weighted = _log_weighted_count(alarming[index], coupling.norms[: index + 1], log_p)
            ends[:, index] = np.minimum(ends[:, index], weighted)
    goes_on = _log_count(lasting, lengths, log_p[:, None], dependence[:, :-1])
    if len(lengths) == steps:
        goes_on[:, -1] = -np.inf
    episodes = np.logaddexp(np.logaddexp.accumulate(ends, axis=1), goes_on).min(axis=1)
    if np.isinf(lasting[-1]):  # The longest episode holds all the shorter ones.
        whole = _log_count(alarming.min(), lengths[-1], log_p, dependence[:, -2])
        episodes = np.minimum(episodes, whole)
    bound = logsumexp(np.log(eras.length) + np.minimum(episodes, log_p))
    # The count over the whole window matters for a logic that never forgets.
    return float(min(bound, _log_count(needs.ever, float(steps), log_p[0], dependence[0, -1])))


class _Needs(NamedTuple):
    """The fewest exceedances in an episode that alarms at each length, or goes on past it.

    An episode begins with an exceedance. No alarm, however late, takes fewer than `ever`.
    """

    alarming: Floats
    lasting: Floats
    ever: float
    ends_exceeding: bool


def _needs(logic: Counting, steps: int) -> _Needs | None:
    """Return None for a logic that quiet samples alone take to the alarm."""
    if isinstance(logic, SlidingCount):
        lengths = np.arange(1, min(logic.length, steps) + 1)
        alarming = np.where(lengths < logic.count, np.inf, logic.count)
        left = logic.length - lengths
        lasting = np.where(left > 0, np.maximum(logic.count - left, 1), np.inf)
        return _Needs(alarming, lasting, logic.count, True)
    orbit, period = quiet_orbit(logic.table)
    if not period:
        return None
    alarming, lasting = _fewest_exceedances(logic.table, orbit, steps)
    return _Needs(alarming, lasting, _fewest_ever(logic.table), ALARM not in logic.table[:, 0])


def _fewest_ever(table: Ints) -> float:
    """Return the fewest exceedances that alarm, given any number of samples."""
    size = len(table)
    targets = (table % (size + 1)).astype(np.int32)
    # The graph adds up edges that coincide, so only the first of those has a cost.
    repeated = np.tril(targets[:, :, None] == targets[:, None], -1).any(axis=2)
    costs = np.array([1e-9, 1, 1][: table.shape[1]]) * ~repeated
    edges = (np.arange(size, dtype=np.int32).repeat(table.shape[1]), targets.ravel())
    graph = csr_array((costs.ravel(), edges), shape=(size + 1, size + 1))
    return float(np.floor(dijkstra(graph, indices=0)[size]))


def _fewest_exceedances(table: Ints, orbit: Ints, steps: int) -> tuple[Floats, Floats]:
    """Return `alarming` and `lasting`, from the last exceedance on the quiet orbit."""
    states, costs = table[orbit, 1:].ravel(), [0, 1, 1][: table.shape[1]]
    counts = np.ones(len(states))
    alarming: list[float] = []
    lasting, work = [], 0
    while len(alarming) < steps and work < 250_000:
        fewest = np.full(len(table) + 1, np.inf)
        np.minimum.at(fewest, states, counts)
        alarming.append(fewest[ALARM])
        fewest[ALARM] = fewest[orbit] = np.inf
        lasting.append(fewest.min())
        going = np.flatnonzero(fewest < np.inf)
        if not len(going):
            break
        states, counts = table[going].ravel(), (fewest[going, None] + costs).ravel()
        work += 100 + len(going) // 8 + len(table) // 200
    return np.array(alarming), np.array(lasting)


def _log_count(
    count: Floats | float, length: Floats | float, log_p: Floats, dependence: Floats | float
) -> Floats:
    """Bound the log probability that at least `count` of `length` samples exceed.

    If their correlation matrix has no eigenvalue above `dependence`, the Chernoff exponent for
    independent samples holds after division by it (Chen, Dafnis and Paouris).
    """
    share = np.minimum(count / length, 1.0)
    log_p = np.clip(log_p, -1e12, -1e-16)
    divergence = xlogy(share, share) + xlogy(1 - share, 1 - share)
    divergence = divergence - share * log_p - (1 - share) * np.log(-np.expm1(log_p))
    bound = np.where(share > np.exp(log_p), -length * divergence / dependence, 0.0)
    return np.where(count > length, -np.inf, bound)


def _log_weighted_count(count: float, norms: Floats, log_p: Floats) -> Floats:
    """Bound as `_log_count` does, given also that the first and the last sample exceed.

    Each sample may have its own exponent if no row of the correlation matrix, its columns scaled
    by those exponents, sums to more than 1. The two ends overlap least, so they get the most.
    """
    running = np.cumsum(norms)
    ends = norms + norms[::-1]
    inner = running + running[::-1] - 1 - ends
    for_inner = np.linspace(0, 1, 21)[:, None] / inner.max()
    for_ends = np.min((1 - for_inner * inner) / (ends + 1e-150), axis=1, keepdims=True)
    between = _log_count(max(count - 2, 0), len(norms) - 2, log_p, 1.0)
    return np.min(2 * for_ends * np.maximum(log_p, -1e12) + for_inner * between, axis=0)


@dataclass(frozen=True)
class _Coupling:
    """Bounds on the norms of the steady correlations by lag, and on the sum of the rest."""

    process: GaussianProcess
    norms: Floats
    rest: float
    least_variance: float

    @staticmethod
    def of(process: GaussianProcess, episode: int, steps: int) -> "_Coupling":
        memory = min(64 + process.states + 30 / (1 - process.radius), _LAGS / process.outputs**2)
        lags = max(int(min(steps, memory)), episode)
        covariance = process.autocovariance(lags)
        values, axes = np.linalg.eigh(covariance[0])
        if values[0] <= 1e-12 * values[-1]:
            return _Coupling(process, np.ones(lags), np.inf, 1.0)
        whiten = axes / np.sqrt(values)
        sizes = np.abs(whiten.T @ covariance @ whiten)
        norms = np.sqrt(sizes.sum(axis=1).max(axis=1) * sizes.sum(axis=2).max(axis=1)).clip(max=1)
        norms[0] = 1.0
        return _Coupling(process, norms, _tail_sum(process.steady, lags) / values[0], values[0])

    def largest(self, eras: Eras, lengths: Floats) -> Floats:
        """Bound the eigenvalues of the correlation matrix of so many samples, for each era."""
        # Gershgorin's bound: a row holds each lag at most twice.
        sums = np.cumsum(np.append(1.0, np.sort(self.norms[1:])[::-1].repeat(2)))
        largest = sums[np.minimum(lengths, len(sums)).astype(int) - 1]
        largest += np.where(lengths > len(self.norms), 2 * self.rest, 0.0)
        if not self.process.steady_covariance:
            spectral = largest * self.least_variance + eras.scatter[:, None]
            largest = spectral / (eras.least + 1e-150) if self.process.outputs == 1 else lengths
        return np.broadcast_to(np.minimum(largest, lengths), (len(eras.length), len(lengths)))


def _tail_sum(process: GaussianProcess, lags: int) -> float:
    """Bound the summed norms of the autocovariances from `lags` on, by Cauchy and Schwarz."""
    if not process.states:
        return 0.0
    A, B, C, D = process.noise
    onward = A @ process.start_factor @ (C @ process.start_factor).T + B @ D.T
    decay = (1 + process.radius) / 2
    if decay > 1 - 1e-9:
        return np.inf
    seen = lyapunov_factor(A.T / decay, C.T).T @ np.linalg.matrix_power(A, lags - 1) @ onward
    return float(np.linalg.norm(seen) / np.sqrt(1 - decay**2))
