"""The ordinary problems, beside release 0.1.0. Times are processor seconds, a process a row."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from statistics import geometric_mean

import ltifdi as fdi
from tests.benchmarks.harness import Measurement, Row
from tests.numerics.problems import ORDINARY, half_width, holds, solve_ordinary

RELEASE = "650d386"
CHECKOUT = Path(__file__).parents[2]
# The release is stopped after so many processor seconds, which understates the ratio.
PATIENCE = 60


def timed(index, rtol):
    row = ORDINARY[index]
    warnings.simplefilter("ignore", fdi.AccuracyWarning)
    for warm_up in (0, 8):  # Imports, and the compiled code.
        solve_ordinary(ORDINARY[warm_up], rtol=0.2)
    start = time.process_time()
    result = solve_ordinary(row, rtol=rtol)
    return {
        "seconds": time.process_time() - start,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
        "half_width": half_width(result),
        "error": result.probability / float(row["probability"]) - 1,
        "holds": bool(holds(result, float(row["probability"]), float(row["good_to"]))),
        "estimator": getattr(result, "estimator", ""),
    }


def in_a_process(package, index, rtol):
    """Return what `timed` finds with the package in the given folder, or None if it is stopped."""
    command = [sys.executable, "-m", __spec__.name, str(index), str(rtol)]
    environment = os.environ | {"PYTHONPATH": f"{package}{os.pathsep}{CHECKOUT}"}
    done = subprocess.run(
        command, cwd=package, env=environment, stdout=subprocess.PIPE, check=False
    )
    return json.loads(done.stdout) if done.stdout else None


def rows():
    with tempfile.TemporaryDirectory() as released:
        archive = subprocess.check_output(["git", "archive", RELEASE, "ltifdi"], cwd=CHECKOUT)
        subprocess.run(["tar", "-x", "-C", released], input=archive, check=True)
        pairs, rough_times = [], []
        for index, row in enumerate(ORDINARY):
            ours, rough = (in_a_process(CHECKOUT, index, rtol) for rtol in (0.01, 0.1))
            rough_times.append(rough["seconds"])
            peer, seconds = "", None
            if ours["half_width"] <= 0.01:
                theirs = in_a_process(released, index, 0.01)
                peer, seconds = (
                    ("0.1.0", theirs["seconds"]) if theirs else ("0.1.0, stopped", PATIENCE)
                )
                pairs.append((ours["seconds"], seconds))
            note = (
                f"{ours['estimator']}; ±{ours['half_width']:.1%}, error {ours['error']:+.1%}, "
                f"{'holds' if ours['holds'] and rough['holds'] else 'FAILS'}; "
                f"{rough['seconds']:.2f} s to 10 %"
            )
            case = f"{row['residual']}, {row['rule']}, {row['fault'] or 'false alarm'}"
            yield Row(
                case, Measurement(ours["seconds"], ours["megabytes"], None), peer, seconds, note
            )
    mean, theirs = map(geometric_mean, zip(*pairs, strict=True))
    note = f"all rows to 10 %: {geometric_mean(rough_times):.2f} s"
    case = f"Geometric mean of the {len(pairs)} that reach 1 %"
    yield Row(case, Measurement(mean, float("nan"), None), "0.1.0", theirs, note)


if __name__ == "__main__":
    limit = PATIENCE + int(time.process_time()) + 3
    resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))
    print(json.dumps(timed(int(sys.argv[1]), float(sys.argv[2]))))
