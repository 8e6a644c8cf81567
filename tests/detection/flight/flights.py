"""Residuals with a known input, and a plain simulation of them that shares no code with ltifdi."""

import control as ct
import numpy as np

import ltifdi as fdi

DOUBLET = np.repeat([0.0, 2.0, -2.0, 0.0], [20, 50, 50, 80])


def commanded(pole, std=1.0):
    """An AR(1), to whose output the known input `u` is added."""
    gain = std * np.sqrt(1 - pole**2)
    sys = ct.ss(pole, [[gain, 0]], pole, [[gain, 1]], dt=0.01, inputs=["n", "u"])
    return fdi.Residual(sys, known="u")


def ar1_paths(pole, paths, steps, rng, scales=1.0):
    """Stationary paths as (steps, paths). `scales` multiplies the noise at each sample."""
    noise = rng.standard_normal((steps, paths)) * scales
    for step in range(1, steps):
        noise[step] = pole * noise[step - 1] + np.sqrt(1 - pole**2) * noise[step]
    return noise


def first_alarm(samples, threshold, count=1):
    """The sample, from 1, at which each path has exceeded `count` times in a row, or infinity."""
    run, first = np.zeros(samples.shape[1]), np.full(samples.shape[1], np.inf)
    for step, row in enumerate(samples, 1):
        run = (run + 1) * (np.abs(row) > threshold)
        first[(run >= count) & (first == np.inf)] = step
    return first
