from itertools import pairwise

import control as ct
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.stats import norm

import ltifdi as fdi
from tests.detection.flight.flights import DOUBLET, ar1_paths, commanded, first_alarm
from tests.oracles import agrees_with_count

WHITE, LOGNORMAL = commanded(0.0), stats.lognorm(0.3)


def mean_over(law, function):
    """Integrate over the logarithm of the scale, in pieces so that no peak is missed."""
    low, high = law.support()
    edges = np.geomspace(max(low, 1e-3), min(high, 1e5), 17)
    return sum(
        quad(lambda s: law.pdf(s) * function(s), *ends, epsabs=0)[0] for ends in pairwise(edges)
    )


def stretch_alarm(per_sample, samples=200):
    return -np.expm1(samples * np.log1p(-per_sample))


@pytest.mark.parametrize(
    ("pole", "rule", "truth"),
    [(0.0, 20, 6.268e-6), (0.0, fdi.Consecutive(12, 5), 6.558e-10), (0.9, 20, 3.875e-6)],
)
@pytest.mark.parametrize(("method", "rtol"), [("auto", 0.01), ("sampling", 0.1)])
def test_reference_values_hold(pole, rule, truth, method, rtol):
    noise = fdi.VaryingNoise(commanded(pole), LOGNORMAL, 2.0)
    result = fdi.false_alarm(noise, rule, method=method, rtol=rtol)
    assert result.lower <= truth <= result.upper <= result.guaranteed < 100 * truth
    assert result.upper - result.lower <= 2 * (1e-3 if method == "auto" else rtol) * truth


@pytest.mark.parametrize(
    ("law", "level"),
    [
        (stats.lognorm(0.01), 7.0),
        (stats.lognorm(1.0), 2000.0),
        (stats.uniform(0.5, 1.0), 12.0),
        (stats.rayleigh(), 40.0),
        (stats.pareto(8), 100.0),
        (stats.gamma(9, scale=1 / 9), 9.0),
    ],
)
def test_white_noise_agrees_with_quadrature_for_any_law(law, level):
    result = fdi.false_alarm(fdi.VaryingNoise(WHITE, law, 2.0), level, steps=1050)
    full, rest = (
        mean_over(law, lambda s, n=n: stretch_alarm(2 * norm.sf(level / s), n)) for n in (200, 50)
    )
    assert result.lower <= -np.expm1(5 * np.log1p(-full) + np.log1p(-rest)) <= result.upper
    assert result.upper <= 1.004 * result.lower


@pytest.mark.parametrize("top", [1.9, 1.93, 1.96, 1.99])
def test_interval_covers_the_jump_over_an_empty_bin(top):
    law = stats.rv_histogram(([60, 0, top], [1.0, 1.1, 1.9, 2.0]), density=False)
    result = fdi.false_alarm(fdi.VaryingNoise(WHITE, law, 2.0), 12.0, steps=200, rtol=0.05)
    truth = quad(lambda s: law.pdf(s) * stretch_alarm(2 * norm.sf(12 / s)), 1.9, 2, epsabs=0)[0]
    assert result.lower <= truth <= result.upper


def test_table_of_scales_is_exact_and_shows_which_cause_the_alarms():
    table = {0.0: 0.1, 1.0: 0.89, 1.2: 0.01}
    result = fdi.false_alarm(fdi.VaryingNoise(WHITE, table, 2.0), 5.5)
    masses = stretch_alarm(2 * norm.sf([5.5, 5.5 / 1.2])) * [0.89, 0.01]
    assert result.log_no_alarm == pytest.approx(1800 * np.log1p(-masses.sum()), rel=1e-6)
    assert result.scale_shares == pytest.approx(
        dict(zip([1.0, 1.2], masses / masses.sum(), strict=True))
    )


@pytest.mark.parametrize(
    ("law", "same"),
    [
        (stats.Uniform(a=1, b=2), stats.uniform(1, 1)),
        (stats.rv_histogram(([1], [1.0, 2.0])), stats.uniform(1, 1)),
        (stats.randint(1, 3), {1: 0.5, 2: 0.5}),
        (stats.rv_discrete(values=([1.5, 2], [0.3, 0.7])), {2: 0.7, 1.5: 0.3}),
    ],
)
def test_every_kind_of_scipy_law_is_read(law, same):
    first, second = (fdi.false_alarm(fdi.VaryingNoise(WHITE, x, 2.0), 14) for x in (law, same))
    assert first.probability == pytest.approx(second.probability, rel=1e-3, abs=0)


def test_only_the_named_noise_varies():
    sys = ct.ss([], [], [], [[1.0, 0.2]], dt=0.01, inputs=["sensor", "gust"])
    law = stats.lognorm(0.5)
    result = fdi.false_alarm(fdi.VaryingNoise(sys, law, 2.0, noise="gust"), 12.0, steps=200)
    truth = mean_over(law, lambda s: stretch_alarm(2 * norm.sf(12 / np.hypot(1, 0.2 * s))))
    assert result.lower <= truth <= result.upper


@pytest.mark.parametrize("noise", [None, [0, 1]])
def test_chi_square_keeps_its_design_covariance(noise):
    sys = ct.ss([], [], [], [[3.0, 0, 0], [0, 0.1, 0]], dt=0.01)
    varying = fdi.VaryingNoise(sys, {2.0: 1.0}, 2.0, noise=noise)
    result = fdi.false_alarm(varying, fdi.ChiSquare(200.0), steps=200)
    assert result.probability == pytest.approx(200 * stats.chi2.sf(50, 2), rel=1e-5, abs=0)


@pytest.mark.parametrize("inputs", [None, np.r_[np.zeros(100), DOUBLET / 3, np.zeros(300)]])
def test_varying_noise_agrees_with_plain_simulation(inputs):
    rng, paths, law = np.random.default_rng(3), 10_000, stats.lognorm(0.2)
    scales = np.repeat(law.rvs((3, paths), random_state=rng), 200, axis=0)
    samples = ar1_paths(0.3, paths, 600, rng, scales) + (0 if inputs is None else inputs[:, None])
    noise = fdi.VaryingNoise(commanded(0.3), law, 2.0)
    result = fdi.false_alarm(noise, fdi.Consecutive(3.2, 2), steps=600, inputs=inputs)
    assert agrees_with_count(result, first_alarm(samples, 3.2, 2) < np.inf)


@pytest.mark.parametrize("size", [4.0, 12.0])
def test_miss_is_averaged_over_the_scale(size):
    noise = fdi.VaryingNoise(WHITE, LOGNORMAL, 2.0)
    result = fdi.missed_detection(noise, 7.0, fdi.Fault(None, size), steps=10)
    truth = mean_over(
        LOGNORMAL, lambda s: (norm.cdf((7 - size) / s) - norm.cdf((-7 - size) / s)) ** 10
    )
    assert result.lower <= truth <= result.upper <= 1.004 * result.lower


def test_threshold_recovers_the_reference():
    noise = fdi.VaryingNoise(commanded(0.9), LOGNORMAL, 2.0)
    level = fdi.threshold_for(noise, 3.875e-6)
    assert level == pytest.approx(20, rel=2e-4)
    assert fdi.false_alarm(noise, level).upper <= 3.875e-6


@pytest.mark.parametrize(("pole", "rule"), [(0.0, fdi.Consecutive(1.0, 30)), (0.999, 8.0)])
def test_dwell_shorter_than_the_episode_warns(pole, rule):
    noise = fdi.VaryingNoise(commanded(pole), {1.0: 0.5, 1.3: 0.5}, 0.1)
    with pytest.warns(fdi.AccuracyWarning, match="dwell of 0.1 s"):
        fdi.false_alarm(noise, rule)


def test_short_dwell_warns_in_a_manoeuvre_too():
    noise = fdi.VaryingNoise(WHITE, {1.0: 0.5, 1.3: 0.5}, 0.04)
    with pytest.warns(fdi.AccuracyWarning, match="dwell of 0.04 s"):
        fdi.false_alarm(noise, fdi.Consecutive(2.0, 10), steps=24, inputs=DOUBLET)


@pytest.mark.parametrize(
    ("arguments", "noise", "error", "message"),
    [
        ((WHITE, stats.norm(1, 0.1), 2), None, ValueError, "can be negative"),
        ((WHITE, {-1: 0.5, 1: 0.5}, 2), None, ValueError, "must not be negative"),
        ((WHITE, {1: 0.5, 2: 0.4}, 2), None, ValueError, "add up to 0.9"),
        ((WHITE, stats.lognorm, 2), None, TypeError, "with its parameters"),
        ((WHITE, stats.lognorm(-1), 2), None, ValueError, "valid parameters"),
        ((WHITE, 1.5, 2), None, TypeError, "scale must be"),
        ((WHITE, LOGNORMAL, 0.001), None, ValueError, "less than one sample"),
        ((WHITE, LOGNORMAL, 2), "u", ValueError, "noise inputs are"),
        ((fdi.ar1(0.5), LOGNORMAL, 2), None, ValueError, "needs a sample time"),
        (
            (
                fdi.Residual(WHITE.sys + ct.ss(0.5, [[1, 0]], 1, 0, dt=0.01), initial_cov=0),
                LOGNORMAL,
                2,
            ),
            None,
            ValueError,
            "start stationary",
        ),
    ],
)
def test_bad_varying_noise_is_refused_with_its_cause(arguments, noise, error, message):
    with pytest.raises(error, match=message):
        fdi.VaryingNoise(*arguments, noise=noise)


def test_call_that_needs_one_noise_level_says_how_to_get_it():
    with pytest.raises(TypeError, match="at_scale"):
        fdi.product_bound(fdi.VaryingNoise(WHITE, LOGNORMAL, 2.0), 7.0, 2)


def test_simulate_draws_the_scale_of_the_named_noise_anew_after_each_dwell():
    sys = ct.ss([], [], [], [[1.0, 0.5]], dt=0.01)
    noise = fdi.VaryingNoise(sys, {1.0: 0.9, 3.0: 0.1}, 0.2, noise=1)
    runs = fdi.simulate(noise, 3.5, timepts=[0.59], paths=20_000)
    stretch = stretch_alarm(2 * norm.sf(3.5 / np.hypot(1, [0.5, 1.5])), 20) @ [0.9, 0.1]
    lower, upper = runs.interval("alarmed")
    assert lower[0] <= 1 - (1 - stretch) ** 3 <= upper[0]


def test_delay_size_and_counter_take_varying_noise():
    noise, step = fdi.VaryingNoise(WHITE, {1.0: 0.9, 2.0: 0.1}, 2.0), fdi.Fault(None, 1.0)

    def missed(size, steps, level=7.0):
        return norm.cdf((level - size) / np.array([1, 2])) ** np.c_[steps] @ [0.9, 0.1]

    delay = fdi.delay_response(noise, 7.0, step.scaled(9.0), steps=3)
    assert delay.missed == pytest.approx(missed(9.0, [1, 2, 3]), rel=1e-6)
    size = fdi.smallest_fault(noise, 7.0, step, 1e-8, steps=4).scale
    assert missed(size, [4]) == pytest.approx(1e-8, rel=1e-5, abs=0)
    design = fdi.design_counter(noise, fdi.Consecutive, step, 1e-6, deadline_steps=4, counts=[1])
    assert design.threshold == pytest.approx(2 * norm.isf(1e-6 / 72_000), rel=1e-6)
