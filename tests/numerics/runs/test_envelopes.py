import numpy as np
import pytest

import ltifdi as fdi
from ltifdi.detection.solver import bind
from ltifdi.numerics.runs import envelopes
from ltifdi.numerics.runs.curves import Effort, estimate
from tests.oracles import hidden

RINGING = fdi.ar2(poles=0.9 * np.exp([0.7j, -0.7j]), dt=0.01)
UNIT = RINGING.sys[0, 0] / RINGING.std


@pytest.mark.parametrize(
    ("rule", "bias", "steps"),
    [
        (fdi.UpDownCounter(1.6, 32), 0.0, 360_000),
        (fdi.UpDownCounter(1.5, 32), 0.4, 90),
    ],
)
def test_long_count_on_a_resonance_matches_its_chain(rule, bias, steps):
    truth = fdi.false_alarm(fdi.Residual(UNIT, bias=bias), rule, steps=steps, method="markov")
    detector = bind(fdi.Residual(hidden(UNIT, 4), bias=bias), rule)
    effort = Effort(0.1, 2e9, np.random.SeedSequence(0))
    sampler = envelopes.sampler(detector.process, detector.logic, 32, steps, effort)
    logs = estimate(sampler, np.array([steps]), effort).at(np.array([steps]))
    _, lower, upper = np.exp(logs)[:, 0]
    assert lower <= truth.probability <= upper < min(1.25 * lower, 1e-4)
