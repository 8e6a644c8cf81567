"""Which discretisation fits a detector, or why none does."""

import numpy as np

from ...arrays import Floats
from ...gaussian.process import GaussianProcess
from ...logic import Automaton, Box, Recursion, ReflectedSum
from ..automata import counter_of
from ..models.first_order import as_coupled
from .budget import Plan
from .cumulative import for_sums
from .independent import for_white
from .one_state import for_one_state
from .two_states import for_two_states


def plan(
    process: GaussianProcess,
    logic: Automaton | ReflectedSum | Recursion,
    levels: Floats,
    span: float,
    patient: bool,
) -> Plan | str:
    """Return the plan for up to `span` samples at the mean `levels`, or the obstacle to any."""
    if isinstance(logic, Recursion):
        return "the rule's memory is real-valued"
    if process.states > 2:
        return "the residual has more than two states"
    if process.states and process.outputs > 1:
        return "the residual has several outputs and is not white"
    if isinstance(logic, ReflectedSum):
        return for_sums(process, logic, levels[:, 0], patient)
    counter = counter_of(logic.table)
    if not process.states:
        return for_white(process, logic, counter, levels)
    assert isinstance(logic.region, Box)
    limits = np.concatenate([logic.region.lower, logic.region.upper])
    if process.states == 2:
        return for_two_states(process, counter, limits, levels[:, 0], patient)
    return for_one_state(as_coupled(process), counter, limits - levels, span)
