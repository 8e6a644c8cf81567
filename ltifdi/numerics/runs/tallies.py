"""A counter that never counts down, on a stationary residual: the tail of the total count.

Let ``G_t(z)`` generate the law of the count in ``t`` samples, and ``Q_t(z)`` the same jointly with
an exceedance at the first. Then ``G_t - G_(t-1) = (1 - 1/z) Q_t``. Once ``t`` outlasts a burst and
the residual's memory, each further sample multiplies both by the same series ``G_t / G_(t-1)``.
"""

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from ..arrays import Floats, Ints
from ..hazard import Bounded, log_hazard
from ..logic import Automaton, Counting
from ..process import GaussianProcess
from ..replicates import half_width, replicate
from . import memory
from .branches import split
from .bursts import Bursts
from .curves import Effort, batch_error, log_limits
from .forecasts import Forecasts, Lookahead
from .outlook import Outlook
from .pairs import earliest_alarm

_LARGEST_COUNT = 500
_LONGEST = 20_000
_LONGEST_WHOLE = 4000
_GROUPS = 32
_MOVE_WORK = 400.0


def applies(process: GaussianProcess, logic: Counting) -> bool:
    """Tell whether the logic only adds up exceedances, of a process that has no transient."""
    if not (isinstance(logic, Automaton) and process.stationary and not logic.is_immediate):
        return False
    holds = np.array_equal(logic.table[:, 0], np.arange(len(logic.table)))
    return holds and earliest_alarm(logic) <= _LARGEST_COUNT


def log_hazards(
    process: GaussianProcess, logic: Counting, steps: Ints, effort: Effort
) -> Bounded | None:
    """Return the log hazard at `steps`, or None if it underflows or the memory is too long."""
    if (planned := _planned(process, logic, int(steps[-1]), effort)) is None:
        return None
    bursts, particle_work = planned
    size = int(np.clip(min(effort.work / 48 / particle_work, 1.5 / effort.rtol**2), 512, 8192))
    window = _Window(bursts.samples, steps)

    def excess(batches: Floats) -> float:
        value, error = window.estimate(batches, steps[-1:], effort.negligible)
        return float(error[0] / value[0] / effort.rtol) if value[0] > 0 else np.inf

    most = max(int(effort.work / (size + 2000) / particle_work), 8)
    batches = replicate(
        lambda rng: window.summary(bursts.draw(size, rng).laws),
        effort.seed(),
        excess,
        most=most,
        least=min(24, most),
    )
    value, error = window.estimate(batches, steps, effort.negligible)
    if not value[-1] > 1e-250:
        return None
    return Bounded(*(log_hazard(np.minimum(x, 0.0)) for x in log_limits(value, error, 0.0)))


def _planned(
    process: GaussianProcess, logic: Counting, last: int, effort: Effort
) -> tuple[Bursts, float] | None:
    """Fix the samples to follow and the worth of each count, and return the work of a particle."""
    rng, limit = effort.generator(), int(earliest_alarm(logic))
    first = Forecasts(Lookahead(process, logic.region, 1), process.start_factor[None])[0]
    log_chance = split(first, np.zeros((process.states, 1)), np.zeros(1, int)).log_probability[1, 0]
    gap = memory.dependence(process, 1, log_chance, effort.negligible / limit)
    if min(gap, last) > _LONGEST or log_chance < -70:
        return None
    reach = min(gap, last)
    forecasts = Forecasts(Lookahead(process, logic.region, reach // 2), process.start_factor[None])
    samples = 2 * gap + min(2 * limit, 4 * gap) + 2
    if last <= max(samples, min(_LONGEST_WHOLE, limit * samples // 3)):
        samples = last
    outlook = Outlook.of(forecasts[min(reach, 200)], reach, limit, samples, rng)
    # The first trial weighs all counts alike.
    typical = outlook.log_tails[-1, 1, :, outlook.log_tails.shape[-1] // 2]
    worth = np.append([0, 0], np.exp(np.minimum(typical[0] - typical[:-1], 300), dtype=float))
    uses = None
    if samples == last:
        worth = 1.0 * (np.arange(limit + 2) == limit)
    for _ in range(1 if samples == last else 3):
        laws, moves, uses = Bursts.of(forecasts, outlook, samples, worth, uses).draw(2048, rng)
        worth = worth if samples == last else _worth(laws, last)
    move_work = _MOVE_WORK * process.outputs + process.states * (6 + process.states / 10)
    return Bursts.of(forecasts, outlook, samples, worth, uses), moves / 4048 * move_work


def _worth(laws: Floats, last: int) -> Floats:
    """Return how much the alarm probability gains when a burst has each count rather than 1."""
    ratio = _ratio(laws[-1], laws[:-1].sum(axis=0))
    others = np.eye(len(ratio))[0]
    others += _sum_of_powers(others, ratio, np.array([last - len(laws)]))[0]
    gains = np.abs(np.append(others[::-1], 0.0) - others[-1])
    return np.append(0.0, gains / gains.max())


class _Window:
    """Turns the laws over `samples` samples into alarm probabilities at `steps`."""

    def __init__(self, samples: int, steps: Ints) -> None:
        self._cuts = samples, max(3 * samples // 4, 1)
        self._early = np.unique(steps[steps <= samples])

    def summary(self, laws: Floats) -> Floats:
        """Keep what is linear in the laws: two series for each cut, and the early alarms."""
        series = [part for cut in self._cuts for part in (laws[cut - 1], laws[: cut - 1].sum(0))]
        return np.concatenate([np.cumsum(laws[:, -2])[self._early - 1], *series])

    def estimate(self, batches: Floats, steps: Ints, negligible: float) -> tuple[Floats, Floats]:
        """Return the probabilities and their half-widths, by the jackknife over groups."""
        groups = np.array(
            [x.mean(axis=0) for x in np.array_split(batches, min(_GROUPS, len(batches)))]
        )
        mean, count = groups.mean(axis=0), len(groups)
        value = self._probabilities(mean, steps)
        without = [self._probabilities(mean + (mean - x) / (count - 1), steps) for x in groups]
        scale = np.abs(value[0]) + 1e-300
        pseudo = (count * value - (count - 1) * np.array(without)) / scale
        # A shorter cut that changes the answer beyond the noise shows that memory is left.
        change = pseudo[:, 0] - pseudo[:, 1]
        drift = np.maximum(np.abs(change.mean(axis=0)) - half_width(change), 0.0)
        allowance = (2 * drift + negligible) * (steps > self._cuts[0])
        bias = np.abs(pseudo[:, 0].mean(axis=0) - value[0] / scale)
        return value[0], (batch_error(pseudo[:, 0]) + bias + allowance + 1e-6) * scale

    def _probabilities(self, summary: Floats, steps: Ints) -> Floats:
        """Return a row of alarm probabilities for each cut."""
        early, series = np.split(summary, [len(self._early)])
        beyond = steps > self._cuts[0]
        rows = np.zeros((2, len(steps)))
        rows[:, ~beyond] = early[np.searchsorted(self._early, steps[~beyond])]
        for row, cut, (law, before) in zip(rows, self._cuts, series.reshape(2, 2, -1), strict=True):
            if beyond.any():
                later = _sum_of_powers(law[1:-1], _ratio(law, before), steps[beyond] - cut)
                row[beyond] = before[-2] + law[-2] + later[:, -1]
        return rows


def _ratio(law: Floats, before: Floats) -> Floats:
    """Return the series ``G_t / G_(t-1)``, given ``Q_t`` and the sum of those `before` it."""
    one = np.eye(len(law) - 2)[0]
    step, earlier = (x[:-2] - x[1:-1] for x in (law, before))
    return one + solve_triangular(_times(one + earlier), step, trans="T", check_finite=False)


def _times(series: Floats) -> Floats:
    """Return the matrix that multiplies a row of coefficients by a series."""
    return np.triu(toeplitz(series))


def _sum_of_powers(start: Floats, ratio: Floats, counts: Ints) -> Floats:
    """Return ``start * (ratio + ... + ratio**n)`` for each n of `counts`, by doubling."""
    terms, totals = np.tile(start, (len(counts), 1)), np.zeros((len(counts), len(start)))
    power = partial = ratio
    for bit in range(int(counts.max()).bit_length()):
        by_power, odd = _times(power), (counts >> bit & 1) == 1
        totals[odd] += terms[odd] @ _times(partial)
        terms[odd] = terms[odd] @ by_power
        power, partial = power @ by_power, partial + partial @ by_power
    return totals
