"""Draws within branches, whose normals are spread evenly over neighbouring particles."""

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats, Ints
from .branches import Branches, Sphere, split
from .forecasts import Forecast
from .weights import lattice

_STEPS = np.sqrt([3, 7, 11, 13, 17, 19, 23, 29]) % 1


def even_normals(rows: int, count: int, rng: np.random.Generator) -> Floats:
    """Return columns that are each standard normal alone."""
    even = [ndtri(lattice(count, rng, step).clip(1e-16)) for step in _STEPS[:rows]]
    return np.vstack([*even, rng.standard_normal((rows - len(even), count))])


def drawn(
    branches: Branches,
    branch: Ints,
    parents: Ints,
    level: Floats,
    means: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return innovations and their log weights, for parents sorted by `branch`.

    Normals take the signs of the parents' predicted `means`, so that mirror images draw alike.
    """
    signs = np.where((branches.mean if isinstance(branches, Sphere) else means) < 0, -1.0, 1.0)
    innovations: list[Floats] = [np.zeros((len(means), 0))]
    log_weights = [np.zeros(0)]
    for which in np.flatnonzero(np.bincount(branch)).tolist():
        some = branch == which
        paths, unit = parents[some], None
        if len(means) > 1:
            unit = even_normals(len(means), len(paths), rng) * signs[:, paths]
        own, log_weight = branches.draw(which, paths, level[some], rng, unit)
        innovations.append(own)
        log_weights.append(log_weight + np.zeros(own.shape[1]))
    return np.hstack(innovations), np.concatenate(log_weights)


def chance_of_exceeding(forecast: Forecast, draws: int, rng: np.random.Generator) -> float:
    """Estimate the chance that a sample exceeds from the zero state. One output needs no draws."""
    zero = np.zeros((len(forecast.gain), 1))
    parents = np.zeros(draws if len(forecast.spread) > 1 else 1, dtype=int)
    branches, total = split(forecast, zero, parents[:1]), 0.0
    for branch in (k for k in (1, 2) if branches.log_probability[k, 0] > -700):
        level = lattice(len(parents), rng)
        log_weight = drawn(branches, parents + branch, parents, level, forecast.mean(zero), rng)[1]
        total += np.mean(np.exp(branches.log_probability[branch, 0] + log_weight))
    return total
