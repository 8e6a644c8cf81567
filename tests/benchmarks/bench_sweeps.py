"""The air-data envelope on all cores, and the cost of a sweep itself."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np

import ltifdi as fdi
from ltifdi import airdata

from .harness import Row, measure


def false_alarms(airspeed, path_angle_deg, altitude):
    monitor = airdata.analytical_monitor(
        airdata.Trim(airspeed, path_angle_deg, altitude),
        dt=0.05,
        static_std_per_sample=34.5,
        total_std_per_sample=34.5,
        path_angle_std_per_sample_deg=0.01,
        washout_pole=0.001,
    )
    return fdi.false_alarm(monitor.residual, 25.0)


def envelope():
    grid = {
        "airspeed": np.linspace(30, 75, 10),
        "path_angle_deg": np.linspace(-3, 3, 10),
        "altitude": np.linspace(0, 3000, 10),
    }
    before = sum(os.times()[:4])
    ours = measure(lambda: fdi.sweep(false_alarms, grid, progress=False), repeats=1, memory=False)
    busy = sum(os.times()[:4]) - before
    table = ours.value.table
    assert ours.value.failures.empty
    some = table.sample(50, random_state=0)
    start = time.perf_counter()
    looped = [false_alarms(**point).probability for point in some[list(grid)].to_dict("records")]
    seconds = (time.perf_counter() - start) * len(table) / len(some)
    np.testing.assert_allclose(looped, some["probability"], rtol=1e-6)
    note = f"{os.cpu_count()} cores, {busy:.0f} s of CPU; the loop is timed on 50 points and scaled"
    return Row("Air-data envelope, 1,000 points", ours, "plain loop", seconds, note)


def bookkeeping(points, folder):
    def run():
        (folder / "points").unlink(missing_ok=True)
        grid = {"k": range(points)}
        return fdi.sweep(lambda k: k, grid, workers=1, checkpoint=folder / "points", progress=False)

    return Row(f"Sweep of {points:,} trivial points, with a checkpoint", measure(run, repeats=1))


def rows():
    yield envelope()
    with tempfile.TemporaryDirectory() as folder:
        for points in (1_000, 10_000):
            yield bookkeeping(points, Path(folder))
