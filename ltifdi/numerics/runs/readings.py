"""The few numbers by which a state of any order is judged, and smooth functions of each.

Readings know nothing of sign or direction, so mirror images share what is learned. Functions of
them are tabulated, since a look-up costs less than any formula.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import qr

from ..arrays import Floats, Ints
from .forecasts import Forecast, Lookahead

BINS, SPLINES = 256, 8
_KNOTS = np.arange(-3, SPLINES + 1) / (SPLINES - 3)
_PROFILES = BSpline.design_matrix((np.arange(BINS) + 0.5) / BINS, _KNOTS, 3).toarray().astype("f")
_MOST_LAGS = 10
_GAUGED_STATES = 8


@dataclass(frozen=True)
class Readings:
    """Turns states into bins: of the margins at `lags`, their least, their mean, and the amplitude.

    The amplitude is the root of the energy that a state has yet to put out, ``|gauge @ z|``.
    """

    lags: Ints
    gauge: Floats
    low: Floats
    gain: Floats

    @staticmethod
    def of(forecast: Forecast, z: Floats, start: Ints) -> "Readings":
        """Choose the lags whose margins tell most about the states `z`, and span their range."""
        lags = candidate_lags(forecast.lookahead)
        squashed = _squashed(forecast.margins(z, start, lags))
        centred = squashed - squashed.mean(axis=1, keepdims=True)
        # The worth changes most sharply with the nearest samples.
        upper, order = qr((centred / np.sqrt(1 + lags[:, None])).T, mode="r", pivoting=True)
        novelty = np.abs(np.diag(upper))[:_MOST_LAGS]
        lags = lags[np.sort(order[: max(np.count_nonzero(novelty > 5e-3 * novelty[0]), 1)])]
        gauge = _gauge(forecast.lookahead)
        raw = _raw(forecast, z, start, lags, gauge)
        low, high = np.quantile(raw, [5e-4, 1 - 5e-4], axis=1, keepdims=True).astype(np.float32)
        room = 0.06 * (high - low) + 1e-3
        return Readings(lags, gauge, low - room, BINS / (high - low + 2 * room))

    def __len__(self) -> int:
        return len(self.low)

    def __call__(self, forecast: Forecast, z: Floats, start: Ints) -> Ints:
        places = _raw(forecast, z, start, self.lags, self.gauge)
        places -= self.low
        places *= self.gain
        return places.clip(0, BINS - 1, out=places).astype(np.intp)

    def features(self, forecast: Forecast, z: Floats, start: Ints) -> Floats:
        """Return every spline of every reading, a row to a state."""
        splines = _PROFILES.take(self(forecast, z, start).T, axis=0)
        return splines.reshape(z.shape[1], len(self) * SPLINES)

    @property
    def roughness(self) -> Floats:
        """The quadratic form in the splines' coefficients that a fit keeps small."""
        return np.kron(np.eye(len(self)), differences(SPLINES, 2) + 0.1 * np.eye(SPLINES))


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
    deviations = np.sqrt(lookahead.variances[-1])
    scaled = lookahead.rows / np.where(deviations > 0, deviations, np.inf)[:, None]
    _, sizes, axes = np.linalg.svd(np.vstack(list(scaled)), full_matrices=False)
    return (sizes[:, None] * axes)[:_GAUGED_STATES]


def _raw(forecast: Forecast, z: Floats, start: Ints, lags: Ints, gauge: Floats) -> Floats:
    rows, gauged = np.empty((len(lags) + 3, z.shape[1]), np.float32), gauge @ z
    rows[:-3] = margins = _squashed(forecast.margins(z, start, lags))
    rows[-3], rows[-2] = margins.min(axis=0), margins.mean(axis=0)
    rows[-1] = np.sqrt(np.einsum("ij,ij->j", gauged, gauged)).clip(max=1e30)
    return rows


def _squashed(margins: Floats) -> Floats:
    return margins / (np.abs(margins) + np.float32(5))
