import numpy as np
import pytest
from scipy import integrate, signal, stats

import ltifdi as fdi


def simulate(law, dwell, count, seed=0):
    rng = np.random.default_rng(seed)
    scales = np.repeat(law.rvs(count // dwell + 2, random_state=rng), dwell)[dwell // 3 :]
    return 5 + signal.lfilter([1], [1, -0.6], scales[:count] * rng.normal(size=count))


def test_law_and_dwell_of_the_noise_level_are_recovered():
    fit = fdi.fit_residual(simulate(stats.lognorm(0.5), 50, 20_000), dt=0.02, tails="varying")
    assert fit.ar[0] == pytest.approx(0.6, abs=0.03)
    assert fit.tails.loc["lognormal", "spread"] == pytest.approx(0.5, abs=0.05)
    assert fit.residual.dwell == pytest.approx(1.0, rel=0.25)
    assert fit.noise_std * fit.residual.scale.median() == pytest.approx(1, rel=0.08)
    assert (fit.check.consistent, fit.check.gaussian) == (True, False)
    assert fit.tails["gain"].idxmax() == "lognormal"
    assert (np.diff(np.log(fit.tails["1e-12"])) > np.log(2)).all()

    scale, level = fit.residual.scale, fit.tails.loc["lognormal", "1e-06"] / fit.residual.sys.std
    beyond = integrate.quad(lambda s: 2 * stats.norm.sf(level / s) * scale.pdf(s), 0.1, 50)[0]
    assert beyond == pytest.approx(1e-6, rel=1e-3)


def test_inverse_gamma_variance_is_recognised_and_gives_students_tail():
    values = simulate(stats.gengamma(3, -2), 20, 10_000)
    fit = fdi.fit_residual(values, dt=1, order=(1, 0), tails="varying", law="inverse-gamma")
    assert fit.tails["gain"].idxmax() == "inverse-gamma"
    freedom = 0.5 / fit.tails.loc["inverse-gamma", "spread"] ** 2
    assert freedom == pytest.approx(6, rel=0.25)
    student = stats.t(freedom, scale=fit.residual.sys.std * np.sqrt(1 - 2 / freedom))
    assert fit.tails.loc["inverse-gamma", "1e-09"] == pytest.approx(student.isf(5e-10), rel=1e-3)


def test_steady_noise_is_given_next_to_no_spread():
    fit = fdi.fit_residual(np.random.default_rng(0).normal(size=5000), dt=1, tails="varying")
    assert (fit.tails["spread"] < 0.05).all()
    assert fit.check.consistent


def test_true_varying_model_is_seldom_rejected_and_wrong_ones_are():
    law = stats.lognorm(0.5)
    logs = [simulate(law, 50, 3000, seed) for seed in range(25)]

    def consistent(log, pole=0.6, **options):
        model = fdi.VaryingNoise(fdi.ar1(pole, dt=1, bias=5, **options), law, 50)
        return fdi.check_fit(model, log).consistent

    assert sum(map(consistent, logs)) >= 24
    assert not consistent(logs[0], noise_std=2)
    assert not consistent(logs[0], pole=0.3)
