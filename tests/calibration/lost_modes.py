"""Multimodal problems and their neighbours, on ten seeds each."""

import warnings

import ltifdi as fdi
from tests.numerics.problems import half_width, holds
from tests.numerics.test_modes import LOST_MODES, quiet_run, two_speeds

NEIGHBOURS = [
    (two_speeds, ([6.68, 1.6], 11, 11)),
    (two_speeds, ([6.5, 2.9], 5, 5)),
    (two_speeds, ([6.73, 1.85], 10, 1)),
    (quiet_run, (1, 6)),
    (quiet_run, (3, 20)),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", fdi.AccuracyWarning)
    for solve, arguments in LOST_MODES + NEIGHBOURS:
        runs = [solve(*arguments, rtol=0.25, rng=seed) for seed in range(100, 110)]
        held = sum(holds(result, truth, 1e-4) for result, truth in runs)
        ratio = sum(result.probability / truth for result, truth in runs) / len(runs)
        widest = max(half_width(result) for result, _ in runs)
        case = f"{solve.__name__}{arguments}"
        print(f"{case}: {held} held, mean {ratio:.3f} of the truth, ±{widest:.0%} at most")
