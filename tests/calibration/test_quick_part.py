import pytest

from tests.calibration.study import solve

# These take seconds each.
SLOW = {7, 13, 21, 26, 27, 28}


@pytest.mark.parametrize("seed", sorted(set(range(30)) - SLOW))
def test_interval_and_bound_hold_on_a_random_problem(seed):
    outcome = solve(seed, rtol=0.25, slowest=0.99, effort=1.0)
    assert outcome.held, outcome
    assert outcome.bounded, outcome
    assert not outcome.warned, outcome
