"""Bursts followed sample by sample, with each sample's branches resampled by their worth."""

from typing import cast

import numpy as np

from .branches import EXCEEDS, split
from .bursts import ENTRANCE_ROWS, OPENING, Bursts
from .coarse import HEIGHTS, Gauge
from .draws import drawn
from .ledger import Counted, Generation
from .weights import lattice, serpentine, systematic

_BANDS = 8
_STEP_WORK = 600e3


class Branching(Bursts):
    """Levels have a row by age, generation (first or later), branch and band of the gauge."""

    COPIES, LARGEST, SAMPLE_WORK = (12, 4, 4), 16_000, 2e6
    STEADY = 4 * _BANDS
    ROWS = (OPENING + 1) * STEADY

    def _advanced(
        self, cloud: Counted, age: int, size: int, own: Generation, rng: np.random.Generator
    ) -> Counted:
        places, log_weight, over, cells = self._placed(cloud, own)
        forecast, starts = self.timeline.at(cloud.time)
        branches, later = split(forecast, cloud.z, starts), min(own.number, 1)
        log_weights = log_weight + branches.log_probability
        own.deposit(cloud.time, cloud.total, over * np.exp(log_weights[0]))

        (states, outputs, _), lags = forecast.gain.shape, len(cast(Gauge, self.outlook.gauge).lags)
        own.tally.work += len(over) * ((300 + lags * (4 + states / 4)) * outputs + states**2 / 10)
        own.tally.overhead += _STEP_WORK * (1 + (outputs > 1))

        odds = branches.log_probability[1] - branches.log_probability[0]
        order = serpentine(1e3 * cloud.total + places.height, odds)
        scores = log_weights + places.read(self.log_needs[later], cells)[EXCEEDS]
        expected = size * self._allotted(scores.take(order, 1), cloud.origin[order], age, own)
        # For one output, twins with mirrored levels cancel most of the noise of the draw.
        twins = 2 if outputs == 1 else 1
        if not len(picks := systematic(expected / twins, rng)):
            return cloud.take(picks)
        part = np.arange(twins)
        points = (part + np.abs((part & 1) - lattice(len(picks), rng)[:, None])) / twins
        picks = picks.repeat(twins)
        branch, parents = picks // len(order), order[picks % len(order)]
        quiet, band = branch == 0, (places.height[parents] * (_BANDS / HEIGHTS)).astype(np.intp)
        rows = (
            ENTRANCE_ROWS + min(age, OPENING) * self.STEADY + (2 * later + ~quiet) * _BANDS + band
        )
        level, log_weight, origin = self.levels.draw_from(rows, points.ravel())
        log_weight += log_weights[branch, parents] - np.log(expected[picks])
        times, totals = cloud.time[parents], cloud.total[parents]
        own.deposit(times, totals, -over[parents] * np.exp(log_weight) * quiet)

        means = forecast.mean(cloud.z)
        innovations, log_drawn = drawn(branches, branch, parents, level, means, rng)
        z = forecast.advance(cloud.z.take(parents, 1), starts[parents], innovations)
        cloud = Counted(z, times + 1, totals + ~quiet, log_weight + log_drawn, origin)
        own.enter(cloud.time, cloud.total, np.exp(cloud.log_weight))
        return cloud
