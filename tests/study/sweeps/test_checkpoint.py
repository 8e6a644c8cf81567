import subprocess
import sys
from functools import partial

import control as ct
import numpy as np
import pytest
from scipy import stats

import ltifdi as fdi
from ltifdi import sweep, worst_case
from ltifdi.study.sweeps.fingerprint import fingerprint

SCRIPT = """
import os, signal, sys
import control as ct
import ltifdi as fdi

PLANT, MODES = ct.ss(0.5, 1, 1, 0, dt=1), {"climb", "cruise", "descent"}

def analysis(k):
    if k == 3 and sys.argv[1] == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    print(k, flush=True)
    return k * PLANT.A[0, 0] + len(MODES)

print(fdi.sweep(analysis, {"k": range(6)}, checkpoint="points", workers=1).table["value"].sum())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_killed_sweep_resumes_in_a_new_process_without_redoing_points(tmp_path):
    def printed(argument):
        command = [sys.executable, "-c", SCRIPT, argument]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout.split()

    assert printed("kill") == ["0", "1", "2"]
    assert printed("finish") == ["3", "4", "5", "25.5"]


@pytest.fixture
def run(tmp_path):
    """Sweep 1 / k with a checkpoint; return the result and the points that were evaluated."""

    def run(values=(1, 3, 7), **options):
        seen = []
        options = {"checkpoint": tmp_path / "points", "key": "a", "workers": 1, **options}
        return sweep(lambda k: seen.append(k) or 1 / k, {"k": values}, **options), seen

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
        ({}, '"ltifdi": "', '"ltifdi": "0', "written by ltifdi"),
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


def test_search_resumes_without_evaluating_again(tmp_path):
    seen = []
    options = {"checkpoint": tmp_path / "points", "key": "a", "workers": 1, "evaluations": 20}
    search = partial(worst_case, lambda x: seen.append(x) or np.sin(x), {"x": (0, 3)}, **options)
    assert search().table.equals(search().table)
    assert len(seen) == 20


def test_using_a_residual_leaves_its_fingerprint_unchanged():
    residual = fdi.ar1(0.5, dt=0.1)
    before = fingerprint(residual)
    fdi.missed_detection(residual, 3.0, fdi.Fault("fault", 4.0), steps=3)
    assert fingerprint(residual) == before != fingerprint(fdi.ar1(0.5, dt=0.1, bias=1))


class Parent:
    __slots__ = ("gain",)

    def __init__(self, gain):
        self.gain = gain


class Child(Parent):
    __slots__ = ("unset",)


def from_source(source):
    names = {"__name__": "user"}
    exec(source, names)
    return names["f"]


@pytest.mark.parametrize(
    "build",
    [
        np.random.default_rng,
        lambda k: np.random.default_rng(k).normal,
        Child,
        lambda n: lambda k: k * n,
        lambda n: lambda k, scale=n: k * scale,
        lambda n: partial(max, np.full(2000, n)),
        lambda n: partial(ct.dcgain, ct.ss(0.5, n, 1, 0, dt=1)),
        lambda n: stats.expon(scale=n).cdf,
        lambda n: from_source(f"def f(k): return k * {n}"),
        lambda n: from_source(f"GAIN = {n}\ndef g(): return GAIN\ndef f(k): return k * g()"),
        lambda n: from_source(f"class F:\n  def __call__(self, k): return {n}\nf = F()"),
        lambda n: from_source(f"class Set:\n  gain = {n}\ndef f(k): return Set.gain"),
        lambda n: from_source(f"import functools\nf = functools.cache(lambda k: {n})"),
    ],
)
def test_fingerprint_follows_the_code_and_the_data_of_an_analysis(build):
    assert fingerprint(build(1)) == fingerprint(build(1)) != fingerprint(build(2))
