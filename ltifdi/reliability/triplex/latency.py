"""When one monitor trips while a fault lies latent, by plain simulation.

The engines would follow the last survivors to a relative accuracy, which a mean time does not need.
"""

import numpy as np
from scipy.special import betaincinv

from ..._work import current_call
from ...numerics.arrays import Floats, Ints
from ...rules.base import Detector

_WORK_LIMIT = 5e6  # Samples of all runs.
_PILOT_RUNS, _MOST_RUNS = 200, 100_000
_TAIL = 0.0005 / 2


def simulated_hazard(
    detector: Detector, shift: Floats, lead: int, last: int, rng: np.random.Generator
) -> Floats:
    """Return the limits and the value of the hazard by age, until `last` or no run is left.

    The last row of `shift` is held, and `lead` fault-free samples come first.
    """
    ages = _trip_ages(detector, shift, lead, last, _PILOT_RUNS, rng)
    work = lead + np.minimum(ages, last).mean() if len(ages) else lead
    runs = int(current_call().effort * min(_WORK_LIMIT / work, _MOST_RUNS))
    if runs > _PILOT_RUNS:
        ages = np.r_[ages, _trip_ages(detector, shift, lead, last, runs, rng)]
    tripped = np.bincount(ages, minlength=2).cumsum()[: last + 1]
    left = len(ages) - tripped
    survival = [
        np.where(tripped, betaincinv(left + 1, np.maximum(tripped, 1), 1 - _TAIL), 1.0),
        left / max(len(ages), 1),
        np.where(left, betaincinv(np.maximum(left, 1), tripped + 1, _TAIL), 0.0),
    ]
    return -np.log(np.maximum(survival, 1e-300)) * (np.arange(len(left)) > 0)


def _trip_ages(
    detector: Detector, shift: Floats, lead: int, last: int, runs: int, rng: np.random.Generator
) -> Ints:
    """Return the age at the trip, or ``last + 1``, of each run that lasted until the fault."""
    process, logic = detector.process, detector.logic
    state = rng.standard_normal((runs, process.start_factor.shape[1])) @ process.start_factor.T
    memory, counts = logic.start(runs), np.zeros(last + 2, dtype=int)
    for age in range(1 - lead, last + 1):
        noise = rng.standard_normal((len(state), process.D.shape[1]))
        mean = process.offset + (shift[min(age, len(shift)) - 1] if age > 0 else 0.0)
        samples = mean + state @ process.C.T + noise @ process.D.T
        memory, tripped = logic.step(memory, samples)  # type: ignore[arg-type]
        state, memory = (state @ process.A.T + noise @ process.B.T)[~tripped], memory[~tripped]
        counts[max(age, 0)] = tripped.sum()
        if not len(state):
            break
    counts[0], counts[-1] = 0, len(state)
    return np.repeat(np.arange(last + 2), counts)
