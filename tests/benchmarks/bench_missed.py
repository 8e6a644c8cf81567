"""Missed detection beside SciPy's Gaussian box probability."""

import numpy as np
from scipy import stats

import ltifdi as fdi
from tests.benchmarks.harness import Row, measure
from tests.oracles import hidden, simulate_outputs, unit_ar1


def sampled(case, sys, rule, size, steps, peer="", peer_seconds=None, note=""):
    residual, fault = fdi.Residual(sys), fdi.Fault(None, size)
    ours = measure(
        lambda: fdi.missed_detection(residual, rule, fault, steps=steps, method="sampling"),
        repeats=3 if peer else 1,
    )
    miss = ours.value
    reached = f"{miss.probability:.3e} ± {(miss.upper - miss.lower) / 2 / miss.probability:.2%}"
    if peer_seconds is None:
        plain = measure(lambda: list(simulate_outputs(sys, 2000, 50)), memory=False).seconds
        peer = "plain simulation to 1 %, extrapolated"
        peer_seconds = plain / (2000 * 50) * steps * (3.3 / 0.01) ** 2 / miss.probability
    return Row(f"Missed detection, {case}", ours, peer, peer_seconds, reached + note)


def scipy_box(sys, threshold, size, steps):
    law = stats.multivariate_normal(
        np.full(steps, size), fdi.Residual(sys).covariance(steps), seed=0
    )
    limit = np.full(steps, threshold)
    return measure(lambda: law.cdf(limit, lower_limit=-limit), repeats=3, memory=False)


def rows():
    sys = hidden(unit_ar1(0.9), 10)
    peer = scipy_box(sys, 6.5, 12.0, 20)
    note = f"; SciPy gives {peer.value:.3e}, the truth is 1.581e-18"
    yield sampled("10 states, 20 samples", sys, 6.5, 12.0, 20, "SciPy's cdf", peer.seconds, note)
    yield sampled("100 states, 20 samples", hidden(unit_ar1(0.9), 100), 6.5, 12.0, 20)
    yield sampled("10 states, 200 samples", sys, 5.0, 5.5, 200)
    yield sampled("10 states, 2000 samples", sys, 5.0, 3.8, 2000)
    yield sampled("counter of 10, 50 samples", sys, fdi.UpDownCounter(3.0, 10), 9.0, 50)
    slow = hidden(unit_ar1(0.96), 10)
    yield sampled("10 of 30, 100 samples", slow, fdi.MOutOfN(3.0, 10, 30), 6.5, 100)
    yield sampled("CUSUM, 40 samples", sys, fdi.Cusum(10.0, 1.0), 6.0, 40)
    smooth = fdi.ar2(poles=[0.99, 0.99], dt=0.01)
    yield sampled("double pole at 0.99, 200 samples", smooth.sys[0, 0] / smooth.std, 5.0, 14.0, 200)
