"""The bound on the probability of an alarm, for any logic."""

import numpy as np

from ..gaussian.process import GaussianProcess
from ..logic import Logic, Recursion, ReflectedSum
from . import limits
from .counts import log_count_bound
from .eras import eras_of
from .sums import log_sum_bound

_ROUNDING = 1e-9


def log_guaranteed(process: GaussianProcess, logic: Logic, steps: int) -> float:
    """Return the log of an upper bound on the probability of an alarm within `steps` samples."""
    if logic.earliest > steps:
        return -np.inf
    if isinstance(logic, Recursion):
        return log_guaranteed(process, logic.implied, steps) if logic.implied else 0.0
    bound = 0.0
    if not isinstance(logic, ReflectedSum) and logic.box and logic.needs_exceedance:
        bound = limits.log_guaranteed(process, logic.box, steps)
    if (logic.box and logic.is_immediate) or (eras := eras_of(process, steps)) is None:
        return bound
    if isinstance(logic, ReflectedSum):
        own = log_sum_bound(process, logic, eras, steps)
    else:
        own = log_count_bound(process, logic, eras, steps)
    return min(own + _ROUNDING * (1 + min(abs(own), 1e9)), bound)
