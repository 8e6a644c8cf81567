import control as ct
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

import ltifdi as fdi
from ltifdi.detection.response import combinations
from tests.detection.response.histories import (
    by_enumeration,
    markov_histories,
    metrics,
    onset_histories,
    scalar_outcomes,
)
from tests.oracles import scrambled

DT = 0.1
SYS = ct.ss(
    [[0.9, 0.3, 0], [-0.3, 0.9, 0], [0, 0, 0.99]],
    [[0.2, 0.3, 0], [0, 0, 0.1], [0.05, 0.01, -0.03]],
    [[1, 0, 1]],
    [[0.5, 1, 0]],
    dt=DT,
    inputs=["noise", "a", "b"],
)
RESIDUAL = fdi.Residual(SYS, faults=["a", "b"])
OFTEN, RARELY = fdi.Exponential(0.01), fdi.Exponential(1e7)
WEARING = fdi.Weibull(0.02, 2.5)
WHITE = fdi.ar1(0.0, dt=DT)


def expected(faults, last, outcomes, sys=SYS):
    histories = [
        (sys.find_input(fault.input), *markov_histories(fault, last))
        if isinstance(fault, fdi.MarkovFault)
        else (sys.find_input(fault.input), *onset_histories(fault, last, DT))
        for fault in faults
    ]
    return by_enumeration(sys, histories, outcomes)


def assert_within_stated_error(response, truth, index=-1):
    np.testing.assert_allclose(metrics(response, index), truth, rtol=response.error[index])
    np.testing.assert_allclose(response.tn + response.fp + response.fn + response.tp, 1, rtol=1e-14)


@pytest.fixture
def always_merge(monkeypatch):
    """Send problems that are small enough to enumerate through the engines for large ones."""
    monkeypatch.setattr(combinations, "are_few", lambda faults, laws: False)


PAIRS = {
    "steps": [fdi.Fault("a", 3.0, OFTEN), fdi.Fault("b", 2.0, OFTEN)],
    "rare and large": [fdi.Fault("a", 14.0, RARELY), fdi.Fault("b", -1.0, RARELY)],
    "wear-out": [fdi.Fault("a", 3.0, WEARING), fdi.Fault("b", 2.0, stats.lognorm(1, scale=0.01))],
    "opposed ramps": [fdi.Fault.ramp("a", 4.0, OFTEN), fdi.Fault.ramp("a", -5.0, WEARING)],
    "wave": [fdi.Fault.sinusoid("a", 3.0, 0.37, OFTEN), fdi.Fault("b", 2.0, RARELY)],
    "pulses": [fdi.Fault("a", [0, 0, 5, 9, 0], OFTEN), fdi.Fault("b", [4] * 50 + [0], WEARING)],
    "certain": [fdi.Fault("a", 3.0, stats.uniform(0.001, 0.002)), fdi.Fault("b", 2.0, OFTEN)],
}


@pytest.mark.parametrize("last", [12, 500])
@pytest.mark.parametrize("case", PAIRS)
def test_joint_faults_match_the_sum_over_histories(case, last):
    response = fdi.detection_response(RESIDUAL, 4.0, PAIRS[case], DT * np.arange(last + 1))
    for sample in (last // 3, last):
        truth = expected(PAIRS[case], sample, scalar_outcomes(RESIDUAL.std, -4, 4))
        assert_within_stated_error(response, truth, sample)


@pytest.mark.parametrize(("lower", "upper"), [(-np.inf, 3.0), (-2.0, 9.0), (1.0, 1.0001)])
def test_three_faults_with_unequal_limits(lower, upper, always_merge):
    faults = [*PAIRS["opposed ramps"], fdi.Fault("b", 9.0, OFTEN)]
    response = fdi.detection_response(RESIDUAL, fdi.Limits(lower, upper), faults, [6.0])
    truth = expected(faults, 60, scalar_outcomes(RESIDUAL.std, lower, upper))
    assert_within_stated_error(response, truth)


@pytest.mark.parametrize("size", [12.0, 24.0])
def test_tiny_probabilities_keep_their_relative_accuracy(size, always_merge):
    faults = [fdi.Fault("a", size, RARELY), fdi.Fault("a", size, WEARING)]
    response = fdi.detection_response(RESIDUAL, 7.0, faults, [30.0])
    truth = expected(faults, 300, scalar_outcomes(RESIDUAL.std, -7, 7))
    assert truth[1] < 1e-12
    assert truth[2] < 1e-9
    assert_within_stated_error(response, truth)
    assert response.p_miss[0] == pytest.approx(truth[2] / truth[2:].sum(), rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(20))
def test_stated_error_holds_on_random_problems(seed, always_merge):
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.standard_normal((rows, 3)) for rows in (3, 3, 1, 1))
    A *= rng.choice([0.5, 0.9, 0.995]) / np.abs(np.linalg.eigvals(A)).max()
    residual = fdi.Residual(ct.ss(A, B / 5, C, D, dt=DT, inputs=SYS.input_labels), faults=[1, 2])
    sizes = residual.std * rng.choice([-1, 1], 2) * 10 ** rng.uniform(0, 1.5, 2)
    faults = [
        fdi.Fault(
            "a", sizes[0] * rng.normal(1, 0.1, 30), fdi.Exponential(10 ** rng.uniform(-3, 6))
        ),
        fdi.Fault.ramp("b", sizes[1] / 10, fdi.Weibull(10 ** rng.uniform(-2, 2), 2)),
    ]
    limit = residual.std * rng.uniform(1, 12)
    truth = expected(faults, 100, scalar_outcomes(residual.std, -limit, limit), residual.sys)
    assert_within_stated_error(fdi.detection_response(residual, limit, faults, [10.0]), truth)


def test_many_faults_match_the_binomial_sum():
    lifetime = fdi.Exponential(5.0)
    response = fdi.detection_response(WHITE, 4.0, [fdi.Fault("fault", 0.7, lifetime)] * 25)
    failed = np.arange(1, 26)
    silent = stats.norm.cdf(4 - 0.7 * failed) - stats.norm.cdf(-4 - 0.7 * failed)
    truth = stats.binom.pmf(failed, 25, lifetime.cdf(1.0)) @ silent
    assert response.fn[-1] == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize("last", [10, 400])
def test_random_sizes_mix_the_results_of_each_size(last):
    sizes, shares, other = [-3.0, [1, 2, 6], 0.0], [0.2, 0.7, 0.1], fdi.Fault("b", 2.0, OFTEN)
    faults = [fdi.RandomFault("a", sizes, shares, WEARING), other]
    outcomes = scalar_outcomes(RESIDUAL.std, -4, 4)
    each = [expected([fdi.Fault("a", size, WEARING), other], last, outcomes) for size in sizes]
    response = fdi.detection_response(RESIDUAL, 4.0, faults, last * DT)
    assert_within_stated_error(response, np.dot(shares, each))


CHAINS = [
    fdi.MarkovFault("a", [0, 4], [[0.9, 0.1], [0.3, 0.7]]),
    fdi.MarkovFault("a", [0, 9], [[1 - 1e-12, 1e-12], [1e-3, 0.999]]),
    fdi.MarkovFault("b", [0, 9, -5], [[0.8, 0.1, 0.1], [0.2, 0.8, 0], [0.01, 0.5, 0.49]]),
]


@pytest.mark.parametrize("merge", [False, True])
@pytest.mark.parametrize("chain", CHAINS)
def test_markov_faults_match_the_sum_over_histories(chain, merge, request):
    if merge:
        request.getfixturevalue("always_merge")
    faults = [chain, fdi.Fault("b", 2.0, OFTEN)]
    response = fdi.detection_response(RESIDUAL, 5.0, faults, [0.3, 0.8])
    for index, sample in enumerate((3, 8)):
        truth = expected(faults, sample, scalar_outcomes(RESIDUAL.std, -5, 5))
        assert_within_stated_error(response, truth, index)


def test_chain_that_never_recovers_is_an_exponential_fault():
    chain = fdi.MarkovFault.intermittent("a", 3.0, mtbf_hours=2.0, mean_duration=np.inf)
    times = [0.1, 50, 3600]
    merged = fdi.detection_response(RESIDUAL, 4.0, chain, times)
    plain = fdi.detection_response(RESIDUAL, 4.0, fdi.Fault("a", 3.0, fdi.Exponential(2)), times)
    for index in range(3):
        assert_within_stated_error(merged, metrics(plain, index), index)


def test_intermittent_fault_has_the_two_state_availability():
    chain = fdi.MarkovFault.intermittent("fault", 5.0, mtbf_hours=1000, mean_duration=600)
    response = fdi.detection_response(WHITE, 3.0, chain)
    present = 1e-3 / 6.001 * -np.expm1(-6.001 * response.time / 3600)
    np.testing.assert_allclose(response.fn + response.tp, present, rtol=1e-9)
    np.testing.assert_allclose(response.p_miss[1:], stats.norm.cdf(-2), rtol=1e-9)


@pytest.mark.parametrize("last", [1, 7, 300])
def test_known_input_initial_state_and_threshold_follow_the_recursions(last):
    sys = ct.ss(SYS.A, np.hstack([SYS.B, [[0], [0.2], [0]]]), SYS.C, [[0.01, 1, 0, 0.3]], dt=DT)
    sys.set_inputs(["noise", "a", "b", "u"])
    state, covariance = np.array([1.0, -2, 0.5]), np.diag([0, 0.01, 0])
    residual = fdi.Residual(
        sys, faults=["a", "b"], known="u", bias=0.2, initial_mean=state, initial_cov=covariance
    )
    for sample in range(last):
        state = sys.A @ state + sys.B[:, 3] * np.cos(sample * DT)
        covariance = sys.A @ covariance @ sys.A.T + np.outer(sys.B[:, 0], sys.B[:, 0])
    mean = (sys.C @ state)[0] + 0.3 * np.cos(last * DT) + 0.2
    std = np.sqrt((sys.C @ covariance @ sys.C.T)[0, 0] + 1e-4)
    limit = 2 + last * DT / 10
    truth = expected(PAIRS["steps"], last, scalar_outcomes(std, -limit, limit, mean))

    times = DT * np.arange(301)
    for rule, inputs, timepts in (
        (lambda time: 2 + time / 10, {"u": np.cos}, times),
        (2 + times / 10, np.cos(times), [last * DT]),
        ([limit, 9.0], np.cos, [last * DT, 0]),
    ):
        response = fdi.detection_response(residual, rule, PAIRS["steps"], timepts, inputs=inputs)
        assert_within_stated_error(response, truth, last if len(timepts) > 2 else 0)


@pytest.mark.parametrize("start", ["zero", "stationary"])
def test_filter_rule_equals_the_filtered_system(start):
    rule = fdi.Ewma(2.0, 0.2, start=start)
    sys = ct.ss(0.8, 0.2, 0.8, 0.2, dt=DT) * ct.ss([], [], [], [[1, 1]], dt=DT)
    sys.set_inputs(["noise", "fault"])
    faults = [fdi.Fault("fault", 3.0, OFTEN)]
    std = np.sqrt(0.2 / 1.8 * (1 - 0.64**6 * (start == "zero")))
    truth = expected(faults, 5, scalar_outcomes(std, -2, 2), sys)
    assert_within_stated_error(fdi.detection_response(WHITE, rule, faults, 0.5), truth)


def two_outputs(noise):
    sys = ct.ss(
        SYS.A,
        np.hstack([np.zeros((3, 2)), SYS.B[:, 1:]]),
        [[1, 0, 1], [0, 1, -0.5]],
        np.hstack([noise, [[1, 0], [0, 0.2]]]),
        dt=DT,
        inputs=["v1", "v2", "a", "b"],
    )
    return fdi.Residual(sys, faults=["a", "b"])


@pytest.mark.parametrize("case", ["steps", "wear-out", "pulses"])
def test_chi_square_matches_the_sum_over_histories(case):
    noise = np.array([[2.0, 0], [1, 1.5]])
    residual = two_outputs(noise)

    def outcomes(shifts):
        centre = np.sum(np.linalg.solve(noise, shifts.T) ** 2, axis=0)
        return stats.ncx2.cdf(20, 2, centre), stats.ncx2.sf(20, 2, centre)

    response = fdi.detection_response(residual, fdi.ChiSquare(20), PAIRS[case], 30.0)
    assert_within_stated_error(response, expected(PAIRS[case], 300, outcomes, residual.sys))


@pytest.mark.parametrize("outputs", [2, 7])
@pytest.mark.parametrize(("limit", "size"), [(30, 12), (30, 17), (30, 30), (900, 1), (900, 15)])
def test_chi_square_tails_match_mpmath(outputs, limit, size):
    sys = ct.ss([], [], [], np.hstack([np.eye(outputs), np.eye(outputs, 1)]), dt=DT)
    fault = fdi.Fault(outputs, size, OFTEN)
    residual = fdi.Residual(sys, faults=outputs)
    response = fdi.detection_response(residual, fdi.ChiSquare(limit), fault, [1.0])
    ends, half = (0, limit / 2) if limit < size**2 else (limit / 2, mpmath.inf), size**2 / 2
    truth = mpmath.fsum(
        mpmath.exp(-half + j * mpmath.log(half) - mpmath.loggamma(j + 1))
        * mpmath.gammainc(outputs / 2 + j, *ends, regularized=True)
        for j in range(400)
    )
    small = min(response.p_miss[0], response.p_detection[0])
    assert small == pytest.approx(float(truth), rel=1e-9, abs=0)


def test_limit_per_output_multiplies_for_independent_outputs():
    residual, faults = two_outputs(np.diag([1.0, 0.5])), [CHAINS[0], PAIRS["steps"][1]]

    def outcomes(shifts):
        first = scalar_outcomes(1.0, -7, 7)(shifts)
        second = scalar_outcomes(0.5, -4, 4)(shifts[:, 1:])
        return first[0] * second[0], first[1] + second[1] - first[1] * second[1]

    response = fdi.detection_response(residual, [7.0, 4.0], faults, 0.9)
    assert_within_stated_error(response, expected(faults, 9, outcomes, residual.sys))


@pytest.mark.parametrize("ball", [False, True])
@pytest.mark.parametrize("last", [6, 130])
def test_correlated_outputs_match_quadrature(ball, last):
    residual = two_outputs([[1.0, 0], [0.8, 0.5]])
    rule = fdi.ChiSquare(25, covariance=np.eye(2)) if ball else [5.0, 4.0]
    nodes, weights = np.polynomial.legendre.leggauss(100)
    first, across = 5 * np.sin(nodes * np.pi / 2), np.cos(nodes * np.pi / 2)
    weights, limit = weights * across * 5 * np.pi / 2, 5 * across if ball else 4.0

    def outcomes(shifts):
        noise = first - shifts[:, :1]
        density, second = weights * stats.norm.pdf(noise), shifts[:, 1:] + 0.8 * noise
        below, above = ndtr((-limit - second) / 0.5), ndtr((second - limit) / 0.5)
        outside = scalar_outcomes(1.0, -5, 5)(shifts)[1] + np.sum(density * (below + above), axis=1)
        return np.sum(density * (1 - below - above), axis=1), outside

    faults = [fdi.Fault("a", 1.5, OFTEN), fdi.Fault("b", 1.0, WEARING)]
    response = fdi.detection_response(residual, rule, faults, [last * DT])
    assert_within_stated_error(response, expected(faults, last, outcomes, residual.sys))


def test_chi_square_follows_the_start_up_covariance():
    sys = ct.ss(np.diag([0.5, 0.9]), np.eye(2), np.eye(2), 0, dt=DT)
    arguments = fdi.Residual(sys, initial_cov=0), fdi.ChiSquare(2.0), [], [0.1, 0.3]
    lower, upper = fdi.simulate(*arguments, paths=50_000).interval("fp")
    response = fdi.detection_response(*arguments)
    assert np.all((lower < response.fp) & (response.fp < upper))


def test_cut_combinations_are_in_the_stated_error(monkeypatch):
    monkeypatch.setattr(combinations, "MAX_COMBINATIONS", 3000)
    residual = two_outputs(np.eye(2))
    faults = [fdi.Fault(entry, 3.0, fdi.Exponential(0.1)) for entry in "aab"]

    def outcomes(shifts):
        centre = np.sum(shifts**2, axis=1)
        return stats.ncx2.cdf(20, 2, centre), stats.ncx2.sf(20, 2, centre)

    with pytest.warns(fdi.AccuracyWarning, match="work limit"):
        response = fdi.detection_response(residual, fdi.ChiSquare(20), faults, [6.0])
    assert 1e-6 < response.error[0] < 0.1
    assert_within_stated_error(response, expected(faults, 60, outcomes, residual.sys))


def test_without_noise_the_delay_is_exact():
    lag = fdi.Residual(ct.ss(0.5, 0.5, 1, 0, dt=DT), faults=0)
    response = fdi.detection_response(lag, 0.9, fdi.Fault(0, 1.0, OFTEN), [10.0])
    # The output passes 0.9 four samples after the onset.
    np.testing.assert_allclose(response.tp, OFTEN.cdf(9.6 / 3600), rtol=1e-12)
    assert response.fp == 0


def test_time_zero_and_no_faults_are_fault_free():
    start = fdi.detection_response(RESIDUAL, 2.0, PAIRS["steps"], [0])
    healthy = fdi.detection_response(RESIDUAL, 2.0, [])
    assert np.isnan(start.p_detection[0])
    assert healthy.time[-1] == 3600
    for response in (start, healthy):
        np.testing.assert_allclose(response.fp, 2 * stats.norm.sf(2 / RESIDUAL.std))
        assert not (response.fn + response.tp).any()


def test_infinite_threshold_never_alarms():
    response = fdi.detection_response(RESIDUAL, np.inf, PAIRS["steps"], 100.0)
    assert not (response.fp + response.tp).any()
    assert response.fn[-1] == pytest.approx(-np.expm1(-200 / 36))


def test_times_may_be_unordered_repeated_and_between_samples():
    every = fdi.detection_response(RESIDUAL, 4.0, PAIRS["wear-out"], DT * np.arange(3001))
    some = fdi.detection_response(RESIDUAL, 4.0, PAIRS["wear-out"], [30.0, 0.52, 30.0, 7.0])
    np.testing.assert_allclose(some.time, [30, 0.5, 30, 7])
    np.testing.assert_allclose(some.fn, every.fn[[300, 5, 300, 70]], rtol=2e-6)
    assert list(some.to_pandas()["fn"]) == list(some.fn)
    assert "p_detection" in repr(some)


@settings(max_examples=8)
@given(st.integers(0, 99), st.floats(-12, 12))
def test_coordinates_and_units_do_not_matter(seed, decades):
    unit = 10**decades
    changed = fdi.Residual(unit * scrambled(SYS, seed, decades=5), faults=[1, 2])
    faults = [fdi.Fault(1, 3.0, OFTEN), fdi.Fault(2, 2.0, OFTEN)]
    np.testing.assert_allclose(
        metrics(fdi.detection_response(changed, 4 * unit, faults, [50.0])),
        metrics(fdi.detection_response(RESIDUAL, 4, faults, [50.0])),
        rtol=2e-6,
    )


@pytest.mark.parametrize(
    ("rule", "name"),
    [
        (fdi.Consecutive(3.0, 2), "Consecutive"),
        (fdi.UpDownCounter(3.0, 4), "UpDownCounter"),
        (fdi.Ewma(fdi.MOutOfN(3.0, 2, 3), 0.5), "MOutOfN"),
        (fdi.Cusum(4.0, 0.5), "Cusum"),
    ],
)
def test_rules_with_memory_are_refused_by_name(rule, name):
    with pytest.raises(ValueError, match=f"cannot treat {name}"):
        fdi.detection_response(RESIDUAL, rule, [])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"faults": fdi.Fault("a", 1.0)}, "needs a lifetime"),
        ({"faults": fdi.Fault("c", 1.0, OFTEN)}, "no input 'c'"),
        ({"faults": [3.0]}, "faults must hold"),
        ({"timepts": [-1.0]}, "negative"),
        ({"timepts": [np.nan]}, "NaN"),
        ({"timepts": 1e9}, "above the limit"),
        ({"rule": [1.0, 2.0]}, "threshold has shape"),
        ({"rule": lambda time: 1 - time}, "must be positive"),
        ({"rule": [1.0, 2.0], "timepts": [1.0, 1.01]}, "two values"),
        ({"inputs": 1.0}, "no input as known"),
        ({"sys": fdi.Residual(SYS, known="b"), "inputs": {"a": 1}}, "known inputs are"),
        ({"sys": fdi.Residual(SYS, known="b"), "inputs": [1, 2]}, "each of the 51 samples"),
        ({"rtol": 1e-15}, "rtol must be at least"),
        ({"sys": fdi.ar1(0.5)}, "no sample time"),
        ({"sys": fdi.Residual(ct.ss(9, 1, 1, 0, dt=1e-3), initial_cov=1)}, "overflows"),
        (
            {"sys": ct.ss([], [], [], np.tri(4), dt=DT), "rule": [3] * 4},
            "limits on each output.*correlated",
        ),
        (
            {"sys": two_outputs(np.diag([1, 0])), "rule": fdi.ChiSquare(9, covariance=np.eye(2))},
            "ChiSquare.*singular",
        ),
        (
            {"sys": two_outputs(np.eye(2)), "rule": fdi.ChiSquare(9), "faults": CHAINS[0]},
            "MarkovFault on 'a'",
        ),
    ],
)
def test_bad_input_is_named(changes, message):
    arguments = {"sys": RESIDUAL, "rule": 3.0, "faults": [], "timepts": 5.0} | changes
    with pytest.raises((ValueError, TypeError), match=message):
        fdi.detection_response(**arguments)


@pytest.mark.parametrize("common", [0.0, 0.8])
def test_vote_matches_an_integral_over_the_common_noise(common):
    gains = np.column_stack([np.full(3, common), np.eye(3), [1, 1, 0]])
    residual = fdi.Residual(ct.ss([], [], [], gains, dt=DT), faults=4)
    fault = fdi.Fault(4, 15.0, fdi.Exponential(1.0))
    response = fdi.detection_response(residual, fdi.Vote(7.0, 2), fault, [10.0])
    shared = np.linspace(-20, 20, 4001)
    weights = stats.norm.pdf(shared) * 0.01
    out, in_ = (
        np.array([f(shift + common * shared) for shift in (0.0, 15.0)])
        for f in (lambda m: ndtr(m - 7) + ndtr(-7 - m), lambda m: ndtr(7 - m) - ndtr(-7 - m))
    )
    false_alarm = weights @ (3 * out[0] ** 2 * in_[0] + out[0] ** 3)
    miss = weights @ (in_[1] ** 2 + 2 * in_[1] * out[1] * in_[0])
    assert response.p_false_alarm == pytest.approx([false_alarm], rel=1e-6, abs=0)
    assert response.p_miss == pytest.approx([miss], rel=1e-6, abs=0)
