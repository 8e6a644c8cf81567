"""Missions that no controller survives: two parts fail, or one that is not covered."""

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.montecarlo.replicates import half_width
from ..modes import sum_of_others, window_hazards
from ..system import System

_RUNS = 20_000


def simulate_hardware(system: System, rng: np.random.Generator) -> Floats:
    """Return the probability of such a mission, and its lower and upper limits.

    Each run forces one fatal set of parts to fail, draws the other parts freely, and counts once
    divided by the fatal sets that it then holds.
    """
    if not system.modes.independent:  # The user's joint law states this probability itself.
        return np.full(3, system.hardware)
    chances = -np.expm1(-window_hazards(system.components, system.seconds))
    covered = np.array([part.covered for part in system.components])
    spare = np.where(covered, chances, 0.0)
    # A pair can be drawn starting from either of its parts.
    weights = np.where(covered, spare * sum_of_others(spare) / 2, chances)
    if not (total := weights.sum()):
        return np.zeros(3)
    counts = []
    for part, runs in enumerate(rng.multinomial(_RUNS, weights / total)):
        failed = rng.random((runs, len(chances))) < chances
        failed[:, part] = True
        if runs and covered[part]:
            others = np.where(np.arange(len(spare)) == part, 0.0, spare)
            failed[np.arange(runs), rng.choice(len(spare), runs, p=others / others.sum())] = True
        down = failed[:, covered].sum(axis=1)
        counts.append(down * (down - 1) / 2 + failed[:, ~covered].sum(axis=1))
    shares = 1 / np.concatenate(counts)
    # A further failure may be too rare to have come up.
    width = half_width(shares) + min(8 / _RUNS, chances.sum()) + 1e-12
    return np.clip(total * (shares.mean() + width * np.array([0, -1, 1])), 0.0, 1.0)
