"""Draws within branches, whose normals are spread evenly over neighbouring particles."""

from typing import cast

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats, Ints
from .branches import Branches, Sphere, split
from .forecasts import Forecast
from .weights import lattice

_STEPS = np.sqrt([3, 7, 11, 13, 17, 19, 23, 29]) % 1


class _Lattices:
    """Stands in for a generator. Each column alone is standard normal, whatever the `signs`."""

    def __init__(self, rng: np.random.Generator, signs: Floats) -> None:
        self._rng, self._signs, self.random = rng, signs, rng.random

    def standard_normal(self, shape: tuple[int, int]) -> Floats:
        rows, count = shape
        even = [ndtri(lattice(count, self._rng, step).clip(1e-16)) for step in _STEPS[:rows]]
        return (
            np.vstack([*even, self._rng.standard_normal((rows - len(even), count))]) * self._signs
        )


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
        source = cast(np.random.Generator, _Lattices(rng, signs[:, parents[some]]))
        own, log_weight = branches.draw(which, parents[some], level[some], source)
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
