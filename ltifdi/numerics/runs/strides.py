"""Bursts of a slow or oscillating residual, pushed by their amplitude for strides of samples."""

from typing import cast

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats, Ints
from ..gaussian.tails import quick_normals
from .bursts import OPENING, Bursts
from .coarse import Places
from .ledger import Counted, Generation
from .swells import NODES, Amplitude, moved
from .weights import lattice, systematic

# In deviations over a stride.
_STRONGEST_PUSH = 3.0


class Striding(Bursts):
    """Resamples between strides. Within one, the noise is pushed up the slope of the worth."""

    COPIES, LARGEST, SAMPLE_WORK = (6, 2, 1), 32_000, 400e3

    @property
    def _gauge(self) -> Amplitude:
        return cast(Amplitude, self.outlook.gauge)

    def _advanced(
        self, cloud: Counted, age: int, size: int, own: Generation, rng: np.random.Generator
    ) -> Counted:
        gauge, needs = self._gauge, self.log_needs[min(own.number, 1), :1]
        places, log_weight, over, cells = self._placed(cloud, own)
        own.deposit(cloud.time, cloud.total, over * np.exp(log_weight))
        order = np.argsort(1e3 * cloud.total + places.height)
        scores = log_weight + places.read(needs, cells)[0]
        expected = size * self._allotted(scores[order], cloud.origin[order], age, own)
        # A count that must end on the limit is decided in its last strides.
        expected *= 1 + 6 * np.exp((cloud.total[order] - own.counts) / (gauge.stride / 2))
        # Twins get opposite noise.
        if not len(picks := systematic(expected / 2, rng).repeat(2)):
            return cloud.take(picks)
        parents = order[picks]
        cloud = cloud._replace(log_weight=log_weight).take(parents)
        cloud.log_weight[:] -= np.log(expected[picks])
        own.deposit(cloud.time, cloud.total, -over[parents] * np.exp(cloud.log_weight))

        force = self._force(places.height[parents], cells[parents], own)
        # The first samples reveal much of the state.
        young = age <= OPENING and not own.number
        stride = min(gauge.stride, max(age, 1) ** 2) if young else gauge.stride
        return self._pushed(cloud, force, stride, own, rng)

    def _force(self, height: Floats, cells: Ints, own: Generation) -> Floats:
        """Return the slope of the log of the whole worth, banked or not, in half the energy."""
        gauge, needs = self._gauge, self.log_needs[min(own.number, 1), :1]
        rows, totals = np.divmod(cells, own.counts - 1)
        ends, logs = (np.maximum(height - 1, 0.0), np.minimum(height + 1, NODES - 1.001)), []
        for places in (Places(x, x, 1) for x in ends):
            over = -np.expm1(places.read(self.outlook.log_again, rows)[0])
            kept = own.worth[totals] * over**2
            logs.append(np.log(np.exp(places.read(needs, cells)[0]) + kept + 1e-300))
        return (logs[1] - logs[0]) / ((ends[1] - ends[0]) * np.maximum(height, 1.0) * gauge.unit**2)

    def _pushed(
        self, cloud: Counted, force: Floats, stride: int, own: Generation, rng: np.random.Generator
    ) -> Counted:
        """Move the particles, each pushed by its `force` times the gradient of its energy."""
        gauge, (z, time, total, log_weight, origin) = self._gauge, cloud
        states, outputs = len(z), self.timeline.process.outputs
        stride = min(stride, own.samples - int(time.min()))
        halves = quick_normals(rng, (stride, outputs, len(time) // 2, 1))
        halves[0, 0, :, 0] = ndtri(lattice(len(time) // 2, rng).clip(1e-16))
        strongest = _STRONGEST_PUSH / np.sqrt(stride)
        for noise in (halves * np.array([1.0, -1.0])).reshape(stride, outputs, -1):
            forecast, starts = self.timeline.at(time)
            push = (force * gauge.slopes(forecast, z, starts)).clip(-strongest, strongest)
            z, exceeds = moved(forecast, z, starts, noise + push)
            log_weight = log_weight - np.einsum("ij,ij->j", push, noise + push / 2)
            # Past the window, particles are entered in a spare row.
            time = np.minimum(time + 1, own.samples + 1)
            total = np.minimum(total + exceeds, own.counts - 1)
            own.enter(time, total, np.exp(log_weight))
        own.tally.work += len(time) * (
            250 + stride * (25 + 20 * outputs + 3 * states + states**2 / 5)
        )
        own.tally.overhead += 400e3 + stride * 60e3
        return Counted(z, np.minimum(time, own.samples), total, log_weight, origin)
