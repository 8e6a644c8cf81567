"""One step of Newton's method on the equation for the worth, along a trial's particles.

A particle's worth is the mean of its children's. In logs, and linearised, this is least-squares
temporal-difference learning, which carries news through a whole episode at once. Whole lines of
descent are fitted, since their misfits then cancel from one sample to the next.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lu_factor, lu_solve
from scipy.sparse import csr_array

from ..arrays import Floats, Ints
from .broods import Generation
from .guides import WIDTHS
from .particles import Cloud, Starts
from .readings import Readings, differences, tabulated
from .situations import Situations
from .weights import NOTHING
from .worth import AGE_BLENDS, AGES, Worth

# A particle whose share is less than a typical one by this log is hopeless.
_HOPELESS = 6.0
_LEANING = 2.0


def backed_up(generation: Generation) -> tuple[Floats, Floats]:
    """Return each parent's log worth by its brood, and each child's share of that."""
    brood, size = generation.brood, len(generation.guessed)
    scores, top = generation.log_worth + brood.cloud.log_weight, np.full(size, NOTHING)
    np.maximum.at(top, brood.parent, scores)
    masses = np.exp(np.maximum(scores - top[brood.parent], -80.0))
    totals = np.bincount(brood.parent, masses, size) + 1e-30
    return top + np.log(totals) - generation.parents.log_weight, masses / totals[brood.parent]


def improved(
    situations: Situations, starts: Starts, record: list[Generation], trust: float
) -> Worth:
    """Return the next worth. News fades by the factor `trust` for each sample that it goes back."""
    parents = Cloud.join([generation.parents for generation in record[1:]])
    some = parents.take(np.arange(0, len(parents.pair), len(parents.pair) // 3000 + 1))
    readings = Readings.of(starts.forecasts[len(record)], some.z, some.start)
    parts = [
        _equations(situations, starts, readings, age, generation, trust)
        for age, generation in enumerate(record[1:], 1)
    ]
    equations = _Equations._make(np.concatenate(x, axis=1) for x in zip(*parts, strict=True))
    centre = np.average(equations.features[0], axis=0, weights=equations.weights[0])
    equations.features[:] -= equations.factors[..., None] * centre
    matrix, moments = _projected(situations, equations)
    matrix += _penalty(situations, readings)
    fitted = lu_solve(lu_factor(matrix, overwrite_a=True), moments)

    blends, terms = np.hstack(situations.blends), situations.terms[0]
    splines, corrections = np.split(fitted, [-terms.shape[1]])
    tables = tabulated(splines.reshape(-1, len(centre)), centre)
    by_cell = np.tensordot(blends.astype(np.float32), tables[: blends.shape[1]], 1).swapaxes(0, 1)
    young = np.tensordot(AGE_BLENDS.astype(np.float32), tables[blends.shape[1] :], 1)
    base = situations.prior + terms @ corrections
    return Worth(situations, base, readings, by_cell.reshape(len(readings), -1), young)


class _Equations(NamedTuple):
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


def _equations(
    situations: Situations,
    starts: Starts,
    readings: Readings,
    age: int,
    generation: Generation,
    trust: float,
) -> _Equations:
    parents, (children, parent, origin) = generation.parents, generation.brood
    found, shares = backed_up(generation)
    going = (situations.pairs.sign[children.pair] == 0) & (generation.log_worth > NOTHING / 10)
    # How hopeless a particle is does not matter, and its children would be wild.
    floored = np.logaddexp(
        found, generation.guessed - np.maximum(generation.log_shares + _HOPELESS, 3.0)
    )
    shares, found, size = (
        trust * shares * going * np.exp(found - floored)[parent],
        floored,
        len(found),
    )
    entries = parent + size * (origin >= len(WIDTHS)), np.arange(len(parent))
    means = csr_array((-shares.astype(np.float32), entries), shape=(2 * size, len(parent)))
    onward = means @ readings.features(starts.forecasts[age + 1], children.z, children.start)
    features = np.vstack(
        [readings.features(starts.forecasts[age], parents.z, parents.start), onward]
    )
    factors = np.append(np.ones(size), means.sum(axis=1)).reshape(3, size)
    left = starts.left_of(parents, age)
    successors = situations.index(situations.pairs.table.T[:, parents.pair], left - 1)
    situation = np.vstack([situations.index(parents.pair, left), successors])
    wanted = found - np.bincount(parent, shares * generation.log_worth, size)
    wanted -= np.sum(factors * situations.prior[situation], axis=0)
    # A particle matters if it was thought to, or turns out to.
    log_shares = generation.log_shares + np.maximum(found - generation.guessed, 0.0)
    weights = np.exp(np.clip(log_shares, -16.0, 0.0) / 2) / (
        1 + np.abs(found - generation.guessed) / 2
    )
    ages = np.minimum(age + np.array([[0], [1], [1]]), AGES[-1]).repeat(size, axis=1)
    return _Equations(
        situation,
        ages,
        factors.astype("f"),
        features.reshape(3, size, -1),
        weights[None].astype("f"),
        wanted[None],
    )


def _projected(situations: Situations, equations: _Equations) -> tuple[Floats, Floats]:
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
        sum(terms[situation[k]] * scale[k, :, None] for k in range(3))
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


def _penalty(situations: Situations, readings: Readings) -> Floats:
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
