from dataclasses import dataclass

import control as ct
import numpy as np
import pytest

import ltifdi as fdi
from ltifdi.detection.solver import bind
from tests.oracles import agrees_with_count, simulate_outputs, unit_ar1

SECOND_ORDER = ct.ss([[1.1, -0.4], [1, 0]], [[0.55], [0]], [[1, 0]], 0, dt=0.1)
TWO_OUTPUTS = ct.ss([[0.7, 0.2], [0, 0.4]], np.eye(2), [[1, 0], [0.5, 1]], 0, dt=0.1)
STEPS = 40


# Each takes paths (samples, paths) and says, without the package, which ones alarm.
def window_sums(values, length):
    padded = np.cumsum(np.pad(values.astype(float), ((length, 0), (0, 0))), axis=0)
    return padded[length:] - padded[:-length]


def reflected_peak(increments, start=0.0):
    level, peak = np.full(increments.shape[1], start), 0.0
    for increment in increments:
        level = np.maximum(level + increment, 0)
        peak = np.maximum(peak, level)
    return peak


def smoothed(r, weight):
    lag = np.subtract.outer(np.arange(len(r)), np.arange(len(r)))
    return np.tril(weight * (1 - weight) ** np.abs(lag)) @ r


@dataclass(frozen=True)
class TwoApart(fdi.CountingRule):
    def start(self):
        return (False, False)

    def advance(self, memory, exceeds):
        return None if exceeds and memory[0] else (memory[1], exceeds)


@dataclass(frozen=True)
class Difference(fdi.FilterRule):
    def filter(self):
        return ct.tf([1, -1], [1, 0], dt=True)


CASES = [
    (fdi.Limits(-3.5, 2.8), lambda r: ((r < -3.5) | (r > 2.8)).any(0)),
    (fdi.Limits(lower=-2.7), lambda r: (r < -2.7).any(0)),
    (fdi.Consecutive(1.5, duration=0.3), lambda r: (window_sums(abs(r) > 1.5, 3) == 3).any(0)),
    (fdi.MOutOfN(1.8, 3, 6), lambda r: (window_sums(abs(r) > 1.8, 6) >= 3).any(0)),
    (
        fdi.UpDownCounter(fdi.Limits(upper=1.5), 6, up=2),
        lambda r: reflected_peak(np.where(r > 1.5, 2, -1)) >= 6,
    ),
    (fdi.Cusum(5.0, 0.5, "lower", head_start=2.0), lambda r: reflected_peak(-r - 0.5, 2.0) > 5),
    (
        fdi.Cusum(5.0, 0.5),
        lambda r: np.maximum(reflected_peak(r - 0.5), reflected_peak(-r - 0.5)) > 5,
    ),
    (fdi.Ewma(1.0, 0.2), lambda r: (abs(smoothed(r, 0.2)) > 1).any(0)),
    (fdi.MovingAverage(1.4, 4), lambda r: (abs(window_sums(r, 4)) > 4 * 1.4).any(0)),
    (
        fdi.Ewma(fdi.Consecutive(0.8, 2), 0.2),
        lambda r: (window_sums(abs(smoothed(r, 0.2)) > 0.8, 2) == 2).any(0),
    ),
    (TwoApart(2.0), lambda r: ((abs(r[2:]) > 2) & (abs(r[:-2]) > 2)).any(0)),
    (Difference(2.5), lambda r: (abs(np.diff(r, axis=0, prepend=0)) > 2.5).any(0)),
]


@pytest.fixture(scope="module", params=[unit_ar1(0.0, 0.1), SECOND_ORDER], ids=["white", "second"])
def biased(request):
    paths = np.array(list(simulate_outputs(request.param, 100_000, STEPS)))[..., 0]
    return fdi.Residual(request.param, bias=0.1), paths + 0.1


@pytest.mark.parametrize(("rule", "alarms"), CASES, ids=[type(rule).__name__ for rule, _ in CASES])
def test_rule_agrees_with_plain_simulation(biased, rule, alarms):
    residual, paths = biased
    result = fdi.false_alarm(residual, rule, steps=STEPS, rtol=0.03)
    assert agrees_with_count(result, alarms(paths))
    assert result.guaranteed >= 0.95 * alarms(paths).mean()


@pytest.mark.parametrize("count", [1, 2])
def test_chi_square_agrees_with_plain_simulation(count):
    paths = np.array(list(simulate_outputs(TWO_OUTPUTS, 100_000, STEPS)))
    inverse = np.linalg.inv(fdi.Residual(TWO_OUTPUTS).variance)
    exceeds = np.sum(paths @ inverse * paths, axis=-1) > 11
    rule = fdi.Consecutive(fdi.ChiSquare(11), count)
    result = fdi.false_alarm(TWO_OUTPUTS, rule, steps=STEPS, rtol=0.03)
    assert agrees_with_count(result, (window_sums(exceeds, count) == count).any(0))
    assert result.per_sample == pytest.approx(np.exp(-11 / 2))


def test_m_out_of_n_keeps_only_the_patterns_that_matter():
    assert len(bind(fdi.ar1(0.0), fdi.MOutOfN(1, 3, 100)).logic.table) == 100 * 99 // 2


def test_limits_beside_zero_are_tuned_about_their_middle():
    assert fdi.Limits(9, 13).at_level(3) == fdi.Limits(8, 14)


@dataclass(frozen=True)
class Never(fdi.CountingRule):
    def advance(self, memory, exceeds):
        return 0


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: fdi.Consecutive(3, 0), "count"),
        (lambda: fdi.Consecutive(3), "count or duration"),
        (lambda: fdi.Consecutive(-3, 2), "threshold"),
        (lambda: fdi.Consecutive(3, duration=0.01), "less than one sample"),
        (lambda: fdi.Consecutive(3, 10**7), "more than 200000 states"),
        (lambda: fdi.UpDownCounter(3, 0), "limit"),
        (lambda: fdi.UpDownCounter(3, 5, up=0), "up is 0.*never trip"),
        (lambda: fdi.UpDownCounter(3, 5, down=-1), "down"),
        (lambda: fdi.MOutOfN(3, 5, 4), "never trip"),
        (lambda: fdi.MOutOfN(3, 50, 2000), "longest window"),
        (lambda: fdi.Limits(2, -2), "lower.*below upper"),
        (lambda: fdi.Limits([-1, -1], [1, 1, 1]), "lower has 2 entries"),
        (lambda: fdi.Threshold([1, 2]), "threshold has 2 entries"),
        (lambda: fdi.Cusum(4, -1), "drift"),
        (lambda: fdi.Cusum(4, 1, "up"), "sides"),
        (lambda: fdi.Cusum(4, 1, head_start=4), "head_start"),
        (lambda: fdi.Ewma(1, 1.5), "weight"),
        (lambda: fdi.MovingAverage(1, 0), "length"),
        (lambda: fdi.ChiSquare(5, covariance=[[0.0]]), "singular"),
        (lambda: Never(3), "never trip"),
    ],
)
def test_bad_rule_is_refused_by_argument(make, cause):
    with pytest.raises(ValueError, match=cause):
        fdi.false_alarm(SECOND_ORDER, make())
