"""The work limit, the progress bar and Ctrl-C."""

import io
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import ltifdi as fdi
from ltifdi import _work
from ltifdi.numerics.montecarlo import replicates
from tests.numerics.problems import ORDINARY, RESIDUALS, half_width, solve_ordinary

COUNTER = ORDINARY[13]


def test_effort_that_the_warning_names_reaches_the_tolerance():
    with pytest.warns(fdi.AccuracyWarning) as caught:
        short = solve_ordinary(COUNTER, rtol=0.005, effort=0.004)
    effort = float(re.search(r"effort=(\S+) should", str(caught[0].message))[1])
    assert half_width(short) > 0.005
    assert 0.004 < effort < 0.2
    assert half_width(solve_ordinary(COUNTER, rtol=0.005, effort=effort)) <= 0.005


@pytest.mark.parametrize(
    ("effort", "error"), [(0, ValueError), (np.nan, ValueError), ("2", TypeError)]
)
def test_bad_effort_is_named(effort, error):
    with pytest.raises(error, match="effort"):
        fdi.false_alarm(RESIDUALS["servo"], 6.0, effort=effort)


@pytest.mark.parametrize("index", [8, 2])
def test_digits_do_not_depend_on_the_number_of_cores(index, monkeypatch):
    first = solve_ordinary(ORDINARY[index], rtol=0.3)
    monkeypatch.setattr(replicates, "_cores", lambda: 1)
    assert solve_ordinary(ORDINARY[index], rtol=0.3) == first


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "shown"),
    [(Terminal, True, True), (Terminal, False, False), (io.StringIO, True, False)],
)
def test_long_call_shows_its_accuracy_in_a_terminal(stream, progress, shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(_work, "SECONDS_BEFORE_A_BAR", 0.0)

    @_work.may_sample
    def slow(progress):
        solve_ordinary(COUNTER, rtol=0.1)
        time.sleep(0.6)

    slow(progress=progress)
    assert bool(re.search(r"±\d+\.\d% so far", sys.stderr.getvalue())) == shown


def test_interrupt_ends_the_batches_that_are_running():
    def endless(rng):
        signal.raise_signal(signal.SIGINT)
        while True:
            replicates.stop_if_abandoned()
            time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt):
        list(replicates.replicate(endless, np.random.SeedSequence(0).spawn(1)))


def test_chains_and_plain_limits_never_import_the_compiler():
    program = """
import sys, ltifdi as fdi
fdi.false_alarm(fdi.ar1(0.9, std=1, dt=0.01), fdi.Consecutive(5, 5))
fdi.false_alarm(fdi.ar1(0.9, std=1, dt=0.01), 7, method="sampling", rtol=0.1)
print("numba" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
