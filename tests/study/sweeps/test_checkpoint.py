import json
import subprocess
import sys
import time
import types
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import control as ct
import numpy as np
import pytest
from scipy import stats

import ltifdi as fdi
from ltifdi import sweep, worst_case
from ltifdi._work import current_call
from ltifdi.study.sweeps.fingerprint import fingerprint

SCRIPT = """
import os, signal, sys
import control as ct
import ltifdi as fdi

PLANT, MODES = ct.ss(0.5, 1, 1, 0, dt=1), {"climb", "cruise", "descent"}

def analysis(k):
    if k == 7 and sys.argv[1] == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    print(k, flush=True)
    return k * PLANT.A[0, 0] + len(MODES)

print(fdi.sweep(analysis, {"k": range(9)}, checkpoint="points", workers=1).table["value"].sum())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_killed_sweep_resumes_in_a_new_process_and_redoes_only_a_few_points(tmp_path):
    def printed(argument):
        command = [sys.executable, "-c", SCRIPT, argument]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout.split()

    assert printed("kill") == list("0123456")
    assert printed("finish") == ["0", "6", "3", "7", "8", "45.0"]


@pytest.fixture
def run(tmp_path):
    """Sweep 1 / k with a checkpoint; return the result and the points that were stored."""

    def run(values=(1, 3, 7), **options):
        file = tmp_path / "points"
        before = file.read_bytes().count(b"\n") if file.exists() else 0
        options = {"checkpoint": file, "key": "a", "workers": 1, **options}
        result = sweep(lambda k: 1 / k, {"k": values}, **options)
        names = {fingerprint({"k": k}): k for k in values}
        added = file.read_text().splitlines()[max(before, 1) :]
        return result, [names[json.loads(line)["point"]] for line in added]

    return run


def test_interrupted_sweep_resumes_with_the_same_digits(run):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(progress=interrupt)
    result, seen = run()
    assert (seen, result.table["value"].tolist()) == ([7], [1, 1 / 3, 1 / 7])


def test_file_cut_at_any_byte_resumes_from_its_whole_lines(run, tmp_path):
    run()
    whole = (tmp_path / "points").read_bytes()
    for size in range(0, len(whole), 23):
        (tmp_path / "points").write_bytes(whole[:size])
        assert run()[1] == [1, 3, 7][max(whole[:size].count(b"\n") - 1, 0) :]
        assert (tmp_path / "points").read_bytes() == whole


@pytest.mark.filterwarnings("ignore:1 of the points failed")
def test_failed_points_are_tried_again_only_on_request(run):
    assert [run([0, 1], retry_failed=retry)[1] for retry in (False, False, True)] == [
        [0, 1],
        [],
        [0],
    ]


@pytest.mark.parametrize(
    ("options", "old", "new", "message"),
    [
        ({"values": [1, 3]}, "", "", "the points differ"),
        ({"key": "b"}, "", "", "the analysis"),
        ({}, '"version": 1', '"version": 2', "format version is 2"),
        ({}, '{"value": 1.0}', '{"value": 1.01}', "At k=1 it holds value=1.01.*gives 1.0"),
        ({}, '{"format', "my notes", "not the checkpoint"),
        ({}, '{"value": 1.0}', "[]", "Line 2 is damaged"),
    ],
)
def test_another_sweeps_file_is_refused_and_left_alone(run, tmp_path, options, old, new, message):
    run()
    text = (tmp_path / "points").read_text().replace(old, new)
    (tmp_path / "points").write_text(text)
    with pytest.raises(ValueError, match=message):
        run(**options)
    assert (tmp_path / "points").read_text() == text


def test_search_resumes_after_a_few_evaluations(tmp_path):
    seen = []
    options = {"checkpoint": tmp_path / "points", "key": "a", "workers": 1, "evaluations": 20}
    search = partial(worst_case, lambda x: seen.append(x) or np.sin(x), {"x": (0, 3)}, **options)
    assert search().table.equals(search().table)
    assert 20 < len(seen) <= 25


def test_using_a_residual_leaves_its_fingerprint_unchanged():
    residual = fdi.ar1(0.5, dt=0.1)
    before = fingerprint(residual)
    fdi.missed_detection(residual, 3.0, fdi.Fault("fault", 4.0), steps=3)
    assert fingerprint(residual) == before != fingerprint(fdi.ar1(0.5, dt=0.1, bias=1))


@pytest.mark.parametrize(
    "analysis",
    [
        lambda k: k * sys.modules["project"].params.NOISE,
        lambda k: k * getattr(sys.modules["project"].params, "noise".upper()),
        # Only the middle of the grid is not saturated.
        lambda k: float(k > 12) if k != 12 else 0.1 * sys.modules["project"].params.NOISE,
    ],
)
def test_data_that_changed_out_of_sight_is_noticed(tmp_path, monkeypatch, analysis):
    params = types.SimpleNamespace(NOISE=1.0)
    monkeypatch.setitem(sys.modules, "project", types.SimpleNamespace(params=params))
    resume = partial(sweep, analysis, {"k": range(40)}, checkpoint=tmp_path / "points", workers=1)
    resume()
    params.NOISE = 1.001
    with pytest.raises(ValueError, match="the analysis or its data have changed"):
        resume()


def test_one_replaced_function_among_the_points_is_noticed(tmp_path):
    laws = [partial(np.multiply, gain) for gain in range(20)]
    resume = partial(sweep, lambda law: law(1), checkpoint=tmp_path / "points", workers=1)
    resume({"law": laws})
    laws[3] = partial(np.multiply, 3.5)
    with pytest.raises(ValueError, match=r"now gives 3\.5"):
        resume({"law": laws})


def test_what_a_library_caches_does_not_stop_a_sweep_resuming(tmp_path):
    plant = ct.nlsys(
        None, lambda t, x, u, p: p["gain"] * u, inputs=1, outputs=1, params={"gain": 1}
    )
    law = stats.Uniform(a=0, b=900)

    def analysis(k, held):
        return plant.output(0, [], [law.mean() + law.cdf(k)], params={"gain": k})

    grid = [{"k": k, "held": [plant, law]} for k in (1, 2, 3)]
    resume = partial(sweep, analysis, grid, checkpoint=tmp_path / "points", workers=1)
    assert resume().table["value"].equals(resume().table["value"])
    assert len((tmp_path / "points").read_text().splitlines()) == 4


def test_timing_beside_the_results_is_reported_and_does_not_hide_a_change(tmp_path):
    def resume(gain):
        def analysis(k):
            return {"value": gain * k, "clock": time.perf_counter_ns()}

        return sweep(analysis, {"k": [1, 2]}, checkpoint=tmp_path / "points", workers=1)

    first = resume(1)
    with pytest.warns(UserWarning, match="another 'clock' at each call"):
        assert resume(1).table.equals(first.table)
    with pytest.raises(ValueError, match="holds value=1"):
        resume(2)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file sizes")
def test_checkpoint_that_cannot_grow_is_named_and_resumes_later(run):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (300, limits[1]))
    try:
        with pytest.raises(
            ValueError, match=r"points: The checkpoint cannot be written \(File too"
        ):
            run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert run()[1] == [3, 7]


def test_key_without_a_checkpoint_is_reported():
    with pytest.warns(UserWarning, match="without a checkpoint"):
        sweep(lambda k: k, {"k": [1]}, key="a", workers=1)


@pytest.mark.parametrize("place", [{"workers": 1}, {"executor": ThreadPoolExecutor(1)}])
def test_effort_reaches_each_point_once(place):
    result = sweep(lambda k: k * current_call().effort, {"k": [1, 2]}, effort=3, **place)
    assert result.table["value"].tolist() == [3, 6]
