import mpmath
import numpy as np
import pytest

from ltifdi.numerics.gaussian.tails import log_between, log_outside, quantile_between


@pytest.mark.parametrize(
    ("lower", "upper"),
    [(-1, 1), (-9, 9), (30, 31), (-41, -40), (5, 5 + 1e-9), (-1e-12, 1e-12), (8, np.inf)],
)
def test_logs_match_mpmath(lower, upper):
    with mpmath.workdps(500):
        inside = mpmath.ncdf(upper) - mpmath.ncdf(lower)
        expected = [float(mpmath.log(inside)), float(mpmath.log(1 - inside))]
    assert log_between(lower, upper) == pytest.approx(expected[0], rel=1e-11, abs=0)
    assert log_outside(lower, upper) == pytest.approx(expected[1], rel=1e-11, abs=1e-15)


@pytest.mark.parametrize(("lower", "upper"), [(-1, 2), (30, np.inf), (-np.inf, -12)])
def test_quantile_splits_the_interval(lower, upper):
    quantile = quantile_between(lower, upper, 0.3)
    assert log_between(lower, quantile) - log_between(lower, upper) == pytest.approx(np.log(0.3))
