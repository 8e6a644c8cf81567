from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

import ltifdi as fdi
from ltifdi.numerics import markov
from ltifdi.numerics.markov.powers import hold
from tests.numerics.markov.brute_force import (
    assert_agrees_with_simulation,
    assert_matches,
    assert_tight,
    bound,
    first_order,
    gauss_nodes,
)


def dense_pairs(logic, lags, noise, opening, means, onset, reach):
    """The textbook chain on a square of nodes. The first two samples' covariance is `opening`."""
    limits = np.concatenate([logic.region.lower, logic.region.upper])
    x, weights = gauss_nodes(np.r_[np.arange(-reach, reach, 3.2 * noise), reach, limits], reach)
    outside = (x < limits[0]) | (x > limits[1])
    slope = opening[0][1] / opening[0][0]
    mass, alarms, survivals, kernels = np.eye(len(logic.table), 1)[:, :, None], [], [], {}
    for k, mean in enumerate(means):
        if k == 0:
            centres, std = np.array([[mean]]), opening[0][0] ** 0.5
        elif k == 1:
            centres = (mean + slope * (x - means[0]))[None]
            std = (opening[1][1] - slope * opening[0][1]) ** 0.5
        else:
            drive = mean - lags[0] * means[k - 1] - lags[1] * means[k - 2]
            centres, std = drive + lags[0] * x + lags[1] * x[:, None], noise
        key = min(k, 2), round(centres[0, 0], 11)
        if key not in kernels:
            kernels = {key: np.exp(-(((x - centres.T[..., None]) / std) ** 2) / 2) * weights / std}
        if k + 1 == onset:
            mass, alarms, survivals = mass / mass.sum(), [], []
        arrived = (mass.transpose(2, 0, 1).copy() @ kernels[key]).transpose(1, 0, 2) * norm.pdf(0)
        mass = np.zeros((len(mass) + 1, *arrived.shape[1:]))
        for state, outcome in product(range(len(arrived)), (0, 1)):
            mass[logic.table[state, outcome]] += arrived[state] * (outside == outcome)
        alarms.append(mass[-1].sum())
        mass = mass[:-1]
        survivals.append(mass.sum())
    return np.cumsum(alarms), np.array(survivals)


@pytest.mark.parametrize(
    ("rule", "bias", "fault", "onset", "start"),
    [
        (5.5, 0.0, 0.0, 1, "zero"),
        (fdi.UpDownCounter(4.2, 4), 0.3, 0.0, 1, "stationary"),
        (3.0, 0.5, 5.0, 50, "zero"),
        (fdi.Consecutive(2.5, 3), 0.0, -4.5, 2, "stationary"),
        (fdi.Limits(upper=2.5), -1.0, 5.0, 1, "zero"),
    ],
)
def test_ewma_of_an_ar1_holds_the_dense_chains_answer(rule, bias, fault, onset, start):
    pole, kept, steps = 0.4, 0.3, np.array([1, 2, 3, 10, 45])
    weight, samples = 1 - kept, np.arange(1, onset + steps[-1])
    lags, noise = (pole + kept, -pole * kept), weight * (1 - pole**2) ** 0.5
    if start == "zero":
        first, second = weight * np.array([[1, 0], [kept, 1]])
        opening = [
            [a @ [[1, pole], [pole, 1]] @ b for b in (first, second)] for a in (first, second)
        ]
    else:
        rho = lags[0] / (1 - lags[1])
        opening = noise**2 / (1 - lags[1] ** 2) / (1 - rho**2) * np.array([[1, rho], [rho, 1]])
    shift = fault * (1 - kept ** np.maximum(samples - onset + 1, 0))
    means = bias * (1 - kept**samples * (start == "zero")) + shift
    process, logic = bound(first_order(pole, bias=bias), fdi.Ewma(rule, weight, start=start))
    found = markov.hazard(process, logic, steps, shift=shift[onset - 1 :, None], onset=onset)
    alarms, survivals = dense_pairs(logic, lags, noise, opening, means, onset, 10.0)
    assert min(alarms[-1], survivals[-1]) < 1e-8
    assert_matches(found, alarms[steps - 1], survivals[steps - 1])


@pytest.mark.parametrize("lags", [(1.0, -0.6), (-0.7, -0.3)])
def test_counter_on_a_ringing_residual_holds_the_dense_chains_answer(lags):
    process, logic = bound(fdi.ar2(*lags, std=1.0), fdi.Consecutive(4.0, 3))
    rho, steps = lags[0] / (1 - lags[1]), np.array([3, 80])
    noise = ((1 - lags[1] ** 2) * (1 - rho**2)) ** 0.5
    expected = dense_pairs(logic, lags, noise, [[1, rho], [rho, 1]], np.zeros(80), 1, 12.0)
    assert_matches(markov.hazard(process, logic, steps), *(x[steps - 1] for x in expected))


@pytest.mark.parametrize(
    ("residual", "rule", "onset"),
    [
        (first_order(0.9), fdi.Ewma(fdi.MOutOfN(1.0, 2, 4), 0.3), 40),
        (first_order(0.8, bias=0.5, mean=1.5, std=0), fdi.Ewma(fdi.Consecutive(0.9, 3), 0.5), 1),
        (first_order(-0.7, mean=2.0, std=2.0), fdi.Ewma(1.2, 0.3), 3),
    ],
)
def test_starts_and_moving_faults_agree_with_simulation(residual, rule, onset):
    assert_agrees_with_simulation(*bound(residual, rule), 0.5 * np.sin(np.arange(12)), onset)


@pytest.mark.parametrize(("fault", "onset"), [(0.0, 1), (2.5, 400)])
def test_reduced_model_agrees_with_plain_stepping(fault, onset, monkeypatch):
    detector, steps = bound(first_order(0.8), fdi.Ewma(3.0, 0.4)), np.array([7, 61, 333, 1000])
    reduced = markov.hazard(*detector, steps, shift=np.array([[fault]]), onset=onset)
    monkeypatch.setattr(hold, "_SHORTEST", np.inf)
    monkeypatch.setattr(hold, "_LATEST", np.inf)
    stepped = markov.hazard(*detector, steps, shift=np.array([[fault]]), onset=onset)
    assert reduced.log_value == pytest.approx(stepped.log_value, abs=2e-8)
    assert not np.array_equal(reduced.log_value, stepped.log_value)
    assert_tight(reduced)


def test_mean_run_length_sums_the_survival():
    detector, shift = bound(first_order(0.8), fdi.Ewma(2.0, 0.4)), np.array([[0.4], [0.7]])
    survival = markov.hazard(*detector, np.arange(1, 4000), shift=shift).survival().value
    mean = markov.mean_run_length(*detector, shift=shift)
    assert mean.value == pytest.approx(1 + survival.sum(), rel=1e-7)
    assert mean.upper < mean.lower * (1 + 2e-6)


def test_filter_that_hardly_remembers_leaves_the_first_order_answer():
    rule, steps = fdi.UpDownCounter(6.0, 5), np.array([5, 10**9])
    filtered = markov.hazard(*bound(first_order(0.95), fdi.Ewma(rule, 1 - 1e-8)), steps)
    plain = markov.hazard(*bound(first_order(0.95), rule), steps)
    assert filtered.log_value == pytest.approx(plain.log_value, abs=3e-7)
    assert not np.array_equal(filtered.log_value, plain.log_value)
