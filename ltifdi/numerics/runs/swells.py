"""A Markov chain on a residual's amplitude and its count, for steering. Its errors never bias.

The amplitude is the root of the energy that a state has yet to put out, over its usual value. It
tells how long a slow or oscillating residual will go on exceeding, whatever the phase.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri_exp

from ..arrays import Bools, Floats, Ints
from .coarse import Places
from .forecasts import Forecast, own, times
from .leaps import Timeline
from .outlook import Outlook
from .weights import log_sum

NODES = 64
_PATHS = 1200
# The chain's trial paths are pushed outward by so many deviations over a stride.
_PUSHES = np.array([0.0, 2.0, 4.0])
# A stride adds about this variance to the amplitude.
_STRIDE_VARIANCE = 0.16


@dataclass(frozen=True)
class Amplitude:
    """Places states by ``sqrt(z' energy z)``, on nodes a `unit` apart.

    `log_coming` is the log of the number of exceedances that each node leads one to expect.
    """

    energy: Floats
    unit: float
    stride: int
    log_coming: Floats

    def __call__(self, z: Floats) -> Floats:
        return np.sqrt(np.abs(np.einsum("ij,ij->j", z, self.energy @ z))) + 1e-9

    def read(self, forecast: Forecast, z: Floats) -> tuple[Places, Floats]:
        height = np.minimum(self(z) / self.unit, NODES - 1.001)
        places = Places(height, height, 1)
        return places, np.exp(places.read(self.log_coming[None], 0)[0])

    def slopes(self, forecast: Forecast, z: Floats, starts: Ints) -> Floats:
        """Return the gradient of half the next squared amplitude in the innovations."""
        gains, A = own(forecast.gain, starts).transpose(1, 0, 2), forecast.lookahead.process.A
        if gains.shape[-1] == 1:
            return gains[..., 0] @ self.energy @ A @ z
        return times(gains, self.energy @ A @ z)


def moved(forecast: Forecast, z: Floats, starts: Ints, innovations: Floats) -> tuple[Floats, Bools]:
    """Return the next states, and which samples exceed."""
    samples = forecast.mean(z) + times(own(forecast.spread, starts), innovations)
    return forecast.advance(z, starts, innovations), forecast.lookahead.region.exceeds(samples.T)


def outlook(
    timeline: Timeline, count: int, samples: int, kept: int, rng: np.random.Generator
) -> Outlook | None:
    """Look `samples` ahead for up to `count` exceedances, or return None if the noise is white."""
    forecast, chance = timeline.forecasts[timeline.samples], timeline.crowd[0] / timeline.samples
    gain, unknown = forecast.gain[..., 0], forecast.factor[..., 0]
    usual = np.trace(timeline.energy @ (timeline.steady_covariance - unknown @ unknown.T))
    if not usual > 1e-6:
        return None
    energy = timeline.energy / usual
    top = 5 - float(ndtri_exp(np.log(min(chance, 0.5))))
    stride = max(_STRIDE_VARIANCE / (np.trace(gain.T @ energy @ gain) / 2 + 1e-12), 4)
    gauge = Amplitude(energy, top / NODES, int(min(stride, count // 4, 64)), np.zeros(NODES))
    chain = _Chain.of(gauge, forecast, rng)
    ends = np.unique(np.geomspace(1, -(-samples // gauge.stride), kept).round().astype(int))
    rows = np.searchsorted(ends, np.arange(samples) // gauge.stride + 1, side="right") - 1
    typical = int(np.argmax(chain.counts >= min(0.1 * gauge.stride, chain.counts.max() / 2)))
    gauge = replace(gauge, log_coming=chain.log_coming(-(-timeline.memory // gauge.stride)))
    logs = chain.log_tails(count, ends)
    return Outlook(gauge, rows, np.array([logs, logs]), chance * timeline.memory, typical)


class _Chain(NamedTuple):
    """A stride's `moves` from a node to a count and a node, and the mean `counts` by node."""

    moves: Floats
    counts: Floats

    @staticmethod
    def of(gauge: Amplitude, forecast: Forecast, rng: np.random.Generator) -> "_Chain":
        """Count the moves of trial paths. All nodes share their noise, to keep the chain smooth."""
        process, node = forecast.lookahead.process, np.arange(NODES).repeat(_PATHS)
        wanted, starts = (node + 0.01) * gauge.unit, np.zeros_like(node)

        def normals(rows: int) -> Floats:
            return np.tile(rng.standard_normal((rows, _PATHS)), NODES)

        # Holding the amplitude for a while brings out the modes that can keep it up.
        z: Floats = process.start_factor @ normals(process.states)
        for _ in range(min(2 * gauge.stride + process.states, 60)):
            z = forecast.advance(z * (wanted / gauge(z)), starts, normals(process.outputs))
        z *= wanted / gauge(z)
        reach = np.sum(gauge.slopes(forecast, z, starts) ** 2, axis=0) / wanted**2
        forces = _PUSHES[:, None] / np.sqrt(gauge.stride * reach[-_PATHS:].mean() + 1e-12)
        count, (along, square) = np.zeros_like(node), np.zeros((2, len(node)))
        for _ in range(gauge.stride):
            slopes = gauge.slopes(forecast, z, starts) / gauge(z)
            noise = normals(process.outputs) + np.resize(forces, len(node)) * slopes
            along += np.sum(slopes * noise, axis=0)
            square += np.sum(slopes**2, axis=0)
            z, exceeds = moved(forecast, z, starts, noise)
            count += exceeds
        weights = np.exp(-log_sum(forces * along - forces**2 * square / 2, axis=0))
        weights /= np.bincount(node, weights)[node]
        moves = np.zeros((NODES, gauge.stride + 1, NODES))
        for target, share in gauge.read(forecast, z)[0].corners():
            np.add.at(moves, (node, count, target), share * weights)
        return _Chain(moves, (weights * count).reshape(NODES, -1).sum(axis=1))

    def log_tails(self, count: int, ends: Ints) -> Floats:
        """Return ``log P[over j exceed]`` by each number of strides in `ends`, j and node."""
        stride, tails, logs = self.moves.shape[1] - 1, np.zeros((NODES, count + 1)), []
        for done in range(1, ends[-1] + 1):
            padded = np.pad(tails, ((0, 0), (stride, 0)), constant_values=1.0)
            shifted = [padded[:, stride - more :][:, : count + 1] for more in range(stride + 1)]
            tails = (self.moves.reshape(NODES, -1) @ np.vstack(shifted)).clip(1e-280, 1.0)
            if done in ends:
                logs.append(np.log(tails.T))
        return np.array(logs, np.float32)

    def log_coming(self, strides: int) -> Floats:
        """Return the log of the number of exceedances expected in some `strides`."""
        coming, moves = np.zeros(NODES), self.moves.sum(axis=1)
        for _ in range(strides):
            coming = self.counts + moves @ coming
        return np.log(coming + 1e-280)
