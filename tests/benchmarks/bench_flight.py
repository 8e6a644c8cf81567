"""Searches, curves, missions and varying noise, each beside one evaluation of the same problem."""

import numpy as np
from scipy import stats

import ltifdi as fdi
from tests.benchmarks.bench_false_alarms import accuracy
from tests.benchmarks.harness import Row, measure

PEER = "one evaluation"
SERVO = fdi.arma([1.86, -0.869], [0.3], std=1.0, dt=0.01)
RULES = {
    "threshold": fdi.Threshold(6.8),
    "20 in a row": fdi.Consecutive(5.0, 20),
    "up/down 20": fdi.UpDownCounter(5.2, 20),
}


def once(call):
    return measure(call, repeats=1, memory=False)


def rows():
    fdi.false_alarm(SERVO, RULES["20 in a row"], rtol=0.3)  # Loads the compiled kernels.
    for name, rule in RULES.items():
        yield from beside_one_evaluation(name, rule)


def beside_one_evaluation(name, rule):
    peer = once(lambda: fdi.false_alarm(SERVO, rule))
    budget = peer.value.probability
    varying = fdi.VaryingNoise(SERVO, stats.lognorm(0.1), 20.0)
    louder = fdi.arma([1.86, -0.869], [0.3], std=1.02, dt=0.01)
    mission = fdi.Mission([fdi.Phase(sys, 60) for sys in (SERVO, louder) * 30])
    levels = rule.level * np.linspace(0.7, 1.3, 21)
    cases = {
        "threshold search": lambda: fdi.threshold_for(SERVO, budget, rule=rule),
        "curve of 21 thresholds, to 5 %": lambda: fdi.false_alarm_plot(SERVO, levels, rule=rule),
        "60 phases of two kinds": lambda: fdi.false_alarm(mission, rule),
    }
    for case, call in cases.items():
        yield Row(f"{name}: {case}", once(call), PEER, peer.seconds)
    ours = measure(lambda: fdi.false_alarm(varying, rule.at_level(1.3 * rule.level)), repeats=1)
    yield Row(f"{name}: log-normal noise", ours, PEER, peer.seconds, accuracy(ours.value))
