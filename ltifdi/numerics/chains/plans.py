"""Which discretisation fits a detector, or why none does."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..logic import Automaton, Box, Logic, ReflectedSum, SlidingCount
from ..process import GaussianProcess
from . import correlated_sums, interpolated, lagged, layout, pairs, sums, undriven
from .automata import MOST_FILL, Counter, counter_of
from .chain import Model
from .doubling import squaring_cost
from .first_order import Coupled, FirstSample, Hidden, as_coupled, as_hidden, smoothest
from .march import MOST_STATES, Flow
from .nystrom import Nystrom
from .regions import correlated_outputs, log_chances, region_obstacle
from .second_order import as_autoregression, as_delayed, as_three_taps
from .tails import LARGEST_DENSE, SETTLING
from .white import White

# Limits on the entries of a chain, and on the multiplications of following it.
_MOST_ENTRIES, _MOST_WORK = 5e6, 4e9
_TOO_LARGE = "the chain would be too large"
_NEVER_FORGETS = "the counter never forgets, and " + _TOO_LARGE
_TOO_FAR = "the limits are too far out for a state that shares its noise with the output"
_TOO_LONG = "the fault's profile changes for too many samples"


class Plan(NamedTuple):
    """Builds the model at each of its resolutions. No alarm can come before sample `earliest`.

    A model that is not `positive` can lose a tiny probability altogether. A plan with an
    `obstacle` is sound, but may run out of work or memory and so leave the limits wide.
    """

    build: Callable[[int], Model | Flow]
    resolutions: int
    earliest: int = 1
    positive: bool = True
    planar: bool = False
    cost: float = 0.0
    obstacle: str | None = None


def plan(
    process: GaussianProcess, logic: Logic, levels: Floats, span: float, patient: bool
) -> Plan | str:
    """Return the plan for up to `span` samples at the mean `levels`, or the obstacle to any."""
    if isinstance(logic, SlidingCount):
        return f"{logic.count} of the last {logic.length} samples makes too many patterns"
    if process.states > 2:
        return "the residual has more than two states"
    if process.states and process.outputs > 1:
        return "the residual has several outputs and is not white"
    if isinstance(logic, ReflectedSum):
        return _for_sums(process, logic, levels[:, 0], patient)
    counter = counter_of(logic.table)
    if not process.states:
        return _for_white(process, logic, counter, levels)
    assert isinstance(logic.region, Box)
    limits = np.concatenate([logic.region.lower, logic.region.upper])
    if process.states == 2:
        return _for_two_states(process, counter, limits, levels[:, 0], patient)
    return _for_one_state(as_coupled(process), counter, limits - levels, span)


def _for_one_state(form: Coupled, counter: Counter, limits: Floats, span: float) -> Plan | str:
    if not (form.gain or form.noise):
        return _for_undriven(form, counter, limits)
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
    if obstacle := _too_many_counts(counter):
        return obstacle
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


def _too_many_counts(counter: Counter) -> str | None:
    """Name what is too much about an automaton on independent samples, if anything is."""
    if counter.is_tally:
        return None
    if not counter.forgets and counter.size > 300:
        return _NEVER_FORGETS
    return _TOO_LARGE if 100 * counter.depth * counter.size > _MOST_WORK else None


def _for_undriven(form: Coupled, counter: Counter, limits: Floats) -> Plan | str:
    if not form.white:
        return "the residual's only randomness is in its first state"
    if abs(form.pole) >= 1:
        return "no noise drives the residual's state, and it does not decay"
    if obstacle := _too_many_counts(counter):
        return obstacle
    build = partial(undriven.Undriven, form, counter, limits)
    model = build(1)
    cost = model.lead_in * model.step_cost
    if cost > _MOST_WORK or model.half * counter.size > _MOST_ENTRIES / 4:
        return "no noise drives the residual's state, and it decays too slowly"
    obstacle = _too_long(cost + len(limits) * (3e4 + 30 * counter.size))
    return Plan(
        build, len(undriven.RESOLUTIONS) if model.half else 1, counter.earliest, obstacle=obstacle
    )


def _for_hidden(form: Hidden, counter: Counter, limits: Floats, span: float) -> Plan | str:
    if abs(form.pole) >= 1 and not (counter.immediate and np.isfinite(limits).all()):
        return "the residual is not stable and its limits do not confine it"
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


def _for_coupled(
    form: Coupled, counter: Counter, limits: Floats, first: FirstSample | None = None
) -> Plan | str:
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
    build = partial(interpolated.Interpolated, form, counter, limits, first=first)
    model = build(1)
    entries = model.size * max(model.window * counter.size * 2, model.order * model.points)
    cost = (len(limits) - 2) * model.build_cost
    return Plan(
        build,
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
        quick = counter.is_tally and 20 * squaring_cost(size, counter.size) < 1.5 * _MOST_WORK
        return None if quick and entries < _MOST_ENTRIES else _NEVER_FORGETS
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


def _for_sums(
    process: GaussianProcess, logic: ReflectedSum, levels: Floats, patient: bool
) -> Plan | str:
    if process.states:
        form = as_hidden(as_coupled(process)) if process.states == 1 else None
        return _for_correlated_sums(form, logic, levels, patient)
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


def _for_correlated_sums(
    form: Hidden | None, logic: ReflectedSum, levels: Floats, patient: bool
) -> Plan | str:
    if form is None or abs(form.pole) >= 1:
        return "the rule is a cumulative sum, and the residual is not a stable AR(1) in white noise"
    if sums.lead_in(logic):
        return "the head start is over half the threshold of two sums"
    build = partial(correlated_sums.CorrelatedSums, logic, form, levels)
    return _in_the_plane(build, len(correlated_sums.RESOLUTIONS), 1, patient)


def _for_two_states(
    process: GaussianProcess, counter: Counter, limits: Floats, levels: Floats, patient: bool
) -> Plan | str:
    if not process.stable:
        return "the residual is not stable"
    if delayed := as_delayed(process):
        return _for_coupled(delayed[1], counter, limits - levels[:, None], delayed[0])
    if not counter.forgets:
        return "the counter never forgets, and the residual has two states"
    if taps := as_three_taps(process):
        build = partial(lagged.Lagged, taps, counter, limits, levels)
        return _in_the_plane(build, len(lagged.RESOLUTIONS), counter.earliest, patient)
    form = as_autoregression(process)
    if form is None:
        return "the residual has two states, and is neither an AR(2) nor a short moving average"
    if not form.opening.diagonal().min() > 0.9:
        return "the residual has two states, and its start is nearly but not quite certain"
    paired = partial(pairs.Pairs, form, counter, limits, levels)
    return _in_the_plane(paired, len(pairs.RESOLUTIONS), counter.earliest, patient)


def _in_the_plane(
    build: Callable[[int], Flow], resolutions: int, earliest: int, patient: bool
) -> Plan:
    flow, most = build(1), _MOST_WORK * (4.0 if patient else 0.5)
    obstacle = None if flow.size < MOST_STATES and flow.cost < most else _TOO_LARGE
    if obstacle and flow.size < MOST_STATES and flow.cost - flow.profile_cost < most:
        obstacle = _TOO_LONG
    return Plan(
        build,
        resolutions,
        earliest,
        positive=False,
        planar=True,
        cost=min(flow.cost, most),
        obstacle=obstacle,
    )
