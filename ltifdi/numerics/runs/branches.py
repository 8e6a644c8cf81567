"""The ways in which the next sample can fall, their probabilities, and draws given one of them.

Branch 0 stays inside the region, branch 1 leaves it on the nearest side and branch 2 elsewhere.
A draw takes a `level` in (0, 1) that rises from the far outside inward. It returns the unit
innovations, and log weights that make up for any approximation in `log_probability`.

With several outputs, a draw is a line and a point on it. The lines come from `unit` normals, if
those are given. `shifts` moves the lines of branches 0 and 1 sideways, and has the axes branch,
innovation and path.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from ..arrays import Floats, Ints
from ..gaussian import LOG_ROOT_2PI
from ..logic import Ball, Box
from .forecasts import FAR, Forecast, own, times
from .weights import NOTHING, first_least, lattice, log_add, log_sum

EXCEEDS = np.array([0, 1, 1])
_TINY = 1e-150
_SETTLED = 3
Draw = tuple[Floats, Floats | float]


class Interval:
    """One output between two limits. The probabilities are exact."""

    def __init__(self, box: Box, mean: Floats, spread: Floats) -> None:
        above, below = _face_margins(box, mean, spread[0])
        self.side = np.where(above[0] <= below[0], 1.0, -1.0)
        self.log_probability = _sides(np.minimum(above, below)[0], np.maximum(above, below)[0])

    def draw(
        self,
        branch: int,
        paths: Ints,
        level: Floats,
        rng: np.random.Generator,
        unit: Floats | None = None,
    ) -> Draw:
        log_probability = self.log_probability[branch, paths]
        if branch == 0:
            beyond = self.log_probability[2, paths]
            outward = ndtri_exp(
                log_add(beyond, log_probability + np.log1p(-level)).clip(max=-1e-17)
            )
        else:
            outward = ndtri_exp(log_probability + np.log(level)) * (-1 if branch == 1 else 1)
        return (outward * self.side[paths])[None], 0.0


class Faces:
    """Several outputs in a box.

    A sample beyond the nearest face is in branch 1. One beyond several others is shared equally
    among them.
    """

    shifts: Floats | None = None

    def __init__(self, box: Box, mean: Floats, spread: Floats, age: int) -> None:
        self.age = age
        deviations = np.linalg.norm(spread, axis=1)
        above, below = _face_margins(box, mean, deviations)
        normals = spread / (deviations[:, None] + _TINY)
        # A known output still needs a direction to draw along.
        normals[:, 0] += deviations == 0
        self.normals = np.concatenate([normals, -normals])
        self.margins = np.concatenate([above, below])
        self.nearest = first_least(self.margins)
        self.log_others = _log_far_tail(self.margins.ravel()).reshape(self.margins.shape)
        beyond = np.exp(self.log_others).reshape(2, *mean.shape).sum(axis=0)
        # Draws make up for any error in this, so the margin stands in where the sum has no digits.
        deep = -(np.minimum(np.minimum(above, below), 0.0) ** 2) / 2
        inside = np.where(beyond < 1 - 1e-9, np.log1p(-beyond.clip(max=1 - 1e-9)), deep - 2)
        at_nearest = self.nearest, np.arange(mean.shape[1])
        log_nearest = self.log_others[at_nearest]
        self.log_others[at_nearest] = -np.inf
        self.log_elsewhere = log_sum(self.log_others, axis=0)
        self.log_short = np.log1p(-np.exp(log_nearest).clip(max=1 - 1e-9))
        self.log_probability = np.array(
            [inside.sum(axis=0), log_nearest, self.log_elsewhere + self.log_short]
        )

    def draw(
        self,
        branch: int,
        paths: Ints,
        level: Floats,
        rng: np.random.Generator,
        unit: Floats | None = None,
    ) -> Draw:
        normals, margins = own(self.normals, paths), self.margins.take(paths, axis=1)
        each = np.arange(len(paths))
        face = nearest = self.nearest.take(paths)
        log_weight: Floats | float = 0.0
        log_beyond = self.log_probability[1].take(paths)
        if branch == 2:
            face, log_weight = self._other_faces(paths, rng)
            log_beyond = self.log_others[face, paths]
        direction = _normals_of(normals, face)
        unit = _mirrored_normals(len(direction), paths, rng) if unit is None else unit
        unit, log_widened = _widened(unit, self.age, rng)
        across, log_weight = _across(unit, direction), log_weight + log_widened
        if self.shifts is not None and branch < 2:
            shift = _across(self.shifts[branch].take(paths, axis=1), direction)
            log_weight -= np.sum(shift * (across + shift / 2), axis=0)
            across += shift
        if branch:
            if not self.age:
                across, log_strayed = _strayed(across, direction, normals, margins, rng)
                log_weight += log_strayed
            depth = -ndtri_exp(log_beyond + np.log(level))
            innovations = across + depth * direction
            if branch == 1:
                return innovations, log_weight
            innovations, log_short = _short_of(
                _normals_of(normals, nearest), margins[nearest, each], innovations, direction
            )
            beyond = times(normals, innovations) > margins
            beyond[face, each] = True
            log_weight += log_short - self.log_short.take(paths)
            return innovations, log_weight - np.log(beyond.sum(axis=0))
        slopes, room = times(normals, direction), margins - times(normals, across)
        meets = room / np.where(slopes == 0, _TINY, slopes)
        upper = np.where(slopes >= 0, meets, np.inf).min(axis=0)
        lower = np.where(slopes < 0, meets, -np.inf).max(axis=0)
        along, log_inside = _between(lower, upper, level)
        return across + along * direction, log_weight + log_inside - self.log_probability[0, paths]

    def sideways(self, branch: int, innovations: Floats) -> Floats:
        """Return the shift of each path that centres its lines on `innovations`."""
        return _across(innovations, _normals_of(self.normals, self.nearest))

    def _other_faces(self, paths: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Draw faces, some of them evenly: a slow output that seldom exceeds may still persist."""
        log_shares = self.log_others.take(paths, axis=1) - self.log_elsewhere.take(paths)
        possible = log_shares > -2000
        even = 0.5 if self.age < _SETTLED else 0.2
        chances = (1 - even) * np.exp(log_shares.clip(-700)) + even * possible / possible.sum(0)
        points = lattice(len(paths), rng, np.sqrt(31) % 1)
        faces = (chances.cumsum(axis=0) < points).sum(axis=0) % len(chances)
        chosen = faces, np.arange(len(paths))
        return faces, log_shares[chosen] - np.log(chances[chosen])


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
        self.precisions = 1 - self.tilt * variances
        cumulant = np.sum(self.tilt * squares / self.precisions - np.log(self.precisions), axis=0)
        radial = np.sum((squares + variances) * variances, axis=0) / np.sum(
            squares + variances, axis=0
        )
        length = np.sqrt(np.sum(squares + variances, axis=0))
        inward = np.sqrt(np.maximum(self.tilt - cumulant, 0.0))
        margin = np.where(self.tilt > 0, inward, (1 - length) / np.sqrt(radial)).clip(-FAR, FAR)
        self.log_probability = _sides(margin, np.full_like(margin, FAR))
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
        outward = _across(mean, direction)
        outward[-1] += np.copysign(1e-9, outward[-1])
        outward /= np.linalg.norm(outward, axis=0)
        unit = _mirrored_normals(len(mean), paths, rng) if unit is None else unit
        normals = _across(unit, outward)
        normals += outward * ndtri(lattice(len(paths), rng, np.sqrt(2) - 1).clip(1e-16))
        normals, log_widened = _widened(normals, self.age, rng)
        across = _across(centre + normals / np.sqrt(precisions), direction)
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
            along, log_part = _between(lower, upper, level)
        innovations = times(back, across + along * direction)
        return innovations, log_line + log_part - self.log_probability[branch, paths]

    def sideways(self, branch: int, innovations: Floats) -> Floats:
        """Return the shift of each path that centres its lines on `innovations`."""
        _, centre, direction = self._lines(branch, np.arange(innovations.shape[1]))
        turned = times(self.back.swapaxes(0, 1), innovations)
        return times(self.back, _across(turned - centre, direction))

    def _lines(self, branch: int, paths: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the precisions and the mean of the law of the lines, and their direction."""
        mean, sizes = self.mean.take(paths, axis=1), own(self.sizes, paths)
        tilt = self.tilt[paths] * (branch > 0)
        precisions = 1 - tilt * sizes**2
        direction = sizes * mean / precisions
        centre = tilt * direction
        direction[0] += np.copysign(sizes[0] ** 2 / np.sqrt(precisions[0]), direction[0])
        return precisions, centre, direction / np.linalg.norm(direction, axis=0)


Branches = Interval | Faces | Sphere


def split(forecast: Forecast, z: Floats, starts: Ints, age: int = _SETTLED) -> Branches:
    """Return the branches of each path's next sample, in an episode that has had `age` of them.

    Several outputs are drawn widely at first, since these samples reveal their slow parts. One
    output may begin the episode while another, which will carry it, lies just inside its limit.
    """
    age = age if len(z) else _SETTLED
    region, mean = forecast.lookahead.region, forecast.mean(z)
    if isinstance(region, Ball):
        return Sphere(region, mean, forecast.spread, starts, age)
    if len(mean) == 1:
        return Interval(region, mean, own(forecast.spread, starts))
    return Faces(region, mean, own(forecast.spread, starts), age)


def _face_margins(box: Box, mean: Floats, deviations: Floats) -> tuple[Floats, Floats]:
    """Return the deviations from the mean to the upper limits and to the lower ones."""
    # The nudge keeps a known sample that lies on a limit inside.
    above, below = box.upper[:, None] - mean + 1e-140, mean - box.lower[:, None] + 1e-140
    scale = 1 / (deviations + _TINY)
    return np.clip(above * scale, -FAR, FAR), np.clip(below * scale, -FAR, FAR)


def _sides(near: Floats, far: Floats) -> Floats:
    """Return the log probabilities of ``-far < Z < near``, ``Z > near`` and ``Z < -far``."""
    small = log_ndtr(-np.abs(near))
    large = np.log1p(-np.exp(np.maximum(small, -700.0)))
    inside = near > 0
    short_of_near = np.where(inside, large, small)
    beyond_far = _log_far_tail(far)
    ratio = np.exp(np.clip(beyond_far - short_of_near, -700.0, -1e-16))
    return np.array([short_of_near + np.log1p(-ratio), np.where(inside, small, large), beyond_far])


def _log_far_tail(x: Floats) -> Floats:
    """Return ``log P[Z > x]``. From 10 on, the asymptotic series is quicker and good to 1e-7."""
    large = np.clip(x, 10.0, FAR)
    t = 1 / large**2
    series = 1 + t * (-1 + t * (3 + t * (-15 + 105 * t)))
    logs = np.log(series / large) - 0.5 / t - LOG_ROOT_2PI
    small = np.flatnonzero(x < 10)
    logs[small] = log_ndtr(-x[small])
    return logs


def _normals_of(normals: Floats, faces: Ints) -> Floats:
    if normals.shape[-1] == 1:
        return normals[..., 0].T.take(faces, axis=1)
    return np.ascontiguousarray(normals[faces, :, np.arange(len(faces))].T)


def _short_of(
    normal: Floats, margin: Floats, innovations: Floats, fixed: Floats
) -> tuple[Floats, Floats]:
    """Squeeze innovations to the inner side of a face, but keep their parts along `fixed`.

    Returns them and the log probability of that side.
    """
    axis = _across(normal, fixed)
    slope = np.sqrt(np.sum(axis**2, axis=0))
    axis *= (slope > 1e-6) / (slope + _TINY)
    along = np.sum(axis * innovations, axis=0)
    room = (margin - np.sum(normal * innovations, axis=0)) / (slope + _TINY) + along
    log_room = log_ndtr(room.clip(-FAR, FAR))
    moved = ndtri_exp((log_room + log_ndtr(along)).clip(max=-1e-300))
    return innovations + axis * (moved - along), log_room


def _strayed(
    across: Floats, direction: Floats, normals: Floats, margins: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Stretch half of the draws along one output each, and return the log weights of all."""
    outputs, paths = across.shape
    axes = normals[:outputs] - direction * times(normals[:outputs], direction)[:, None]
    lengths = np.linalg.norm(axes, axis=1)
    axes = axes / (lengths[:, None] + _TINY)
    reach = np.minimum(margins[:outputs], margins[outputs:])
    stretches = np.where(lengths > 1e-3, np.clip(reach / 1.3, 1.0, 12.0), 1.0)
    output, each = rng.integers(outputs, size=paths), np.arange(paths)
    axis, gain = (
        axes[output, :, each].T,
        (stretches[output, each] - 1) * rng.integers(2, size=paths),
    )
    across = across + axis * gain * np.sum(axis * across, axis=0)
    log_ratios = times(axes, across) ** 2 * (1 - stretches**-2) / 2 - np.log(stretches)
    return across, np.log(2) - np.logaddexp(0.0, log_sum(log_ratios, axis=0) - np.log(outputs))


def _widened(normals: Floats, age: int, rng: np.random.Generator) -> Draw:
    """Magnify half of the draws for the samples that follow the first, and return log weights."""
    if not 0 < age < _SETTLED:
        return normals, 0.0
    scale = min(1 + 4 / len(normals), 2.5)
    normals = normals * np.where(rng.random(normals.shape[1]) < 0.5, scale, 1.0)
    log_ratio = np.sum(normals**2, axis=0) * (1 - scale**-2) / 2 - len(normals) * np.log(scale)
    return normals, np.log(2) - np.logaddexp(0.0, log_ratio)


def _mirrored_normals(rows: int, paths: Ints, rng: np.random.Generator) -> Floats:
    """Return unit normals that are opposite in pairs of draws for the same path."""
    places = np.arange(len(paths))
    firsts = np.zeros_like(places)
    firsts[1:] = places[1:] * (paths[1:] != paths[:-1])
    second = (places - np.maximum.accumulate(firsts)) & 1
    draw = np.cumsum(1 - second) - 1
    normals = rng.standard_normal((rows, len(paths) - np.count_nonzero(second)))
    return normals.take(draw, axis=1) * (1.0 - 2 * second)


def _across(points: Floats, direction: Floats) -> Floats:
    return points - direction * np.sum(points * direction, axis=0)


def _between(lower: Floats, upper: Floats, level: Floats) -> tuple[Floats, Floats]:
    """Return a unit normal that lies within an interval, and the interval's log probability.

    `level` is the probability, given the interval, of lying higher still.
    """
    lower, upper = np.clip(lower, -FAR, FAR), np.clip(upper, -FAR, FAR)
    side = np.where(lower > -upper, -1.0, 1.0)
    low, high = np.minimum(side * lower, side * upper), np.maximum(side * lower, side * upper)
    log_low, log_high = _log_far_tail(-low), log_ndtr(high)
    ratio = np.exp(np.clip(log_low - log_high, -700.0, -1e-16))
    # A tiny level must not be rounded away, which would move its draw to the very limit.
    log_part = np.where(
        side > 0, np.log1p(-level * (1 - ratio)), np.log(ratio + level * (1 - ratio))
    )
    point = side * ndtri_exp(np.minimum(log_high + log_part, -1e-300)).clip(low, high)
    return point, np.where(upper > lower, log_high + np.log1p(-ratio), NOTHING)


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
