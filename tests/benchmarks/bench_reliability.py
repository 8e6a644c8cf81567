"""System reliability: threshold curves, many components, the Monte Carlo check and triplexes."""

from functools import partial

import numpy as np

import ltifdi as fdi
from tests.benchmarks.harness import Row, measure
from tests.oracles import hidden, unit_ar1
from tests.reliability import voters
from tests.reliability.designs import LIFE, monitor, onset_masses, uav_parts

THRESHOLDS = np.linspace(2, 12, 1000)


def rows():
    yield from threshold_curves()
    yield from component_counts()
    yield from correlated_residuals()
    yield monte_carlo()
    yield from triplexes()


def threshold_curves():
    def sum_over_samples():
        return onset_masses(LIFE, 360000, 0.01) @ (1 - 1e-7) ** np.arange(360000)

    each = measure(sum_over_samples, memory=False).seconds
    for steps in (360_000, 3_600_000, 10**15):
        watching = monitor(5.0, 10.0, dt=3600 / steps)
        parts = [fdi.Component(str(i), LIFE, watching if i < 4 else None) for i in range(6)]
        designs = {
            "duplex": fdi.duplex_reliability(watching, LIFE, LIFE),
            "FTC": fdi.ftc_reliability(parts),
        }
        for name, design in designs.items():
            ours = measure(partial(fdi.threshold_sweep, design, THRESHOLDS))
            peer = ("sum over every onset", 1000 * each, "peer: one threshold, times 1,000")
            case = f"{name}, 1,000 thresholds, N = {steps:.2g}"
            yield Row(case, ours, *(peer if (name, steps) == ("duplex", 360_000) else ()))


def component_counts():
    for label, pole, shape in (
        ("white", 0.0, None),
        ("white, Weibull", 0.0, 2),
        ("AR(1)", 0.9, None),
    ):
        seconds = None
        for count in (10, 100):
            parts = [
                fdi.Component(
                    str(i),
                    fdi.Weibull(100 + i, shape) if shape else fdi.Exponential(1e4 + i),
                    monitor(6 + i / count, 8.0, 10, pole),
                )
                for i in range(count)
            ]
            ours = measure(partial(fdi.ftc_reliability, parts), repeats=1 if pole else 3)
            note = f"{ours.seconds / seconds:.1f} times the cost of 10" if seconds else ""
            yield Row(f"FTC, {count} unequal monitored components, {label}", ours, note=note)
            seconds = ours.seconds


def correlated_residuals():
    for states in (1, 10):
        sys = unit_ar1(0.9) if states == 1 else hidden(unit_ar1(0.9), states)
        watching = fdi.Monitor(sys, 5.8, fdi.Fault(None, 7.5), 20)
        ours = measure(partial(fdi.duplex_reliability, watching, LIFE, LIFE), repeats=1)
        yield Row(f"duplex, pole 0.9, order {states}", ours, note=ours.value.method)
        tuned = measure(partial(fdi.optimal_threshold, ours.value), repeats=1, memory=False)
        yield Row(f"best duplex threshold and its plateau, pole 0.9, order {states}", tuned)


def monte_carlo():
    def plain_missions():
        noise = np.random.default_rng(0).standard_normal((10, 4, 180_000))
        return (np.abs(noise) > 8).argmax(axis=-1)

    # The paper's 5e6 missions see 466 failures: a 99.9 % half-width of 15 %.
    ours = measure(partial(fdi.simulate_reliability, fdi.ftc_reliability(uav_parts(8.0, 10))))
    peer = measure(plain_missions, memory=False).seconds * 5e6 / 10
    note = "ours to 5 %, the peer to 15 %; peer extrapolated from 10 missions"
    return Row("Monte Carlo check of the UAV, threshold 8", ours, "5e6 plain missions", peer, note)


def triplexes():
    def plain_missions():
        onsets, rng = np.full((3, 2000), np.inf), np.random.default_rng(0)
        return voters.plain_flights(voters.white(), 8.5, 1, lambda *_: 0.0, onsets, 980, 20, rng)

    per_sample = measure(plain_missions, memory=False).seconds / (2000 * 1000)
    for name, rule, faults in (
        ("threshold, step", 8.5, voters.steps(12.0)),
        ("threshold, latent step", 9.0, voters.steps(4.0)),
        ("5 in a row, step", fdi.Consecutive(4.0, 5), voters.steps(8.0)),
        ("up/down 10, ramp", fdi.UpDownCounter(3.0, 10), [fdi.Fault.ramp(None, 1.0)] * 3),
    ):
        ours = measure(
            partial(fdi.triplex_reliability, voters.white(), rule, faults, [LIFE] * 3, 20)
        )
        missions = (3.29 / 0.1) ** 2 / ours.value.probability
        peer = "plain missions, to 10 %", missions * 360_000 * per_sample, "peer extrapolated"
        yield Row(f"triplex, white, {name}", ours, *peer)
