from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
import pytest

import ltifdi as fdi

WHITE = fdi.ar1(0.0, dt=0.01)


@dataclass(frozen=True)
class Filtered(fdi.FilterRule):
    by: Any

    def filter(self):
        return self.by


def test_continuous_filter_is_sampled_at_the_residuals_rate():
    result = fdi.false_alarm(WHITE, Filtered(5.5, fdi.washout(0.5)), rtol=0.05)
    assert result.probability == pytest.approx(0.0141, rel=0.05)
    lag, kept = Filtered(0.1, ct.tf(1, [1, 1])), np.exp(-0.01)
    sampled = Filtered(0.1, ct.tf(1 - kept, [1, -kept], 0.01))
    first, second = (fdi.simulate(WHITE, x, timepts=[1.0]).first_alarm for x in (lag, sampled))
    assert np.isfinite(first).any()
    assert np.array_equal(first, second)


@pytest.mark.parametrize(
    ("sys", "by", "message"),
    [
        (WHITE, fdi.washout(0.5, dt=0.001), r"sample time 0\.001 s, but the residual has 0\.01 s"),
        (WHITE, ct.ss(0.5, 1, 1, 0, None), "could be continuous or discrete"),
        (WHITE, ct.tf(1, [1, -0.5]), "must be stable"),
        (ct.ss(0.5, 1, 1, 0, True), fdi.washout(0.5), "needs a sample time"),
    ],
)
def test_filter_on_another_time_base_is_refused(sys, by, message):
    with pytest.raises(ValueError, match=message):
        fdi.false_alarm(sys, fdi.Ewma(Filtered(5.5, by), 0.5), steps=10)


def test_sensors_with_two_very_short_sample_times_are_refused():
    first, second = (ct.tf(1, [1, -0.5], dt) for dt in (1e-9, 5e-9))
    with pytest.raises(ValueError, match="need one time base"):
        fdi.analytical_redundancy(first, second, [[1, -1]])


def test_moving_average_takes_its_length_in_seconds():
    rules = fdi.MovingAverage(1.0, duration=0.05), fdi.MovingAverage(1.0, 5)
    first, second = (fdi.simulate(WHITE, x.at_level(1.2), timepts=[0.5]).first_alarm for x in rules)
    assert np.isfinite(first).any()
    assert np.array_equal(first, second)
