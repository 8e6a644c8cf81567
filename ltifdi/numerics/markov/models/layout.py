"""Where the nodes of a hidden state go, so that they cover the paths that matter."""

from math import ceil, hypot, inf, sqrt
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats
from ..automata import Counter
from ..mesh import Mesh, graded
from .first_order import Hidden


class Resolution(NamedTuple):
    """Nodes to a panel, and the deviations kept of the state (`margin`) and of its noise (`band`).

    Both come on top of what the event is expected to need. `strain` allows for further jumps.
    """

    order: int
    margin: float
    band: float
    strain: float


RESOLUTIONS = (
    Resolution(10, 6.4, 6.6, 0.0),
    Resolution(12, 7.0, 7.5, 0.0),
    Resolution(14, 7.8, 9.0, 0.0),
    Resolution(16, 10.0, 10.0, 6.0),
    Resolution(18, 14.0, 11.0, 20.0),
    Resolution(20, 22.0, 12.0, 60.0),
    Resolution(22, 40.0, 13.0, 200.0),
)
# The width of a panel in deviations of the state's noise.
_PANEL = 5.5


class Extent(NamedTuple):
    """The interval that one sample's nodes cover, and the widest panel in it."""

    low: float
    high: float
    panel: float


class Layout:
    """The meshes at each level, given the `limits` on the state and a `span` of samples.

    `needs` is how far the state must go at each level, to alarm or to survive, and `jumps` how
    many deviations of its noise that takes in one sample. The state is `pressed` if some level
    puts its mean outside the limits, and `local` if it stays near a limit while the counter counts.
    """

    def __init__(
        self, form: Hidden, counter: Counter, limits: Floats, span: float, resolution: Resolution
    ) -> None:
        self.form, self.counter, self.limits, self.span = form, counter, limits.tolist(), span
        self.order, self.margin, self.band, self.strain = resolution
        needs, jumps = self._excursions(limits)
        self.needs, self.jumps = needs.tolist(), (jumps + self.strain).tolist()
        lap = self.band * (form.white + form.noise * sqrt(counter.depth))
        self.pressed = not np.all((limits[:, 0] < 0) & (limits[:, 1] > 0))
        counts = counter.forgets and counter.size > 1 and not (self.pressed and form.white)
        self.local = (
            counts and not counter.signed and 0 < form.pole < 1 and lap < 5 * form.steady_std
        )

    def extent(self, index: int, *, first: bool = False) -> Extent:
        pole, noise, white, mean, start_std = self.form
        lower, upper = self.limits[index]
        arriving = min(start_std, noise) if first and start_std else noise
        low, high = self._first_interval(index) if arriving < noise else self._interval(index)
        if self.counter.immediate:
            # White noise lets the state lag behind a limit that pulls it far from its mean.
            fringe, lag = (self.band + self.strain) * white, white**2 / (white**2 + arriving**2)
            low = max(low, lower - fringe - lag * max(lower - min(0.0, mean), 0.0))
            high = min(high, upper + fringe + lag * max(max(0.0, mean) - upper, 0.0))
        precision = max((1 / arriving**2 + pole**2 / noise**2) / 2, 0.7 / arriving**2)
        if white >= arriving:  # Less white noise than this gets panels of its own, at the limits.
            precision += 0.5 / white**2
        return Extent(low, high, _PANEL / sqrt(precision))

    def size(self, extent: Extent) -> float:
        """Return about how many nodes cover an extent."""
        return ((extent.high - extent.low) / extent.panel + 1) * self.order

    def longest_move(self, index: int, noise: float) -> float:
        """Return how far one sample's noise is followed."""
        lower, upper = self.limits[index]
        # A rule that tells the sides apart may need the state to cross over in one sample.
        crossing = upper - lower if self.counter.signed and upper - lower < inf else 0.0
        return (self.band + self.jumps[index]) * noise + crossing

    def window(self, extent: Extent, index: int) -> float:
        """Return about how many of them can reach any one node."""
        reach = self.longest_move(index, self.form.noise) / max(abs(self.form.pole), 1e-9)
        return min(self.size(extent), (2 * reach / extent.panel + 1) * self.order)

    def mesh(self, extent: Extent, index: int, *, first: bool = False) -> Mesh:
        if first and not self.form.start_std:
            return Mesh(np.array([self.form.start_mean]), np.zeros(1), 1)
        offsets = self._offsets(extent.panel, index, first)
        cuts = [
            limit + side * x for limit in self.limits[index] for side in (-1, 1) for x in offsets
        ]
        return Mesh.over(*extent, self.order, cuts)

    def reachable(self, nodes: Floats, index: int) -> Bools | bool:
        """Tell which counter states can occur at which nodes, once the counter has forgotten."""
        if not self.local:
            return True
        (pole, noise, white), (lower, upper) = self.form[:3], self.limits[index]
        beyond, runs = np.maximum(lower - nodes, nodes - upper), self.counter.longest_runs
        wander = (self.margin + self.strain) * np.hypot(white, noise * np.sqrt(runs))
        quiet, exceeding = wander + runs * (1 - pole) * max(self.needs[index], noise)
        return (beyond > -quiet[:, None]) & (beyond < exceeding[:, None])

    def _excursions(self, limits: Floats) -> tuple[Floats, Floats]:
        pole, noise, white = self.form[:3]
        std, distances = self.form.steady_std, np.abs(limits)
        outside = np.maximum(np.maximum(limits[:, 0], -limits[:, 1]), 0.0)
        if abs(pole) >= 1:
            return outside, outside * abs(1 - pole) / noise
        nearest, counting = self.counter.distances(limits), not self.counter.immediate
        alternates = limits[:, 0] == -limits[:, 1]
        if (
            pole < 0 and counting and not self.counter.signed
        ):  # A run of exceedances may alternate between the limits.
            # It is sure to, if staying beyond one of them is far less likely.
            staying = (1 - pole) * nearest / hypot(noise, 2 * white)
            alternates |= (outside == 0) & (staying > distances.max(axis=1) / std + 10)
            farthest = np.where(np.isfinite(distances), distances, 0.0).max(axis=1)
            nearest = np.minimum(farthest, 8 * (nearest + std))
        alternates &= not self.counter.signed  # It may have to stay on one side.

        def share(samples: float) -> float:
            """Return the state's part of a departure that the output keeps up for some samples."""
            return 1 / (1 + white**2 / min(samples * std**2, (noise / (1 - abs(pole))) ** 2))

        cap = (30 + self.margin) * std
        lasting = np.maximum(nearest * share(self.counter.earliest), outside * share(self.span))
        own = np.maximum(nearest * share(1), np.minimum(lasting, cap))
        needs = own.tolist()
        for index in range(len(needs) - 2, -1, -1):  # A slow state must be in place beforehand.
            needs[index] = max(needs[index], min(abs(pole) * needs[index + 1], cap))
        holding = np.where(alternates, 1 - abs(pole), 1 - pole) * own * (counting | (outside > 0))
        return np.array(needs), np.maximum(np.array(needs) * (1 - pole**2), holding) / noise

    def _interval(self, index: int) -> tuple[float, float]:
        pole, noise, white, mean, start_std = self.form
        if abs(pole) >= 1:
            return -inf, inf
        need, std = self.needs[index], max(self.form.steady_std, start_std)
        # A state held against a limit strays from it by an Airy length, time permitting.
        held = max((self.counter.earliest - 1) / 3, self.span * self.pressed)
        airy = std * (2 * std / max(need, 2 * std)) ** (1 / 3)
        stray = max(min(airy, noise * sqrt(held)), std * white / hypot(std, white))
        reach = max(hypot(need, self.margin * std), need + self.margin * stray)
        means = (0.0, mean, -mean * (pole < 0))
        return min(means) - reach, max(means) + reach

    def _first_interval(self, index: int) -> tuple[float, float]:
        """Cover a first sample that is narrow, but may have to reach the limits to survive."""
        (_, _, white, mean, std), (lower, upper) = self.form, self.limits[index]
        pull = (min(max(mean, lower), upper) - mean) / (1 + (white / std) ** 2)
        reach = (self.margin + 2 + self.jumps[index]) * std
        if self.counter.immediate:
            return mean + pull - reach, mean + pull + reach
        pull = min(max(pull, -40 * std), 40 * std)
        return mean + min(pull, 0) - reach, mean + max(pull, 0) + reach

    def _offsets(self, panel: float, index: int, first: bool) -> list[float]:
        """Return the distances from a limit at which panels end."""
        (_, noise, white, mean, start_std), (lower, upper) = self.form, self.limits[index]
        arriving = min(start_std, noise) if first else noise
        if white >= arriving:
            return []
        pressed = not (self.counter.immediate and lower < 0 < upper)
        slope = (self.jumps[index] if pressed else self.strain) / noise
        if first and (pressed or not lower < mean < upper):
            slope = max(slope, min(abs(mean - lower), abs(mean - upper)) / start_std**2)
        offsets = [0.0]
        if white:
            width = 0.9 * _PANEL / sqrt(2 / arriving**2 + 1 / white**2)
            blurred = (self.margin + min(slope * white, 60.0)) * white
            offsets += [width * (k + 1) for k in range(ceil(blurred / width))]
        return offsets + [x for x in graded(panel, slope) if x > offsets[-1]]
