import control as ct
import numpy as np
import pytest

import ltifdi as fdi
from ltifdi.numerics.survival import rivals
from tests.oracles import hidden, unit_ar1

RINGING = fdi.ar2(poles=[0.85j, -0.85j], dt=0.01)
# A single Gaussian for each count loses a fifth or more of the first two.
DODGED = {
    "alternating": (unit_ar1(-0.9), fdi.UpDownCounter(4.9, 4), np.full(27, 8.5)),
    "sinusoid": (
        unit_ar1(0.961),
        fdi.UpDownCounter(5.066, 23, down=2),
        21.9 * np.sin(0.5517 * np.arange(1, 48)),
    ),
    "clear of a slice's edge": (
        unit_ar1(0.974),
        fdi.UpDownCounter(4.372, 5, up=2),
        7.7 * np.sin(1.058 * np.arange(1, 21)),
    ),
    "ringing": (RINGING.sys[0, 0] / RINGING.std, fdi.UpDownCounter(2.0, 5), np.full(16, 5.0)),
}


def miss(sys, rule, profile, **options):
    return fdi.missed_detection(sys, rule, fdi.Fault(None, profile), steps=len(profile), **options)


@pytest.mark.parametrize("case", DODGED)
def test_every_way_to_dodge_a_counter_is_found(case):
    sys, rule, profile = DODGED[case]
    truth = miss(sys, rule, profile, method="markov").probability
    sampled = miss(hidden(sys, 4), rule, profile, rtol=0.02)
    assert sampled.method == "sampling"
    assert sampled.lower <= truth <= sampled.upper < 1.05 * truth


def test_rival_ways_are_found_beside_an_output_that_never_exceeds():
    sys, rule, profile = DODGED["alternating"]
    truth = miss(sys, rule, profile, method="markov").probability
    pair = ct.ss(
        np.diag([-0.9, 0.5]), [[sys.B[0, 0], 0, 0], [0, 1, 0]], np.eye(2), np.eye(2, 3, 2), 0.01
    )
    sampled = fdi.missed_detection(
        fdi.Residual(pair, faults=[2]),
        fdi.UpDownCounter([4.9, 50.0], 4),
        fdi.Fault(2, profile),
        steps=len(profile),
        rtol=0.05,
    )
    assert sampled.lower <= truth <= sampled.upper < 1.12 * truth


def test_without_the_work_for_a_mixture_the_upper_limit_is_withheld(monkeypatch):
    monkeypatch.setattr(rivals, "_LEAST_LINKS", 0.0)
    monkeypatch.setattr(rivals, "_LINKS_PER_WORK", 0.0)
    sys, rule, profile = DODGED["alternating"]
    truth = miss(sys, rule, profile, method="markov").probability
    with pytest.warns(fdi.AccuracyWarning):
        sampled = miss(sys, rule, profile, method="sampling", rtol=0.1)
    assert sampled.lower <= truth <= sampled.upper
