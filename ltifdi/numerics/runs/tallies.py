"""A counter that never counts down, on a stationary residual: the tail of the total count.

Let ``G_t(z)`` generate the law of the count in ``t`` samples, and ``Q_t(z)`` the same jointly with
an exceedance at the first. Then ``G_t - G_(t-1) = (1 - 1/z) Q_t``. Once ``t`` outlasts a burst and
the residual's memory, each further sample multiplies both by the same series ``G_t / G_(t-1)``.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..distances import earliest_alarm
from ..hazard import Bounded, log_hazard
from ..logic import Automaton, Counting
from ..process import GaussianProcess
from ..replicates import half_width, replicate
from . import memory
from .bursts import OVERHEAD, Bursts
from .coarse import LEAST_LOG_CHANCE, LONGEST_MEMORY, CoarseChain
from .curves import Effort, batch_error, log_limits
from .forecasts import Forecasts, Lookahead
from .outlook import Outlook
from .series import quotient, sum_of_powers

_LARGEST_COUNT = 500
_LONGEST_WHOLE = 4000
_GROUPS = 32
_TRIAL = 2048


def applies(process: GaussianProcess, logic: Counting) -> bool:
    """Tell whether the logic only adds up exceedances, of a process that has no transient."""
    if not (isinstance(logic, Automaton) and process.stationary and not logic.is_immediate):
        return False
    holds = np.array_equal(logic.table[:, 0], np.arange(len(logic.table)))
    return holds and earliest_alarm(logic) <= _LARGEST_COUNT


# An unstable series may overflow, which the trials or the interval then show.
@np.errstate(over="ignore", invalid="ignore")
def log_hazards(
    process: GaussianProcess, logic: Counting, steps: Ints, effort: Effort
) -> Bounded | None:
    """Return the log hazard at `steps`, or None if it underflows or the memory is too long."""
    if (planned := _planned(process, logic, steps, effort)) is None:
        return None
    bursts, particle_work = planned
    size = int(np.clip(min(effort.work / 48 / particle_work, 1.5 / effort.rtol**2), 512, 8192))
    window = _Window(bursts.samples, steps)

    def excess(batches: Floats) -> float:
        value, error = window.estimate(batches, steps[-1:], effort.negligible)
        return float(error[0] / value[0] / effort.rtol) if value[0] > 0 else np.inf

    most = max(int(effort.work / (size + OVERHEAD) / particle_work), 8)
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
    logs = log_limits(value, error, 0.0)
    # Markov's inequality is for unbiased estimates, which the powers of a noisy series are not.
    logs.lower[np.isinf(logs.upper) & (steps > bursts.samples)] = -np.inf
    return Bounded(*(log_hazard(np.minimum(limit, 0.0)) for limit in logs))


def _planned(
    process: GaussianProcess, logic: Counting, steps: Ints, effort: Effort
) -> tuple[Bursts, float] | None:
    """Fix the samples to follow and the worth of each count, and return the work of a particle."""
    rng, last, limit = effort.generator(), int(steps[-1]), int(earliest_alarm(logic))
    log_chance, gap = memory.of_exceedance(process, logic.region, effort.negligible / limit)
    if (reach := min(gap, last)) > LONGEST_MEMORY or log_chance < LEAST_LOG_CHANCE:
        return None
    forecasts = Forecasts(Lookahead(process, logic.region, reach // 2), process.start_factor[None])
    chain = CoarseChain.of(forecasts, reach, limit, rng)
    # Dividing the series magnifies their noise if other bursts crowd the samples followed.
    room = 1 / np.sqrt(np.exp(log_chance) * limit / last)
    samples = min(int(np.clip(room, 2 * gap, 2 * gap + min(2 * limit, 4 * gap))) + 2, last)
    planned = _tried(forecasts, chain, limit, samples, steps, rng)
    if not planned and last <= _LONGEST_WHOLE:
        planned = _tried(forecasts, chain, limit, last, steps, rng)
    if not planned:
        return None
    lags, states = len(chain.gauge.lags), process.states
    move_work = (250 + lags * (6 + states / 4)) * process.outputs + states**2 / 10
    return planned[0], planned[1] * move_work


def _tried(
    forecasts: Forecasts,
    chain: CoarseChain,
    limit: int,
    samples: int,
    steps: Ints,
    rng: np.random.Generator,
) -> tuple[Bursts, float] | None:
    """Tune by trials and return the moves per particle, or None if the extension is unstable."""
    outlook = Outlook.of(chain, limit, samples)
    if samples == steps[-1]:
        worth = 1.0 * (np.arange(limit + 2) == limit)
        tally = Bursts.of(forecasts, outlook, samples, worth, None).draw(_TRIAL, rng)
        bursts = Bursts.of(forecasts, outlook, samples, worth, tally.uses)
        return bursts, tally.moves / (_TRIAL + OVERHEAD)
    # The first trial finds all counts about equally often.
    typical = outlook.log_tails[-1, 1, :, outlook.log_tails.shape[-1] // 2]
    worth = np.append([0, 0], np.exp(np.minimum(typical[0] - typical[:-1], 300), dtype=float))
    bursts, window = Bursts.of(forecasts, outlook, samples, worth, None), _Window(samples, steps)
    values = [np.inf]
    for trial in range(6):
        tally = bursts.draw(_TRIAL, rng)
        values.append(window.probabilities(window.summary(tally.laws), steps[-1:])[0, 0])
        if not np.isfinite(worth := _worth(tally.laws, steps)).all():
            break
        bursts = Bursts.of(forecasts, outlook, samples, worth, tally.uses)
        if trial > 1 and 0 < values[-2] / 2 < values[-1] < min(2 * values[-2], 2):
            return bursts, tally.moves / (_TRIAL + OVERHEAD)
    return None


def _worth(laws: Floats, steps: Ints) -> Floats:
    """Return how much the alarm probabilities gain when a burst has each count rather than 1.

    Larger bursts matter more at earlier steps, which get a fifth of the attention.
    """
    ratio = _ratio(laws[-1], laws[:-1].sum(axis=0))
    least, most = np.maximum(steps[[0, -1]] - len(laws), 1)
    spans = np.geomspace(least, most, 6).astype(np.int64)
    one = np.eye(len(ratio))[0]
    others = np.pad((one + sum_of_powers(one, ratio, spans))[:, ::-1], ((0, 0), (1, 1)))
    gains = np.abs(others - others[:, 1:2])
    gains[:, 0] = 0.0
    totals = np.abs(others) @ np.abs(laws[-1]) + 1e-280 * gains.max(axis=1)
    worth = np.append(np.full(5, 0.04), 0.8) @ (gains / totals[:, None])
    return worth / worth.max()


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
        value = self.probabilities(mean, steps)
        without = [self.probabilities(mean + (mean - x) / (count - 1), steps) for x in groups]
        scale = np.abs(value[0]) + 1e-300
        pseudo = (count * value - (count - 1) * np.array(without)) / scale
        # A shorter cut that changes the answer beyond the noise shows that memory is left.
        change = pseudo[:, 0] - pseudo[:, 1]
        drift = np.maximum(np.abs(change.mean(axis=0)) - half_width(change), 0.0)
        allowance = (2 * drift + negligible) * (steps > self._cuts[0])
        bias = np.abs(pseudo[:, 0].mean(axis=0) - value[0] / scale)
        return value[0], (batch_error(pseudo[:, 0]) + bias + allowance + 1e-6) * scale

    def probabilities(self, summary: Floats, steps: Ints) -> Floats:
        """Return a row of alarm probabilities for each cut."""
        early, series = np.split(summary, [len(self._early)])
        beyond = steps > self._cuts[0]
        rows = np.zeros((2, len(steps)))
        rows[:, ~beyond] = early[np.searchsorted(self._early, steps[~beyond])]
        for row, cut, (law, before) in zip(rows, self._cuts, series.reshape(2, 2, -1), strict=True):
            if beyond.any():
                later = sum_of_powers(law[1:-1], _ratio(law, before), steps[beyond] - cut)
                row[beyond] = before[-2] + law[-2] + later[:, -1]
        return rows


def _ratio(law: Floats, before: Floats) -> Floats:
    """Return the series ``G_t / G_(t-1)``, given ``Q_t`` and the sum of those `before` it."""
    one = np.eye(len(law) - 2)[0]
    step, earlier = (x[:-2] - x[1:-1] for x in (law, before))
    return one + quotient(step, one + earlier)
