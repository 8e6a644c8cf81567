"""What a finished episode is worth: it counts only until the other copy alarms too."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve

from ..arrays import Floats, Ints
from .forecasts import Forecast
from .pairs import Pairs
from .particles import Cloud, Outcome, Starts
from .paths import Simulator
from .readings import Readings, differences, summed, tabulated
from .situations import hats
from .weights import allotted, systematic

_EPISODES, _REPEATS = 1500, 12
_LONGEST = 1024
_LEEWAYS = np.log([1, 2, 4, 8, 16, 32, 64, 256])
_LEFTS = 10


@dataclass(frozen=True)
class Ending:
    """The log of the share that counts: `tables` of the readings, plus terms by pair and by time.

    `lefts` are knots in ``log(1 + samples left)``. The `floor` spends a tenth of the particles on
    alarms that soon repeat.
    """

    readings: Readings
    tables: Floats
    by_pair: Floats
    lefts: Floats
    by_left: Floats
    floor: float

    @staticmethod
    def of(
        trial: Outcome,
        starts: Starts,
        pairs: Pairs,
        simulator: Simulator,
        rng: np.random.Generator,
        *,
        repeated: bool,
    ) -> "Ending":
        """Fit to the fates of the other copy after some of a trial's episodes."""
        cloud, ages = _some_finished(trial, rng)
        forecast, left = starts.forecasts[int(np.median(ages))], starts.left[cloud.start] - ages
        memories = [
            pairs.survivor_memory(cloud.pair[ages == age], cloud.history[:, ages == age], age)
            for age in np.unique(ages).tolist()
        ]
        many = np.arange(len(ages)).repeat(_REPEATS)
        states = forecast.hidden_states(cloud.z[:, many], cloud.start[many], rng)
        horizon = int(min(left.max(), 64 + 2 * pairs.shortest, _LONGEST)) + 1
        times = simulator.resume(states, np.concatenate(memories, -1)[..., many], horizon, rng)[0]
        lasting = (times == 0) | (times > left[many])
        shares = np.where(lasting, 1.0, repeated * times / (1.0 + left[many]))
        shares = shares.reshape(-1, _REPEATS).mean(axis=1)

        readings = Readings.of(forecast, cloud.z, cloud.start)
        by_pair = hats(np.log(pairs.leeway.clip(1, _LONGEST)), _LEEWAYS)
        lefts = np.linspace(0, np.log1p(starts.left.max()), _LEFTS)
        blocks = (
            readings.features(forecast, cloud.z, cloud.start),
            by_pair[cloud.pair].toarray(),
            hats(np.log1p(left), lefts).toarray(),
        )
        penalty = block_diag(readings.roughness, differences(len(_LEEWAYS)), differences(_LEFTS))
        fitted = _poisson_fit(np.hstack(blocks), shares, 2 * penalty / _REPEATS)
        splines, leeways, by_left = np.split(fitted, [-_LEFTS - len(_LEEWAYS), -_LEFTS])
        mean = np.average(shares, weights=np.exp(cloud.log_weight - cloud.log_weight.max()))
        floor = max(0.1 * float(mean), 1e-4)
        return Ending(readings, tabulated(splines), by_pair @ leeways, lefts, by_left, floor)

    def __call__(self, forecast: Forecast, cloud: Cloud, left: Ints) -> Floats:
        logs = summed(self.tables, self.readings(forecast, cloud.z, cloud.start))
        logs = logs + self.by_pair[cloud.pair] + np.interp(np.log1p(left), self.lefts, self.by_left)
        return np.log(self.floor + np.exp(np.clip(logs, -50.0, 0.0)))


def _some_finished(trial: Outcome, rng: np.random.Generator) -> tuple[Cloud, Ints]:
    """Return finished particles, mostly the worthy ones, and their ages."""
    cloud = Cloud.join([cloud for _, cloud, _ in trial.finished])
    ages = np.concatenate([np.full(len(worth), age) for age, _, worth in trial.finished])
    scores = cloud.log_weight + np.concatenate([worth for _, _, worth in trial.finished])
    scores = np.maximum(scores - scores.max(), -200.0)
    chances = np.minimum(_EPISODES * allotted(scores, np.exp(scores), exploring=True), 1.0)
    chosen = systematic(chances, rng)
    return cloud._replace(log_weight=cloud.log_weight - np.log(chances)).take(chosen), ages[chosen]


def _poisson_fit(design: Floats, shares: Floats, penalty: Floats) -> Floats:
    """Fit the log of the mean share by reweighted least squares."""
    logs = np.full(len(shares), np.log(shares.mean() + 1e-3))
    penalty = penalty + 1e-5 * np.eye(len(penalty))
    for _ in range(8):
        means = np.exp(np.clip(logs, -30.0, 0.5))
        moments = design.T @ (means * logs + shares + 1e-4 - means)
        fitted = solve((design.T * means) @ design + penalty, moments, assume_a="pos")
        logs = design @ fitted
    return fitted
