"""The calls with which release 0.1.0 wrote the checkpoints and the tree in ``fixtures/v1``."""

from functools import partial

import control as ct
import numpy as np
from scipy import stats

import ltifdi as fdi


def gain(frequency, damping):
    return 1 / abs(1 - frequency**2 + 2j * damping * frequency)


def sampled(threshold, rng=0):
    residual = fdi.arma([0.5, 0.2], [0.4], dt=0.1, std=1.0)
    return fdi.false_alarm(residual, threshold, steps=100, rtol=0.05, method="sampling", rng=rng)


def of_objects(sys, rule, weights):
    return fdi.false_alarm(sys, rule, steps=10).probability * weights["gain"].sum()


GRID = {"frequency": np.linspace(0, 2, 6), "damping": [0.1, 1]}
OBJECTS = {
    "sys": [fdi.ar1(0.5, dt=0.1), ct.ss(0.2, 1, 1, 0, dt=0.1)],
    "rule": [3.0, 3.5, fdi.Threshold(4.0), fdi.Consecutive(2.0, 3)],
    "weights": {"gain": np.ones(2)},
}
BOX = {"frequency": (0, 2), "damping": (0.1, 0.5)}
SWEEPS = {
    "grid": (partial(fdi.sweep, grid=GRID), gain),
    "keyed": (partial(fdi.sweep, grid=GRID, key="first"), gain),
    "search": (partial(fdi.worst_case, box=BOX, evaluations=20, logarithmic="damping"), gain),
    "objects": (partial(fdi.sweep, grid=OBJECTS), of_objects),
    "sampled": (partial(fdi.sweep, grid={"threshold": np.linspace(4, 5, 6)}), sampled),
    "laws": (
        partial(fdi.sweep, grid={"law": [stats.expon(), stats.expon(scale=2)]}),
        lambda law: law.cdf(1),
    ),
}


def tree():
    pumps = [fdi.Event(f"pump {k}", fdi.Exponential(100 * k)) for k in (1, 2, 3)]
    valve, seal = fdi.Event("valve", fdi.Weibull(200, 2)), fdi.Event("seal <b>", 0.01)
    top = fdi.at_least(2, pumps) | (valve & ~seal) | fdi.HouseEvent("grounded", False)
    return fdi.FaultTree(top, mission_hours=10)
