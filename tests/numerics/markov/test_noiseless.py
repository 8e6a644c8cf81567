import control as ct
import numpy as np
import pytest

import ltifdi as fdi
from ltifdi.numerics import markov
from tests.numerics.markov.brute_force import bound, first_order

STEPS = np.append(np.arange(1, 400), 10**12)


def ringing(bias):
    rotation = 0.99 * np.array([[0.96, -0.28], [0.28, 0.96]])
    sys = ct.ss(rotation, [[0], [0]], [[1, 0]], 0, dt=1)
    return fdi.Residual(sys, bias=bias, initial_mean=[0.0, 3.0])


@pytest.mark.parametrize(
    "rule",
    [2.0, 5.0, fdi.Consecutive(1.0, 30), fdi.UpDownCounter(1.0, 60, 1, 0), fdi.Cusum(50.0, 0.7)],
)
@pytest.mark.parametrize(("bias", "fault", "onset"), [(0, 0, 1), (1.2, 0, 1), (0, -1.5, 3)])
def test_logic_runs_on_the_mean(rule, bias, fault, onset):
    process, logic = bound(ringing(bias), rule)
    state, first = logic.start(1), np.inf
    for sample, mean in enumerate(process.mean(1500), 2 - onset):
        state, alarm = logic.step(state, mean[None] + fault * (sample > 0))
        if alarm[0]:
            first = sample
            break
    found = markov.hazard(process, logic, STEPS, shift=np.array([[fault]]), onset=onset).alarm()
    for limit in found:
        assert np.array_equal(limit, first <= STEPS)


def test_slow_sum_alarms_after_billions_of_samples():
    residual = fdi.Residual(ct.ss([], [], [], 0, dt=1), bias=2.0**-30)
    assert markov.mean_run_length(*bound(residual, fdi.Cusum(4.0, 0.0))).value == 2**32 + 1


@pytest.mark.parametrize("rule", [np.inf, fdi.Consecutive(np.inf, 3), fdi.Cusum(np.inf, 0.0)])
@pytest.mark.parametrize("residual", [fdi.ar2(0.5, 0.2, bias=1.0), first_order(0.9, mean=4, std=1)])
def test_infinite_limit_never_alarms(residual, rule):
    assert not markov.hazard(*bound(residual, rule), STEPS).alarm().upper.any()
    assert markov.mean_run_length(*bound(residual, rule)).lower == np.inf


@pytest.mark.parametrize("onset", [1, 700])
@pytest.mark.parametrize(("last", "alarm"), [(0.0, np.inf), (2.0, 608)])
def test_sliding_count_remembers_its_window(onset, last, alarm):
    """Every fourth sample exceeds, so 25 of any 100 do. Eight held samples add six."""
    detector = bound(fdi.ar1(0.5, noise_std=0.0), fdi.MOutOfN(1.0, 31, 100))
    shift = np.append(np.tile([2.0, 0, 0, 0], 150), last)[:, None]
    found = markov.hazard(*detector, np.arange(1, 2000), shift=shift, onset=onset)
    assert np.array_equal(found.alarm().value, np.arange(1, 2000) >= alarm)
