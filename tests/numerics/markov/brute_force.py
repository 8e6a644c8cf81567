"""Checks made apart from the engine: a dense chain with none of its tricks, and simulation."""

import control as ct
import numpy as np
from scipy.stats import norm

import ltifdi as fdi
from ltifdi.detection.solver import bind
from ltifdi.numerics import markov


def first_order(pole, share=1.0, bias=0.0, mean=None, std=None):
    """Unit variance, `share` of it from an AR(1) that may start at a given mean and deviation."""
    noise = [[np.sqrt(share * (1 - pole**2)), 0]]
    sys = ct.ss(pole, noise, 1, [[0, np.sqrt(1 - share)]], dt=0.01)
    if mean is None:
        return fdi.Residual(sys, bias=bias)
    return fdi.Residual(sys, bias=bias, initial_mean=[mean], initial_cov=[[std**2]])


def white(bias=0.0):
    return fdi.Residual(ct.ss([], [], [], 1, dt=0.01), bias=bias)


def bound(residual, rule):
    detector = bind(residual, rule)
    return detector.process, detector.logic


def _nodes(reach, width, cuts, blur):
    near = blur * np.arange(-9, 10, 1.5) if blur else np.array([-0.3, -0.05, 0, 0.05, 0.3]) * width
    return gauss_nodes(np.append(np.arange(-reach, reach, width), np.add.outer(cuts, near)), reach)


def gauss_nodes(edges, reach):
    """Nodes and weights on the panels between those of the `edges` that are within reach."""
    edges = np.unique(edges[np.abs(edges) <= reach])
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def alarm_and_survival(logic, pole, share, levels, onset=1, mean=0.0, std=None):
    """Both probabilities after each sample from the onset. `levels` starts at sample 1."""
    noise, blur = np.sqrt(share * (1 - pole**2)), np.sqrt(1 - share)
    std = np.sqrt(share) if std is None else std
    limits = np.concatenate([logic.region.lower, logic.region.upper])
    reach = 15 * max(np.sqrt(share), std) + abs(mean) + np.abs(levels).max() / 2
    mass, centres, spread = np.eye(len(logic.table), 1), np.array([mean]), std
    alarms, survivals, previous = [], [], None
    for sample, level in enumerate(levels, 1):
        if sample <= 3 or level != previous or level != levels[sample - 3]:
            low, high = limits - level
            x, weights = _nodes(reach, 2.5 * min(noise, spread), limits - level, blur)
            kernel = norm.pdf(x, centres[:, None], spread) * weights
            low, high = (low - x) / (blur or 1e-200), (high - x) / (blur or 1e-200)
            quiet = np.where(low > 0, norm.sf(low) - norm.sf(high), norm.cdf(high) - norm.cdf(low))
            sides = norm.sf(high), norm.cdf(low)
            chances = (quiet, *sides) if logic.signed else (quiet, sum(sides))
        if sample == onset:
            mass, alarms, survivals = mass / mass.sum(), [], []
        arrived, moved = mass @ kernel, np.zeros((len(mass) + 1, len(x)))
        for outcome, chance in enumerate(chances):
            np.add.at(moved, logic.table[:, outcome], arrived * chance)
        mass, centres, spread, previous = moved[:-1], pole * x, noise, level
        alarms.append(moved[-1].sum())
        survivals.append(mass.sum())
    return np.cumsum(alarms), np.array(survivals)


def simulated_alarms(process, logic, shift, onset=1, paths=100_000):
    """The fraction alarmed by the last row of `shift`, of the paths quiet before the onset."""
    rng = np.random.default_rng(1)
    state = (
        process.start_mean + rng.standard_normal((paths, process.states)) @ process.start_factor.T
    )
    memory, first = logic.start(paths), np.full(paths, np.inf)
    for sample, added in enumerate(np.append(np.zeros(onset - 1), shift), 1):
        noise = rng.standard_normal((paths, process.D.shape[1]))
        outputs = process.offset + added + state @ process.C.T + noise @ process.D.T
        memory, alarms = logic.step(memory, outputs)
        first = np.minimum(first, np.where(alarms, sample, np.inf))
        state = state @ process.A.T + noise @ process.B.T
    return np.isfinite(first[first >= onset])


def assert_agrees_with_simulation(process, logic, shift, onset=1):
    shift = np.asarray(shift, dtype=float)
    each = np.tile(shift[:, None], process.outputs)
    found = markov.hazard(process, logic, np.array([len(shift)]), shift=each, onset=onset)
    events = simulated_alarms(process, logic, shift, onset)
    rate = events.mean()
    assert 0.01 < rate < 0.99
    assert abs(found.alarm().value[0] - rate) < 4 * np.sqrt(rate * (1 - rate) / len(events))
    assert_tight(found)


def assert_matches(hazard, alarms, survivals):
    """The interval is tight, and holds whichever of the two probabilities is the smaller."""
    rare = alarms < survivals
    _, lower, upper = np.where(rare, hazard.alarm(), hazard.survival())
    expected = np.where(rare, alarms, survivals)
    assert np.all((lower * (1 - 2e-8) <= expected) & (expected <= upper * (1 + 2e-8)))
    assert_tight(hazard)


def assert_tight(hazard):
    """The smaller of the two probabilities is known to 1e-6, or its logarithm if it is remote."""
    finite = hazard.log_lower < hazard.log_upper
    width = hazard.log_upper[finite] - hazard.log_lower[finite]
    total = np.exp(hazard.log_value[finite])
    assert np.all(width * np.where(total < 100, np.maximum(total, 1), 1) < 2e-6)
    assert np.all((hazard.log_lower <= hazard.log_value) & (hazard.log_value <= hazard.log_upper))
