"""Which discretisation fits a detector, or why none does."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..logic import Automaton, Box, Logic, ReflectedSum, SlidingCount
from ..process import GaussianProcess
from . import correlated_sums, interpolated, layout, sums
from .automata import MOST_FILL, Counter, counter_of
from .chain import Model
from .first_order import Coupled, Hidden, as_coupled, as_hidden, smoothest
from .nystrom import Nystrom
from .regions import correlated_outputs, log_chances, region_obstacle
from .tails import LARGEST_DENSE, SETTLING
from .white import White

# Limits on the entries of a chain, and on the multiplications of following it.
_MOST_ENTRIES, _MOST_WORK = 5e6, 4e9
_TOO_LARGE = "the chain would be too large"
_TOO_FAR = "the limits are too far out for a state that shares its noise with the output"
_TOO_LONG = "the fault's profile changes for too many samples"


class Plan(NamedTuple):
    """Builds the model at each of its resolutions. No alarm can come before sample `earliest`.

    A model that is not `positive` can lose a tiny probability altogether. A plan with an
    `obstacle` is sound, but may run out of work or memory and so leave the limits wide.
    """

    build: Callable[[int], Model]
    resolutions: int
    earliest: int = 1
    positive: bool = True
    obstacle: str | None = None


def plan(process: GaussianProcess, logic: Logic, levels: Floats, span: float) -> Plan | str:
    """Return the plan for up to `span` samples at the mean `levels`, or the obstacle to any."""
    if isinstance(logic, SlidingCount):
        return f"{logic.count} of the last {logic.length} samples makes too many patterns"
    if process.states > 1:
        return "the residual has more than one state"
    if process.states and process.outputs > 1:
        return "the residual has several outputs and is not white"
    if isinstance(logic, ReflectedSum):
        return _for_sums(process, logic, levels[:, 0])
    counter = counter_of(logic.table)
    if not process.states:
        return _for_white(process, logic, counter, levels)
    assert isinstance(logic.region, Box)
    limits = np.concatenate([logic.region.lower, logic.region.upper]) - levels
    form = as_coupled(process)
    if not (form.gain or form.noise):
        return "the residual's state is free of noise"
    hidden = as_hidden(form)
    if hidden is None:
        return _for_coupled(smoothest(form), counter, limits)
    found = _for_hidden(hidden, counter, limits, span)
    if isinstance(found, Plan) and found.obstacle and hidden.white > 10 * hidden.noise:
        # Under that much white noise a grid far coarser than the state's steps will do.
        coarse = _for_coupled(Coupled(hidden.pole, 0.0, *hidden[1:]), counter, limits)
        return coarse if isinstance(coarse, Plan) and not coarse.obstacle else found
    return found


def _for_white(
    process: GaussianProcess, logic: Automaton, counter: Counter, levels: Floats
) -> Plan | str:
    if obstacle := region_obstacle(logic.region, process.D):
        return obstacle
    if not (counter.forgets or counter.is_tally) and counter.size > 300:
        return "the counter never forgets, and " + _TOO_LARGE
    if 100 * counter.depth * counter.size > _MOST_WORK and not counter.is_tally:
        return _TOO_LARGE
    dimension = correlated_outputs(logic.region, process.D)
    distinct, which = (
        np.unique(levels, axis=0, return_inverse=True) if dimension > 1 else (levels, ...)
    )
    cost = len(distinct) * (0, 0, 4e4, 3e6)[dimension]
    if cost > 10 * _MOST_WORK:
        return _TOO_LONG
    cost += 0 if counter.immediate else len(levels) * (3e4 + 30 * counter.size)

    def build(resolution: int) -> White:
        return White(counter, log_chances(logic.region, distinct, process.D, resolution)[:, which])

    return Plan(build, 1 if dimension == 1 else 4, counter.earliest, obstacle=_too_long(cost))


def _for_hidden(form: Hidden, counter: Counter, limits: Floats, span: float) -> Plan | str:
    if abs(form.pole) >= 1 and not (counter.immediate and np.isfinite(limits).all()):
        return "the residual is not stable and its limits do not confine it"
    if form.pole < -0.99 and not counter.immediate and limits[0].sum():
        return "the residual alternates slowly about a mean that is not midway between the limits"
    # The coarsest resolution suffices unless a fault, a bias or a count presses the state outward.
    relaxed = limits[0, 0] < 0 < limits[0, 1] and (limits == limits[0]).all()
    relaxed = relaxed and (counter.immediate or not form.white)
    resolutions = layout.RESOLUTIONS[0 if relaxed else 1 :]

    @cache
    def build(resolution: int) -> Nystrom:
        return Nystrom(layout.Layout(form, counter, limits, span, resolutions[resolution]))

    return Plan(build, len(resolutions), counter.earliest, obstacle=_too_fine(build(1)))


def _too_fine(model: Nystrom) -> str | None:
    """Size the fault-free level, and the first shifted one, which must be met however far it is."""
    grid, counter = model.layout, model.counter
    extent, shifted = grid.extent(0), grid.extent(1)
    nodes, window = grid.size(extent), grid.window(extent, 0)
    cost = model.step_cost(nodes, window)
    if cost + model.step_cost(grid.size(shifted), grid.window(shifted, 1)) == np.inf:
        return _TOO_LARGE
    points, (lower, upper) = np.linspace(extent.low, extent.high, 200), grid.limits[0]
    outside = ((points < lower) | (points > upper)).astype(int)
    entered = np.array([counter.entered_by(outcome) for outcome in (0, 1)])[outside].T
    occupied = (entered | (model.form.white > 0)) & grid.reachable(points, 0)
    last_lower, last_upper = grid.limits[-1]
    size = nodes * occupied.sum() / len(points) / (2 if last_lower == -last_upper else 1)
    entries = size * window * (2 if model.form.white > model.form.noise and counter.size > 1 else 1)
    if model.lead_in * cost > _MOST_WORK:
        return _TOO_LARGE
    return _too_costly(model, counter, size, entries) or _too_long((len(grid.limits) - 2) * cost)


def _for_coupled(form: Coupled, counter: Counter, limits: Floats) -> Plan | str:
    if abs(form.pole) >= 1:
        return "the residual is not stable"
    if abs(form.pole - form.gain / form.white) > 1.01 and form.noise < abs(form.gain):
        return "the residual has a zero outside the unit circle and does not start stationary"
    spread = np.hypot(form.steady_std, form.white)
    room = np.minimum(-limits[:, 0], limits[:, 1])
    far = max(np.abs(limits[0]).min(), room.max()) * np.sqrt(
        counter.earliest if form.pole < 0.9 else 1
    )
    too_far = _TOO_FAR if far > 25 * spread else None
    if form.pole < -0.95 and not counter.immediate:
        return "the residual alternates slowly"
    model = interpolated.Interpolated(form, counter, limits, 1)
    entries = model.size * max(model.window * counter.size * 2, model.order * model.points)
    cost = (len(limits) - 2) * model.build_cost
    return Plan(
        lambda resolution: interpolated.Interpolated(form, counter, limits, resolution),
        interpolated.RESOLUTIONS,
        counter.earliest,
        positive=False,
        obstacle=too_far
        or _too_costly(model, counter, model.size * counter.size, entries)
        or _too_long(cost),
    )


def _too_costly(model: Model, counter: Counter, size: float, entries: float) -> str | None:
    """Name what is too much about a product of an automaton and a state, if anything is."""
    if not counter.forgets and size > LARGEST_DENSE:
        return "the counter never forgets, and " + _TOO_LARGE
    if not entries < _MOST_ENTRIES:
        return _TOO_LARGE
    stepping = SETTLING * model.memory * entries
    width = min(counter.fill_width(size / counter.size, entries / size / 2))
    factoring = size * width**2 / 4 if 3 * size * width < MOST_FILL else np.inf
    if size > LARGEST_DENSE and min(stepping, factoring) > _MOST_WORK:
        return _TOO_LARGE
    return None


def _too_long(profile_cost: float) -> str | None:
    return _TOO_LONG if profile_cost > 1.5 * _MOST_WORK else None


def _for_sums(process: GaussianProcess, logic: ReflectedSum, levels: Floats) -> Plan | str:
    if process.states:
        return _for_correlated_sums(as_hidden(as_coupled(process)), logic, levels)
    std = float(np.linalg.norm(process.D))
    size = logic.limit / std * 3 * len(logic.signs)
    if size > LARGEST_DENSE:
        return _TOO_LARGE
    if sums.lead_in(logic) > 500:
        return "the head start keeps both sums positive for too long"
    return Plan(
        lambda resolution: sums.Sums(logic, std, levels, resolution),
        sums.RESOLUTIONS,
        positive=False,
        obstacle=_too_long(len(levels) * (2e5 + 12 * size**2)),
    )


def _for_correlated_sums(form: Hidden | None, logic: ReflectedSum, levels: Floats) -> Plan | str:
    if form is None or form.white or abs(form.pole) >= 1:
        return "the rule is a cumulative sum, and the residual is neither white nor a stable AR(1)"
    if form.start_std < 0.9 * form.noise or sums.lead_in(logic):
        return "the rule is a cumulative sum, and the start is too narrow or too far ahead"

    def build(resolution: int) -> correlated_sums.CorrelatedSums:
        return correlated_sums.CorrelatedSums(logic, form, levels, resolution)

    model = build(1)
    obstacle = _too_long(len(levels) * 60 * model.entries)
    if (
        model.entries > correlated_sums.MOST_ENTRIES
        or SETTLING * model.memory * model.entries > _MOST_WORK
    ):
        obstacle = _TOO_LARGE
    return Plan(build, len(correlated_sums.RESOLUTIONS), positive=False, obstacle=obstacle)
