"""Paths drawn given an alarm, by pushing one sample, the anchor, toward its limit.

An alarm is shared among the anchors in proportion to ``g = exp(z (y - z))``, where ``y`` is a
sample and ``z`` its limit, both in deviations. Each anchor then integrates its own share:
everything independent of the anchor is drawn freely, the values of the anchor that give an alarm
are found exactly, and one of those is drawn. Sharing smoothly, not equally among the samples that
exceed, keeps the variance bounded as the process slows (compare Dieker and Yakir, "On asymptotic
constants in the theory of extremes for Gaussian processes").
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from ...arrays import Bools, Floats, Ints
from ...gaussian.paths import PathMaker
from ...gaussian.process import GaussianProcess
from ...margins import Margins

# A limit this many deviations away is never reached, and still fits single precision.
_UNREACHABLE = 1e4
_CHUNK_POINTS = 2**18
_OVERLAP = 8


class Draw(NamedTuple):
    """Paths with an alarm. An anchor's share of one is its `weight` over the sum of `shares`."""

    weight: Floats
    shares: Floats  # (paths, samples that can be anchors)
    exceeds: Bools  # (paths, points)


class _Lines(NamedTuple):
    """How each point moves with the anchor, and the changes of it that reach a limit."""

    slope: Floats
    inverse: Floats
    rising: Floats
    falling: Floats


@dataclass(frozen=True)
class Grid:
    """Every `stride`-th of `samples` samples, of which every `spacing`-th can be an anchor."""

    samples: int
    stride: int
    spacing: int

    @property
    def size(self) -> int:
        return -(-self.samples // self.stride)


class AnchoredPaths:
    """Draws paths on a grid and, with the same numbers, on one `thinning` times as coarse.

    Anchors lie anywhere, or at the sample `only`. Weights are relative to ``exp(log_scale)``.
    """

    def __init__(
        self,
        process: GaussianProcess,
        margins: Margins,
        grid: Grid,
        thinning: int | None,
        only: int | None = None,
    ) -> None:
        self.outputs, self.thinning = process.outputs, thinning
        self.every = grid.spacing // grid.stride
        units = margins.deviation.max(axis=0)
        units = np.where(units > 0, units, 1.0)
        self.maker = PathMaker(process, grid.size, grid.stride, units)

        def on_grid(values: Floats) -> Floats:
            whole = np.broadcast_to(values, (*values.shape[:-2], grid.samples, self.outputs))
            return whole[..., :: grid.stride, :].reshape(*values.shape[:-2], -1)

        self.deviation = np.maximum(on_grid(margins.deviation / units), 1e-12)
        self.levels = on_grid(margins.levels).clip(-_UNREACHABLE, _UNREACHABLE)
        self.tilts = np.maximum(self.levels, 0.0)
        self.limits = (self.levels * self.deviation * [[1], [-1]]).astype(np.float32)
        gains = self.tilts / self.deviation * [[1], [-1]]
        self.gains = self._thin(gains, self.every).astype(np.float32)
        self.floors = self._thin(self.tilts**2, self.every).astype(np.float32)
        self.mirrored = margins.symmetric

        points = self._thin(np.arange(self.maker.points), self.every)
        self.points = (
            points if only is None else points[points // self.outputs == only // grid.stride]
        )
        log_mass = -(self.tilts[: 1 if self.mirrored else 2, self.points] ** 2).ravel() / 2
        self.log_scale = float(logsumexp(log_mass))
        self.cumulative = np.cumsum(np.exp(log_mass - self.log_scale))
        self.log_scale += np.log(2) if self.mirrored else 0.0
        # A rare alarm depends on the noise near its anchor, so one long path serves many anchors.
        rare = only is not None and self.log_scale + np.log(len(points)) < np.log(0.05)
        self.shift = grid.size // _OVERLAP * self.outputs if rare and self.maker.blocks > 1 else 0
        self.stored = None
        if len(log_mass) * self.maker.points <= 8 * _CHUNK_POINTS:
            self.stored = self._lines(np.arange(len(log_mass)))

    def draws(self, rng: np.random.Generator, pairs: int) -> Iterator[tuple[int, Draw]]:
        """Yield `pairs` antithetic pairs of paths in chunks, each with the thinning it is for."""
        stratified = (np.arange(pairs) + rng.random()) / pairs * self.cumulative[-1]
        chosen = np.searchsorted(self.cumulative, stratified).clip(max=len(self.cumulative) - 1)
        for anchors in np.array_split(
            chosen, min(pairs, -(-pairs * self.maker.points // _CHUNK_POINTS))
        ):
            if self.stored is None:
                lines = self._lines(anchors)
            else:
                rows = anchors[:1] if anchors[0] == anchors[-1] else anchors
                lines = _Lines(*(table[rows] for table in self.stored))
            yield from self._condition(rng, anchors, lines)

    def _lines(self, anchors: Ints) -> _Lines:
        side, index = np.divmod(anchors, len(self.points))
        point = self.points[index]
        scale = ((1 - 2 * side) / self.deviation[point]).astype(np.float32)
        slope = self.maker.covariances(point) * scale[:, None]
        slope[np.abs(slope) < 1e-20] = 1e-20
        inverse = 1 / slope
        upper, lower = self.limits[0] * inverse, self.limits[1] * inverse
        return _Lines(slope, inverse, np.maximum(upper, lower), -np.minimum(upper, lower))

    def _condition(
        self, rng: np.random.Generator, anchors: Ints, lines: _Lines
    ) -> Iterator[tuple[int, Draw]]:
        pairs = len(anchors)
        side, index = np.divmod(anchors, len(self.points))
        point, row = self.points[index], np.arange(pairs)
        tilt = self.tilts[side, point]
        if self.shift:
            free = self.maker.draw_overlapping(rng, pairs, self.shift)
        else:
            free = self.maker.draw(rng, pairs)
        both = np.array([1, -1], np.float32)[:, None]
        drawn = both * free[row, point] * (1 - 2 * side) / self.deviation[point]
        uniform = rng.random(pairs)
        log_uniform = np.log1p(-np.stack([uniform, (uniform + 0.5) % 1]))

        # The changes of the anchor at which each point leaves the box, upward and downward.
        coarse = both[..., None] * self._thin(free, self.every)
        coarse_slope = self._thin(lines.slope, self.every)
        moved = free * lines.inverse
        rising = _both_signs(lines.rising, moved)
        # Downward is upward for the antithetic twin, if the limits are mirror images.
        falling = rising[::-1] if self.mirrored else _both_signs(lines.falling, moved)[::-1]

        for thinning in (1,) if self.thinning is None else (1, self.thinning):
            up = self._thin(rising, thinning)
            down = up[::-1] if self.mirrored else self._thin(falling, thinning)
            first = up.argmin(axis=2)
            rise = up[[[0], [1]], row, first]
            fall = rise[::-1] if self.mirrored else down.min(axis=2)
            sample, output = np.divmod(first, self.outputs)
            first = sample * thinning * self.outputs + output
            slope = lines.slope[row % len(lines.slope), first]
            # The point that alarms first soon takes the whole share, which cancels its part of
            # the tilt. Where low anchors alarm too, the anchor is drawn without any condition.
            taken = (
                self.tilts[(slope < 0).astype(int), first] * np.abs(slope) / self.deviation[first]
            )
            unconditioned = drawn - fall > tilt - 5.0
            centre = np.where(unconditioned, tilt, np.maximum(tilt - taken, 0.0))
            log_mass = log_ndtr(np.where(unconditioned, np.inf, centre - drawn - rise))
            value = centre - ndtri_exp(log_mass + log_uniform).clip(max=8.0)
            log_weight = log_mass + (centre - tilt) * ((centre + tilt) / 2 - value)

            change = (value - drawn).astype(np.float32)[..., None]
            exceeds = up <= change
            if unconditioned.any():
                exceeds |= down < -change
            pushed = coarse_slope * change
            pushed += coarse
            shares = self._shares(pushed)
            # Mirrored shares count only the nearer side.
            weight = np.exp(log_weight) * (value > 0 if self.mirrored else 1)
            exceeds = exceeds.reshape(2 * pairs, -1)
            yield thinning, Draw(weight.ravel(), shares, exceeds)

    def _shares(self, points: Floats) -> Floats:
        """Return ``g`` of each sample that can be an anchor, summed over its outputs and sides."""
        if self.mirrored:
            total = _share(np.abs(points, out=points), self.gains[0], self.floors[0])
        else:
            total = _share(points.copy(), self.gains[0], self.floors[0])
            total += _share(points, self.gains[1], self.floors[1])
        if self.outputs == 1:
            return total.reshape(-1, total.shape[-1])
        return total.reshape(-1, total.shape[-1] // self.outputs, self.outputs).sum(axis=2)

    def _thin(self, points: np.ndarray, factor: int) -> np.ndarray:
        """Keep the points of every `factor`-th sample, along the last axis."""
        if factor == 1:
            return points
        samples = points.reshape(*points.shape[:-1], -1, self.outputs)[..., ::factor, :]
        return np.ascontiguousarray(samples).reshape(*points.shape[:-1], -1)


def _both_signs(reach: Floats, moved: Floats) -> Floats:
    """Return what is left of `reach` for each path and for its antithetic twin."""
    left = np.empty((2, *moved.shape), np.float32)
    np.subtract(reach, moved, out=left[0])
    np.add(reach, moved, out=left[1])
    return left


def _share(points: Floats, gain: Floats, floor: Floats) -> Floats:
    """Overwrite `points` with ``exp(gain points - floor)``, kept within single precision."""
    points *= gain
    points -= floor
    return np.exp(points.clip(-60.0, 60.0, out=points), out=points)
