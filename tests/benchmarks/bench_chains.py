"""The Markov chains, beside the textbook dense chain."""

from functools import partial

import control as ct
import numpy as np
from scipy.stats import norm

import ltifdi as fdi
from ltifdi.numerics import markov
from tests.benchmarks.harness import Row, measure
from tests.numerics.markov.brute_force import bound, first_order, white

HOUR, THRESHOLD = 360_000, 6.806502490740626


def dense_squaring(pole):
    """The textbook Nystrom chain, with its exits summed by repeated squaring."""
    noise = np.sqrt(1 - pole**2)
    nodes, weights = np.polynomial.legendre.leggauss(int(4.5 * THRESHOLD / noise))
    nodes, weights = THRESHOLD * nodes, THRESHOLD * weights
    matrix = norm.pdf(nodes, pole * nodes[:, None], noise) * weights
    exits = norm.sf(THRESHOLD, pole * nodes, noise) + norm.cdf(-THRESHOLD, pole * nodes, noise)
    mass, total = norm.pdf(nodes) * weights, 2 * norm.sf(THRESHOLD)
    for digit in reversed(f"{HOUR - 1:b}"):
        if digit == "1":
            mass, total = mass @ matrix, total + mass @ exits
        matrix[matrix < 1e-150] = 0
        matrix, exits = matrix @ matrix, exits + matrix @ exits
    return total


def chain_row(case, residual, rule, steps=HOUR, shift=None, repeats=3):
    call = partial(markov.hazard, *bound(residual, rule), np.atleast_1d(steps), shift=shift)
    ours = measure(call, repeats)
    smaller = min(ours.value.alarm(), ours.value.survival(), key=lambda found: found.value[-1])
    value, lower, upper = (limit[-1] for limit in smaller)
    return Row(case, ours, note=f"{value:.4g}, to {(upper - lower) / 2 / value:.0e}")


def rows():
    usual = chain_row("AR(1), pole 0.999, one hour", first_order(0.999), THRESHOLD, repeats=20)
    peer = measure(partial(dense_squaring, 0.999), repeats=1, memory=False)
    apart = peer.value / usual.ours.value.alarm().value[0] - 1
    note = f"{usual.note}; the peer differs by {apart:.0e}"
    yield Row(usual.case, usual.ours, "dense squaring", peer.seconds, note)
    yield chain_row("the same, 1e10 samples", first_order(0.999), THRESHOLD, 10**10, repeats=20)
    yield chain_row("pole 0.9999", first_order(0.9999), THRESHOLD)
    yield chain_row("pole 0.99999", first_order(0.99999), THRESHOLD)
    washout = fdi.Residual(ct.ss(0.99995, 5e-5, -1, 1, dt=0.05), initial_cov=[[0.0]])
    yield chain_row("washout from rest, pole 0.99995", washout, 6.0, 72_000)
    for count in (10, 100):
        rule = fdi.UpDownCounter(4.5, count)
        yield chain_row(
            f"up/down counter of {count}, pole 0.99", first_order(0.99), rule, repeats=1
        )
    yield chain_row("8 of the last 20, white", white(), fdi.MOutOfN(3.0, 8, 20))
    yield chain_row("two-sided CUSUM, white", white(), fdi.Cusum(24.0, 0.5))
    yield chain_row(
        "upper CUSUM, pole 0.5", first_order(0.5), fdi.Cusum(50.0, 0.5, "upper"), repeats=1
    )
    yield chain_row("CUSUM, pole 0.9", first_order(0.9), fdi.Cusum(550.0, 0.5), repeats=1)
    yield chain_row("EWMA of weight 0.1, pole 0.9", first_order(0.9), fdi.Ewma(5.5, 0.1))
    rule = fdi.Ewma(fdi.UpDownCounter(4.5, 10), 0.1)
    yield chain_row("the same, with a counter of 10", first_order(0.9), rule, repeats=1)
    rule = fdi.UpDownCounter(5.0, 20, 1, 0)
    yield chain_row("20 exceedances in all, pole 0.99", first_order(0.99), rule, repeats=1)
    for deadline in (200, 2000):
        steps = np.arange(1, deadline + 1)
        ramp = 10 * steps[:, None] / deadline
        yield chain_row(
            f"ramp over {deadline} samples, pole 0.99", first_order(0.99), 6.5, steps, ramp, 1
        )
