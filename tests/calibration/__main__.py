"""Run the calibration study: ``python -m tests.calibration [--problems N] [--first SEED]``."""

import argparse
from concurrent.futures import as_completed

from loky import get_reusable_executor
from tqdm import tqdm

from tests.calibration.study import solve, summary

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--problems", type=int, default=1000)
parser.add_argument("--first", type=int, default=1000, help="the seed of the first problem")
arguments = parser.parse_args()

seeds = range(arguments.first, arguments.first + arguments.problems)
# Every tenth problem gets the default accuracy. The others cost 25 times less, and their fewer
# paths are the harder test of an interval.
accuracies = [0.01 if seed % 10 == 0 else 0.05 for seed in seeds]
pool = get_reusable_executor()
jobs = {pool.submit(solve, *task): task[0] for task in zip(seeds, accuracies, strict=True)}
outcomes = []
for job in tqdm(as_completed(jobs), total=len(jobs)):
    if job.exception():
        print(f"Problem {jobs[job]} raised {job.exception()!r}", flush=True)
        continue
    outcomes.append(outcome := job.result())
    if outcome.warned or not (outcome.held and outcome.bounded):
        print(outcome, flush=True)
print(summary(outcomes).round(2).to_string())
print("Worst:", max(outcomes, key=lambda outcome: abs(outcome.error) / outcome.rtol))
print("Slowest:", max(outcomes, key=lambda outcome: outcome.seconds))
