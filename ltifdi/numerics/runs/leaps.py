"""Particles that are at different samples of one window, and their leaps to a later exceedance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from ..arrays import Floats, Ints
from ..gaussian.process import GaussianProcess
from ..linear import lyapunov_factor
from ..logic import Region
from .forecasts import Forecast, Forecasts, Lookahead

# Powers of the state matrix are products of one of these many and a multiple of as many.
_STRIDE = 64
# Shares of the leaps that land soon, anywhere alike, and where the window tends to exceed.
_SOON, _EVENLY, _BUSY = 0.4, 0.15, 0.45


@dataclass(frozen=True)
class Timeline:
    """The Kalman filter of a stable process over a window. Samples count from 0.

    `gains` and `spreads` have a sample on their last axis, and end once they no longer change.
    ``crowd[t]`` is roughly the number of exceedances expected from sample ``t`` on.
    """

    process: GaussianProcess
    forecasts: Forecasts
    memory: int
    gains: Floats
    spreads: Floats
    crowd: Floats
    steady_covariance: Floats
    powers: tuple[Floats, Floats]

    @staticmethod
    def of(process: GaussianProcess, region: Region, samples: int, memory: int) -> "Timeline":
        """Cover `samples` samples, of which an exceedance is felt for `memory`."""
        lookahead = Lookahead(process, region, max(samples, memory) // 2)
        forecasts = Forecasts(lookahead, process.start_factor[None])
        known = [forecasts[0]]
        while len(known) <= samples and forecasts[len(known)] is not known[-1]:
            known.append(forecasts[len(known)])
        gains, spreads = (
            np.dstack(x) for x in ([f.gain for f in known], [f.spread for f in known])
        )
        margins = known[0].margins(
            process.start_mean[:, None], np.zeros(1, int), np.arange(samples)
        )
        chances = np.exp(log_ndtr(-margins[:, 0].astype(float)).clip(-600))
        crowd = np.append(np.cumsum(chances[::-1])[::-1], 0.0)
        factor = lyapunov_factor(process.A, process.B)
        short = _powers(process.A, _STRIDE)
        powers = short, _powers(short[-1] @ process.A, samples // _STRIDE + 1)
        return Timeline(
            process, forecasts, memory, gains, spreads, crowd, factor @ factor.T, powers
        )

    @property
    def samples(self) -> int:
        return len(self.crowd) - 1

    @cached_property
    def energy(self) -> Floats:
        """The form in the state that sums its squared outputs to come, each over its variance."""
        A, _, C, D = self.process.noise
        deviations = np.sqrt(np.diag(C @ self.steady_covariance @ C.T + D @ D.T))
        root = lyapunov_factor(A.T, C.T / np.where(deviations > 0, deviations, np.inf))
        return root @ root.T

    def at(self, times: Ints) -> tuple[Forecast, Ints]:
        """Return the forecast of particles at `times`, and the place of each on its last axis."""
        settled, latest = self.gains.shape[-1] - 1, self.forecasts[int(times.max())]
        if times.min() >= min(times.max(), settled):
            return latest, np.zeros_like(times)
        distinct, places = np.unique(np.minimum(times, settled), return_inverse=True)
        parts = latest.factor, self.gains[..., distinct], self.spreads[..., distinct]
        return Forecast(latest.lookahead, *parts), places

    def targets(self, times: Ints, uniform: Floats) -> tuple[Ints, Floats]:
        """Draw a sample from each of `times` on, and return the log of one over its chance."""
        left = self.samples - times
        span = np.log1p(np.minimum(left, self.memory + 1) / 2)
        soon = 2 * np.expm1(span * (uniform / _SOON).clip(max=1))
        evenly = left * (uniform - _SOON) / _EVENLY
        busy = np.searchsorted(-self.crowd, -self.crowd[times] * (1 - uniform) / _BUSY) - 1 - times
        gaps = np.select([uniform < _SOON, uniform < _SOON + _EVENLY], [soon, evenly], busy)
        gaps = gaps.astype(np.intp).clip(0, left - 1)
        targets = times + gaps
        chances = _SOON * (gaps <= self.memory) * np.log1p(1 / (gaps + 2)) / span + _EVENLY / left
        chances += _BUSY * (self.crowd[targets] - self.crowd[targets + 1]) / self.crowd[times]
        return targets, -np.log(chances)

    def leap(self, z: Floats, times: Ints, targets: Ints) -> tuple[Forecast, Floats]:
        """Return each particle's forecast of its target, and its state there, with no news between.

        The forecast's `factor` is what the samples skipped would add to the state after the target.
        """
        A, B, C, D = self.process.noise
        settled, outputs = self.gains.shape[-1] - 1, len(C)
        gaps = targets - times
        keys = np.minimum(times, settled) * (self.samples + 1) + gaps
        _, some, kind = np.unique(keys, return_index=True, return_inverse=True)
        power = self.powers[0][gaps[some] % _STRIDE] @ self.powers[1][gaps[some] // _STRIDE]
        unknown = self.steady_covariance - power @ self.steady_covariance @ power.mT
        unknown += power @ self._unknown(times[some]) @ power.mT
        seen, noise = np.vstack([C, A]), np.vstack([D, B])
        joint = seen @ unknown @ seen.T + noise @ noise.T
        # The differences above are only good to the rounding of the steady variances.
        steady = np.diag(self.steady_covariance)
        rounding = 1e-14 * ((np.abs(C) @ np.sqrt(steady)) ** 2 + 1e-200)
        own = joint[:, :outputs, :outputs]
        spread = np.linalg.cholesky(own + np.eye(outputs) * (1e-14 * own + rounding))
        gain = np.linalg.solve(spread, joint[:, :outputs, outputs:]).mT
        skipped = joint[:, outputs:, outputs:] - gain @ gain.mT - self._unknown(targets[some] + 1)
        units = np.sqrt(np.abs(np.diagonal(joint, axis1=1, axis2=2)[:, outputs:]) + steady + 1e-200)
        sizes, axes = np.linalg.eigh(skipped / units[:, None] / units[..., None])
        factor = units[..., None] * axes * np.sqrt(np.maximum(sizes, 0.0))[:, None]
        parts = (np.moveaxis(x[kind], 0, -1) for x in (factor, gain, spread))
        return Forecast(self.forecasts[0].lookahead, *parts), np.einsum(
            "nij,jn->in", power[kind], z
        )

    def _unknown(self, times: Ints) -> Floats:
        """Return the covariance of the state given all samples before each of `times`."""
        distinct, places = np.unique(times.clip(max=self.gains.shape[-1] - 1), return_inverse=True)
        factors = np.array([self.forecasts[time].factor[..., 0] for time in distinct.tolist()])
        return (factors @ factors.mT)[places]


def _powers(A: Floats, count: int) -> Floats:
    powers = [np.eye(len(A))]
    while len(powers) < count:
        powers.append(powers[-1] @ A)
    return np.array(powers)
