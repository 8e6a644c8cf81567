import control as ct
import numpy as np
import pytest
from scipy import stats

import ltifdi as fdi

WHITE = np.random.default_rng(0).normal(size=5000)


def episodes(sys, log, rule, **options):
    return fdi.check_fit(sys, log, rule=rule, effort=0.2, **options).tests.loc["episodes"]


def test_runs_of_white_noise_are_predicted_as_by_their_closed_form():
    test, beyond = (
        episodes(fdi.ar1(0.0, dt=1), WHITE, fdi.Consecutive(1.0, 3)),
        2 * stats.norm.sf(1),
    )
    assert test.predicted == pytest.approx(5000 * (1 - beyond) * beyond**3, rel=0.03)
    assert test.observed == len(fdi.replay(fdi.Consecutive(1.0, 3), WHITE).alarms)
    assert test.passed


def test_only_the_named_noise_varies_and_the_logged_output_is_used():
    sys = ct.ss([], [], [], [[5, 0], [1, 1]], dt=1)
    model = fdi.VaryingNoise(sys, {0.0: 0.8, 2.0: 0.2}, 100, noise=1)
    stds, shares = np.sqrt([1, 5]), np.array([0.8, 0.2])
    beyond = 2 * stats.norm.sf(2.5 / stds)
    check = fdi.check_fit(model, WHITE, output=1, rule=2.5, effort=0.2)
    predicted = check.tests["predicted"]
    assert predicted["episodes"] == pytest.approx(5000 * shares @ (beyond * (1 - beyond)), rel=0.06)
    assert predicted["deviation"] == pytest.approx(np.sqrt(1.8))


def test_episodes_that_the_model_cannot_explain_are_a_problem():
    values = WHITE.copy()
    values[100:1000].reshape(-1, 300)[:, :4] = [2.5, -2.5, -2.5, 2.5]
    model = fdi.ar1(0.0, dt=1)
    assert fdi.check_fit(model, values).consistent
    check = fdi.check_fit(model, values, rule=fdi.Consecutive(2.4, 4), effort=0.2)
    assert "number of episodes is 3" in check.problems[0]


@pytest.mark.filterwarnings("ignore:.*Uneven sampling")
def test_gyro_episodes_are_predicted_by_varying_noise_and_not_by_a_gaussian(shared_data):
    pytest.importorskip("pymavlink")
    path = shared_data / "flight/copter_sensors.bin"
    log = fdi.read_log(path, "IMU2.GyrX", minus="IMU3.GyrX", start=83.469, stop=231.442)
    gaussian, varying = fdi.fit_residual(log), fdi.fit_residual(log, tails="varying")
    mean, std = log.values.mean(), log.values.std()
    for level, count, seen in [(5, 1, 33), (2, 3, 32), (3, 3, 13), (2, 6, 8)]:
        rule = fdi.Consecutive(fdi.Limits(mean - level * std, mean + level * std), count)
        test = fdi.check_fit(varying, log, rule=rule).tests.loc["episodes"]
        assert test.observed == seen
        assert seen / 3 < test.predicted < 3 * seen
        assert episodes(gaussian, log, rule).predicted < seen / 30
