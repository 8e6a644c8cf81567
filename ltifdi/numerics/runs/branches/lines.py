"""The random lines on which a sample of several outputs is placed."""

import numpy as np

from ...arrays import Floats, Ints

# After this many samples of an episode, lines are no longer drawn widely.
SETTLED = 3
Draw = tuple[Floats, Floats | float]


def widened(normals: Floats, age: int, rng: np.random.Generator) -> Draw:
    """Magnify half of the draws for the samples that follow the first, and return log weights."""
    if not 0 < age < SETTLED:
        return normals, 0.0
    scale = min(1 + 4 / len(normals), 2.5)
    normals = normals * np.where(rng.random(normals.shape[1]) < 0.5, scale, 1.0)
    log_ratio = np.sum(normals**2, axis=0) * (1 - scale**-2) / 2 - len(normals) * np.log(scale)
    return normals, np.log(2) - np.logaddexp(0.0, log_ratio)


def mirrored_normals(rows: int, paths: Ints, rng: np.random.Generator) -> Floats:
    """Return unit normals that are opposite in pairs of draws for the same path."""
    places = np.arange(len(paths))
    firsts = np.zeros_like(places)
    firsts[1:] = places[1:] * (paths[1:] != paths[:-1])
    second = (places - np.maximum.accumulate(firsts)) & 1
    draw = np.cumsum(1 - second) - 1
    normals = rng.standard_normal((rows, len(paths) - np.count_nonzero(second)))
    return normals.take(draw, axis=1) * (1.0 - 2 * second)


def perpendicular(points: Floats, direction: Floats) -> Floats:
    return points - direction * np.sum(points * direction, axis=0)
