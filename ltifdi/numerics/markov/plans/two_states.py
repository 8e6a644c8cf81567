"""Plans for automata on a residual with two states."""

from functools import partial

from ...arrays import Floats
from ...gaussian.process import GaussianProcess
from ..automata import Counter
from ..models import lagged, pairs
from ..models.second_order import as_autoregression, as_delayed, as_three_taps
from .budget import Plan, in_the_plane
from .one_state import for_coupled


def for_two_states(
    process: GaussianProcess, counter: Counter, limits: Floats, levels: Floats, patient: bool
) -> Plan | str:
    if not process.stable:
        return "the residual is not stable"
    if counter.signed:
        return "the rule needs the side of an exceedance, and the residual has two states"
    if delayed := as_delayed(process):
        return for_coupled(delayed[1], counter, limits - levels[:, None], delayed[0])
    if not counter.forgets:
        return "the counter never forgets, and the residual has two states"
    if taps := as_three_taps(process):
        build = partial(lagged.Lagged, taps, counter, limits, levels)
        return in_the_plane(build, len(lagged.RESOLUTIONS), counter.earliest, patient)
    form = as_autoregression(process)
    if form is None:
        return "the residual has two states, and is neither an AR(2) nor a short moving average"
    if not form.opening.diagonal().min() > 0.9:
        return "the residual has two states, and its start is nearly but not quite certain"
    paired = partial(pairs.Pairs, form, counter, limits, levels)
    return in_the_plane(paired, len(pairs.RESOLUTIONS), counter.earliest, patient)
