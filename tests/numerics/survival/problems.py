"""Random missed-detection problems whose answers a Markov chain gives."""

import control as ct
import numpy as np

import ltifdi as fdi
from ltifdi.detection.solver import bind
from ltifdi.numerics import markov, survival
from tests.oracles import hidden, unit_ar1


def random_rule(rng, white):
    level, count = rng.uniform(2.5, 6), int(rng.integers(2, 9))
    rules = [
        fdi.Threshold(level),
        fdi.Limits(upper=level),
        fdi.Limits(-1.5 * level, level),
        fdi.Consecutive(0.7 * level, count),
        fdi.UpDownCounter(0.7 * level, count, up=int(rng.integers(1, 3))),
        fdi.MOutOfN(0.7 * level, 3, int(rng.integers(4, 7))),
    ]
    if white:
        rules += [fdi.Cusum(level, 0.5, sides) for sides in ("upper", "both")]
    return rules[rng.integers(len(rules))]


def random_shift(rng, level):
    times = np.arange(1, int(np.exp(rng.uniform(np.log(5), np.log(80)))) + 1)
    shapes = [np.ones(len(times)), times / len(times), np.sin(rng.uniform(0.05, 1) * times)]
    return (level * rng.uniform(0.3, 2) * shapes[rng.integers(3)])[:, None]


def random_problem(seed):
    """Return a process of up to 6 states, its logic, a shift, an onset and the true hazard.

    The miss probability is at least 1e-35.
    """
    rng = np.random.default_rng(seed)
    while True:
        pole = rng.choice([0.0, 0.0, -0.7, 0.5, 0.8, 0.9, 0.97])
        sys, bias = unit_ar1(pole), rng.choice([0.0, 0.0, 0.7])
        rule, onset = random_rule(rng, not pole), int(rng.choice([1, 1, 1, 6, 10**6]))
        disguised = hidden(sys, int(rng.integers(2, 7)), seed, decades=3)
        if pole and rng.random() < 0.25:
            sys = disguised = ct.ss(sys.A, [[0.8 * sys.B[0, 0], 0]], 1, [[0, 0.6]], dt=sys.dt)
        detector, shift = bind(fdi.Residual(sys, bias=bias), rule), random_shift(rng, rule.level)
        if markov.obstacle(detector.process, detector.logic):
            continue
        steps = np.arange(1, len(shift) + 1)
        truth = markov.hazard(detector.process, detector.logic, steps, shift=shift, onset=onset)
        if truth.survival().value[-1] > 1e-35:
            return fdi.Residual(disguised, bias=bias)._process, detector.logic, shift, onset, truth


def reversed_pair(seed, rtol):
    """Return the log-survivals of a random third-order problem, forward and backward in time.

    They are equal, as these rules and every stationary output look the same in reverse.
    """
    rng = np.random.default_rng(seed)
    radius, angle = 1 - 10 ** rng.uniform(-2, -0.4), rng.choice([0, rng.uniform(0, 2)])
    poles = [radius * np.exp(1j * angle), radius * np.exp(-1j * angle), rng.uniform(-0.5, 0.5)]
    rule, residual = random_rule(rng, True), fdi.arma(-np.poly(poles)[1:].real, std=1)
    detector, shift = bind(residual, rule), random_shift(rng, rule.level)
    return [
        survival.final_hazard(detector.process, detector.logic, s, 1, rtol, rng).log_survival()
        for s in (shift, shift[::-1])
    ]


def covers(found, truth):
    """Tell at each sample whether the intervals of two hazards overlap."""
    return (found.log_lower <= truth.log_upper + 1e-9) & (truth.log_lower <= found.log_upper + 1e-9)
