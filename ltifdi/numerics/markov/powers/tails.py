"""Choosing how to follow a chain whose mean level no longer changes."""

from dataclasses import replace

import numpy as np

from ...arrays import Ints
from ..chain import Chain, Model, Scaled, Tail, Work
from .doubling import by_doubling, life_by_elimination, life_by_layers, squaring_cost
from .krylov import Reducer
from .resolvent import life_by_resolvent
from .stepping import Stepper, step_cost

# Chains up to the first size are always squared, and those above the second never.
SMALL, LARGEST_DENSE = 160, 1100
# Stepping until the mass settles takes about this many time constants.
SETTLING = 25
# A reduced model costs about as much as this many steps.
_SOLVING = 400
_MOST_COUNTS = 5000


def tail(
    model: Model, chain: Chain, scaled: Scaled, counts: Ints, work: Work, *, with_mass: bool
) -> Tail:
    """Return the hazards after increasing counts of samples, or with `with_mass` the last law."""
    if work.left <= 0 or not np.isfinite(scaled.forward.data.sum() + scaled.mass.sum()):
        return Tail.unknown(len(counts))
    if len(counts) > _MOST_COUNTS:
        return _in_parts(model, chain, scaled, counts, work)
    size, cost = len(scaled.mass), step_cost(scaled)
    if size <= SMALL and counts[-1] > 30:
        return by_doubling(scaled, counts, model.memory, work)
    needed = min(SETTLING * model.memory, counts[-1])
    squaring = squaring_cost(size, scaled.layers) * np.log2(2 * needed)
    if size > LARGEST_DENSE and (scaled.layers == 1 or squaring > 2 * work.left):
        squaring = np.inf
    solving = _SOLVING * cost if _solvable(model, chain) else np.inf
    rival, stepper = min(squaring, solving), Stepper(scaled, model.memory)
    if needed * cost < 2 * rival:
        # A mass that is this late in settling will not do so in time.
        most = min(4 * rival, work.left, 8 * SETTLING * model.memory * cost) / cost
        stepper.run_to(
            counts[counts < most].max(initial=0) if needed > 2 * most else min(most, counts[-1]),
            work,
        )
        if stepper.settled or stepper.count == counts[-1] or rival == np.inf:
            return stepper.tail(counts)
    if squaring < solving * np.log2(2 + counts[-1] / counts[0]):
        return by_doubling(scaled, counts, model.memory, work)
    found = _by_reduction(model, chain, stepper, counts, work, with_mass)
    failed = found.mass is None if with_mass else np.isnan(found.log_hazard).any()
    if failed and squaring < work.left:
        return by_doubling(scaled, counts, model.memory, work)
    return found


def life(model: Model, chain: Chain, scaled: Scaled, work: Work) -> float:
    """Return the mean number of samples to the alarm, or NaN if the work runs out."""
    if scaled.layers > 1 and len(scaled.mass) <= LARGEST_DENSE * scaled.layers:
        return life_by_layers(scaled)
    solvable = _solvable(model, chain)
    if len(scaled.mass) <= (SMALL if solvable else LARGEST_DENSE):
        return life_by_elimination(scaled)
    if solvable:
        return life_by_resolvent(scaled, model.memory, work)
    stepper = Stepper(scaled, model.memory)
    stepper.run_to(8 * SETTLING * model.memory, work)
    return stepper.life()


def _solvable(model: Model, chain: Chain) -> bool:
    return chain.narrow and model.memory < np.inf


def _in_parts(model: Model, chain: Chain, scaled: Scaled, counts: Ints, work: Work) -> Tail:
    """Treat more counts than fit in memory at once, by plain stepping if that is quicker."""
    needed = min(SETTLING * model.memory, counts[-1])
    if needed < 4 * len(counts) and needed * step_cost(scaled) < work.left / 2:
        stepper = Stepper(scaled, model.memory)
        stepper.run_to(counts[-1], work)
        return stepper.tail(counts)
    # The last counts matter most, so they have first call on the work.
    parts = np.array_split(counts, -(-len(counts) // _MOST_COUNTS))[::-1]
    found = [tail(model, chain, scaled, part, work, with_mass=False)[:2] for part in parts]
    return Tail(*np.concatenate(found[::-1], axis=1))


def _by_reduction(
    model: Model, chain: Chain, stepper: Stepper, counts: Ints, work: Work, with_mass: bool
) -> Tail:
    """Step through the first samples, which are rough, and reduce the chain for the rest."""
    stepper.run_to(3 * model.depth + 8 if counts[0] < 30 * model.depth else 0, work)
    stride = 2 if chain.alternating else 1
    starts = []
    for _ in range(stride):
        starts.append((stepper.count, stepper.mass))
        stepper.run_to(stepper.count + 1, work)
    stepper.run_to(counts[counts <= 2 * stepper.count + 300].max(initial=0), work)
    value, error, mass = stepper.tail(counts)
    later = (counts > stepper.count) & (not stepper.settled)
    scaled = stepper.chain.squared() if chain.alternating else stepper.chain
    for first, start in starts:
        rows = later & ((counts - first) % stride == 0)
        if rows.any() and np.isfinite(start).all():
            reducer = Reducer(replace(scaled, mass=start), model.memory / stride, work)
            found = reducer.tail((counts[rows] - first) // stride, with_mass=with_mass)
            value[rows] = np.logaddexp(stepper.log_hazards()[first], found.log_hazard)
            error[rows], mass = found.error, found.mass
    return Tail(value, error, mass)
