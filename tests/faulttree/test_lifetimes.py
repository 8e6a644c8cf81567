import types

import numpy as np
import pytest
from scipy import stats

import ltifdi as fdi

OWN = types.SimpleNamespace(
    cdf=lambda t: -np.expm1(-((t / 900) ** 1.5)), sf=lambda t: np.exp(-((t / 900) ** 1.5))
)
USES = [
    lambda law: fdi.FaultTree(fdi.Event("a", law), mission_hours=90).probability(),
    lambda law: 1 - fdi.FaultTree(~fdi.Event("a", law), mission_hours=90).probability(),
    lambda law: (
        fdi.ftc_reliability(
            [fdi.Component("a", law, covered=False)], duration=90 * 3600
        ).probability
    ),
]


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("law", "probability"),
    [
        (stats.Uniform(a=0, b=900), 0.1),
        (stats.rv_histogram(([1, 3], [0, 100, 200])), 0.225),
        (stats.rv_discrete(values=([90, 91], [0.3, 0.7])), 0.3),
        (OWN, -np.expm1(-(0.1**1.5))),
    ],
)
def test_trees_and_systems_take_the_same_lifetimes(use, law, probability):
    assert use(law) == pytest.approx(probability, rel=1e-9)


@pytest.mark.parametrize("use", USES[::2])
@pytest.mark.parametrize(
    ("law", "message"),
    [
        (stats.norm(2000, 1000), "negative times a probability of 0.0228"),
        (stats.expon, "frozen"),
        (stats.weibull_min, "frozen"),
        (stats.expon(scale=-1), "invalid parameters"),
    ],
)
def test_trees_and_systems_refuse_the_same_lifetimes(use, law, message):
    with pytest.raises((TypeError, ValueError), match=message):
        use(law)
