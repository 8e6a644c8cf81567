"""Chains for rules that tell the two sides apart."""

from dataclasses import dataclass

import control as ct
import numpy as np
import pytest

import ltifdi as fdi
from ltifdi.numerics import markov
from tests.numerics.markov.brute_force import (
    alarm_and_survival,
    assert_agrees_with_simulation,
    assert_matches,
    bound,
    first_order,
    white,
)


@dataclass(frozen=True)
class ThreeBelow(fdi.CountingRule):
    """Only its table knows that it is a one-sided `Consecutive`."""

    needs_side = True

    def advance(self, memory, side):
        run = memory + 1 if side < 0 else 0
        return None if run == 3 else run


WASHOUT = fdi.Residual(ct.tf([1, -1], [1, -0.6], dt=0.01), bias=0.3)
DECAYING = fdi.Residual(
    ct.ss(0.8, 0, 1, 1, dt=0.01), bias=0.3, initial_mean=[1.0], initial_cov=[[0.5]]
)
RESIDUALS = {
    "white": white(0.3),
    "autoregressive": first_order(0.8, bias=0.3),
    "alternating": first_order(-0.8),
    "noisy": first_order(0.9, 0.5, bias=1.0),
    "washout": WASHOUT,
    "decaying": DECAYING,
}


@pytest.mark.parametrize(
    ("pole", "share", "rule", "bias", "amplitude", "onset"),
    [
        (0.8, 1.0, fdi.OscillationCounter(3.0, 3, 1), 0.0, 0.0, 1),  # Two jumps of 9 deviations.
        (0.9, 1.0, fdi.OscillationCounter(2.5, 4, 6), 1.5, 0.0, 1),
        (-0.7, 1.0, fdi.OscillationCounter(fdi.Limits(-4.0, 2.0), 4, 3), 0.0, 0.0, 1),
        (0.9, 0.6, fdi.OscillationCounter(3.0, 3, 4), 0.0, 0.0, 1),
        (0.7, 1.0, fdi.OscillationCounter(2.0, 4, 6), 0.0, 6.0, 9),
    ],
)
def test_oscillation_counter_matches_a_dense_chain(pole, share, rule, bias, amplitude, onset):
    process, logic = bound(first_order(pole, share, bias), rule)
    shift, steps = amplitude * np.sin(0.7 * np.arange(1, 41)), np.array([8, 20, 40])
    levels = bias + np.append(np.zeros(onset - 1), shift)
    alarms, survivals = alarm_and_survival(logic, pole, share, levels, onset)
    found = markov.hazard(process, logic, steps, shift=shift[:, None], onset=onset)
    assert_matches(found, alarms[steps - 1], survivals[steps - 1])


@pytest.mark.parametrize("residual", RESIDUALS.values(), ids=RESIDUALS)
def test_signed_table_of_a_one_sided_rule_gives_that_rule_for_an_hour(residual):
    signed, plain = ThreeBelow(3.5), fdi.Consecutive(fdi.Limits(lower=-3.5), 3)
    found, expected = (
        markov.hazard(*bound(residual, rule), np.array([360_000])) for rule in (signed, plain)
    )
    assert found.log_value == pytest.approx(expected.log_value, abs=2e-6)
    assert found.log_upper - found.log_lower < 1e-5


@pytest.mark.parametrize("name", ["white", "washout", "decaying"])
def test_oscillation_counter_agrees_with_simulation(name):
    process, logic = bound(RESIDUALS[name], fdi.OscillationCounter(1.8, 4, 4))
    assert_agrees_with_simulation(process, logic, np.sin(np.arange(25)), onset=4)


def test_two_states_are_left_to_sampling():
    process, logic = bound(fdi.ar2(1.2, -0.8), fdi.OscillationCounter(3.0, 4, 5))
    assert "side of an exceedance" in markov.obstacle(process, logic, patient=True)
