import control as ct
import numpy as np
import pytest
from scipy import stats

import ltifdi as fdi
from tests.detection.flight.flights import DOUBLET, commanded


@pytest.mark.parametrize(("level", "bias"), [(9.0, 0.0), (5.0, 0.0), (9e3, 0.0), (9.0, 3.0)])
def test_white_margin_has_a_closed_form(level, bias):
    margin = fdi.noise_margin(fdi.ar1(0.0, dt=0.01, bias=bias), level, 1e-9)
    tail = stats.norm.sf(np.array([level - bias, level + bias]) / margin).sum()
    assert 360_000 * tail == pytest.approx(1e-9, rel=1e-5, abs=0)


def test_chi_square_is_not_normalised_again():
    margin = fdi.noise_margin(ct.ss([], [], [], np.eye(2), dt=0.01), fdi.ChiSquare(90.0), 1e-9)
    assert margin == pytest.approx(np.sqrt(90 / stats.chi2.isf(1e-9 / 360_000, 2)), rel=1e-6)


def test_margin_undoes_a_known_loss_of_noise_in_a_manoeuvre_and_under_varying_noise():
    quiet, turn = commanded(0.9, 0.8), {"steps": 200, "inputs": DOUBLET}
    assert fdi.noise_margin(quiet, 7.5, 1.49434059e-6, **turn) == pytest.approx(1.25, rel=1e-6)
    varying = fdi.VaryingNoise(quiet, stats.lognorm(0.3), 2.0)
    assert fdi.noise_margin(varying, 20, 3.875e-6) == pytest.approx(1.25, rel=2e-4)


def test_margin_is_zero_or_infinite_where_the_noise_does_not_decide():
    assert fdi.noise_margin(fdi.ar1(0.0, dt=0.01, bias=6.0), 5.0, 1e-6) == 0
    assert fdi.noise_margin(fdi.Residual(commanded(0.5).sys, noise_cov=0), 5.0, 1e-6) == np.inf
