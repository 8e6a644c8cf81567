import control as ct
import numpy as np
import pytest
from scipy.stats import norm

import ltifdi as fdi
from ltifdi.numerics import markov
from tests.numerics.markov.brute_force import assert_matches, bound, gauss_nodes


@pytest.mark.parametrize(
    ("rule", "pole", "std", "fault", "onset"),
    [
        (9.0, 0.9, 0.8, 0.0, 1),
        (4.0, -0.6, 0.0, 1.0, 1),
        (fdi.Consecutive(3.0, 3), 0.8, 2.0, 5.0, 4),
        (fdi.UpDownCounter(4.0, 4, 1, 0), 0.5, 1.0, 1.0, 60),
    ],
)
def test_answer_is_a_mixture_over_the_first_state(rule, pole, std, fault, onset):
    sys = ct.ss(pole, 0, 1, 1, dt=1)
    process, logic = bound(fdi.Residual(sys, initial_mean=[1.5], initial_cov=[[std**2]]), rule)
    z, weights = gauss_nodes(np.arange(-14, 14.1, 0.25), 14)
    mass, alarms, survivals = np.eye(len(logic.table), 1) * weights * norm.pdf(z), [], []
    for sample in range(1, onset + 400):
        mean = np.abs((1.5 + std * z) * pole ** (sample - 1) + fault * (sample >= onset))
        far, near = norm.cdf(-logic.region.upper - mean), logic.region.upper - mean
        if sample == onset:
            mass, alarms, survivals = mass / mass.sum(), [], []
        moved = np.zeros((len(mass) + 1, len(z)))
        for outcome, chance in enumerate([norm.cdf(near) - far, norm.sf(near) + far]):
            np.add.at(moved, logic.table[:, outcome], mass * chance)
        mass = moved[:-1]
        alarms.append(moved[-1].sum())
        survivals.append(mass.sum())
    steps = np.array([4, 20, 400])
    found = markov.hazard(process, logic, steps, shift=np.array([[fault]]), onset=onset)
    assert_matches(found, np.cumsum(alarms)[steps - 1], np.array(survivals)[steps - 1])
