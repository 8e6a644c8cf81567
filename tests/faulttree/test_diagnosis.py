"""Examples 1 to 4 of Åslund and others, and what goes beyond them."""

import math
import warnings

import control as ct
import pytest

import ltifdi as fdi
from ltifdi.faulttree import Event, FaultTree
from tests.faulttree.oracles import chance, close_to

p1, p2, p3, p4, FA, MD = 0.1, 0.005, 0.01, 0.005, 0.02, 0.3
e1, e2, e3, e4, e5 = (Event(f"e{k}", p) for k, p in enumerate((p1, p2, p3, p4, 0.2), start=1))
ORIGINAL = FaultTree(e1 & (e2 | e3), name="system failure")
FIGURES = {"false_alarm": FA, "missed_detection": MD}
SWITCH_OVER = {"supervises": e2, "switches_off": ORIGINAL.top, "switches_on": e4}
WHITE = ct.ss([], [], [], [[1.0]], dt=0.01)


def assert_behaves_like(tree, system):
    """Compare with `system(failed, alarm)`, which says in plain Python whether the top occurs."""

    def fails(occurred):
        def alarm(test, faulty):
            return f"{test}_MD" not in occurred if faulty else f"{test}_FA" in occurred

        return system(lambda *names: any(name in occurred for name in names), alarm)

    assert tree.probability() == close_to(chance(fails, tree.events))


def test_example_1():
    assert ORIGINAL.probability() == close_to(p1 * (p2 + p3 - p2 * p3))


def test_example_2_is_the_left_side_of_eq_5():
    expected = (1 - p2) * (p4 - p1 * p3) * FA + p2 * (p1 - p4) * MD + p1 * (1 - p2) * p3 + p4 * p2
    assert ORIGINAL.with_diagnosis(**SWITCH_OVER, **FIGURES).probability() == close_to(expected)


def test_example_3():
    observer = Event("observer", 0.001)
    tree = ORIGINAL.with_diagnosis(
        supervises="e1", switches_off="e1", switches_on=e2 | observer, **FIGURES
    )
    undetected, alarm = p1 * MD, (1 - p1) * FA + p1 * (1 - MD)
    expected = p2 * (undetected + alarm) + (1 - p2) * p3 * (undetected + 0.001 * alarm)
    assert tree.probability() == close_to(expected)


def test_example_4():
    exact = ORIGINAL.with_diagnosis(**SWITCH_OVER, **FIGURES)
    result = exact.simplified()

    def figure_7(failed, alarm):
        missed = failed("e2") and failed("test_MD")
        original = failed("e1") and (missed or failed("e3"))
        return original or (alarm("test", failed("e2")) and failed("e4"))

    assert_behaves_like(result.tree, figure_7)
    # The two differ when sensors 1 and 3 fail during an alarm, with the backup working.
    alarm = (1 - p2) * FA + p2 * (1 - MD)
    assert result.error == close_to(p1 * p3 * alarm * (1 - p4), rel=1e-10)
    assert result.relative_error == close_to(result.error / exact.probability())


def test_simplification_of_two_tests_on_one_sensor():
    tree = FaultTree(e1 & e3)
    for name in "st":
        tree = tree.with_diagnosis(supervises=e1, switches_off=e1, name=name, **FIGURES)
    assert tree.probability() == close_to(p1 * p3 * MD**2)
    assert tree.simplified().probability == close_to(p1 * p3 * MD**2)


def test_simplification_needs_the_supervised_event_to_be_switched_off():
    with pytest.raises(ValueError, match="'test' supervises an event outside"):
        ORIGINAL.with_diagnosis(supervises=e2, switches_off=e1, **FIGURES).simplified()
    with pytest.raises(ValueError, match="No test"):
        ORIGINAL.simplified()


@pytest.mark.parametrize("order", [1, -1])
def test_two_tests_on_nested_parts_in_either_order(order):
    tests = [
        {"name": "inner", "supervises": e2, "switches_off": e3 | e2, "switches_on": e4},
        {"name": "outer", "supervises": e1, "switches_off": ORIGINAL.top, "switches_on": e5},
    ]
    tree = ORIGINAL
    for test in tests[::order]:
        tree = tree.with_diagnosis(**test, **FIGURES)

    def system(failed, alarm):
        pair = failed("e4") if alarm("inner", failed("e2")) else failed("e2", "e3")
        return failed("e5") if alarm("outer", failed("e1")) else failed("e1") and pair

    assert set(tree.tests) == {"inner", "outer"}
    assert_behaves_like(tree, system)


def test_second_test_supervises_the_backup():
    tree = FaultTree(e1).with_diagnosis(supervises=e1, switches_off=e1, switches_on=e4, **FIGURES)
    tree = tree.with_diagnosis(supervises=e4, switches_off=e4, switches_on=e5, name="b", **FIGURES)

    def system(failed, alarm):
        backup = failed("e5") if alarm("b", failed("e4")) else failed("e4")
        return backup if alarm("test", failed("e1")) else failed("e1")

    assert_behaves_like(tree, system)


def test_second_test_switches_off_the_extended_top_with_its_backup():
    first = ORIGINAL.with_diagnosis(**SWITCH_OVER, **FIGURES)
    test = {"supervises": e1, "switches_off": first.top, "switches_on": e5, "name": "b"}

    def system(failed, alarm):
        inner = failed("e4") if alarm("test", failed("e2")) else failed("e1") and failed("e2", "e3")
        return failed("e5") if alarm("b", failed("e1")) else inner

    assert_behaves_like(first.with_diagnosis(**test, **FIGURES), system)


def test_alarm_sees_failures_that_alarms_switch_off():
    tree = FaultTree(e1 & (e2 | e3).named("pair"))
    tree = tree.with_diagnosis(supervises="pair", switches_off=e2, switches_on=e4, **FIGURES)
    tree = tree.with_diagnosis(supervises=e1, switches_off=e3, name="b", **FIGURES)

    def system(failed, alarm):
        second = failed("e4") if alarm("test", failed("e2", "e3")) else failed("e2")
        return failed("e1") and (second or (failed("e3") and not alarm("b", failed("e1"))))

    assert_behaves_like(tree, system)
    assert "test_FA" in tree.with_top("pair").events


def test_alarm_switches_several_parts():
    tree = ORIGINAL.with_diagnosis(
        supervises=e2, switches_off=[e1, e2], switches_on={e1: e4, "e2": e5}, **FIGURES
    )

    def system(failed, alarm):
        first, second = ("e4", "e5") if alarm("test", failed("e2")) else ("e1", "e2")
        return failed(first) and failed(second, "e3")

    assert_behaves_like(tree, system)


def test_precaution_for_another_event_through_an_and_gate():
    tree = ORIGINAL.with_diagnosis(supervises=e1, switches_on=e4, at=e3, gate="and", **FIGURES)

    def system(failed, alarm):
        third = failed("e3") and alarm("test", failed("e1")) and failed("e4")
        return failed("e1") and (failed("e2") or third)

    assert_behaves_like(tree, system)


def test_duplex_tree_is_eq_21_of_hu_and_seiler():
    monitor = fdi.Monitor(WHITE, 5.0, fdi.Fault(None, 3.5), 20)
    primary, backup = Event("primary", fdi.Exponential(1000)), Event("backup", fdi.Exponential(400))
    tree = FaultTree(primary).with_diagnosis(
        supervises=primary, switches_off=primary, switches_on=backup, monitor=monitor
    )
    q1, q2 = -math.expm1(-1 / 1000), -math.expm1(-1 / 400)
    false_alarm = -math.expm1(360_000 * math.log1p(-math.erfc(5 / 2**0.5)))
    missed = (0.5 * (math.erf(1.5 / 2**0.5) + math.erf(8.5 / 2**0.5))) ** 20
    expected = q1 * q2 + false_alarm * q2 * (1 - q1) + missed * q1 * (1 - q2)
    assert tree.probability() == close_to(expected, rel=1e-9)
    duplex = fdi.duplex_reliability(monitor, primary.probability, backup.probability)
    assert tree.probability() == close_to(duplex.approximation, rel=1e-9)


def test_monitor_intervals_carry_to_the_top():
    residual = ct.tf([1, 0], [1, -0.9, 0.3], dt=0.1)
    monitor = fdi.Monitor(residual, 6.5, fdi.Fault(None, 6.0), 8)
    result = ORIGINAL.with_diagnosis(
        **SWITCH_OVER, monitor=monitor, rtol=0.05
    ).probability_interval()
    false_alarm, missed = monitor.false_alarm(rtol=0.05), monitor.missed_detection(rtol=0.05)
    assert result.lower < result.probability < result.upper
    for end in ("lower", "probability", "upper"):
        expected = 0.00398 * getattr(false_alarm, end) + 0.000475 * getattr(missed, end) + 0.00102
        assert getattr(result, end) == close_to(expected)


def test_interval_of_many_monitors_holds_every_corner():
    monitor, tree = fdi.Monitor(WHITE, 5.0, fdi.Fault(None, 3.5), 20), FaultTree(e1)
    for number in range(6):
        tree = tree.with_diagnosis(
            supervises=e1, switches_off=e1, name=f"t{number}", monitor=monitor
        )
    model = tree._model
    ranges = {index: (0.2, 0.3) for name, index in model.index.items() if name != "e1"}
    lower, upper = model.diagram.bounds(model.chances(), ranges)
    assert 0 < lower <= p1 * 0.2**6 < p1 * 0.3**6 <= upper < p1


def test_hourly_false_alarm_in_a_longer_mission_warns():
    tree = FaultTree(Event("x", fdi.Exponential(1e5)), mission_hours=10)
    test = {
        "supervises": "x",
        "switches_off": "x",
        "monitor": fdi.Monitor(WHITE, 7.0, fdi.Fault(None, 9.0), 2),
    }
    with pytest.warns(UserWarning, match="mission is 10 hours"):
        hourly = tree.with_diagnosis(**test).events["test_FA"]
    assert tree.with_diagnosis(**test, duration=36_000).events["test_FA"] == close_to(
        10 * hourly, 1e-4
    )


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"switches_off": e5}, ValueError, "'e5'.*not part of the tree"),
        ({"switches_off": e1 & e2}, ValueError, "not part of the tree"),
        ({"supervises": "e22"}, ValueError, "Did you mean 'e2'"),
        ({"supervises": 2}, TypeError, "supervises must be"),
        ({"switches_off": [e1, e2]}, ValueError, "say with at"),
        ({"switches_off": None, "switches_on": None}, ValueError, "switch something"),
        ({"switches_on": Event("e1", 0.7)}, ValueError, "'e1' stands for two"),
        ({"false_alarm": 2}, ValueError, "test_FA.*between 0 and 1"),
        ({"missed_detection": None}, ValueError, "both"),
        ({"monitor": 3}, ValueError, "not both"),
        ({"gate": "xor"}, ValueError, "gate must be"),
    ],
)
def test_bad_test_is_named(change, error, message):
    with pytest.raises(error, match=message):
        ORIGINAL.with_diagnosis(**{**SWITCH_OVER, **FIGURES, **change})


def test_two_tests_need_two_names():
    with pytest.raises(ValueError, match="already has a test 'test'"):
        ORIGINAL.with_diagnosis(**SWITCH_OVER).with_diagnosis(**SWITCH_OVER)


def test_false_alarm_of_another_time_than_the_mission_warns():
    monitor = fdi.Monitor(WHITE, 6.0, fdi.Fault(None, 8.0), deadline_steps=2)
    main = Event("main", fdi.Exponential(1000))
    test = {"supervises": main, "switches_off": main, "switches_on": e4}
    hour, long = FaultTree(main), FaultTree(main, mission_hours=10)
    monitored, open_test = hour.with_diagnosis(**test, monitor=monitor), long.with_diagnosis(**test)
    for call in (
        lambda: long.with_diagnosis(**test, monitor=monitor),
        lambda: monitored.probability(mission_hours=[1, 10]),
        lambda: monitored.with_values(mission_hours=10),
        lambda: open_test.requirement(1).thresholds(monitor, grid=[5, 6]),
    ):
        with pytest.warns(UserWarning, match="The false alarm of 'test'"):
            call()
    with warnings.catch_warnings(action="error"):
        monitored.probability({"test_FA": 0.1}, mission_hours=10)
        monitored.with_values({"main": 0.5})
        hour.with_diagnosis(**test, monitor=monitor, duration=36_000).with_values(mission_hours=10)
