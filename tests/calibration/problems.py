"""Random problems whose answers are known by another route than the one under test.

The route under test is sampling, on a residual hidden behind an all-pass filter in random, badly
scaled coordinates. The answer comes from the deterministic chain on the plain process of order 1
or 2 with the same law, from a chain on the magnitudes of several outputs, or from plain
simulation for rules that have no chain. The engines remove an all-pass filter, so spectra of truly
higher order are tried too, against plain simulation and against splitting.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import control as ct
import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm

import ltifdi as fdi
from ltifdi.detection.solver import bind
from tests.numerics import magnitudes
from tests.numerics.problems import HOUR, Chatter, QuietRun, half_width, resonance
from tests.oracles import hidden, simulate_outputs, unit_ar1

KINDS = (
    "threshold",
    "oscillating",
    "transient",
    "limits",
    "outputs",
    "chi-square",
    "consecutive",
    "counter",
    "m of n",
    "cusum",
    "ewma",
    "moving average",
    "tally",
    "second order",
    "multimodal",
    "long count",
    "outputs of different speeds",
    "not monotone",
    "higher order",
    "several bursts",
)
# Plain thresholds are the main job, and have the most ways to go wrong.
SHARES = np.array([6, 3, 2, 2, 2, 2, 4, 4, 2, 2, 2, 1, 1, 5, 3, 1, 3, 3, 6, 4]) / 58


@dataclass(frozen=True)
class Problem:
    """`solve` takes the options of an analysis. The truth is good to `slack`, relatively."""

    kind: str
    text: str
    solve: Callable
    truth: float
    slack: float = 1e-6


def draw(seed, slowest=0.9999):
    rng = np.random.default_rng(seed)
    kind = str(rng.choice(KINDS, p=SHARES))
    miss = kind != "transient" and rng.random() < 0.35
    special = {
        "oscillating": _oscillating,
        "outputs": _outputs,
        "moving average": _moving_average,
        "second order": _second_order,
        "multimodal": _multimodal,
        "outputs of different speeds": _different_speeds,
        "not monotone": _not_monotone,
        "several bursts": _several_bursts,
        "higher order": _higher_order,
        "long count": _long_count,
    }
    sampled = kind in ("moving average", "higher order")
    while True:
        try:
            problem = special.get(kind, _first_order)(rng, kind, miss, slowest)
            if problem.truth > 1e-35 and problem.slack < (0.3 if sampled else 1e-4):
                return problem
        except ValueError as error:  # Without a chain the answer is not known, so draw again.
            if "method='markov' does not apply" not in str(error):
                raise


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _pole(rng, slowest):
    return (1 - _log_uniform(rng, 1 - slowest, 1)) * rng.choice([1, 1, 1, -1])


def _disguise(rng, sys, most=60):
    states = sys.nstates + int(_log_uniform(rng, 1, max(most - sys.nstates, 1) + 2)) - 1
    return hidden(sys, min(states, most), int(rng.integers(10**6)), rng.choice([0, 3, 6]))


def _window(rng):
    return int(_log_uniform(rng, 1, 1e10))


def _level(rng):
    """A level that one sample exceeds with a probability from 0.5 to 1e-30."""
    return float(rng.uniform(norm.isf(0.25), norm.isf(0.5e-30)))


def _rule(rng, kind):
    count = int(_log_uniform(rng, 2, 101))
    return {
        "limits": fdi.Limits(-rng.choice([np.inf, rng.uniform(0.8, 1.2)]), 1.0),
        "chi-square": fdi.Consecutive(fdi.ChiSquare(1.0), int(rng.integers(1, 5))),
        "consecutive": fdi.Consecutive(1.0, count),
        "counter": fdi.UpDownCounter(1.0, count, *rng.integers(1, 4, 2).tolist()),
        "tally": fdi.UpDownCounter(1.0, min(count, 30), down=0),
        "m of n": fdi.MOutOfN(1.0, int(rng.integers(2, 5)), int(rng.integers(5, 9))),
        "cusum": fdi.Cusum(1.0, rng.uniform(0.3, 1.0), str(rng.choice(["both", "upper"]))),
        "ewma": fdi.Ewma(
            1.0, _log_uniform(rng, 0.02, 0.8), start=str(rng.choice(["zero", "stationary"]))
        ),
    }.get(kind, fdi.Threshold(1.0))


def _first_order(rng, kind, miss, slowest):
    plain = kind in ("threshold", "transient", "limits")
    bias = float(rng.choice([0, 0, rng.uniform(-1, 1), 11 if plain else 0])) * (kind != "cusum")
    rule, steps, options = _rule(rng, kind), _window(rng), {"bias": bias}
    pole = _pole(rng, slowest if plain else min(slowest, 0.99))
    if kind in ("cusum", "ewma", "chi-square"):
        pole = rng.choice([0.0, rng.uniform(-0.5, 0.8)]) * (kind != "chi-square")
    sys = unit_ar1(pole)
    tested = _disguise(rng, sys)
    if kind == "chi-square":
        sys = tested = ct.ss([], [], [], rng.standard_normal((3, 3)), dt=0.01)
        options = {}
    elif kind == "transient":
        tested = sys
        options |= {"initial_mean": rng.uniform(-3, 3), "initial_cov": rng.choice([0, 0.5, 1.5])}
    elif plain and rng.random() < 0.25:
        share = rng.uniform(0.2, 0.99)
        parts = [np.sqrt(share) * part for part in (sys, tested)]
        sys, tested = (
            ct.ss(p.A, np.c_[p.B, 0 * p.B], p.C, np.c_[p.D, np.sqrt(1 - share)], dt=0.01)
            for p in parts
        )
    known, tested = fdi.Residual(sys, **options), fdi.Residual(tested, **options)
    if plain:
        rule = rule.at_level(abs(bias) + _level(rng))
    else:
        steps = max(steps, 400)
        rule = rule.at_level(
            fdi.threshold_for(
                known, _log_uniform(rng, 1e-12, 0.5), steps=steps, rule=rule, method="markov"
            )
        )
    text = f"pole {pole:.6f}, order {tested.sys.nstates}, {options}, {rule}"
    if not miss:
        truth = fdi.false_alarm(known, rule, steps=steps, method="markov")
        return _false_alarm(kind, text, tested, rule, steps, truth.probability, _slack(truth))
    shape = _shape(rng, int(_log_uniform(rng, 5, 2000 if plain else 150)))
    return _chained_miss(rng, kind, text, known, tested, rule, shape)


def _slack(truth):
    return max((truth.upper - truth.lower) / max(truth.probability, 1e-300), 1e-6)


def _chained_miss(rng, kind, text, known, tested, rule, shape):
    @cache
    def chained(size):
        fault = fdi.Fault(0 if kind == "chi-square" else None, size * shape)
        return fault, fdi.missed_detection(known, rule, fault, steps=len(shape), method="markov")

    fault, truth = chained(_size_for(rng, lambda size: chained(size)[1].log_probability))
    return _miss(kind, text, tested, rule, fault, len(shape), truth.probability, _slack(truth))


def _ar2(rng):
    """Return a resonance or two real poles, of unit variance."""
    radius = rng.uniform(0.5, 0.93)
    pair = radius * np.exp(1j * rng.uniform(0.3, 2.8) * np.array([1, -1]))
    poles = pair if rng.random() < 0.7 else [radius, rng.uniform(-0.5, 0.7)]
    residual = fdi.ar2(poles=list(poles), dt=0.01)
    return f"poles {np.round(poles, 3)}", residual.sys[0, 0] / residual.std


def _counter(rng, level, most):
    count, rises = int(rng.integers(2, most + 1)), rng.integers(1, 3, 2).tolist()
    rules = [
        fdi.Consecutive(level, max(count // 2, 2)),
        fdi.UpDownCounter(level, count + 1, *rises),
        fdi.MOutOfN(level, int(rng.integers(2, 5)), 5),
    ]
    return rules[rng.choice(3, p=[0.3, 0.5, 0.2])]


def _second_order(rng, kind, miss, slowest):
    """Counters on a spectrum that no first-order process has."""
    (text, sys), rule = _ar2(rng), _counter(rng, rng.uniform(2.5, 5.5), 12)
    tested, text = _disguise(rng, sys), f"{text}, {rule}"
    if miss:
        return _chained_miss(rng, kind, text, sys, tested, rule, _shape(rng, rng.integers(12, 36)))
    steps = int(_log_uniform(rng, 50, 1e7))
    truth = fdi.false_alarm(sys, rule, steps=steps, method="markov")
    return _false_alarm(kind, text, tested, rule, steps, truth.probability, _slack(truth))


def _several_bursts(rng, kind, miss, slowest):
    """Counters that outlast the residual's memory, so that separate bursts can add up."""
    sys = resonance(radius := rng.uniform(0.4, 0.8), degrees := rng.uniform(3, 30))
    up, level = int(rng.integers(1, 7)), rng.uniform(2.8, 4.2)
    test = level if rng.random() < 0.7 else fdi.Limits(upper=level)
    rule = fdi.UpDownCounter(test, up * int(rng.integers(4, 9)), up)
    truth = fdi.false_alarm(sys, rule, method="markov")
    text = f"radius {radius:.3f} at {degrees:.1f} degrees, {rule}"
    return _false_alarm(kind, text, sys, rule, HOUR, truth.probability, _slack(truth))


def _long_count(rng, kind, miss, slowest):
    """False alarms of counts from 12 to 100 on a resonance, in any window and from any start."""
    radius = rng.uniform(0.55, 0.92)
    degrees = rng.choice([rng.uniform(15, 165), 180 / rng.integers(2, 5)], p=[0.7, 0.3])
    sys, count = resonance(radius, degrees), int(_log_uniform(rng, 12, 101))
    # About so many independent samples must be large together.
    independent = 2 + count * min(1, 4.5 * (1 - radius))
    level, rises = np.sqrt(2 * rng.uniform(20, 42) / independent), rng.integers(1, 3, 2).tolist()
    rule = fdi.UpDownCounter(level, count * rises[0], *rises)
    options = {"bias": float(rng.choice([0, 0, rng.uniform(0, 0.5)]))}
    if transient := rng.random() < 0.25:
        options["initial_cov"] = np.zeros((2, 2))
    steps = int(rng.choice([4 * count, 360_000]))
    known = fdi.Residual(sys, **options)
    tested = known if transient else fdi.Residual(_disguise(rng, sys, 12), **options)
    truth = fdi.false_alarm(known, rule, steps=steps, method="markov")
    text = f"radius {radius:.3f} at {degrees:.1f} degrees, {options}, {rule}"
    return _false_alarm(kind, text, tested, rule, steps, truth.probability, _slack(truth))


def _different_speeds(rng, kind, miss, slowest):
    """Hourly false alarms of two outputs that share the alarms, or of the chi-square test."""
    count, target = int(_log_uniform(rng, 3, 31)), rng.uniform(-10, -4)
    down = int(rng.choice([1, 2, count]))
    counter = {"count": count, "down": down, "steps": HOUR}

    def level(probability, log10):
        # Search from above, since the chain is slow where alarms are frequent.
        excess = cache(lambda x: np.log10(probability(np.exp(x)) + 1e-300) - log10)
        high = next(x for x in np.arange(2.7, -2.4, -0.3) if excess(x - 0.3) > 0)
        return float(np.exp(brentq(excess, high - 0.3, high, xtol=0.003)))

    def alone(pole, outputs):
        return lambda limit: magnitudes.chi_square(pole, outputs, limit**2, **counter)

    poles = [rng.uniform(0.9, 0.99), rng.uniform(-0.7, 0.7)]
    if rng.random() < 0.2:
        outputs = int(rng.integers(2, 5))
        limit = level(alone(poles[1], outputs), target)
        mixing = ct.ss([], [], [], rng.standard_normal((outputs, outputs)), dt=0.01)
        tested = mixing * ct.append(
            *(_disguise(rng, unit_ar1(poles[1]), 3) for _ in range(outputs))
        )
        test, truth = fdi.ChiSquare(limit**2), alone(poles[1], outputs)(limit)
        text = f"{outputs} outputs of pole {poles[1]:.3f}"
    else:
        test = [level(alone(pole, 1), target - rng.uniform(0, 1)) for pole in poles]
        tested = ct.append(*(_disguise(rng, unit_ar1(pole), 4) for pole in poles))
        truth, text = magnitudes.either_of_two(poles, test, **counter), f"poles {poles}"
    rule = (
        fdi.Consecutive(test, count) if down == count else fdi.UpDownCounter(test, count, 1, down)
    )
    return _false_alarm(kind, f"{text}, {rule}", tested, rule, HOUR, truth)


def _multimodal(rng, kind, miss, slowest):
    """Misses of a counter that noise can help in ways that exclude each other."""
    steps, pole = (
        int(rng.integers(20, 60)),
        rng.choice([1, -1]) * rng.uniform(0.6, min(slowest, 0.99)),
    )
    text, sys = f"pole {pole:.3f}", unit_ar1(pole)
    if rng.random() < 0.3:
        (text, sys), steps = _ar2(rng), steps // 2
    rule = _counter(rng, rng.uniform(1.5, 6), steps // 2)
    wave = np.sin(np.arange(1, steps + 1) * rng.uniform(0.15, 1.2))
    shape = wave if pole > 0 or rng.random() < 0.4 else np.ones(steps)
    return _chained_miss(rng, kind, f"{text}, {rule}", sys, _disguise(rng, sys), rule, shape)


def _not_monotone(rng, kind, miss, slowest):
    """Rules that an exceedance can keep from alarming."""
    pole = rng.uniform(-0.8, 0.9)
    text, sys = _ar2(rng) if rng.random() < 0.5 else (f"pole {pole:.3f}", unit_ar1(pole))
    steps, count = int(rng.integers(9, 30)), int(rng.integers(2, 5))
    rules = [
        Chatter(rng.uniform(2.5, 4), count),
        fdi.OscillationCounter(rng.uniform(2.5, 4), count, 8),
    ]
    rule = rules[rng.integers(2)]
    if not miss:
        steps = int(rng.choice([steps, HOUR]))
        truth = fdi.false_alarm(sys, rule, steps=steps, method="markov")
        return _false_alarm(
            kind, f"{text}, {rule}", sys, rule, steps, truth.probability, _slack(truth)
        )
    fault = fdi.Fault(
        None, rng.uniform(5, 9) * np.sin(np.arange(1, steps + 1) * rng.uniform(0.5, 1.2))
    )
    rule = rules[1]
    if rng.random() < 0.5:
        rule, fault = (
            QuietRun(rng.uniform(1.5, 3.2), count - 1),
            fdi.Fault(None, rng.uniform(0, 0.5)),
        )
    truth = fdi.missed_detection(sys, rule, fault, steps=steps, method="markov")
    return _miss(kind, f"{text}, {rule}", sys, rule, fault, steps, truth.probability, _slack(truth))


def _higher_order(rng, kind, miss, slowest):
    """A sum of lags, damped modes and white noise, against plain simulation or splitting."""
    parts = [unit_ar1(_pole(rng, 0.97)), ct.ss([], [], [], 1.0, dt=0.01)]
    parts += [resonance(rng.uniform(0.6, 0.93), _log_uniform(rng, 3, 60)) for _ in range(2)]
    shares = rng.dirichlet(np.ones(4))
    sys = ct.ss([], [], [], [np.sqrt(shares)], dt=0.01) * ct.append(*map(ct.ss, parts))
    rule = _counter(rng, 1.0, 24) if rng.random() < 0.8 else fdi.Cusum(1.0, rng.uniform(0.8, 1.5))
    steps, plain = int(rng.integers(40, 80)), rng.random() < 0.35
    shape = _shape(rng, steps) if miss else np.zeros(steps)
    size = rng.uniform(3, 6)
    samples = (
        np.array(list(simulate_outputs(sys, 40_000, steps, rng))) + size * shape[:, None, None]
    )

    def simulated(level):
        logic = bind(fdi.Residual(sys), rule.at_level(level)).logic
        memory, alarmed = logic.start(samples.shape[1]), False
        for sample in samples:
            memory, alarms = logic.step(memory, sample)
            alarmed = alarmed | alarms
        return np.mean(alarmed != miss)

    share = rng.uniform(0.01, 0.03)
    if not min(ends := (simulated(0.05), simulated(300.0))) < share < max(ends):
        return _higher_order(rng, kind, miss, slowest)
    level = np.exp(brentq(lambda x: simulated(np.exp(x)) - share, *np.log([0.05, 300]), xtol=0.05))
    truth = simulated(level)
    slack = 3.9 / np.sqrt(max(truth * samples.shape[1], 1))
    rule = rule.at_level(level if plain else level * rng.uniform(1.3, 1.7) ** (-1 if miss else 1))
    text, fault = f"shares {shares.round(2)}, {rule}", fdi.Fault(None, size * shape)
    steps = steps if miss or plain else HOUR

    def posed(truth, slack):
        name = f"{kind} against {'plain simulation' if plain else 'splitting'}"
        if miss:
            return _miss(name, text, sys, rule, fault, steps, truth, slack)
        return _false_alarm(name, text, sys, rule, steps, truth, slack)

    if not plain:
        check = posed(0.0, 0.0).solve(method="splitting", rtol=0.1, effort=0.08, rng=rng)
        truth, slack = (
            check.probability,
            max(check.upper / check.probability - 1, half_width(check)),
        )
    return posed(truth, slack)


def _shape(rng, steps):
    age = np.arange(1, steps + 1)
    return [np.ones(steps), age / steps, np.sin(age * rng.uniform(0.02, 1.5))][rng.integers(3)]


def _size_for(rng, log_miss):
    """Return a fault size that is missed with a probability between about 0.5 and 1e-30."""
    target, large = -_log_uniform(rng, 0.7, 69), 1.0
    while log_miss(large) > target and large < 100:
        large *= 1.6
    if large == 1.0 or large >= 100:
        return large
    return brentq(lambda size: log_miss(size) - target, large / 1.6, large, rtol=0.03)


def _oscillating(rng, kind, miss, slowest):
    """``r[k] = a r[k - s] + n[k]`` has poles around a circle, and is ``s`` independent AR(1)."""
    period = int(rng.integers(2, 9))
    pole = rng.choice([1, -1]) * abs(_pole(rng, slowest)) ** period
    bias, steps = float(rng.choice([0, rng.uniform(-1, 1)])), _window(rng)
    threshold, one = abs(bias) + _level(rng), fdi.Residual(unit_ar1(pole), bias=bias)
    A = np.eye(period, k=-1) + pole * np.eye(period, k=period - 1)
    sys = ct.ss(A, np.sqrt(1 - pole**2) * np.eye(period, 1), np.eye(1, period), 0, dt=0.01)
    tested = fdi.Residual(_disguise(rng, sys), bias=bias)
    text = f"lag-{period} pole {pole:.6f}, order {tested.sys.nstates}, {bias=}, {threshold=}"
    if not miss:
        lengths = [length for offset in range(period) if (length := (steps + offset) // period)]
        quiet = {n: fdi.false_alarm(one, threshold, steps=n).log_no_alarm for n in set(lengths)}
        return _false_alarm(
            kind, text, tested, threshold, steps, -np.expm1(sum(map(quiet.get, lengths)))
        )

    steps = int(_log_uniform(rng, period, 500))
    shape = _shape(rng, steps)

    def log_miss(size):
        strands = (size * shape[offset::period] for offset in range(period))
        return sum(
            fdi.missed_detection(one, threshold, fdi.Fault(None, s), steps=len(s)).log_probability
            for s in strands
        )

    size = _size_for(rng, log_miss)
    return _miss(
        kind, text, tested, threshold, fdi.Fault(None, size * shape), steps, np.exp(log_miss(size))
    )


def _outputs(rng, kind, miss, slowest):
    """Independent outputs in different units, mixed into one dense state."""
    level, steps = _level(rng), _window(rng)
    poles = [_pole(rng, min(slowest, 0.999)) for _ in range(rng.integers(2, 4))]
    levels, units = level + rng.uniform(0, 0.3, len(poles)), 10.0 ** rng.uniform(-5, 5, len(poles))
    parts = [
        unit * _disguise(rng, unit_ar1(pole), 10) for pole, unit in zip(poles, units, strict=True)
    ]
    quiet = sum(
        fdi.false_alarm(unit_ar1(pole), limit, steps=steps).log_no_alarm
        for pole, limit in zip(poles, levels, strict=True)
    )
    text = f"poles {poles}, levels {levels}"
    return _false_alarm(kind, text, ct.append(*parts), levels * units, steps, -np.expm1(quiet))


def _moving_average(rng, kind, miss, slowest):
    pole, length, steps = (
        rng.uniform(-0.5, 0.9),
        int(rng.integers(2, 12)),
        int(rng.integers(15, 40)),
    )
    paths = np.array(list(simulate_outputs(unit_ar1(pole), 200_000, steps, rng)))[..., 0]
    size = rng.uniform(0.5, 2) if miss else 0.0
    sums = np.cumsum(np.pad(paths + size, ((length, 0), (0, 0))), axis=0)
    peaks = np.abs(sums[length:] - sums[:-length]).max(axis=0) / length
    rare = rng.uniform(0.1, 0.4)
    rule = fdi.MovingAverage(float(np.quantile(peaks, rare if miss else 1 - rare)), length)
    tested, text = _disguise(rng, unit_ar1(pole)), f"pole {pole:.3f}, {rule}"
    slack = 3.9 * np.sqrt((1 - rare) / rare / len(peaks))
    if miss:
        return _miss(kind, text, tested, rule, fdi.Fault(None, size), steps, rare, slack)
    return _false_alarm(kind, text, tested, rule, steps, rare, slack)


def _false_alarm(kind, text, sys, rule, steps, truth, slack=1e-6):
    def solve(**options):
        return fdi.false_alarm(sys, rule, steps=steps, **{"method": "sampling", **options})

    return Problem(f"false alarm, {kind}", f"{text}, {steps} steps", solve, truth, slack)


def _miss(kind, text, sys, rule, fault, steps, truth, slack=1e-6):
    def solve(**options):
        return fdi.missed_detection(
            sys, rule, fault, steps=steps, **{"method": "sampling", **options}
        )

    return Problem(f"miss, {kind}", f"{text}, {steps} steps", solve, truth, slack)
