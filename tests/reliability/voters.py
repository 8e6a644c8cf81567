"""Triplex designs, and a plain simulation that shares nothing with the product's."""

import control as ct
import numpy as np

import ltifdi as fdi

LIFE = fdi.Exponential(1000)


def white(factor=None, dt=0.01):
    return ct.ss([], [], [], np.eye(3) if factor is None else factor, dt=dt)


def steps(*sizes):
    return [fdi.Fault(None, size) for size in np.broadcast_to(np.ravel(sizes), 3)]


def triplex(rule, size=12.0, life=LIFE, sensors=None, deadline=20, **options):
    sensors = white() if sensors is None else sensors
    return fdi.triplex_reliability(sensors, rule, steps(size), [life] * 3, deadline, **options)


def plain_flights(sys, threshold, count, errors, onsets, window, deadline, rng, down=None):
    """Return which runs end in loss, and which in misleading output.

    `errors` maps a channel and its fault's ages to its error. `onsets` is ``(3, runs)``.
    The counter resets on a quiet sample, unless it steps `down`.
    """
    runs = onsets.shape[1]
    onsets = np.where(onsets <= window, onsets, np.inf)
    state = np.zeros((sys.nstates, runs))
    for _ in range(150 if sys.nstates else 0):
        state = sys.A @ state + sys.B @ rng.standard_normal((sys.ninputs, runs))
    active, counters = np.ones((3, runs), bool), np.zeros((3, runs), int)
    wrong_for, (lost, misled) = np.zeros(runs, int), np.zeros((2, runs), bool)
    for sample in range(1, window + deadline + 1):
        noise = rng.standard_normal((sys.ninputs, runs))
        values, state = sys.C @ state + sys.D @ noise, sys.A @ state + sys.B @ noise
        faulty = onsets <= sample
        for i in range(3):
            values[i, faulty[i]] += errors(i, sample + 1 - onsets[i, faulty[i]])
        wrong = (faulty & active).sum(0) >= np.where(active.all(0), 2, 1)
        live = ~lost & ~misled & (wrong | (sample <= window))
        wrong_for += wrong
        for i, (j, k) in enumerate([(1, 2), (0, 2), (0, 1)]):
            apart = [~active[x] | (np.abs(values[i] - values[x]) > threshold) for x in (j, k)]
            quiet = 0 if down is None else np.maximum(counters[i] - down, 0)
            counters[i] = np.where(apart[0] & apart[1], counters[i] + 1, quiet)
        active &= counters < count
        lost |= live & (active.sum(0) < 2)
        misled |= live & ~lost & (wrong_for >= deadline)
    return lost, misled
