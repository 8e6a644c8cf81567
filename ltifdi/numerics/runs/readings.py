"""The few numbers by which a state of any order is judged, and smooth functions of each.

Readings know nothing of sign or direction, so mirror images share what is learned. Functions of
them are tabulated, since a look-up costs less than any formula.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import qr

from ..arrays import Floats, Ints
from .forecasts import Forecast, Lookahead, single_product

BINS, SPLINES = 256, 8
_KNOTS = np.arange(-3, SPLINES + 1) / (SPLINES - 3)
_PROFILES = BSpline.design_matrix((np.arange(BINS) + 0.5) / BINS, _KNOTS, 3).toarray().astype("f")
_MOST_MARGINS = 10
_GAUGED_STATES, _MOST_AMPLITUDES = 8, 4


@dataclass(frozen=True)
class _Senses:
    """Reads the `chosen` rows of the margins at `lags`, their least, their mean, and amplitudes.

    An amplitude is the root of the energy that a state has yet to put out, ``|gauge @ z|``. Last
    come the margins on either side of an episode's `deadline`. It counts only if the exceedances
    stop there, which on a resonance takes the right phase long before.
    """

    lags: Ints
    chosen: Ints
    gauge: Floats
    deadline: int | None

    def __call__(self, forecast: Forecast, z: Floats, start: Ints, age: int) -> Floats:
        margins = forecast.margins(z, start, self.lags, apart=True)
        if len(margins) > len(self.chosen):
            margins = margins.take(self.chosen, axis=0)
        margins, gauged = _squashed(margins), single_product(self.gauge, z)
        amplitudes = np.sqrt(np.einsum("gij,gij->gj", gauged, gauged))
        rows = [margins, margins.min(axis=0)[None], margins.mean(axis=0)[None], amplitudes]
        if self.deadline:
            lags = (self.deadline - age - np.arange(2)).clip(0, len(forecast.lookahead.rows) - 1)
            rows.append(_squashed(forecast.margins(z, start, lags)))
        return np.concatenate(rows)

    def phases(self, forecast: Forecast, z: Floats) -> Floats:
        """Return the parts of the amplitudes, signed so that mirror images agree."""
        gauged = single_product(self.gauge, z).reshape(-1, z.shape[1])
        return gauged * mirror_signs(forecast, z)


@dataclass(frozen=True)
class Readings:
    """Turns states into one bin for each reading."""

    senses: _Senses
    low: Floats
    gain: Floats

    @staticmethod
    def of(forecast: Forecast, z: Floats, start: Ints, deadline: int | None = None) -> "Readings":
        """Choose the lags whose margins tell most about the states `z`, and span their range."""
        lags = candidate_lags(forecast.lookahead)
        squashed = _squashed(forecast.margins(z, start, lags, apart=True))
        centred, each = squashed - squashed.mean(axis=1, keepdims=True), len(squashed) // len(lags)
        # The worth changes most sharply with the nearest samples.
        upper, order = qr(centred.T / np.sqrt(1 + lags.repeat(each)), mode="r", pivoting=True)
        novelty = np.abs(np.diag(upper))[: _MOST_MARGINS + 2 * min(each - 1, 3)]
        chosen = np.sort(order[: max(np.count_nonzero(novelty > 5e-3 * novelty[0]), 1)])
        used, places = np.unique(chosen // each, return_inverse=True)
        rows, gauge = places * each + chosen % each, _gauge(forecast.lookahead)
        senses = _Senses(lags[used], rows, gauge, deadline)
        raw = np.hstack([senses(forecast, z, start, age) for age in {0, (deadline or 1) - 1}])
        low, high = np.quantile(raw, [5e-4, 1 - 5e-4], axis=1, keepdims=True).astype(np.float32)
        room = 0.06 * (high - low) + 1e-3
        return Readings(senses, low - room, BINS / (high - low + 2 * room))

    def __len__(self) -> int:
        return len(self.low)

    def __call__(self, forecast: Forecast, z: Floats, start: Ints, age: int = 0) -> Ints:
        return self.places(forecast, z, start, age).astype(np.intp)

    def places(self, forecast: Forecast, z: Floats, start: Ints, age: int) -> Floats:
        """Return the bins before they are rounded down."""
        places = self.senses(forecast, z, start, age)
        places -= self.low
        places *= self.gain
        return places.clip(0, BINS - 1, out=places)

    def features(self, forecast: Forecast, z: Floats, start: Ints, age: int = 0) -> Floats:
        """Return every spline of every reading, a row to a state."""
        splines = _PROFILES.take(self(forecast, z, start, age).T, axis=0)
        return splines.reshape(z.shape[1], len(self) * SPLINES)

    @property
    def roughness(self) -> Floats:
        """The quadratic form in the splines' coefficients that a fit keeps small."""
        return np.kron(np.eye(len(self)), differences(SPLINES, 2) + 0.1 * np.eye(SPLINES))


def mirror_signs(forecast: Forecast, z: Floats) -> Floats:
    """Return 1 or -1 for each state, and the opposite for its mirror image."""
    return np.copysign(1.0, forecast.mean(z)[-1]).astype(np.float32)


def candidate_lags(lookahead: Lookahead) -> Ints:
    """Return lags that begin densely: sparse ones would see an oscillation at random phases."""
    return np.unique(np.round(np.geomspace(12, 11 + len(lookahead.rows), 40)).astype(int)) - 12


def tabulated(coefficients: Floats, centre: Floats | float = 0.0) -> Floats:
    """Turn the last axis, of features, into two: of readings and bins. `centre` then gives zero."""
    shape = *coefficients.shape[:-1], -1, SPLINES
    level = (coefficients * centre).reshape(shape).sum(axis=-1, keepdims=True)
    return (coefficients.reshape(shape) @ _PROFILES.T - level).astype(np.float32)


def summed(tables: Floats, bins: Ints) -> Floats:
    """Add up each reading's table at its bin."""
    total = tables[0].take(bins[0])
    for table, row in zip(tables[1:], bins[1:], strict=True):
        total += table.take(row)
    return total


def differences(count: int, order: int = 1) -> Floats:
    """Return the quadratic form that sums the squared differences of `count` numbers."""
    steps = np.diff(np.eye(count), order, axis=0)
    return steps.T @ steps


def _gauge(lookahead: Lookahead) -> Floats:
    """Return a matrix for each output, or one for all if they are many."""
    deviations = np.sqrt(lookahead.variances[-1])
    scaled = lookahead.rows / np.where(deviations > 0, deviations, np.inf)[:, None]
    apart = len(deviations) <= _MOST_AMPLITUDES
    groups = scaled.swapaxes(0, 1) if apart else scaled.reshape(1, -1, scaled.shape[2])
    _, sizes, axes = np.linalg.svd(groups, full_matrices=False)
    return (sizes[..., None] * axes)[:, :_GAUGED_STATES]


def _squashed(margins: Floats) -> Floats:
    sizes = np.abs(margins)
    sizes += 5
    return np.divide(margins, sizes, out=sizes)
