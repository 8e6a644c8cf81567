"""Long counts on several outputs, against the exact chain on their magnitudes."""

import pytest

import ltifdi as fdi
from ltifdi.numerics.runs import episodes
from tests.numerics.runs import magnitudes
from tests.numerics.runs.problems import HOUR, assert_holds, chained, sampled, side_by_side
from tests.oracles import unit_ar1


def test_chain_on_magnitudes_agrees_with_the_chain_of_one_output():
    truth = chained(unit_ar1(0.8), fdi.UpDownCounter(3.2, 14, down=2))[0]
    counter = {"count": 14, "down": 2, "steps": HOUR}
    assert magnitudes.chi_square(0.8, 1, 3.2**2, **counter) == pytest.approx(truth, rel=1e-6)
    # The second output never reaches its limit.
    beside_a_quiet_one = magnitudes.either_of_two([0.8, 0.3], [3.2, 12.0], **counter)
    assert beside_a_quiet_one == pytest.approx(truth, rel=1e-6)


def test_two_outputs_that_take_turns_to_raise_a_counter():
    poles, limits = [0.85, 0.4], [3.4, 1.7]
    truth = magnitudes.either_of_two(poles, limits, 20, 1, HOUR)
    alone = sum(
        magnitudes.chi_square(pole, 1, limit**2, 20, 1, HOUR)
        for pole, limit in zip(poles, limits, strict=True)
    )
    assert truth > 2 * alone
    assert_holds(sampled(side_by_side(*poles), fdi.UpDownCounter(limits, 20), rtol=0.1), truth, 0.1)


def test_long_run_of_the_chi_square_test_on_correlated_outputs():
    truth = magnitudes.chi_square(0.6, 3, 9.0, 20, 20, HOUR)
    rule = fdi.Consecutive(fdi.ChiSquare(9.0), 20)
    assert truth < 1e-6
    assert_holds(sampled(side_by_side(0.6, 0.6, 0.6), rule, rtol=0.1), truth, 0.1)


def test_long_counter_that_is_sure_to_trip_needs_no_episodes(monkeypatch):
    monkeypatch.setattr(episodes, "log_hazards", lambda *_: pytest.fail("Episodes were steered."))
    poles, limits, steps = [0.8, -0.45], [1.4, 0.9], [3000, HOUR]
    truth = [magnitudes.either_of_two(poles, limits, 40, 1, last) for last in steps]
    assert truth[0] < 0.7
    _, lower, upper = sampled(side_by_side(*poles), fdi.UpDownCounter(limits, 40), steps)
    assert lower[0] < truth[0] < upper[0]
    assert 0.99 < lower[1] < truth[1]
