import pytest

from tests.calibration.study import solve

# These take many seconds each.
SLOW = {0, 6, 10, 15, 16, 17}


@pytest.mark.parametrize("seed", sorted(set(range(30)) - SLOW))
def test_interval_and_bound_hold_on_a_random_problem(seed):
    outcome = solve(seed, rtol=0.1, slowest=0.99)
    assert outcome.held, outcome
    assert outcome.bounded, outcome
    assert not outcome.warned, outcome
