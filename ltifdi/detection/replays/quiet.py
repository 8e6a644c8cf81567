"""The lowest level at which a rule raises no alarm on some logs."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...numerics.arrays import Floats, Ints
from ...numerics.logic import Logic
from .scans import alarm_samples, any_alarm

_COARSE, _FINE = 0.05, 1e-10
# Levels are tried down to 2**-31 of the start, and up to 2**127 times it.
_LAST_FALL, _LAST_RISE = 2.0**16, 2.0**64
_EXCERPT = 2048


def quiet_level(logic_at: Callable[[float], Logic], logs: Sequence[Floats], start: float) -> float:
    """Bisect for the level, from `start`: 0 if every level is quiet, and infinite if none is."""

    def alarms(level: float, within: Sequence[Floats] = logs) -> bool:
        logic = logic_at(level)
        return any(any_alarm(logic, log) for log in within)

    def narrowed(low: float, high: float, rtol: float, within: Sequence[Floats]) -> list[float]:
        while high > low * (1 + rtol):
            middle = math.sqrt(low) * math.sqrt(high)
            low, high = (middle, high) if alarms(middle, within) else (low, middle)
        return [low, high]

    rising, factor, level = alarms(start), 2.0, start
    while True:
        previous, level = level, level * factor if rising else level / factor
        if alarms(level) != rising:
            break
        if factor >= (_LAST_RISE if rising else _LAST_FALL):
            return math.inf if rising else 0.0
        factor **= 2
    low, high = narrowed(min(previous, level), max(previous, level), _COARSE, logs)
    # The few episodes that are left suggest the answer cheaply, and the whole logs confirm it.
    excerpts = [part for log in logs if len(part := _around_alarms(logic_at(low), log))]
    for guess in narrowed(low, high, _FINE, excerpts):
        if low < guess < high:
            low, high = (guess, high) if alarms(guess) else (low, guess)
    return narrowed(low, high, _FINE, logs)[1]


def _around_alarms(logic: Logic, log: Floats) -> Floats:
    near = np.unique(alarm_samples(logic, log)[:, None] // _EXCERPT + np.arange(-1, 2))
    rows: Ints = (near[near >= 0, None] * _EXCERPT + np.arange(_EXCERPT)).ravel()
    return log[rows[rows < len(log)]]
