"""Rules, faults and lifetimes, each from its table."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ... import airdata, rules
from ...detection import Fault
from ...reliability import Exponential, Weibull
from ..spec.monitors import ExceedanceRule, FaultTable, RuleTable
from ..spec.systems import LifetimeTable

# A table's keys are the arguments of its rule.
_RULES: dict[str, Callable[..., rules.Rule]] = {
    "threshold": rules.Threshold,
    "consecutive": rules.Consecutive,
    "up_down_counter": rules.UpDownCounter,
    "m_out_of_n": rules.MOutOfN,
    "vote": rules.Vote,
    "oscillation_counter": rules.OscillationCounter,
    "excess_integral": rules.ExcessIntegral,
    "ewma": rules.Ewma,
    "moving_average": rules.MovingAverage,
    "limits": rules.Limits,
    "chi_square": rules.ChiSquare,
    "cusum": rules.Cusum,
}


def build_rule(table: RuleTable, inner: rules.Rule | None = None) -> rules.Rule:
    """Return the rule that `table` describes, around the `inner` rule if it names one.

    A threshold that is left to a budget starts as 1.
    """
    arguments = table.model_dump(exclude={"kind"}, exclude_none=True)
    if table.kind != "limits":
        arguments["threshold"] = inner or arguments.get("threshold", 1.0)
    if isinstance(table, ExceedanceRule) and (side := arguments.pop("sides")) != "both":
        sign, level = 1 if side == "upper" else -1, np.asarray(arguments["threshold"])
        limit = rules.Limits(**{side: (sign * level).tolist()})
        if np.any(level <= 0):
            raise ValueError(f"threshold must be positive, not {table.threshold}.")
        if table.kind == "threshold":
            return limit
        arguments["threshold"] = limit
    return _RULES[table.kind](**arguments)


def build_fault(table: FaultTable, trim: Callable[[str], airdata.Trim]) -> Fault | None:
    """Return the fault that `table` describes. An oscillation is known only with its monitor."""
    match table.kind:
        case "ramp":
            return Fault.ramp(table.input, table.slope)
        case "sinusoid":
            return Fault.sinusoid(table.input, table.amplitude, table.hertz, phase=table.phase)
        case "stuck":
            return Fault.stuck(table.input, table.rate, history=table.history)
        case "blocked_port":
            return airdata.blocked_port(trim(table.trim), table.input)
        case "oscillation":
            return None
    return Fault(table.input, table.size if table.kind == "step" else table.samples)


def build_lifetime(table: LifetimeTable) -> Any:
    """Return the lifetime that `table` describes."""
    if table.kind == "weibull":
        return Weibull(table.scale_hours, table.shape)
    if table.rate_per_hour is not None:
        return Exponential.from_rate(table.rate_per_hour)
    if table.probability_in_one_hour is not None:
        return Exponential.from_probability(table.probability_in_one_hour)
    assert table.mtbf_hours is not None
    return Exponential(table.mtbf_hours)
