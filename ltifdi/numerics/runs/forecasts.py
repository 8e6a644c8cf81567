"""Predictions of coming samples from those of an episode so far."""

import threading
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..gaussian.process import GaussianProcess
from ..linear import power_rows
from ..logic import Ball, Box, Region

# Margins are cut here, in deviations, so that a known sample needs no case of its own.
FAR = 1e4
TINY = 1e-150


def own(array: Floats, starts: Ints) -> Floats:
    """Pick each path's entry from a last axis that has one per start, or one for all."""
    return array if array.shape[-1] == 1 else array.take(starts, axis=-1)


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
            return np.hstack([A, self.gain[..., 0]]) @ np.concatenate([z, innovations])
        return A @ z + times(own(self.gain, starts), innovations)

    def hidden_states(self, z: Floats, starts: Ints, rng: np.random.Generator) -> Floats:
        return z + times(own(self.factor, starts), rng.standard_normal(z.shape))

    def margins(self, z: Floats, starts: Ints, lags: Ints, *, apart: bool = False) -> Floats:
        """Return roughly how many deviations inside the region the samples at `lags` lie.

        If `apart`, each lag has a row for every output, and for a ball one more for all.
        """
        ahead, region = self.lookahead, self.lookahead.region
        rows, offset = ahead.rows[lags], ahead.process.offset
        unknown = np.sum(np.tensordot(rows, self.factor, 1) ** 2, axis=2)
        variances = ahead.variances[lags][..., None] + unknown
        if isinstance(region, Box):
            room = _box_margins(region, rows, offset, variances, z, starts)
            room = room if apart or len(offset) == 1 else room.min(axis=1)
        else:
            room = _ball_margins(region, rows, offset, variances, z, starts, apart=apart)
        return room.clip(-FAR, FAR, out=room).reshape(-1, z.shape[1])


def single_product(rows: Floats, z: Floats) -> Floats:
    """Return ``rows @ z`` in single precision, which is all that steering needs."""
    unit = max(z.max(initial=0.0), -z.min(initial=0.0)) + TINY
    narrow = np.multiply(z, 1 / unit, out=np.empty(z.shape, np.float32), casting="same_kind")
    flat = _single(rows * unit).reshape(int(np.prod(rows.shape[:-1])), len(z))
    return (flat @ narrow).reshape(*rows.shape[:-1], z.shape[1])


def _single(numbers: Floats) -> Floats:
    """Convert to single precision, leaving room for a square."""
    return numbers.clip(-1e15, 1e15).astype(np.float32)


def _box_margins(
    box: Box, rows: Floats, offset: Floats, variances: Floats, z: Floats, starts: Ints
) -> Floats:
    """Return the margins by lag and output."""
    deviations = np.sqrt(variances) + TINY
    widest = deviations.max(axis=2, keepdims=True)
    # A known sample has no deviation to measure by, and the rows must keep their proportions.
    reach = np.abs(rows).sum(axis=2, keepdims=True) * np.abs(z[:, :1]).max(initial=0.0)
    scales = np.maximum(widest, 1e-9 * reach)
    means = single_product(rows / scales, z)
    room = _single((box.upper - offset)[:, None] / scales) - means
    means -= _single((box.lower - offset)[:, None] / scales)
    np.minimum(room, means, out=room)
    if deviations.shape[2] > 1:
        room *= own(_single(widest / deviations), starts)
    return room


def _ball_margins(
    ball: Ball,
    rows: Floats,
    offset: Floats,
    variances: Floats,
    z: Floats,
    starts: Ints,
    *,
    apart: bool,
) -> Floats:
    """Return the margins by lag: of all outputs together and, if `apart`, of each alone."""
    variances = variances / ball.radius**2
    largest = variances.max(axis=1, keepdims=True)
    gains = 1 / (np.sqrt(np.hstack([largest, variances]) if apart else largest) + TINY)
    means = single_product(rows / ball.radius, z)
    means += _single(offset / ball.radius)[:, None]
    room = np.empty((*gains.shape[:2], z.shape[1]), np.float32)
    others = own(_single(variances.sum(axis=1) - largest[:, 0]), starts)
    np.sqrt(np.einsum("jpn,jpn->jn", means, means) + others, out=room[:, 0])
    if apart:
        np.abs(means, out=room[:, 1:])
    np.subtract(1, room, out=room)
    room *= own(_single(gains), starts)
    return room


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
