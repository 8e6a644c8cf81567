import numpy as np

import ltifdi as fdi
from ltifdi.numerics.innovations import minimum_phase
from tests.oracles import hidden, unit_ar1


def test_minimum_phase_form_keeps_the_spectrum_and_loses_the_all_pass_factor():
    process = minimum_phase(fdi.Residual(hidden(unit_ar1(0.9), 6))._process)
    lags = np.arange(20)
    np.testing.assert_allclose(process.autocovariance(20)[:, 0, 0], 0.9**lags, rtol=1e-8)
    np.testing.assert_allclose(np.abs(process.D), np.sqrt(1 - 0.9**2), rtol=1e-8)
