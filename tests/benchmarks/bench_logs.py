"""Fitting a model to a log, and replaying rules over a long one."""

import numpy as np
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

import ltifdi as fdi

from .harness import Row, measure

RULES = [
    fdi.Consecutive(5.0, 5),
    fdi.MOutOfN(5.0, 20, 60),
    fdi.Cusum(100.0, 1.0),
    fdi.Ewma(4.0, 0.05),
    fdi.ExcessIntegral(4.0, 20.0),
]


def fit_rows(values):
    one_order = ARIMA(values, order=(1, 0, 1))
    peer = measure(one_order.fit, repeats=1, memory=False).seconds
    for tails in ("gaussian", "varying"):
        ours = measure(
            lambda tails=tails: fdi.fit_residual(values, dt=0.01, tails=tails), repeats=2
        )
        case = f"fit_residual, {len(values):,} samples, {tails}"
        yield Row(case, ours, "statsmodels, told the order", peer, f"ARMA{ours.value.order}")


def consecutive_by_hand(values):
    run = alarms = 0
    for value in values.tolist():
        run = run + 1 if abs(value) > 5.0 else 0
        alarms += run == 5
    return alarms


def rows():
    values = lfilter([1, -0.5], [1, -0.95], np.random.default_rng(0).normal(size=10**7))
    yield from fit_rows(values[:36_000])
    peer = measure(lambda: consecutive_by_hand(values), repeats=1, memory=False).seconds
    for rule in RULES:
        ours = measure(lambda rule=rule: fdi.replay(rule, values, dt=0.01), repeats=2)
        case = f"replay of {type(rule).__name__}, 10,000,000 samples"
        note = f"{len(ours.value.alarms):,} alarms, and the quiet level"
        yield Row(case, ours, "one pass of a counter in Python", peer, note)
