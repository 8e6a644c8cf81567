"""Run the calibration study: ``python -m tests.calibration [--problems N] [--first SEED]``."""

import argparse
from concurrent.futures import as_completed

from loky import get_reusable_executor
from tqdm import tqdm

from tests.calibration.study import solve, summary

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--problems", type=int, default=220)
parser.add_argument("--first", type=int, default=40_000, help="the seed of the first problem")
parser.add_argument("--workers", type=int, help="the default is one for each core")
arguments = parser.parse_args()

seeds = range(arguments.first, arguments.first + arguments.problems)
# Every fifth problem gets the default accuracy. The others cost far less, and their fewer paths
# are the harder test of an interval.
accuracies = [0.01 if seed % 5 == 0 else 0.1 for seed in seeds]
pool = get_reusable_executor(arguments.workers)
jobs = {pool.submit(solve, *task): task[0] for task in zip(seeds, accuracies, strict=True)}
outcomes = []
for job in tqdm(as_completed(jobs), total=len(jobs), mininterval=30):
    if job.exception():
        print(f"Problem {jobs[job]} raised {job.exception()!r}", flush=True)
        continue
    outcomes.append(outcome := job.result())
    if outcome.half_width > 0.5 or outcome.seconds > 12 or not (outcome.held and outcome.bounded):
        print(outcome, flush=True)
for field in ("kind", "estimator"):
    print(summary(outcomes, field).round(2).to_string())
print("Slowest:", max(outcomes, key=lambda outcome: outcome.seconds))
