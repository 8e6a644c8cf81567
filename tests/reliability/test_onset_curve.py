import control as ct
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import ltifdi as fdi
from ltifdi.reliability.exact.grid import graded
from ltifdi.reliability.exact.onset_curve import OnsetCurve, Response
from ltifdi.reliability.exact.transient import Transient

NONE = np.zeros(0, dtype=int)


@settings(max_examples=40)
@given(
    st.floats(3, 5),
    st.floats(-5.5, -1),
    st.floats(-4, 0.45),
    st.floats(-3, 3, allow_subnormal=False),
)
def test_limits_hold_through_a_ringing_transient(window, damping, frequency, size):
    steps, decay, angle = int(10**window), 1 - 10**damping, 10**frequency
    turn = decay * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    sys = ct.ss(turn, [[0], [0]], [[1, 0]], 1, dt=1.0)
    process = fdi.Residual(sys, initial_mean=[size, 0])._process
    misses = ndtr(-2 - size * decay ** np.arange(steps) * np.cos(angle * np.arange(steps)))

    def respond(onset):
        miss = misses[onset - 1]
        return Response(miss, 1 - miss, 0.0, 0.0, miss, miss)

    edges = graded(steps, 0, [], NONE, 0.01).window
    masses = np.diff(edges) / steps
    curve = OnsetCurve(respond, edges, masses, [Transient(process)], NONE, rungs=2)
    curve.refine(0.0025, 0.0, most=48)
    limits = curve.at(edges)
    assert (
        masses @ limits.lower * (1 - 1e-12) <= misses.mean() <= masses @ limits.upper * (1 + 1e-12)
    )


def test_onsets_whose_mass_is_spared_are_not_computed_and_the_limits_still_hold():
    edges, asked = np.arange(1001), []
    masses, misses = 0.5 ** edges[1:], np.where(edges[1:] > 30, 0.9, 0.1)

    def respond(onset):
        asked.append(onset)
        miss = misses[onset - 1]
        return Response(miss, 1 - miss, 0.0, 0.0, miss, miss)

    found = OnsetCurve(respond, edges, masses, [], NONE, rungs=2, spared=1e-3).at(edges)
    assert max(asked) == 10
    assert np.all((found.lower <= misses) & (misses <= found.upper))
    assert masses @ (found.upper - found.lower) <= 1e-3
