"""The log worth of an unfinished episode, as a sum of functions of one reading each."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..network import Network
from .forecasts import Forecast
from .guides import risks
from .readings import BINS, Readings, candidate_lags, mirror_signs, summed
from .situations import Situations, hats
from .weights import NOTHING

# The hidden state is still being revealed before the last of these ages, which adds functions.
AGES = np.array([1, 2, 4, 8])
AGE_BLENDS = hats(np.arange(AGES[-1] + 1), AGES).toarray()[:, :-1]
# Earlier samples are drawn widely instead.
FIRST_SHIFTED = 3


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
        return self._at(self.readings(forecast, z, start, age), situation, age)

    def with_inputs(
        self, forecast: Forecast, z: Floats, start: Ints, situation: Ints, age: int
    ) -> tuple[Floats, Floats]:
        """Return the log worth, and it and all that it rests on as inputs for a network."""
        places = self.readings.places(forecast, z, start, age)
        logs = self._at(places.astype(np.intp), situation, age)
        ages = np.array([[1 / age], [np.log(age)], [age]], np.float32).repeat(len(logs), axis=1)
        counts = self.situations.inputs.take(situation, axis=1)
        phases = self.readings.senses.phases(forecast, z)
        inputs = [places, phases, counts, ages, logs.clip(-100)[None]]
        return logs, np.concatenate(inputs, dtype=np.float32)

    def _at(self, bins: Ints, situation: Ints, age: int) -> Floats:
        logs = self.base.take(situation)
        if age < AGES[-1]:
            logs += summed(self.young[age], bins)
        bins += BINS * self.situations.cell.take(situation)
        logs += summed(self.tables, bins)
        return np.minimum(logs, 0.5, out=logs)


@dataclass(frozen=True)
class Polished:
    """A worth plus a network's correction. The inputs less `centre`, times `gain`, are near 1.

    With several outputs, a second network, the `pilot`, tells where the worthy children lie.
    """

    worth: Worth
    network: Network
    pilot: Network | None
    centre: Floats
    gain: Floats

    @property
    def situations(self) -> Situations:
        return self.worth.situations

    @property
    def base(self) -> Floats:
        return self.worth.base

    def __call__(
        self, forecast: Forecast, z: Floats, start: Ints, situation: Ints, age: int
    ) -> Floats:
        logs, inputs = self.worth.with_inputs(forecast, z, start, situation, age)
        logs += self.network(self.standardised(inputs), np.ones(1, np.float32))[0].clip(-8, 30)
        return np.minimum(logs, 0.5, out=logs)

    def shifts(
        self, forecast: Forecast, z: Floats, start: Ints, situation: Ints, age: int
    ) -> Floats | None:
        """Return the shifts for the branches of the next sample."""
        if not self.pilot or age < FIRST_SHIFTED:
            return None
        inputs = self.standardised(self.worth.with_inputs(forecast, z, start, situation, age)[1])
        shifts = self.pilot(inputs, np.ones(1, np.float32)).clip(-2, 2) * mirror_signs(forecast, z)
        return shifts.reshape(2, -1, len(situation)).astype(float)

    def standardised(self, inputs: Floats) -> Floats:
        """Scale `inputs` in place."""
        inputs -= self.centre
        inputs *= self.gain
        return inputs.clip(-6, 6, out=inputs)
