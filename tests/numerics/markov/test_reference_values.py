"""Values computed independently of this project. Run lengths are from the R package spc 0.7.2."""

import numpy as np
import pytest

import ltifdi as fdi
from ltifdi.numerics import markov
from tests.numerics.markov.brute_force import bound, first_order, white

HOUR = np.array([360_000])

FIRST_ORDER = [
    (0, 6.806502490740626, 3.59999352e-06),
    (0.7, 9.5310098796711422, 3.587031312e-06),
    (0.8, 11.344170817901047, 3.523421942e-06),
    (0.9, 15.615187640050676, 3.16719781e-06),
    (0.99, 48.250016875284516, 9.648399717e-07),
    (0.999, 152.236086363336, 1.399548323e-07),
    (0, 8.0268588825345404, 3.599999999e-10),
    (0.7, 11.239850630516443, 3.597731309e-10),
    (0.8, 13.37809813755757, 3.575802549e-10),
    (0.9, 18.414877212120992, 3.366630222e-10),
    (0.99, 56.900893970829458, 1.21446536e-10),
    (0.999, 179.53090941055009, 1.886454819e-11),
]
PLUS_WHITE = [
    (0.99, 0.5, 6.5, 2.888007735e-05),
    (0.999, 0.9, 6, 0.0001953607636),
    (0.999, 0.999, 6, 2.419704526e-05),
]
COUNTERS = [
    (0, 3, 5, 1, None, 5.149657838e-08),
    (0.9, 5, 5, 1, None, 0.001051833741),
    (0.9, 4, 20, 1, None, 4.843753856e-06),
    (0, 2, 10, 1, 1, 1.888092337e-08),
    (0.9, 4.5, 10, 1, 1, 0.0002863807943),
    (0.7, 4, 10, 3, 1, 0.01929622472),
]
MISSES = [
    (0, 5, 3.5, 0, 20, 0.2508577804),
    (0.9, 6.5, 8, 0, 20, 0.0004269167788),
    (0.9, 6.5, 12, 0, 20, 1.581112586e-18),
    (0.99, 6, 10, 0, 50, 2.362646779e-07),
    (0.9, 6.5, 0, 0.1, 100, 7.645656167e-08),
]
# Without a count of samples, the value is the mean run length; with one, the survival.
EWMA = [
    (0.5, 3.071, "zero", 0, None, 499.90601391),
    (0.5, 3.071, "zero", 1, None, 17.476629406),
    (0.1, 2.814, "zero", 0, None, 499.57955008),
    (0.1, 2.814, "zero", 1, None, 10.330665155),
    (0.03, 2.437, "zero", 1, None, 12.597582299),
    (0.1, 5, "zero", 0, None, 2387037.0835),
    (0.1, 2.814, "zero", 0, 10, 0.99372527726),
    (0.1, 2.814, "zero", 0, 1000, 0.13272757612),
    (0.1, 2.814, "zero", 1, 5, 0.88979585755),
    (0.1, 2.814, "zero", 1, 20, 0.03835470346),
    (0.1, 2.814, "zero", 1, 100, 9.9059051206e-11),
    (0.1, 2.814, "stationary", 0, 1, 0.99510707716),
    (0.1, 2.814, "stationary", 0, 10, 0.97569605008),
]
CUSUM = [
    ("upper", 0.5, 3, 0, 0, None, 117.59570423),
    ("upper", 0.5, 3, 0, 1.5, None, 3.7491084072),
    ("upper", 0.5, 5, 0, 0, None, 930.88701206),
    ("upper", 0.5, 5, 0, 1, None, 10.3759753),
    ("upper", 0.5, 5, 2.5, 1, None, 6.347965827),
    ("upper", 0.5, 5, 0, 0, 10, 0.99532040749),
    ("upper", 0.5, 5, 0, 0, 100, 0.90329770756),
    ("upper", 0.5, 5, 0, 1, 5, 0.84624785774),
    ("upper", 0.5, 5, 0, 1, 20, 0.054208456171),
    ("upper", 0.5, 5, 0, 1, 100, 4.1253639984e-09),
    ("both", 0.5, 4, 0, 0, None, 167.68378881),
    ("both", 0.5, 4, 0, 1, None, 8.3831318705),
    ("both", 0.5, 4, 2, 0, None, 148.69564999),
    ("both", 0.5, 5, 0, 1, None, 10.375969922),
    ("both", 0.5, 4, 0, 0, 10, 0.96505615797),
    ("both", 0.5, 4, 0, 0, 500, 0.047703030163),
    ("both", 0.5, 4, 0, 1, 10, 0.24847905273),
]
SHEWHART = [
    (0.4, 3.09023, 0, 515.45079305),
    (0.4, 3.09023, 1, 61.852489821),
    (-0.2, 3.09023, 0, 502.5623224),
    (0.9, 3.09023, 0, 1088.3680618),
    (0.9, 3.09023, 1, 183.44254538),
]


def check(found, expected, rel=2e-8):
    value, lower, upper = (np.ravel(x)[-1] for x in found)
    assert value == pytest.approx(expected, rel=rel, abs=0)
    assert lower * (1 - 1e-9) <= expected <= upper * (1 + 1e-9)
    assert upper - lower <= 2e-6 * value


def check_run_length(detector, mean, samples, expected):
    shift = np.array([[float(mean)]])
    if samples is None:
        check(markov.mean_run_length(*detector, shift=shift), expected, 1e-7)
    else:
        check(markov.hazard(*detector, np.array([samples]), shift=shift).survival(), expected, 1e-7)


@pytest.mark.parametrize(("pole", "threshold", "expected"), FIRST_ORDER)
def test_first_order(pole, threshold, expected):
    check(markov.hazard(*bound(fdi.ar1(pole), threshold), HOUR).alarm(), expected)


@pytest.mark.parametrize(("pole", "share", "threshold", "expected"), PLUS_WHITE)
def test_first_order_plus_white(pole, share, threshold, expected):
    check(markov.hazard(*bound(first_order(pole, share), threshold), HOUR).alarm(), expected)


@pytest.mark.parametrize(("pole", "threshold", "limit", "up", "down", "expected"), COUNTERS)
def test_counters(pole, threshold, limit, up, down, expected):
    rule = (
        fdi.UpDownCounter(threshold, limit, up, down) if down else fdi.Consecutive(threshold, limit)
    )
    check(markov.hazard(*bound(first_order(pole), rule), HOUR).alarm(), expected)


@pytest.mark.parametrize(("pole", "threshold", "step", "ramp", "steps", "expected"), MISSES)
def test_missed_detection(pole, threshold, step, ramp, steps, expected):
    samples = np.arange(1, steps + 1)
    shift = step + ramp * samples[:, None]
    found = markov.hazard(*bound(first_order(pole), threshold), samples, shift=shift)
    check(found.survival(), expected)


@pytest.mark.parametrize(("weight", "width", "start", "mean", "samples", "expected"), EWMA)
def test_ewma(weight, width, start, mean, samples, expected):
    rule = fdi.Ewma(width * np.sqrt(weight / (2 - weight)), weight, start=start)
    check_run_length(bound(white(mean), rule), 0, samples, expected)


@pytest.mark.parametrize(("sides", "drift", "limit", "head", "mean", "samples", "expected"), CUSUM)
def test_cusum(sides, drift, limit, head, mean, samples, expected):
    rule = fdi.Cusum(limit, drift, sides, head_start=head)
    check_run_length(bound(white(), rule), mean, samples, expected)


@pytest.mark.parametrize(("pole", "threshold", "mean", "expected"), SHEWHART)
def test_shewhart(pole, threshold, mean, expected):
    check_run_length(bound(first_order(pole), threshold), mean, None, expected)
