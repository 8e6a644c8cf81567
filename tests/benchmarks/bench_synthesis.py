"""Designing generators and banks, against python-control's Kalman gain of the same plant."""

from pathlib import Path

import control as ct
import numpy as np

import ltifdi as fdi
from tests.synthesis.plants import model

from .harness import Row, measure

DATA = Path(__file__).parents[3] / "shared" / "data"
DT = 0.02


def timed(case, sys, design, *, repeats=3, gains=1, **roles):
    """Time a design from the bare system to its residuals."""
    ours = measure(lambda: design(fdi.Plant(sys, sensor_cov=1e-4, dt=DT, **roles)), repeats, False)
    noises = np.eye(sys.nstates), np.eye(sys.nstates), np.eye(sys.noutputs)
    sampled = sys.sample(DT)
    # A slight decay gives every plant a gain, even with an integrator that no sensor sees.
    peer = measure(
        lambda: ct.dlqe(0.999 * sampled.A, noises[0], sampled.C, *noises[1:]), repeats, False
    )
    return Row(case, ours, f"{gains} x control.dlqe", gains * peer.seconds)


def generator(plant):
    return fdi.design_residual(plant).residual


def flexible_structure(states):
    """Lightly damped modes from 1 to 60 rad/s, with four inputs and six sensors."""
    rng = np.random.default_rng(0)
    A = np.kron(np.diag(np.geomspace(1, 60, states // 2)), [[-0.02, 1], [-1, -0.02]])
    return ct.ss(A, rng.standard_normal((states, 4)), rng.standard_normal((6, states)), 0)


def rows():
    roles = {"known": 0, "unknown": 1, "faults": ["actuator_u[0]", "sensor_y[0]"]}
    if DATA.is_dir():
        yield timed("Generator, B767, 55 states", model(DATA, "b767_55"), generator, **roles)
        yield timed(
            "Bank of ten, aircraft, 10 states",
            model(DATA, "varga_aircraft_10"),
            lambda plant: fdi.design_bank(plant).residuals,
            gains=10,
            known=range(22),
            unknown=[22, 23, 24],
            faults=[f"sensor_y[{index}]" for index in range(10)],
        )
    for states in (124, 250, 500):
        sys = flexible_structure(states)
        yield timed(f"Generator, {sys.nstates} states", sys, generator, repeats=1, **roles)
    plant = fdi.Plant(ct.ss([], [], [], np.eye(16)), faults=range(16))
    listing = measure(lambda: fdi.fault_signatures(plant), repeats=1, memory=False)
    yield Row("fault_signatures, 16 faults", listing, note=f"{len(listing.value):,} signatures")
