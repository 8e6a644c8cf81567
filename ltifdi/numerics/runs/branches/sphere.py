"""The branches of the chi-square test."""

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from ...arrays import Floats, Ints
from ...logic import Ball
from ..forecasts import FAR, own, times
from ..weights import NOTHING, lattice, log_add
from .lines import Draw, mirrored_normals, perpendicular, widened
from .tails import between, sides


class Sphere:
    """Several outputs in a ball, in the principal axes of the innovation.

    A line is drawn, and the sample is placed on it exactly. For an exceedance, the line comes
    from the law tilted by the squared length until its mean reaches the sphere.
    """

    shifts: Floats | None = None

    def __init__(self, ball: Ball, mean: Floats, spread: Floats, starts: Ints, age: int) -> None:
        self.age = age
        left, sizes, right = np.linalg.svd(np.moveaxis(spread, -1, 0) / ball.radius)
        self.back = own(right.T, starts)
        self.sizes = own(np.maximum(sizes.T, 1e-12), starts)
        self.mean = times(own(left.T, starts), mean / ball.radius)
        variances, squares = self.sizes**2, self.mean**2
        self.tilt = _saddlepoint(squares, variances)
        precisions = 1 - self.tilt * variances
        cumulant = np.sum(self.tilt * squares / precisions - np.log(precisions), axis=0)
        radial = np.sum((squares + variances) * variances, axis=0) / np.sum(
            squares + variances, axis=0
        )
        length = np.sqrt(np.sum(squares + variances, axis=0))
        inward = np.sqrt(np.maximum(self.tilt - cumulant, 0.0))
        margin = np.where(self.tilt > 0, inward, (1 - length) / np.sqrt(radial)).clip(-FAR, FAR)
        self.log_probability = sides(margin, np.full_like(margin, FAR))
        self.log_probability[2] = NOTHING

    def draw(
        self,
        branch: int,
        paths: Ints,
        level: Floats,
        rng: np.random.Generator,
        unit: Floats | None = None,
    ) -> Draw:
        mean, sizes = self.mean.take(paths, axis=1), own(self.sizes, paths)
        back, (precisions, centre, direction) = own(self.back, paths), self._lines(branch, paths)
        if self.shifts is not None:
            centre += times(back.swapaxes(0, 1), self.shifts[branch].take(paths, axis=1))
        # Slow outputs carry a long run, so their outward step is spread evenly too.
        outward = perpendicular(mean, direction)
        outward[-1] += np.copysign(1e-9, outward[-1])
        outward /= np.linalg.norm(outward, axis=0)
        unit = mirrored_normals(len(mean), paths, rng) if unit is None else unit
        normals = perpendicular(unit, outward)
        normals += outward * ndtri(lattice(len(paths), rng, np.sqrt(2) - 1).clip(1e-16))
        normals, log_widened = widened(normals, self.age, rng)
        across = perpendicular(centre + normals / np.sqrt(precisions), direction)
        on_line = np.sum(precisions * direction**2, axis=0)
        lost = np.sum(np.sqrt(precisions) * normals * direction, axis=0) ** 2 / on_line
        log_ratio = np.sum(normals**2 - across**2 - np.log(precisions), axis=0) - lost
        log_line = (log_ratio + np.log(on_line)) / 2 + log_widened
        lower, upper = _chord(mean + sizes * across, sizes * direction)
        if branch:
            log_forward, log_backward = log_ndtr(-upper), log_ndtr(lower)
            log_part = log_add(log_forward, log_backward)
            forward = level < np.exp(log_forward - log_part)
            along = ndtri_exp(log_part + np.where(forward, np.log(level), np.log1p(-level)))
            along = np.where(forward, -along, along)
        else:
            along, log_part = between(lower, upper, level)
        innovations = times(back, across + along * direction)
        return innovations, log_line + log_part - self.log_probability[branch, paths]

    def sideways(self, branch: int, innovations: Floats) -> Floats:
        """Return the shift of each path that centres its lines on `innovations`."""
        _, centre, direction = self._lines(branch, np.arange(innovations.shape[1]))
        turned = times(self.back.swapaxes(0, 1), innovations)
        return times(self.back, perpendicular(turned - centre, direction))

    def _lines(self, branch: int, paths: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the precisions and the mean of the law of the lines, and their direction."""
        mean, sizes = self.mean.take(paths, axis=1), own(self.sizes, paths)
        tilt = self.tilt[paths] * (branch > 0)
        precisions = 1 - tilt * sizes**2
        direction = sizes * mean / precisions
        centre = tilt * direction
        direction[0] += np.copysign(sizes[0] ** 2 / np.sqrt(precisions[0]), direction[0])
        return precisions, centre, direction / np.linalg.norm(direction, axis=0)


def _chord(point: Floats, direction: Floats) -> tuple[Floats, Floats]:
    """Return where a line enters and leaves the unit ball: the same place if it misses."""
    square = np.sum(direction**2, axis=0)
    middle = -np.sum(point * direction, axis=0) / square
    nearest = np.sum((point + middle * direction) ** 2, axis=0)
    half = np.sqrt(np.maximum(1 - nearest, 0.0) / square)
    return np.clip(middle - half, -FAR, FAR), np.clip(middle + half, -FAR, FAR)


def _saddlepoint(squares: Floats, variances: Floats) -> Floats:
    """Return the least ``t >= 0`` for which ``exp(t |r|^2 / 2)`` tilts ``E |r|^2`` up to 1."""
    widest = variances[0]
    precision = (widest + np.sqrt(widest**2 + 4 * squares[0])) / 2
    tilt = np.maximum(1 - np.maximum(precision, 1e-9), 0.0) / widest
    # The widest axis alone overshoots, and from there Newton's method on 1 / length is monotone.
    for _ in range(4):
        inverse = 1 / (1 - tilt * variances)
        length = np.sum((squares * inverse + variances) * inverse, axis=0)
        slope = np.sum((2 * squares * inverse + variances) * variances * inverse**2, axis=0)
        tilt = np.maximum(tilt - 2 * length * np.maximum(np.sqrt(length) - 1, 0.0) / slope, 0.0)
    return tilt
