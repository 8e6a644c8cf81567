import pickle

import control as ct
import numpy as np
import pytest
from scipy.stats import norm

import ltifdi as fdi
from ltifdi.faulttree import Event, FaultTree
from ltifdi.reliability.triplex.trips import Trips
from tests.reliability.voters import LIFE, plain_flights, steps, triplex, white

CORRELATED = np.array([[1, 0, 0], [0.6, 0.8, 0], [0.3, -0.4, 1.5]])
WINDOW = 100
OFTEN = fdi.Exponential.from_probability(0.3, duration=1.0)


def two_of_three(q):
    return 3 * q**2 - 2 * q**3


def close(value, rel):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize(
    ("threshold", "common", "nuisance"), [(7.0, 0.0, 2.52723099e-3), (8.5, 5.0, 7.71345514e-7)]
)
def test_nuisance_matches_the_reference_with_or_without_common_noise(threshold, common, nuisance):
    gusts = ct.ss(0.9, [[1, 0, 0, 0]], np.full((3, 1), common), np.eye(4)[1:], dt=0.01)
    result = triplex(threshold, sensors=gusts)
    assert result.nuisance == close(nuisance, 1e-8)
    assert result.method == "markov"


@pytest.mark.parametrize("life", [LIFE, fdi.Weibull(2.0, 0.7)])
def test_perfect_monitors_give_two_of_three_as_loss_and_blind_ones_as_misleading(life):
    expected = two_of_three(life.cdf(1.0))
    perfect, blind = triplex(20.0, 100.0, life), triplex(1e3, 1.0, life)
    assert perfect.probability == close(expected, 1e-9) == blind.misleading
    assert perfect.loss == close(expected, 1e-5)
    assert blind.loss == 0
    assert perfect.hardware == close(expected, 1e-12)


def test_two_like_faults_mislead_while_the_first_is_still_being_counted():
    # The second comes in the same sample as the first, or in one of the next four, and then
    # outvotes the healthy channel. Opposite faults disagree, and the function is given up.
    q, rule = LIFE.cdf(1.0), fdi.Consecutive(20.0, 5)
    assert triplex(rule, 100.0).misleading == close(3 * q**2 * 9 / 360_000, 5e-3)
    assert triplex(rule, [100.0, -100.0, 300.0]).misleading == 0


def test_the_time_latent_is_the_mean_wait_for_a_run_of_miscompares():
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    p = norm.sf(8.0 - 9.0 - nodes) ** 2 @ weights / weights.sum()
    hazard = Trips(triplex(fdi.Consecutive(8.0, 5), 9.0)._triplex).detection[0]
    waits = np.exp(-hazard.table(np.arange(2000))).sum(axis=1)
    assert waits == close((p**-5 - 1) / (1 - p), 1e-5)


def test_a_fault_below_the_threshold_is_missed_by_the_pair_that_is_left():
    # The first fault is removed within a few samples. The second is then missed for ten.
    miss = (norm.cdf(2 / 2**0.5) - norm.cdf(-26 / 2**0.5)) ** 10
    result = triplex(14.0, 12.0, deadline=10)
    assert result.misleading == close(two_of_three(LIFE.cdf(1.0)) * miss, 1e-3)


def test_a_slow_drift_lies_latent_until_it_nears_the_threshold():
    # Independent errors: given the drifting channel's own, its two differences are independent.
    ages, (nodes, weights) = np.arange(1, 60_000, 10), np.polynomial.hermite_e.hermegauss(80)
    beyond = norm.sf(9.0 - 2e-4 * ages[:, None] - nodes) ** 2 @ weights / weights.sum()
    hazard = 10 * np.cumsum(beyond)
    exposed = np.gradient(-np.expm1(-hazard)) @ (360_000 - ages) ** 2 / (2 * 360_000)
    # Only after its removal does a false trip of the healthy pair end the function.
    expected = 3 * 1e-4 * exposed * 2 * norm.sf(9.0 / 2**0.5)
    drifts = [fdi.Fault.ramp(None, 0.02)] * 3
    result = fdi.triplex_reliability(white(), 9.0, drifts, [1e-4] * 3, 20)
    assert result.terms["false alarm"] == close(expected, 0.01)


def test_false_trips_of_a_pair_add_to_the_loss():
    # After one failure, at a uniform time, the other two run for half the window.
    q, hazard = 1e-6, 360_000 * 2 * norm.sf(8.5 / 2**0.5)
    result = triplex(8.5, 100.0, life=q)
    assert result.terms["false alarm"] == close(
        (3 * q + result.nuisance) * hazard / 2 + result.nuisance * q, 2e-3
    )
    assert sum(result.terms.values()) == close(result.probability, 1e-12)


def test_a_common_cause_that_shifts_all_channels_alike_misleads():
    q, beta = 1e-5, 0.05
    result = triplex(20.0, 100.0, life=q, common_cause=beta)
    assert result.misleading == close(beta * q, 1e-4)
    assert result.loss == close(two_of_three((1 - beta) * q), 1e-4)
    assert result.outcomes["loss"].upper < 1.01 * result.loss
    unlike = triplex(20.0, [100.0, -100.0, 300.0], life=q, common_cause=beta)
    assert unlike.loss == close(result.probability, 1e-9)


def test_a_channel_of_several_parts_fails_by_any_of_them():
    seen, unseen = steps(100.0)[0], steps(1e-3)[0]
    result = fdi.triplex_reliability(
        white(), 20.0, [seen, seen, [seen, unseen]], [1e-4, 1e-4, [1e-4, 3e-4]], 20
    )
    # With the unseen fault in one of the last two channels, nothing trips.
    assert result.misleading == close(2 * 1e-4 * 3e-4, 1e-3)
    assert result.loss == close(3e-8, 1e-3)


@pytest.mark.parametrize(
    ("threshold", "count", "sizes", "ramp", "beta"),
    [
        (4.5, 1, (4, 3, 5), False, 0.0),
        (2.8, 3, (4, 5, -2), False, 0.2),
        (3.5, 2, (0.3, 0.2, 0.3), True, 0.0),
    ],
)
def test_correlated_channels_agree_with_plain_simulation(threshold, count, sizes, ramp, beta):
    rng, runs = np.random.default_rng(0), 20_000
    faults = [fdi.Fault.ramp(None, 100 * size) for size in sizes] if ramp else steps(*sizes)
    rule, sensors = fdi.Consecutive(threshold, count), white(CORRELATED)
    result = fdi.triplex_reliability(
        sensors, rule, faults, [OFTEN] * 3, 8, duration=1.0, common_cause=beta, rtol=0.05
    )
    lives = rng.exponential(WINDOW / -np.log(0.7), (4, runs))
    onsets = np.ceil(np.minimum(lives[:3] / (1 - beta), lives[3] / max(beta, 1e-30)))
    flights = plain_flights(
        sensors, threshold, count, lambda i, age: sizes[i] * age**ramp, onsets, WINDOW, 8, rng
    )
    for value, happened in zip((result.loss, result.misleading), flights, strict=True):
        assert value == pytest.approx(happened.mean(), abs=3.3 * happened.std() / runs**0.5)
    check = fdi.simulate_reliability(result, runs=runs)
    assert check.agrees
    assert check.false_alarm == pytest.approx(result.terms["false alarm"], rel=0.1)


def test_an_analytical_channel_with_a_coloured_error_agrees_with_plain_simulation():
    rng, runs, sizes = np.random.default_rng(0), 20_000, (6, 6, 5)
    sensors = ct.ss(0.8, [[0, 0, 0.6]], [[0], [0], [1.3]], np.diag([1, 1, 0]), dt=0.01)
    lifetimes = [OFTEN, OFTEN, fdi.Exponential(OFTEN.mtbf_hours / 2)]
    result = fdi.triplex_reliability(
        sensors, fdi.Consecutive(3.0, 3), steps(*sizes), lifetimes, 8, duration=1.0, rtol=0.1
    )
    onsets = np.ceil(rng.exponential(WINDOW / -np.log(0.7), (3, runs)) / [[1], [1], [2]])
    flights = plain_flights(sensors, 3.0, 3, lambda i, _: sizes[i], onsets, WINDOW, 8, rng)
    assert result.method == "sampling"
    for name, happened in zip(("loss", "misleading"), flights, strict=True):
        outcome, error = result.outcomes[name], 3.3 * happened.std() / runs**0.5
        assert outcome.lower - error < happened.mean() < outcome.upper + error
        assert outcome.probability == pytest.approx(happened.mean(), rel=0.15)


def test_the_second_of_two_channels_can_fail_before_the_first_is_found():
    # One channel is off from the start. The others' ramps agree if they start within four samples.
    sensors = fdi.Residual(white(1e-3 * np.eye(3)), bias=[-1e3, 0, 0])
    ramps, lifetimes = [fdi.Fault.ramp(None, 100.0)] * 3, [0.0, 1e-2, 1e-2]
    result = fdi.triplex_reliability(sensors, 4.5, ramps, lifetimes, 8, rtol=0.05)
    assert result.misleading == close(1e-4 * 9 / 360_000, 0.1)


def test_simulation_tells_loss_from_misleading_output():
    design = triplex(20.0, 100.0, OFTEN, duration=1.0, deadline=5)
    blind = triplex(20.0, 1.0, OFTEN, duration=1.0, deadline=5)
    assert fdi.simulate_reliability(design, runs=2000).agrees
    object.__setattr__(design, "outcomes", blind.outcomes)
    assert not fdi.simulate_reliability(design, runs=2000).agrees


def test_simulation_of_a_rare_failure_is_refused_with_advice():
    with pytest.raises(ValueError, match="shorter lifetimes"):
        fdi.simulate_reliability(triplex(9.0))


def test_tuning_finds_the_lowest_threshold_at_which_false_trips_do_not_count():
    design = triplex(7.0, 9.0)
    best = fdi.optimal_threshold(design)
    assert best.probability == close(1.001 * design.hardware, 1e-5)
    assert best.design.rule.level == best.threshold
    sweep = fdi.threshold_sweep(design, [best.plateau[0], 12.0])
    assert sweep.probability[0] == close(1.1 * design.hardware, 1e-3)
    assert sweep.misleading[0] < best.design.misleading < sweep.misleading[1]
    assert sweep.to_pandas().loss.tolist() == pytest.approx(sweep.probability - sweep.misleading)
    sizes = fdi.fault_size_sweep(design, [9.0])
    assert sizes.misleading[0] == close(best.design.misleading, 1e-6)
    with pytest.raises(ValueError, match="Drop components"):
        fdi.threshold_sweep(design, [8.0], components="first")


def test_a_triplex_is_compared_by_loss_and_misleading_output():
    design = triplex(9.0, 4.0)
    comparison = fdi.compare_architectures({"simplex": LIFE, "triplex": design})
    row = comparison["triplex"]
    assert (row.components, row.dominant) == (3, "missed detection")
    assert (row.lower, row.upper) == (design.lower, design.upper)
    assert comparison.to_pandas().misleading["triplex"] == design.misleading
    assert f"{design.loss:.3e}" in repr(comparison)
    assert pickle.loads(pickle.dumps(design)) == design


def test_a_nuisance_budget_sets_the_threshold():
    result = triplex(1.0, nuisance=7.71345514e-7)
    assert result.rule.level == close(8.5, 2e-4)
    assert 0.99 * 7.71345514e-7 < result.outcomes["nuisance"].upper <= 7.71345514e-7


def test_an_outcome_is_an_event_of_a_fault_tree():
    misleading = triplex(9.0, 4.0).outcomes["misleading"]
    tree = FaultTree(Event("wrong altitude", misleading) & Event("terrain", 0.01))
    assert tree.probability() == close(0.01 * misleading.probability, 1e-12)
    top = tree.probability_interval()
    assert [top.lower, top.upper] == close([0.01 * misleading.lower, 0.01 * misleading.upper], 1e-9)


def test_a_deadline_in_seconds_is_the_same_in_samples():
    arguments = white(), 9.0, steps(9.0), [LIFE] * 3
    assert fdi.triplex_reliability(*arguments, deadline=0.2) == triplex(9.0, 9.0)


LABELLED = fdi.Residual(
    ct.ss([], [], [], np.hstack([np.eye(3)] * 2), dt=0.01, inputs=[*"xyz", *"abc"]), faults=[*"abc"]
)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"sensors": white(np.eye(2))}, "sensors must have three outputs.*has 2"),
        ({"sensors": white(dt=True)}, "sensors has no sample time"),
        (
            {"sensors": fdi.Residual(ct.ss(0.5, 1, [[1], [0], [0]], 0, dt=1), initial_cov=0)},
            "sensors must start stationary",
        ),
        ({"rule": [5.0, 5.0, 5.0]}, "rule must be one threshold"),
        ({"rule": fdi.Cusum(5.0, 1.0)}, "rule must be one threshold"),
        ({"rule": fdi.Ewma(5.0, 0.1)}, "put the filter in sensors"),
        ({"rule": fdi.OscillationCounter(5.0, 3, 10)}, "rule must be one threshold"),
        ({"rule": fdi.Consecutive(fdi.Vote(5.0, 2), 3)}, "rule must be one threshold"),
        ({"faults": steps(1.0)[:2]}, "faults must have three entries"),
        ({"faults": steps(1.0)[0]}, "faults must be a list"),
        ({"faults": [1.0, 1.0, 1.0]}, r"faults\[0\] must be a Fault"),
        ({"faults": [fdi.Fault("d", 1.0)] * 3}, r"faults\[0\]: .*'d'"),
        (
            {"sensors": LABELLED, "faults": [fdi.Fault(x, 1.0) for x in "acb"]},
            r"faults\[1\] enters at 'c', which does not reach",
        ),
        (
            {"sensors": white(CORRELATED), "faults": [fdi.Fault(0, 1.0)] * 3},
            r"faults\[0\] enters at 0, which also sets the other two channels apart",
        ),
        ({"nuisance": 0.0}, "nuisance must lie"),
        ({"lifetimes": [LIFE, LIFE, 1000]}, r"lifetimes\[2\] as a number"),
        ({"lifetimes": [LIFE, [LIFE, LIFE], LIFE]}, r"lifetimes\[1\] has 2"),
        ({"deadline_steps": 0}, "deadline_steps must be"),
        ({"deadline": 1.0}, "either deadline_steps, or deadline"),
        ({"common_cause": 2}, "common_cause must lie"),
    ],
)
def test_bad_input_names_the_argument(change, complaint):
    arguments = {
        "sensors": white(),
        "rule": 9.0,
        "faults": steps(12.0),
        "lifetimes": [LIFE] * 3,
        "deadline_steps": 20,
    }
    with pytest.raises((TypeError, ValueError), match=complaint):
        fdi.triplex_reliability(**arguments | change)
