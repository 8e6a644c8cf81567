import numpy as np
import pytest
from scipy.stats import norm

import ltifdi as fdi
from tests.detection.flight.flights import DOUBLET, ar1_paths, commanded, first_alarm
from tests.oracles import agrees_with_count


@pytest.mark.parametrize(
    ("rule", "truth"), [(7.5, 1.49434059e-6), (fdi.Consecutive(6.5, 10), 2.92042969e-8)]
)
def test_doublet_gives_the_reference_values(rule, truth):
    result = fdi.false_alarm(commanded(0.9), rule, steps=200, inputs={"u": DOUBLET})
    assert result.probability == pytest.approx(truth, rel=1e-6, abs=0)
    assert result.guaranteed >= truth
    assert result.independent is None


def test_sampling_holds_the_doublet_reference():
    rule, options = fdi.Consecutive(6.5, 10), {"method": "sampling", "rtol": 0.1}
    result = fdi.false_alarm(commanded(0.9), rule, steps=200, inputs=DOUBLET, **options)
    assert result.lower <= 2.92042969e-8 <= result.upper


def test_threshold_recovers_the_doublet_reference():
    level = fdi.threshold_for(commanded(0.9), 1.49434059e-6, steps=200, inputs=DOUBLET)
    assert level == pytest.approx(7.5, rel=1e-6)


def test_very_rare_alarm_on_white_noise_is_the_sum_over_samples():
    def command(seconds):
        return 3 * np.sin(5 * seconds)

    means = command(0.01 * np.arange(300))
    result = fdi.false_alarm(commanded(0.0), 18.0, duration=3.0, inputs=command)
    truth = np.sum(norm.sf(18 - means) + norm.sf(18 + means))
    assert result.probability == pytest.approx(truth, rel=1e-6, abs=0)


def test_constant_input_is_a_bias_even_behind_a_filter():
    rule, biased = fdi.Ewma(1.8, 0.1), fdi.ar1(0.0, dt=0.01, bias=0.5)
    found = fdi.false_alarm(commanded(0.0), rule, steps=400, inputs=0.5).probability
    assert found == pytest.approx(fdi.false_alarm(biased, rule, steps=400).probability, rel=1e-4)


@pytest.mark.parametrize("onset", [1, 15, 30, 75])
def test_miss_in_a_doublet_agrees_with_plain_simulation(onset):
    samples = ar1_paths(0.8, 30_000, onset + 9, np.random.default_rng(1))
    samples += DOUBLET[: onset + 9, None]
    samples[onset - 1 :] += 4.0 if onset == 75 else 1.5
    first = first_alarm(samples, 2.8, 3)
    fault = fdi.Fault(None, 4.0 if onset == 75 else 1.5)
    result = fdi.missed_detection(
        commanded(0.8), fdi.Consecutive(2.8, 3), fault, steps=10, onset=onset, inputs=DOUBLET
    )
    assert agrees_with_count(result, first[first >= onset] == np.inf)


@pytest.mark.parametrize(
    ("sys", "options", "message"),
    [
        (commanded(0.9), {"steps": 300, "inputs": DOUBLET}, "each of the 300 samples"),
        (commanded(0.9), {"steps": 200, "inputs": {"v": DOUBLET}}, "no input 'v'"),
        (commanded(0.9), {"steps": 200, "inputs": {"n": DOUBLET}}, "known inputs are"),
        (commanded(0.9), {"steps": 10**9, "inputs": 1.0}, "above the limit"),
        (fdi.ar1(0.9, dt=0.01), {"steps": 200, "inputs": DOUBLET}, "no input as known"),
    ],
)
def test_inputs_that_do_not_fit_are_refused(sys, options, message):
    with pytest.raises(ValueError, match=message):
        fdi.false_alarm(sys, 7.0, **options)
