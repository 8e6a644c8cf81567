import numpy as np
import pytest
from scipy import stats

import ltifdi as fdi

HOURS = np.array([-1, 0, 1e-12, 1, 1000, 1e4])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (fdi.Exponential(1000), stats.expon(scale=1000)),
        (fdi.Exponential.from_rate(1e-9), stats.expon(scale=1e9)),
        (fdi.Weibull(1000, 2.5), stats.weibull_min(2.5, scale=1000)),
        (fdi.Weibull(50, 0.5), stats.weibull_min(0.5, scale=50)),
    ],
)
@pytest.mark.parametrize("method", ["cdf", "sf", "logsf"])
def test_lifetimes_match_scipy_in_both_tails(ours, theirs, method):
    np.testing.assert_allclose(getattr(ours, method)(HOURS), getattr(theirs, method)(HOURS), 1e-12)


@pytest.mark.parametrize("probability", [0, 1e-20, 2.5e-3, 0.999])
def test_probability_per_window_comes_back(probability):
    lifetime = fdi.Exponential.from_probability(probability, duration=1800)
    assert lifetime.cdf(0.5) == pytest.approx(probability, rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fdi.Exponential(0), "mtbf_hours"),
        (lambda: fdi.Exponential("1000"), "mtbf_hours"),
        (lambda: fdi.Exponential.from_rate(-1), "per_hour"),
        (lambda: fdi.Exponential.from_probability(1), "below 1"),
        (lambda: fdi.Weibull(1000, np.nan), "shape"),
    ],
)
def test_bad_parameters_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_weibull_far_past_its_scale_has_failed_without_an_overflow():
    assert fdi.series(fdi.Weibull(1e-3, 200)).probability() == 1
