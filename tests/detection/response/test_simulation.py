from dataclasses import dataclass

import control as ct
import numpy as np
import pytest
from scipy import stats

import ltifdi as fdi

DT = 0.1
WHITE = fdi.ar1(0.0, dt=DT)
SOON = fdi.Exponential(0.002)


def assert_holds(simulation, name, truth):
    lower, upper = simulation.interval(name)
    assert np.all((lower <= truth) & (truth <= upper)), (name, lower, truth, upper)


def assert_agree(simulation, response):
    for name in ("tn", "fp", "fn", "tp", "p_detection", "p_false_alarm"):
        assert_holds(simulation, name, getattr(response, name))


def test_every_kind_of_fault_and_input_agrees_with_the_computed_metrics():
    sys = ct.ss([[0.8, 0.3], [-0.3, 0.8]], np.eye(2, 3) / 2, [[1, 1]], [[0.5, 0, 1]], dt=DT)
    residual = fdi.Residual(sys, faults=1, known=2, bias=0.3, initial_mean=[2, 0], initial_cov=0.1)
    faults = [
        fdi.MarkovFault.intermittent(1, 2.0, mtbf_hours=0.001, mean_duration=0.5),
        fdi.RandomFault(None, [-2, [0, 1, 3, 0]], [0.3, 0.7], fdi.Weibull(0.002, 2)),
        fdi.Fault.ramp(1, 0.5, SOON),
    ]
    arguments = residual, lambda time: 2.5 - time / 10, faults, [0.1, 6.0, 1.0]
    assert_agree(
        fdi.simulate(*arguments, inputs=np.sin, paths=40_000),
        fdi.detection_response(*arguments, inputs=np.sin),
    )


@pytest.mark.parametrize(
    "rule",
    [
        fdi.Limits(upper=1.0),
        fdi.ChiSquare(2.0),
        fdi.Ewma(0.4, 0.1),
        fdi.Ewma(0.4, 0.1, start="stationary"),
        fdi.MovingAverage(0.4, 30, start="stationary"),
        fdi.Ewma(fdi.MovingAverage(0.2, 4), 0.2, start="stationary"),
    ],
)
def test_rules_without_memory_agree_with_the_computed_metrics(rule):
    arguments = fdi.arma([0.5], dt=DT, bias=0.2), rule, fdi.Fault("fault", 1.0, SOON), [0.1, 2.0]
    assert_agree(fdi.simulate(*arguments, paths=20_000), fdi.detection_response(*arguments))


P = 2 * stats.norm.sf(1.0)


@pytest.mark.parametrize(
    ("rule", "samples", "truth"),
    [
        (1.0, 3, 1 - (1 - P) ** 3),
        (fdi.Consecutive(1.0, 2), 3, P**2 * (2 - P)),
        (fdi.MOutOfN(1.0, 2, 3), 3, stats.binom.sf(1, 3, P)),
        (fdi.UpDownCounter(1.0, 3, up=2), 3, stats.binom.sf(1, 3, P)),
        (fdi.Cusum(1.5, 0.5, head_start=1.0), 1, P),
    ],
)
def test_first_alarms_match_closed_forms(rule, samples, truth):
    simulation = fdi.simulate(WHITE, rule, timepts=[(samples - 1) * DT], paths=50_000)
    assert_holds(simulation, "alarmed", truth)


def test_a_counter_trips_at_the_right_sample_and_stays_tripped():
    quiet = fdi.arma(dt=DT, noise_std=0.0)
    fault = fdi.Fault("fault", [2, 2, 2, 0])
    simulation = fdi.simulate(quiet, fdi.Consecutive(1.0, 3), fault, 1.0, paths=1, onset=0.5)
    np.testing.assert_allclose([simulation.first_fault, simulation.first_alarm], [[0.5], [0.7]])
    assert simulation.residuals[0, 0].tolist() == [0] * 5 + [2] * 3 + [0] * 3
    assert simulation.to_pandas()["fp"].tolist() == [0] * 8 + [1] * 3


def test_several_outputs():
    sys = ct.ss([], [], [], [[1, 0], [3, 4]], dt=DT)
    ball = fdi.simulate(sys, fdi.ChiSquare(3.0), timepts=[0], paths=50_000)
    assert_holds(ball, "fp", np.exp(-1.5))
    box = fdi.simulate(sys, fdi.Limits(upper=[0, 0]), timepts=[0], paths=50_000)
    assert_holds(box, "tn", 0.25 + np.arcsin(0.6) / (2 * np.pi))


@pytest.mark.parametrize("dt", [0, DT])
def test_nonlinear_form_of_a_linear_system_has_its_metrics(dt):
    sys = ct.ss(0.7 if dt else -20, [[6, 10, 0]], 1, [[0.3, 0, 1]], dt=dt)
    roles = {"faults": 1, "known": 2, "dt": DT, "bias": 0.5, "noise_cov": 0.3}
    wrapped = ct.nlsys(
        lambda t, x, u, params: sys.A @ x + sys.B @ u,
        lambda t, x, u, params: sys.C @ x + sys.D @ u,
        states=1,
        inputs=3,
        outputs=1,
        dt=dt,
    )
    arguments = 1.5, fdi.Fault(1, 2.0, fdi.Exponential(2e-4)), [0.1, 0.5]
    nonlinear = fdi.NonlinearResidual(wrapped, vectorized=True, **roles)
    assert_agree(
        fdi.simulate(nonlinear, *arguments, inputs=0.2, paths=40_000),
        fdi.detection_response(fdi.Residual(sys, **roles), *arguments, inputs=0.2),
    )


def test_nonlinearity_is_simulated_and_vectorising_changes_nothing():
    sys = ct.nlsys(None, lambda t, x, u, params: np.exp(u) - 1, inputs=1, outputs=1, dt=DT)
    singly = fdi.simulate(sys, 1.0, timepts=[0], paths=5000)
    together = fdi.simulate(
        fdi.NonlinearResidual(sys, vectorized=True), 1.0, timepts=[0], paths=5000
    )
    assert_holds(singly, "fp", stats.norm.sf(np.log(2)))
    np.testing.assert_array_equal(singly.first_alarm, together.first_alarm)


def test_seed_fixes_the_paths():
    first, again, other = (fdi.simulate(WHITE, 2.0, timepts=1.0, rng=rng) for rng in (1, 1, 2))
    np.testing.assert_array_equal(first.residuals, again.residuals)
    assert not np.array_equal(first.residuals, other.residuals)


def test_interval_of_no_events_is_the_exact_one():
    lower, upper = fdi.simulate(WHITE, 40.0, timepts=[0], paths=100).interval("fp")
    assert (lower[0], upper[0]) == (0, pytest.approx(1 - 0.0005**0.01))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"paths": 0}, "paths must be"),
        ({"paths": 10**7, "timepts": None, "sys": fdi.ar1(0, dt=0.01)}, "above the limits"),
        ({"faults": fdi.Fault("fault", 1.0)}, "needs a lifetime"),
        ({"onset": -1.0}, "onset must not be negative"),
        ({"sys": fdi.Residual(ct.ss(99, 1, 1, 0, dt=1e-3), initial_cov=1)}, "unstable"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        fdi.simulate(**{"sys": WHITE, "rule": 3.0, "timepts": 1.0} | changes)


def test_an_onset_that_would_start_no_fault_is_refused():
    fault = fdi.Fault("fault", 6.0, fdi.Exponential(1000))
    with pytest.raises(ValueError, match="start at random"):
        fdi.simulate(fdi.ar1(0.0, dt=0.1), 5.0, fault, [1.0], onset=0.0)


def test_a_complex_threshold_schedule_is_refused():
    with pytest.raises(ValueError, match="complex"):
        fdi.simulate(fdi.ar1(0.0, dt=0.1), np.array([3, 1 + 4j]), timepts=[0.1])


@dataclass(frozen=True)
class Geometric(fdi.SampleRule):
    """Alarms when a product, which must stay positive, has doubled twice."""

    def start(self, paths):
        return np.ones((paths, 1))

    def step(self, memory, samples):
        memory = np.exp(np.log(memory) + np.log(2) * (np.abs(samples) > self.threshold))
        return memory, memory[:, 0] > 3


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("outputs", "rule", "share"),
    [
        (1, Geometric(1.0), 1),
        (1, fdi.OscillationCounter(1.0, 2, 1), 1 / 2),
        (2, fdi.Consecutive(fdi.Vote(1.0, 2), 2), (2 * stats.norm.sf(1)) ** 2),
    ],
)
def test_rules_with_sides_votes_or_their_own_memory_are_simulated(outputs, rule, share):
    white = ct.ss([], [], [], np.eye(outputs), dt=1)
    lower, upper = fdi.simulate(white, rule, timepts=[1, 5], paths=40_000).interval("alarmed")
    assert lower[0] < share * (2 * stats.norm.sf(1)) ** 2 < upper[0]
