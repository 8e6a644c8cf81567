import pytest

import ltifdi as fdi


@pytest.fixture(scope="module")
def duplex():
    monitor = fdi.Monitor(fdi.ar1(0.5, dt=1.0), 5.0, fdi.Fault("fault", 7.0), 3)
    return fdi.duplex_reliability(monitor, 1e-3, 1e-3, duration=7200)


def test_interval_of_a_result_reaches_the_top_event(duplex):
    tree = fdi.FaultTree(fdi.Event("sensors", duplex) & fdi.Event("gust", 0.5), mission_hours=2)
    top = tree.probability_interval()
    assert duplex.lower < duplex.upper
    expected = [duplex.lower / 2, duplex.probability / 2, duplex.upper / 2]
    assert [top.lower, top.probability, top.upper] == pytest.approx(expected, rel=1e-14, abs=0)


def test_result_for_another_window_is_reported(duplex):
    with pytest.warns(UserWarning, match="is for 2 h, but the tree's mission is 1 h"):
        tree = fdi.FaultTree(fdi.Event("sensors", duplex))
    with pytest.warns(UserWarning, match="stays that of 2 h"):
        tree.probability(mission_hours=3)


@pytest.mark.parametrize("unused", [{"duration": 60}, {"gate": "and"}])
def test_argument_that_a_test_does_not_use_is_reported(unused):
    tree, figures = fdi.FaultTree(fdi.Event("a", 0.1)), {"false_alarm": 0, "missed_detection": 0}
    with pytest.warns(UserWarning, match="is not used"):
        tree.with_diagnosis(supervises="a", switches_off="a", **figures, **unused)
