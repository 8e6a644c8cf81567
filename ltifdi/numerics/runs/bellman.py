"""One step of Newton's method on the equation for the worth, along a trial's particles.

A particle's worth is the mean of its children's. In logs, and linearised, this is least-squares
temporal-difference learning, which carries news through a whole episode at once. Whole lines of
descent are fitted, since their misfits then cancel from one sample to the next.
"""

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csr_array

from ..arrays import Floats
from .broods import Generation
from .guides import WIDTHS
from .particles import Cloud, Starts
from .projection import Equations, penalty, projected
from .readings import Readings, tabulated
from .situations import Situations
from .weights import NOTHING
from .worth import AGE_BLENDS, AGES, Worth

# A particle whose share is less than a typical one by this log is hopeless.
_HOPELESS = 6.0


def backed_up(generation: Generation) -> tuple[Floats, Floats]:
    """Return each parent's log worth by its brood, and each child's share of that."""
    brood, size = generation.brood, len(generation.guessed)
    scores, top = generation.log_worth + brood.cloud.log_weight, np.full(size, NOTHING)
    np.maximum.at(top, brood.parent, scores)
    masses = np.exp(np.maximum(scores - top[brood.parent], -80.0))
    totals = np.bincount(brood.parent, masses, size) + 1e-30
    return top + np.log(totals) - generation.parents.log_weight, masses / totals[brood.parent]


def floored(generation: Generation, found: Floats) -> Floats:
    """Raise the lowest worths: how hopeless a particle is does not matter, and is hard to fit."""
    lowest = generation.guessed - np.maximum(generation.log_shares + _HOPELESS, 3.0)
    return np.logaddexp(found, lowest)


def improved(
    situations: Situations, starts: Starts, record: list[Generation], trust: float
) -> Worth:
    """Return the next worth. News fades by the factor `trust` for each sample that it goes back."""
    parents = Cloud.join([generation.parents for generation in record[1:]])
    some = parents.take(np.arange(0, len(parents.pair), len(parents.pair) // 3000 + 1))
    deadline = situations.pairs.deadline
    readings = Readings.of(starts.forecasts[len(record)], some.z, some.start, deadline)
    parts = [
        _equations(situations, starts, readings, age, generation, trust)
        for age, generation in enumerate(record[1:], 1)
    ]
    equations = Equations._make(np.concatenate(x, axis=1) for x in zip(*parts, strict=True))
    centre = np.average(equations.features[0], axis=0, weights=equations.weights[0])
    equations.features[:] -= equations.factors[..., None] * centre
    matrix, moments = projected(situations, equations)
    matrix += penalty(situations, readings)
    fitted = lu_solve(lu_factor(matrix, overwrite_a=True), moments)

    blends, terms = np.hstack(situations.blends), situations.terms[0]
    splines, corrections = np.split(fitted, [-terms.shape[1]])
    tables = tabulated(splines.reshape(-1, len(centre)), centre)
    by_cell = np.tensordot(blends.astype(np.float32), tables[: blends.shape[1]], 1).swapaxes(0, 1)
    young = np.tensordot(AGE_BLENDS.astype(np.float32), tables[blends.shape[1] :], 1)
    base = situations.prior + terms @ corrections
    return Worth(situations, base, readings, by_cell.reshape(len(readings), -1), young)


def _equations(
    situations: Situations,
    starts: Starts,
    readings: Readings,
    age: int,
    generation: Generation,
    trust: float,
) -> Equations:
    parents, (children, parent, origin, _) = generation.parents, generation.brood
    (exact, shares), guessed, size = backed_up(generation), generation.guessed, len(parents.pair)
    found = floored(generation, exact)
    going = (situations.pairs.sign[children.pair] == 0) & (generation.log_worth > NOTHING / 10)
    shares *= trust * going * np.exp(exact - found)[parent]

    entries = parent + size * (origin >= len(WIDTHS)), np.arange(len(parent))
    means = csr_array((-shares.astype(np.float32), entries), shape=(2 * size, len(parent)))
    own = readings.features(starts.forecasts[age], parents.z, parents.start, age)
    onward = means @ readings.features(
        starts.forecasts[age + 1], children.z, children.start, age + 1
    )
    features = np.vstack([own, onward]).reshape(3, size, -1)
    factors = np.append(np.ones(size), means.sum(axis=1)).reshape(3, size)

    left = starts.left_of(parents, age)
    successors = situations.index(situations.pairs.table.T[:, parents.pair], left - 1)
    situation = np.vstack([situations.index(parents.pair, left), successors])
    ages = np.minimum(age + np.array([[0], [1], [1]]), AGES[-1]).repeat(size, axis=1)
    wanted = found - np.bincount(parent, shares * generation.log_worth, size)
    wanted -= np.sum(factors * situations.prior[situation], axis=0)

    # A particle matters if it was thought to, or turns out to. Large errors count for less.
    log_shares = np.clip(generation.log_shares + np.maximum(found - guessed, 0.0), -16.0, 0.0)
    weights = (np.exp(log_shares / 2) / (1 + np.abs(found - guessed) / 2)).astype(np.float32)
    return Equations(situation, ages, factors.astype("f"), features, weights[None], wanted[None])
