"""The linear system for the coefficients of a worth, from one equation for each particle."""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from ..arrays import Floats, Ints
from .readings import Readings, differences
from .situations import Situations
from .worth import AGE_BLENDS, AGES

_LEANING = 2.0


class Equations(NamedTuple):
    """The first axis runs over a parent, its quiet children and its exceeding ones.

    For each parent, the sum of the three worths times their `factors` should be `wanted`. The
    `features` are means that hold their factors. `weights` and `wanted` have one row.
    """

    situation: Ints
    age: Ints
    factors: Floats
    features: Floats
    weights: Floats
    wanted: Floats


def projected(situations: Situations, equations: Equations) -> tuple[Floats, Floats]:
    """Return the system in which the errors have no part along any function of the parents.

    That alone can wiggle or blow up, as episodes flow through the knots. As in streamline
    upwinding, each function therefore leans toward its own change from parent to children. The
    unknowns are a coefficient for each knot and feature, then one for each term of the base.
    """
    situation, age, factors, features, (weights,), (wanted,) = equations
    cell_blends, terms = np.hstack(situations.blends), situations.terms[0]
    blends = np.hstack(
        [cell_blends.repeat(len(AGE_BLENDS), 0), np.tile(AGE_BLENDS, (len(cell_blends), 1))]
    )
    context = situations.cell[situation] * len(AGE_BLENDS) + age
    knots, width = blends.shape[1], features.shape[2]
    leaning = weights * factors * (situations.pairs.shortest / 5)
    leaning[0] += weights
    changes, tested = (
        reduce(add, (terms[situation[k]] * scale[k, :, None] for k in range(3)))
        for scale in (factors, leaning)
    )
    inner = np.zeros((knots * knots, width * width), np.float32)
    right, below = (np.zeros((knots * width, terms.shape[1])) for _ in range(2))
    moments = np.zeros((knots, width))
    for j in range(3):
        tests = features[j] * (weights * ((j == 0) + _LEANING))[:, None]
        moments += (blends[context[j]] * wanted[:, None]).astype(np.float32).T @ tests
        for k in range(3):
            inner += _paired_products(blends, context[j], tests, context[k], features[k])
            right += _crossed(blends, context[j], tests, terms, situation[k], factors[k])
            below += _crossed(blends, context[k], features[k], terms, situation[j], leaning[j])
    inner = inner.reshape(knots, knots, width, width).swapaxes(1, 2).reshape(knots * width, -1)
    matrix = np.block([[inner, right], [below.T, (tested.T @ changes).toarray()]])
    return matrix, np.append(moments, tested.T @ wanted)


def _paired_products(
    blends: Floats, first: Ints, rows: Floats, second: Ints, others: Floats
) -> Floats:
    """Sum the outer products of two contexts' blends times those of `rows` and `others`."""
    keys = first * len(blends) + second
    order = np.argsort(keys)
    keys, firsts = np.unique(keys[order], return_index=True)
    products = np.array([rows[some].T @ others[some] for some in np.split(order, firsts[1:])])
    both = blends[keys // len(blends), :, None] * blends[keys % len(blends), None]
    return csr_array(both.reshape(len(keys), -1).T, dtype=np.float32) @ products.reshape(
        len(keys), -1
    )


def _crossed(
    blends: Floats, context: Ints, rows: Floats, terms: csr_array, situation: Ints, factors: Floats
) -> Floats:
    """Sum the outer products of a context's blend, its row, and a situation's terms."""
    keys, group = np.unique(situation * len(blends) + context, return_inverse=True)
    sums = csr_array((factors, (group, np.arange(len(group))))) @ rows
    own = terms[keys // len(blends)].tocsr()
    parts = []
    for blend in blends[keys % len(blends)].T:
        some = np.flatnonzero(blend)
        parts.append((own[some].T @ (sums[some] * blend[some, None])).T)
    return np.vstack(parts)


def penalty(situations: Situations, readings: Readings) -> Floats:
    """Keep functions smooth, and alike at neighbouring knots, where particles are few."""
    roughness = readings.roughness
    ties = block_diag(*(differences(x.shape[1]) for x in situations.blends), np.eye(len(AGES) - 1))
    splines = np.kron(np.eye(len(ties)), roughness) + np.kron(ties, np.eye(len(roughness)))
    grids = [
        np.kron(differences(a), np.eye(b))
        + np.kron(np.eye(a), differences(b))
        + np.eye(a * b) / 1e3
        for a, b in situations.terms[1]
    ]
    return block_diag(splines, *(0.01 * grid for grid in grids), [[1e-4]])
