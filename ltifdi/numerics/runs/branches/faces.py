"""The branches of several outputs that have a limit each."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ...arrays import Floats, Ints
from ...logic import Box
from ..forecasts import FAR, TINY, own, times
from ..weights import first_least, lattice, log_sum
from .lines import SETTLED, Draw, mirrored_normals, perpendicular, widened
from .tails import between, face_margins, log_far_tail


class Faces:
    """Several outputs in a box.

    A sample beyond the nearest face is in branch 1. One beyond several others is shared equally
    among them.
    """

    shifts: Floats | None = None

    def __init__(self, box: Box, mean: Floats, spread: Floats, age: int) -> None:
        self.age = age
        deviations = np.linalg.norm(spread, axis=1)
        above, below = face_margins(box, mean, deviations)
        normals = spread / (deviations[:, None] + TINY)
        # A known output still needs a direction to draw along.
        normals[:, 0] += deviations == 0
        self.normals = np.concatenate([normals, -normals])
        self.margins = np.concatenate([above, below])
        self.nearest = first_least(self.margins)
        self.log_others = log_far_tail(self.margins.ravel()).reshape(self.margins.shape)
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
        unit = mirrored_normals(len(direction), paths, rng) if unit is None else unit
        unit, log_widened = widened(unit, self.age, rng)
        across, log_weight = perpendicular(unit, direction), log_weight + log_widened
        if self.shifts is not None and branch < 2:
            shift = perpendicular(self.shifts[branch].take(paths, axis=1), direction)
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
        meets = room / np.where(slopes == 0, TINY, slopes)
        upper = np.where(slopes >= 0, meets, np.inf).min(axis=0)
        lower = np.where(slopes < 0, meets, -np.inf).max(axis=0)
        along, log_inside = between(lower, upper, level)
        return across + along * direction, log_weight + log_inside - self.log_probability[0, paths]

    def sideways(self, branch: int, innovations: Floats) -> Floats:
        """Return the shift of each path that centres its lines on `innovations`."""
        return perpendicular(innovations, _normals_of(self.normals, self.nearest))

    def _other_faces(self, paths: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Draw faces, some of them evenly: a slow output that seldom exceeds may still persist."""
        log_shares = self.log_others.take(paths, axis=1) - self.log_elsewhere.take(paths)
        possible = log_shares > -2000
        even = 0.5 if self.age < SETTLED else 0.2
        chances = (1 - even) * np.exp(log_shares.clip(-700)) + even * possible / possible.sum(0)
        points = lattice(len(paths), rng, np.sqrt(31) % 1)
        faces = (chances.cumsum(axis=0) < points).sum(axis=0) % len(chances)
        chosen = faces, np.arange(len(paths))
        return faces, log_shares[chosen] - np.log(chances[chosen])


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
    axis = perpendicular(normal, fixed)
    slope = np.sqrt(np.sum(axis**2, axis=0))
    axis *= (slope > 1e-6) / (slope + TINY)
    along = np.sum(axis * innovations, axis=0)
    room = (margin - np.sum(normal * innovations, axis=0)) / (slope + TINY) + along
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
    axes = axes / (lengths[:, None] + TINY)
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
