"""The log worth of an unfinished episode, as a sum of functions of one reading each."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .forecasts import Forecast
from .guides import risks
from .readings import BINS, Readings, candidate_lags, summed
from .situations import Situations, hats
from .weights import NOTHING

# The hidden state is still being revealed before the last of these ages, which adds functions.
AGES = np.array([1, 2, 4, 8])
AGE_BLENDS = hats(np.arange(AGES[-1] + 1), AGES).toarray()[:, :-1]


@dataclass(frozen=True)
class Hunch:
    """The worth before any fit: the prior, less the part that the state promises to bring."""

    situations: Situations

    @property
    def base(self) -> Floats:
        return self.situations.prior

    def __call__(
        self, forecast: Forecast, z: Floats, start: Ints, situation: Ints, age: int
    ) -> Floats:
        lags = candidate_lags(forecast.lookahead)
        chances = np.exp(-np.minimum(risks(forecast.margins(z, start, lags)), 50))
        usual = np.exp(-risks(forecast.margins(0 * z[:, :1], start[:1], lags[-1:])))
        promised = 1.5 * np.gradient(lags) @ (chances - usual)
        missing = np.maximum(1 - promised / self.situations.coordinates[0, situation], 0.0)
        prior = self.base[situation]
        return np.where(prior > NOTHING / 10, prior * missing, NOTHING)


@dataclass(frozen=True)
class Worth:
    """A situation's `base`, plus `tables` by reading, cell and bin, plus the `young` by age."""

    situations: Situations
    base: Floats
    readings: Readings
    tables: Floats
    young: Floats

    def __call__(
        self, forecast: Forecast, z: Floats, start: Ints, situation: Ints, age: int
    ) -> Floats:
        bins, logs = self.readings(forecast, z, start), self.base.take(situation)
        if age < AGES[-1]:
            logs += summed(self.young[age], bins)
        bins += BINS * self.situations.cell.take(situation)
        logs += summed(self.tables, bins)
        return np.minimum(logs, 0.5, out=logs)
