"""Plans for cumulative sums."""

from functools import partial

import numpy as np

from ...arrays import Floats
from ...gaussian.process import GaussianProcess
from ...logic import ReflectedSum
from ..models import correlated_sums, sums
from ..models.first_order import Hidden, as_coupled, as_hidden
from ..powers.tails import LARGEST_DENSE
from .budget import TOO_LARGE, Plan, in_the_plane, too_long


def for_sums(
    process: GaussianProcess, logic: ReflectedSum, levels: Floats, patient: bool
) -> Plan | str:
    if process.states:
        form = as_hidden(as_coupled(process)) if process.states == 1 else None
        return _for_correlated_sums(form, logic, levels, patient)
    std = float(np.linalg.norm(process.D))
    size = logic.limit / std * 3 * len(logic.signs)
    if size > LARGEST_DENSE:
        return TOO_LARGE
    if sums.lead_in(logic) > 500:
        return "the head start keeps both sums positive for too long"
    return Plan(
        lambda resolution: sums.Sums(logic, std, levels, resolution),
        sums.RESOLUTIONS,
        positive=False,
        obstacle=too_long(len(levels) * (2e5 + 12 * size**2)),
    )


def _for_correlated_sums(
    form: Hidden | None, logic: ReflectedSum, levels: Floats, patient: bool
) -> Plan | str:
    if form is None or abs(form.pole) >= 1:
        return "the rule is a cumulative sum, and the residual is not a stable AR(1) in white noise"
    if sums.lead_in(logic):
        return "the head start is over half the threshold of two sums"
    build = partial(correlated_sums.CorrelatedSums, logic, form, levels)
    return in_the_plane(build, len(correlated_sums.RESOLUTIONS), 1, patient)
