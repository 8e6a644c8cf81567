import control as ct
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ltifdi as fdi
from tests.synthesis.plants import RIG, ROLES, changed, model

SENSORS = ["sensor_a", "sensor_b", "sensor_c"]


def triple(variance=0.5, names="abc"):
    """Three sensors of one unknown signal: each residual is the difference of two."""
    sys = ct.ss([], [], [], np.ones((3, 1)), dt=0.1, inputs="x", outputs=list(names))
    return fdi.Plant(sys, unknown="x", faults=[f"sensor_{y}" for y in names], sensor_cov=variance)


def test_default_bank_isolates_all_that_can_be_isolated():
    sys = ct.ss([], [], [], [[1, 2, 0, 1, 0], [0, 0, 1, 1, 0], [0, 0, 0, 0, 0]], dt=1)
    bank = fdi.design_bank(fdi.Plant(sys, faults=range(5), sensor_cov=1.0))
    assert bank.signatures.astype(int).to_numpy().tolist() == [
        [0, 0, 1, 1, 0],
        [1, 1, 0, 1, 0],
        [1, 1, 1, 0, 0],
    ]
    assert "Cannot be detected: u[4]. Cannot be told apart: u[0], u[1]." in repr(bank)
    steps = dict.fromkeys(bank.plant.faults, 100.0)
    assert (
        bank.confusion(fdi.ChiSquare(50), steps, 2).probability.loc["u[1]", "u[0] or u[1]"] > 0.99
    )
    roles = [part.role for part in bank.components(fdi.ChiSquare(50), steps, 1e-4, 2)]
    assert roles == ["not covered"] * 2 + ["monitored"] * 2 + ["not covered"]


def test_signatures_are_matched_by_label_and_checked():
    table = fdi.fault_signatures(triple())
    np.testing.assert_array_equal(fdi.design_bank(triple(), table.iloc[:, ::-1]).signatures, table)
    with pytest.raises(ValueError, match=r"Signature 1: The fault 'sensor_a' cannot be detected"):
        fdi.design_bank(triple(), [[1, 1, 1], [1, 0, 0]])
    for bad in ([[1, 1]], [[1, 2, 0]], [], "110", table.rename(columns=str.upper)):
        with pytest.raises(ValueError, match="signatures"):
            fdi.design_bank(triple(), bad)


def test_confusion_counts_the_shared_noise_as_a_plain_simulation_does():
    bank, sizes = fdi.design_bank(fdi.Plant(RIG, **ROLES)), {"sensor_level": 2.0}
    rules = [fdi.ChiSquare(7.0), fdi.Consecutive(fdi.ChiSquare(3.0), 2), fdi.ChiSquare(7.0)]
    matrix = bank.confusion(rules, sizes, 3)
    rng, paths, alarms = np.random.default_rng(1), 100_000, []
    state, memories = np.zeros((3, paths)), [np.zeros((g.filter.nstates, paths)) for g in bank]
    for step in range(30):
        ripple = np.sqrt(0.5) * rng.standard_normal((1, paths))
        noise = np.sqrt(ROLES["sensor_cov"])[:, None] * rng.standard_normal((4, paths))
        measured = RIG.C @ state + RIG.D[:, 2:] @ ripple + noise + 2.0 * np.eye(4, 1) * (step >= 27)
        state, squares = RIG.A @ state + RIG.B[:, 2:] @ ripple, []
        for at, online in enumerate(generator.filter for generator in bank):
            squares.append(np.sum((online.C @ memories[at] + online.D[:, :4] @ measured) ** 2, 0))
            memories[at] = online.A @ memories[at] + online.B[:, :4] @ measured
        alarms.append(np.array(squares) > [[7], [3], [7]])
    first, second, third = alarms[27:]
    latched = first | second | third
    latched[1] = second[1] & (first[1] | third[1])
    patterns = bank.signatures.assign(**{"(no alarm)": False})
    for name, pattern in patterns.items():
        share = (pattern.to_numpy() == latched.T).all(axis=1).mean()
        lower, upper = (
            matrix.lower.loc["sensor_level", name],
            matrix.upper.loc["sensor_level", name],
        )
        assert lower - 0.004 < share < upper + 0.004
        assert upper - lower < 0.03
    assert matrix.outcomes.loc["sensor_level"].sum() == pytest.approx(1, abs=0.01)


def test_tiny_outcomes_are_bounded_by_each_residual_alone():
    matrix = fdi.design_bank(triple()).confusion(7.0, [fdi.Fault("sensor_a", 14.0)], deadline=0.1)
    tail, row = stats.norm.sf(7), matrix.upper.loc["sensor_a"]
    # Either of two residuals may stay silent, and the blind one may alarm on either side.
    assert row["(no match)"] == pytest.approx(4 * tail, rel=1e-5, abs=0)
    assert row["(no alarm)"] == pytest.approx(tail, rel=1e-5, abs=0)
    assert 0 < matrix.lower.loc["sensor_a", "sensor_a"] <= 1 - 3.9 * tail


def test_a_negligible_miss_on_a_correlated_residual_is_bounded_by_single_samples():
    bank = fdi.design_bank(fdi.Plant(RIG, **ROLES), [[True] * 3], poles=0.5)
    residual, rule = bank.residuals[0], fdi.Consecutive(4.0, 2)
    means = np.abs(ct.step_response(residual.sys[0, "sensor_level"], [0, 0.1]).outputs)
    upper = bank.confusion(rule, {"sensor_level": 14 / means.min()}, 2).upper
    assert upper.loc["sensor_level", "(no alarm)"] == pytest.approx(2 * stats.norm.sf(10), 1e-6, 0)


def test_components_bound_the_system_failure():
    bank, p = fdi.design_bank(triple()), 1e-5
    parts = bank.components(6.0, dict.fromkeys(SENSORS, 10.0), p, 1)
    unnamed, alarm = 2 * stats.norm.sf(4) + 2 * stats.norm.sf(6), 3 * 36_000 * 2 * stats.norm.sf(6)
    # A false alarm must come before the failure, which is on average in the middle of the hour.
    expected = 3 * p**2 + 3 * p * (unnamed + alarm / 2)
    assert fdi.ftc_reliability(parts).probability == pytest.approx(expected, rel=2e-3)


def test_on_another_plant_a_chi_square_keeps_the_design_covariance():
    bank = fdi.design_bank(triple())
    louder = bank.on(triple(2.0)).components(fdi.ChiSquare(100.0), {"sensor_a": 20.0}, 1e-4, 1)
    same = bank.components(5.0, {"sensor_a": 10.0}, 1e-4, 1)
    assert louder[0].monitor.false_alarm == pytest.approx(same[0].monitor.false_alarm, rel=1e-6)
    assert louder[0].monitor.missed_detection == pytest.approx(stats.norm.sf(5), rel=1e-5)


def test_smallest_faults_have_their_closed_forms():
    table = fdi.design_bank(triple()).smallest_faults(1e-3, 1, rules=6.0).loc["sensor_b"]
    quantile, visibility = stats.norm.isf, np.sqrt(4 / 3)
    limit = (quantile(6 * stats.norm.sf(6)) + quantile(1e-3)) / visibility
    expected = [visibility, limit, 6 + quantile(1e-3), 6 + quantile(5e-4)]
    np.testing.assert_allclose(table, expected, rtol=1e-5)


def test_bad_arguments_are_refused_by_cause():
    bank, steps = fdi.design_bank(triple()), {"sensor_a": 1.0}
    for call, cause in [
        (lambda: bank.confusion([5.0, 5.0], steps, 1), "one for each residual"),
        (lambda: bank.confusion(5.0, {"sensor_d": 1.0}, 1), "no fault 'sensor_d'"),
        (lambda: bank.confusion(5.0, steps), "Give the deadline once"),
        (lambda: bank.components(5.0, steps, {"sensor_b": 1e-4}, 1), "one for each fault"),
        (lambda: bank.smallest_faults(1e-3, 1), "Give rules, or"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()


def test_plots_show_the_tables_and_keep_labels_as_text():
    bank = fdi.design_bank(triple(names=["$a^$", "b", "c"]))
    grid = bank.plot(4)
    assert [text.get_text() for text in grid.axes[0, 0].texts] == ["2"] * 6
    matrix = bank.confusion(7.0, pd.Series(20.0, bank.plant.faults), 1).plot()
    assert matrix.axes[0, 0].texts[0].get_text() == "1"
    for plot in (grid, matrix):
        plot.figure.canvas.draw()


@pytest.mark.parametrize(
    ("name", "known", "unknown", "sensors"),
    [
        ("b767_55", [0], [], [0]),
        ("j100_engine_30", [0, 1], [2], [0, 3]),
        ("l1011_4", [0], [1], [0, 3]),
        ("varga_aircraft_10", range(22), [22, 23, 24], [0, 3, 8]),
        ("varga_airdata_4", range(3), [3, 4], [1, 3]),
    ],
)
def test_real_plants_run_end_to_end(shared_data, name, known, unknown, sensors):
    sys, faults = model(shared_data, name), ["actuator_u[0]", *(f"sensor_y[{i}]" for i in sensors)]
    plant = fdi.Plant(sys, known=known, unknown=unknown, faults=faults, sensor_cov=1e-4, dt=0.02)
    bank = fdi.design_bank(plant)
    outputs = [generator.filter.noutputs for generator in bank]
    rules = [fdi.ChiSquare(stats.chi2.isf(1e-13, count)) for count in outputs]
    weakest = bank.visibility(20).where(bank.signatures).min()
    parts = bank.components(rules, 100 / weakest, 1e-4, 20)
    pairs = len(faults) * (len(faults) - 1) / 2
    assert fdi.ftc_reliability(parts).probability == pytest.approx(pairs * 1e-8, rel=0.01)
    again = bank.on(changed(sys))
    np.testing.assert_allclose(again.visibility(20), bank.visibility(20), rtol=1e-5, atol=1e-6)
