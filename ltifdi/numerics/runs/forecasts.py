"""Predictions of coming samples from those of an episode so far."""

import threading
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..linear import power_rows
from ..logic import Box, Region
from ..process import GaussianProcess

# Margins are cut here, in deviations, so that a known sample needs no case of its own.
FAR = 1e4
_TINY = 1e-150


def own(array: Floats, starts: Ints) -> Floats:
    """Pick each path's entry from a last axis that has one per start, or one for all."""
    return array if array.shape[-1] == 1 else array[..., starts]


class Lookahead:
    """The response of the coming samples to the state, and the variance that new noise adds."""

    def __init__(self, process: GaussianProcess, region: Region, run: int) -> None:
        lags = 2 * run + 20
        self.process, self.region = process, region
        self.rows = power_rows(process.A, process.C, lags)
        self.variances = np.cumsum(
            np.sum(process.noise.impulse_response(lags) ** 2, axis=2), axis=0
        )


@dataclass(frozen=True)
class Forecast:
    """``z+ = A z + gain e`` and ``r = offset + C z + spread e`` for one sample and unit ``e``.

    The hidden state is ``z`` plus `factor` times unit normals. Starts are on the last axis.
    """

    lookahead: Lookahead
    factor: Floats
    gain: Floats
    spread: Floats

    def mean(self, z: Floats) -> Floats:
        process = self.lookahead.process
        return process.offset[:, None] + process.C @ z

    def advance(self, z: Floats, starts: Ints, innovations: Floats) -> Floats:
        A = self.lookahead.process.A
        if self.gain.shape[-1] == 1:
            return np.hstack([A, self.gain[..., 0]]) @ np.vstack([z, innovations])
        return A @ z + times(self.gain[..., starts], innovations)

    def hidden_states(self, z: Floats, starts: Ints, rng: np.random.Generator) -> Floats:
        return z + times(own(self.factor, starts), rng.standard_normal(z.shape))

    def margins(self, z: Floats, starts: Ints, lags: Ints, *, apart: bool = False) -> Floats:
        """Return roughly how many deviations inside the region the samples at `lags` lie.

        If `apart`, each lag has a row for every output, and for a ball one more for all.
        """
        ahead, region = self.lookahead, self.lookahead.region
        rows = ahead.rows[lags]
        unknown = np.sum(np.tensordot(rows, self.factor, 1) ** 2, axis=2)
        variances = ahead.variances[lags][..., None] + unknown
        if isinstance(region, Box) and variances.shape[1:] == (1, 1):
            return _lone_margins(rows[:, 0], z, variances[:, 0], region, ahead.process.offset)
        stacked = rows.reshape(len(lags) * rows.shape[1], len(z))
        means = (stacked @ z).reshape(*rows.shape[:2], -1)
        offset = ahead.process.offset
        if isinstance(region, Box):
            room = (region.upper - offset)[:, None] - means
            means -= (region.lower - offset)[:, None]
            np.minimum(room, means, out=room)
            room *= own(1 / (np.sqrt(variances) + _TINY), starts)
            room = room.reshape(len(stacked), -1) if apart or len(offset) == 1 else room.min(axis=1)
        else:
            means += offset[:, None]
            largest = variances.max(axis=1)
            others = own(variances.sum(axis=1) - largest, starts)
            room = region.radius - np.sqrt(np.einsum("jpn,jpn->jn", means, means) + others)
            room *= own(1 / (np.sqrt(largest) + _TINY), starts)
            if apart:
                alone = (region.radius - np.abs(means)) * own(
                    1 / (np.sqrt(variances) + _TINY), starts
                )
                room = np.hstack([room[:, None], alone]).reshape(-1, room.shape[1])
        return np.clip(room, -FAR, FAR, out=room).astype(np.float32)


def _lone_margins(rows: Floats, z: Floats, variances: Floats, box: Box, offset: Floats) -> Floats:
    """Return the margins of one output and one start, which single precision gets twice as fast."""
    gains, unit = 1 / (np.sqrt(variances) + _TINY), np.abs(z).max(initial=0.0) + _TINY
    scaled, upper, lower = (
        (x * gains).clip(-1e30, 1e30).astype(np.float32)
        for x in (rows * unit, box.upper - offset, box.lower - offset)
    )
    means = scaled @ (z / unit).astype(np.float32)
    room = upper - means
    means -= lower
    return np.minimum(room, means, out=room).clip(-FAR, FAR, out=room)


class Forecasts:
    """The forecast at each sample of an episode, from the covariance factors of its starts."""

    def __init__(self, lookahead: Lookahead, factors: Floats) -> None:
        self._lookahead, self._factors = lookahead, factors
        self._known: list[Forecast] = []
        self._converged = False
        self._lock = threading.Lock()

    def __getitem__(self, sample: int) -> Forecast:
        with self._lock:
            while len(self._known) <= sample and not self._converged:
                self._extend()
        return self._known[min(sample, len(self._known) - 1)]

    def _extend(self) -> None:
        """Take one step of the square-root Kalman filter, for all starts at once."""
        process, factors = self._lookahead.process, self._factors
        p, size = process.outputs, process.outputs + process.states
        noise = np.pad(np.vstack([process.D, process.B]), ((0, 0), (0, p)))
        noises = np.broadcast_to(noise, (len(factors), *noise.shape))
        wide = np.concatenate([np.vstack([process.C, process.A]) @ factors, noises], axis=2)
        joint = np.asarray(np.linalg.qr(wide.mT, mode="r")).mT
        joint = joint * np.where(joint[:, range(size), range(size)] < 0, -1.0, 1.0)[:, None]
        parts = factors, joint[:, p:, :p], joint[:, :p, :p]
        self._known.append(Forecast(self._lookahead, *(np.moveaxis(x, 0, -1) for x in parts)))
        self._factors = joint[:, p:, p:]
        change = np.abs(self._factors @ self._factors.mT - factors @ factors.mT).max(initial=0.0)
        innovation = joint[:, range(p), range(p)].min() ** 2
        self._converged = change <= 1e-12 * innovation


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each path's vector by its own matrix, or all by a single one."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0] @ vectors
    return np.einsum("ijn,jn->in", matrices, vectors)
