"""Finding the shapes in which a smooth residual alarms, by the cross-entropy method.

The noise is first magnified until alarms are common. Each round fits the shapes to the paths that
alarmed, which lets the next round magnify less.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..arrays import Floats, Ints
from ..gaussian.process import GaussianProcess
from .mixtures import Mixture, Modes, Shapes
from .paths import CountScanner
from .weights import log_sum

_MOST_GRIPS = 12
_PATHS = 4096
_ELITE = 0.15
_MOST_ROUNDS = 30
_FINAL_ROUNDS = 9
_WIDE_ROUNDS = 3


class _Elite(NamedTuple):
    """Segments that alarm, as rows, each lined up with a component that may have drawn it."""

    segments: Floats
    log_weights: Floats
    shape: Ints
    mirrored: Ints
    log_rate: float


def find_shapes(
    process: GaussianProcess,
    scanner: CountScanner,
    durations: tuple[int, int],
    rng: np.random.Generator,
) -> tuple[Shapes, float] | None:
    """Return the shapes and a rough log rate of alarms, or None if none are found.

    `durations` are the least length of an episode and a generous one.
    """
    search = _Search.of(process, scanner, durations[1])
    # Magnified noise favours fast swings across the limits, so one long bump is tried as well.
    seeds = search.bumps(durations[0], 4, 0.0), search.bumps(durations[0], 2, 7.0)
    if not (found := [shapes for seed in seeds if (shapes := search.anneal(seed, rng))]):
        return None
    tilts, shares = np.vstack([x.tilts for x in found]), np.vstack([x.shares for x in found])
    shapes = Shapes(tilts, tilts[:0], shares / len(found), search.lead)
    for round_ in range(_FINAL_ROUNDS):
        narrow = round_ >= _WIDE_ROUNDS
        if not (elite := search.alarming(shapes, _PATHS * (4 if narrow else 1), rng)[1]):
            return None
        if round_ == _WIDE_ROUNDS - 1:
            search, elite = search.shortened(elite, durations[0])
        shapes, log_rate = search.fitted(elite, len(tilts), narrow=narrow), elite.log_rate
    return shapes, log_rate


@dataclass(frozen=True)
class _Search:
    """Paths are drawn over `window`, and a `segment` around each alarm is fitted."""

    process: GaussianProcess
    scanner: CountScanner
    lead: int
    segment: Modes
    window: Modes

    @staticmethod
    def of(process: GaussianProcess, scanner: CountScanner, duration: int) -> "_Search":
        lead = duration // 8 + 4
        segment, window = (Modes.of(process, duration + x) for x in (2 * lead, 6 * lead + 64))
        return _Search(process, scanner, lead, segment, window)

    def bumps(self, duration: int, count: int, deviations: float) -> Shapes:
        """Return `count` shapes that raise the total of `duration` samples by some `deviations`."""
        tilt = np.zeros(len(self.segment.factor))
        tilt[-self.lead - duration : -self.lead] = 1.0
        tilt *= deviations / np.linalg.norm(tilt @ self.segment.factor)
        tilts = np.tile(tilt, (count, 1))
        return Shapes(tilts, tilts[:0], np.full((count, 2), 0.5 / count), self.lead)

    def anneal(self, shapes: Shapes, rng: np.random.Generator) -> Shapes | None:
        """Refit and enlarge shapes until they alarm often without magnification."""
        for _ in range(_MOST_ROUNDS):
            scale, elite = self.alarming(shapes, _PATHS, rng)
            if elite is None:
                return None
            shapes = self.fitted(elite, len(shapes.tilts), narrow=False)
            if scale == 1:
                return shapes
            shapes = shapes._replace(tilts=shapes.tilts * min(scale, 1.2))
        return None

    def shortened(self, elite: _Elite, least: int) -> tuple["_Search", _Elite]:
        """Cut the segments to the samples that most of them need to alarm."""
        weights, length = _tempered(elite.log_weights), elite.segments.shape[1]
        longest = length - 2 * self.lead
        for duration in np.linspace(least, longest, 12).astype(int).tolist():
            shorter = elite.segments.T[-duration - self.lead - duration // 8 :]
            if weights @ (self.scanner.first_alarms(shorter, self.process.offset) > 0) > 0.8:
                break
        search = _Search.of(self.process, self.scanner, duration)
        end = length - self.lead + search.lead
        segments = elite.segments[:, end - len(search.segment.factor) : end]
        return search, elite._replace(segments=segments)

    def alarming(
        self, shapes: Shapes, count: int, rng: np.random.Generator
    ) -> tuple[float, _Elite | None]:
        """Return the magnification needed, and the paths that then alarm."""
        length, samples = len(self.segment.factor), len(self.window.factor)
        ends = np.arange(1, samples + 1) + self.lead
        density = ((ends > length) & (ends <= samples)) + 1e-9
        mixture = Mixture.of(self.process, self.window, shapes, density)
        draw = mixture.draw(count, rng)
        scale = self._least_scale(draw.paths[:, :: count // 256])
        times = self.scanner.first_alarms(draw.paths, self.process.offset, scale)
        found = [
            (paths, log_weights, first + _picked(terms, rng))
            for paths, log_weights, terms, first in mixture.weigh(draw, times)
        ]
        if not found:
            return scale, None
        paths, log_weights, components = map(np.concatenate, zip(*found, strict=True))
        aim, shape, _, mirrored = np.unravel_index(components, mixture.shares.shape)
        aims, times = mixture.aims[aim], times[paths]
        if not shapes.tilts.any():
            aims, mirrored = times, (draw.paths[times - 1, paths] < 0).astype(np.intp)
        # Keep the shapes from drifting away from their alarms.
        weights = _tempered(log_weights)
        drift = np.bincount(shape, weights * (times - aims)) / (
            np.bincount(shape, weights) + 1e-300
        )
        ends = aims + np.round(drift[shape]).astype(int) + self.lead
        kept = (ends >= length) & (ends <= samples)
        if np.count_nonzero(kept) < 60:
            return scale, None
        segments = draw.paths.T[paths[kept, None], ends[kept, None] + np.arange(-length, 0)]
        log_rate = float(log_sum(log_weights[kept]) - np.log(count * density.sum()))
        return scale, _Elite(segments, log_weights[kept], shape[kept], mirrored[kept], log_rate)

    def fitted(self, elite: _Elite, count: int, *, narrow: bool) -> Shapes:
        """Fit each shape's mean, and if `narrow` the directions in which all vary little."""
        weights, analysis = _tempered(elite.log_weights), self.segment.analysis
        normals = elite.segments @ analysis * (1 - 2 * elite.mirrored[:, None])
        owned = (elite.shape == np.arange(count)[:, None]) * weights
        owned /= owned.sum(axis=1, keepdims=True) + 1e-12
        means = owned @ normals
        if narrow:
            grips = _grips(normals - means[elite.shape], weights)
        else:  # Coefficients that are within their noise would only add variance.
            means *= means**2 / (means**2 + np.sum(owned**2, axis=1)[:, None] + 1e-30)
            grips = means[:0]
        found = np.bincount(2 * elite.shape + elite.mirrored, weights, 2 * count).reshape(-1, 2)
        shares = 0.8 * found + 0.2 / found.size
        return Shapes(means @ analysis.T, grips @ analysis.T, shares, self.lead)

    def _least_scale(self, paths: Floats) -> float:
        """Return the least magnification, from 1 up, at which an elite of the paths alarms."""

        def enough(log_scale: float) -> bool:
            times = self.scanner.first_alarms(paths, self.process.offset, np.exp(log_scale))
            return bool(np.mean(times > 0) >= _ELITE)

        low, high = 0.0, 6.0
        if enough(low):
            return 1.0
        for _ in range(10):
            middle = (low + high) / 2
            low, high = (low, middle) if enough(middle) else (middle, high)
        return float(np.exp(high))


def _picked(terms: Floats, rng: np.random.Generator) -> Ints:
    """Draw a row for each column, in proportion to the entries."""
    running = np.cumsum(terms, axis=0)
    return np.count_nonzero(running[:-1] < running[-1] * rng.random(terms.shape[1], np.float32), 0)


def _tempered(log_weights: Floats) -> Floats:
    """Return weights, flattened until they are worth a fifth as many equal ones."""
    for power in 0.85 ** np.arange(30):
        weights = softmax(power * log_weights)
        if len(weights) * np.sum(weights**2) < 5:
            break
    return weights


def _grips(deviations: Floats, weights: Floats) -> Floats:
    """Return rows whose squares raise a unit precision to a little under the sample's."""
    variances, axes = np.linalg.eigh((deviations.T * weights) @ deviations)
    # The least variances of a sample are too small, the more so in many dimensions.
    crowding = min(len(variances) * float(weights @ weights), 0.9)
    variances = (1.25 * variances / (1 - np.sqrt(crowding)) ** 2)[:_MOST_GRIPS].clip(1e-3)
    firm = np.flatnonzero(variances < 0.8)
    return (axes[:, firm] * np.sqrt(1 / variances[firm] - 1)).T
