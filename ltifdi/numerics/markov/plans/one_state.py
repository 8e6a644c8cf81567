"""Plans for automata on a residual with one state."""

from functools import cache, partial

import numpy as np

from ...arrays import Floats
from ..automata import MOST_FILL, Counter
from ..chain import Model
from ..models import interpolated, layout
from ..models.first_order import Coupled, FirstSample, Hidden, as_hidden, smoothest
from ..models.nystrom import Nystrom
from ..powers.doubling import squaring_cost
from ..powers.tails import LARGEST_DENSE, SETTLING
from .budget import (
    MOST_ENTRIES,
    MOST_WORK,
    NEVER_FORGETS,
    TOO_LARGE,
    Plan,
    too_long,
)
from .independent import for_undriven

_TOO_FAR = "the limits are too far out for a state that shares its noise with the output"


def for_one_state(form: Coupled, counter: Counter, limits: Floats, span: float) -> Plan | str:
    if not (form.gain or form.noise):
        return for_undriven(form, counter, limits)
    hidden = as_hidden(form)
    if hidden is None:
        return for_coupled(smoothest(form), counter, limits)
    found = _for_hidden(hidden, counter, limits, span)
    if isinstance(found, Plan) and found.obstacle and hidden.white > 10 * hidden.noise:
        # Under that much white noise a grid far coarser than the state's steps will do.
        coarse = for_coupled(Coupled(hidden.pole, 0.0, *hidden[1:]), counter, limits)
        return coarse if isinstance(coarse, Plan) and not coarse.obstacle else found
    return found


def _for_hidden(form: Hidden, counter: Counter, limits: Floats, span: float) -> Plan | str:
    if abs(form.pole) >= 1 and not (counter.immediate and np.isfinite(limits).all()):
        return "the residual is not stable and its limits do not confine it"
    # The coarsest resolution suffices unless a fault, a bias or a count presses the state outward.
    relaxed = limits[0, 0] < 0 < limits[0, 1] and (limits == limits[0]).all()
    relaxed = relaxed and (counter.immediate or not (form.white or counter.signed))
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
        return TOO_LARGE
    points, (lower, upper) = np.linspace(extent.low, extent.high, 200), grid.limits[0]
    certain = counter.log_chances(lower, upper, points, 0.0).argmax(axis=0)
    entered = np.array([counter.entered_by(outcome) for outcome in counter.outcomes])[certain].T
    occupied = (entered | (model.form.white > 0)) & grid.reachable(points, 0)
    last_lower, last_upper = grid.limits[-1]
    folded = last_lower == -last_upper and not counter.signed
    size = nodes * occupied.sum() / len(points) / (2 if folded else 1)
    blurred = model.form.white > model.form.noise and counter.size > 1
    entries = size * window * (len(counter.outcomes) if blurred else 1)
    if model.lead_in * cost > MOST_WORK:
        return TOO_LARGE
    return _too_costly(model, counter, size, entries) or too_long((len(grid.limits) - 2) * cost)


def for_coupled(
    form: Coupled, counter: Counter, limits: Floats, first: FirstSample | None = None
) -> Plan | str:
    if abs(form.pole) >= 1:
        return "the residual is not stable"
    if abs(form.pole - form.gain / form.white) > 1.01 and form.noise < abs(form.gain):
        return "the residual has a zero outside the unit circle and does not start stationary"
    spread = np.hypot(form.steady_std, form.white)
    room = np.minimum(-limits[:, 0], limits[:, 1])
    far = max(counter.distances(limits)[0], room.max()) * np.sqrt(
        counter.earliest if form.pole < 0.9 else 1
    )
    too_far = _TOO_FAR if far > 25 * spread else None
    if form.pole < -0.95 and not counter.immediate:
        return "the residual alternates slowly"
    build = partial(interpolated.Interpolated, form, counter, limits, first=first)
    model = build(1)
    entries = model.size * max(model.window * counter.table.size, model.order * model.points)
    cost = (len(limits) - 2) * model.build_cost
    return Plan(
        build,
        interpolated.RESOLUTIONS,
        counter.earliest,
        positive=False,
        obstacle=too_far
        or _too_costly(model, counter, model.size * counter.size, entries)
        or too_long(cost),
    )


def _too_costly(model: Model, counter: Counter, size: float, entries: float) -> str | None:
    """Name what is too much about a product of an automaton and a state, if anything is."""
    if not counter.forgets and size > LARGEST_DENSE:
        quick = counter.is_tally and 20 * squaring_cost(size, counter.size) < 1.5 * MOST_WORK
        return None if quick and entries < MOST_ENTRIES else NEVER_FORGETS
    if not entries < MOST_ENTRIES:
        return TOO_LARGE
    stepping = SETTLING * model.memory * entries
    width = min(counter.fill_width(size / counter.size, entries / size / 2))
    factoring = size * width**2 / 4 if 3 * size * width < MOST_FILL else np.inf
    if size > LARGEST_DENSE and min(stepping, factoring) > MOST_WORK:
        return TOO_LARGE
    return None
