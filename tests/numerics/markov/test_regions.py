from itertools import product

import mpmath as mp
import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import binom, norm

from ltifdi.numerics.logic import Ball, Box, Quorum
from ltifdi.numerics.markov.regions import log_chances, region_obstacle


@pytest.mark.parametrize("outputs", [2, 3, 40])
@pytest.mark.parametrize(
    ("radius", "distance"), [(0.01, 0), (3, 1), (6, 6), (40, 0), (15, 3), (4, 25)]
)
def test_ball_matches_the_poisson_mixture(outputs, radius, distance):
    mean = distance * np.eye(1, outputs)
    found = log_chances(Ball(radius), mean, np.eye(outputs))[:, 0]
    half, level = mp.mpf(distance) ** 2 / 2, mp.mpf(radius) ** 2 / 2
    ends = (0, level) if found[0] < found[1] else (level, mp.inf)
    terms = [
        mp.exp(-half)
        * half**k
        / mp.factorial(k)
        * mp.gammainc(outputs / 2 + k, *ends, regularized=True)
        for k in range(160 if distance else 1)
    ]
    assert found.min() == pytest.approx(float(mp.log(sum(terms))), abs=1e-9)
    assert np.logaddexp(*found) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("minor", [0.9, 0.2, 1e-3])
@pytest.mark.parametrize(
    ("radius", "mean"), [(12, (0, 0)), (9, (1, 4)), (2, (11, 0.5)), (3, (1, 2.9))]
)
def test_ellipse_matches_an_integral_along_its_minor_axis(minor, radius, mean):
    found = log_chances(Ball(radius), np.array([mean], dtype=float), np.diag([1, minor]))[:, 0]
    ends = np.clip((mean[1] + minor * np.array([-30, 30])) / radius, -1, 1)
    edges = np.linspace(*np.arcsin(ends), 20_001)
    angle = (edges[1:] + edges[:-1]) / 2
    chord = radius * np.cos(angle)
    weights = norm.pdf(radius * np.sin(angle), mean[1], minor) * chord * np.diff(edges)
    inside = weights @ (norm.cdf(chord, mean[0]) - norm.cdf(-chord, mean[0]))
    outside = weights @ (norm.sf(chord, mean[0]) + norm.cdf(-chord, mean[0]))
    outside += norm.sf(radius, mean[1], minor) + norm.cdf(-radius, mean[1], minor)
    assert found == pytest.approx(np.log([inside, outside]), abs=3e-7)


@pytest.mark.parametrize("seed", range(30))
def test_box_and_vote_match_an_integral_over_a_common_factor(seed):
    rng = np.random.default_rng(seed)
    outputs = 2 + seed % 2
    loads = rng.choice([-0.99, -0.7, 0.2, 0.9, 0.99], outputs)
    own = np.sqrt(1 - loads**2)
    upper = rng.uniform(1, 1.3, outputs) * rng.choice([1, 5, 12])
    lower = np.where(rng.random(outputs) < 0.3, -np.inf, -upper)
    mean = rng.normal(size=outputs) * rng.choice([0, 2, 8])
    common = np.linspace(-60, 60, 24_001)[:, None]
    low, high = ((limit - mean - common * loads) / own for limit in (lower, upper))
    low, high = np.where(low > 0, [-high, -low], [low, high])
    each = norm.logcdf(high) + np.log(-np.expm1(norm.logcdf(low) - norm.logcdf(high)))
    leaves = np.logaddexp(norm.logcdf(low), norm.logsf(high)) + np.cumsum(each, axis=1) - each
    weights = norm.logpdf(common) + np.log(0.005)
    truth = logsumexp(weights + each.sum(axis=1, keepdims=True)), logsumexp(weights + leaves)

    box, factor = Box(lower, upper), np.column_stack([loads, np.diag(own)])
    assert region_obstacle(box, factor) is None
    assert log_chances(box, mean[None], factor)[:, 0] == pytest.approx(truth, abs=1e-7)

    votes, outside = rng.integers(2, outputs + 1), np.logaddexp(norm.logcdf(low), norm.logsf(high))
    patterns = np.array(list(product([False, True], repeat=outputs)))
    chances = logsumexp(weights + np.where(patterns, outside[:, None], each[:, None]).sum(-1), 0)
    passed = patterns.sum(axis=1) >= votes
    found = log_chances(Quorum(lower, upper, votes), mean[None], factor)[:, 0]
    assert found == pytest.approx([logsumexp(chances[x]) for x in (~passed, passed)], abs=1e-7)


def test_vote_of_independent_outputs_is_binomial():
    limits = np.full(20, 7.0)
    _, passed = log_chances(Quorum(-limits, limits, 4), np.zeros((1, 20)), np.eye(20))
    assert passed == pytest.approx(binom.logsf(3, 20, 2 * norm.sf(7)), abs=1e-10)


def test_independent_outputs_multiply_however_many():
    limits = np.full(50, 12.0)
    _, leave = log_chances(Box(-limits, limits), np.zeros((1, 50)), np.eye(50))
    assert leave == pytest.approx(np.log(100) + norm.logsf(12), abs=1e-12)
