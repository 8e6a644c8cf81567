"""Rare alarms of counters and sums on residuals of high order, beside plain simulation."""

import control as ct
import numpy as np
from scipy.signal import butter
from scipy.special import ndtri

import ltifdi as fdi
from ltifdi.detection.solver import bind
from ltifdi.numerics.montecarlo.replicates import _cores
from ltifdi.numerics.runs.paths import Simulator
from tests.benchmarks.harness import Row, measure
from tests.numerics.runs.problems import resonance
from tests.oracles import hidden, scrambled, unit_ar1

HOUR = 360_000
PEER = "plain simulation to 1 %, extrapolated"


def coloured(states, seed=0):
    """Sensor noise plus low-pass noise, of unit variance and truly of that order."""
    sys = ct.ss([], [], [], 1, dt=0.01)
    for cutoff in np.geomspace(0.05, 0.6, states // 2):
        section = ct.ss(ct.tf(*butter(2, cutoff), 0.01))
        sys = ct.ss([], [], [], [[1, 1]], dt=0.01) * ct.append(sys, section * cutoff**-0.5)
    return scrambled(sys * (1 / fdi.Residual(sys).std), seed)


def simulation_seconds(sys, rule, steps, probability):
    """The time that block simulation on every core would need for 1 % at 99.9 %."""
    detector = bind(fdi.Residual(sys), rule)
    simulator, rng = Simulator(detector.process, detector.logic), np.random.default_rng(0)
    timed = measure(lambda: simulator.first_alarms(1024, 2048, rng), memory=False)
    windows = (ndtri(0.9995) / 0.01) ** 2 * (1 - probability) / probability
    return timed.seconds / (1024 * 2048) * steps * windows / _cores()


def row(case, sys, rule, steps=HOUR, truth=None, memory=False):
    ours = measure(lambda: fdi.false_alarm(sys, rule, steps=steps), repeats=1, memory=memory)
    result = ours.value
    width = (result.upper - result.lower) / 2 / result.probability
    note = f"{result.probability:.2e}, half-width {width:.1e}"
    if truth:
        note += f", error {result.probability / truth - 1:+.1e}"
    return Row(case, ours, PEER, simulation_seconds(sys, rule, steps, result.probability), note)


def rows():
    counter = fdi.UpDownCounter(5.24, 10)
    truth = fdi.false_alarm(unit_ar1(0.9), counter).probability
    sys = hidden(unit_ar1(0.9), 10)
    yield row("counter of 10, hidden AR(1), 10 states", sys, counter, truth=truth, memory=True)
    yield row("the same, 100 states", hidden(unit_ar1(0.9), 100), counter, truth=truth, memory=True)
    yield row("the same, 10 states, 1e10 samples", sys, fdi.UpDownCounter(7, 10), 10**10)
    yield row("counter of 10, coloured, 10 states", coloured(10), fdi.UpDownCounter(3.6, 10))
    yield row("100 in a row, 10 states", sys, fdi.Consecutive(2.2, 100))
    yield row("CUSUM, coloured, 10 states", coloured(10), fdi.Cusum(48, 1.5))
    yield row("counter of 100, resonance", resonance(0.9, 28.6), fdi.UpDownCounter(1.15, 100))
    yield row("20 of the last 40, 10 states", sys, fdi.MOutOfN(4.0, 20, 40))
    yield row("a tally of 20, 10 states", sys, fdi.UpDownCounter(5.4, 20, down=0))
