"""Choosing how to sum over the faults, and refining the sum until it is accurate."""

from collections.abc import Sequence

import numpy as np

from ...numerics.arrays import Floats, Ints
from ...numerics.linear import Linear
from ...residuals.model import Residual
from . import combinations, lattice
from .decisions import SampleLaws
from .estimates import Shifts
from .markov_shifts import MarkovShifts
from .onset_shifts import OnsetShifts
from .random_faults import AnyFault, MarkovFault

MAX_LEVEL = 9
# A shift has settled once it stays within this many deviations of its last value.
SETTLED = 1e-11
# Round-off, and the settling above, in a sum that is otherwise exact.
LEAST_ERROR = 1e-9
# Probabilities below this have no relative accuracy: the tails that they sum underflow.
NEGLIGIBLE = 1e-250
# Neighbouring samples are refined together, since at one of them two levels may agree by chance.
STRETCHES = 16


def joint_probabilities(
    residual: Residual,
    prefilter: Linear,
    faults: Sequence[AnyFault],
    laws: SampleLaws,
    samples: Ints,
    rtol: float,
) -> tuple[Floats, Floats]:
    """Return ``[[TN, FP], [FN, TP]]`` at increasing `samples`, and each one's relative error."""
    joint, error = np.empty((len(samples), 2, 2)), np.empty(len(samples))
    # Samples of about the same deviation can share their nodes.
    least = laws.std.min(axis=1)
    # The noiseless ones form a group of their own, as every other octave is at most 0.
    octaves = np.where(least > 0, np.frexp(least / (1.01 * least.max() or 1.0))[1], 1)
    for octave in np.unique(octaves):
        rows = np.flatnonzero(octaves == octave)
        part, last = laws[rows], int(samples[rows[-1]])
        tolerance = SETTLED * part.std.min(axis=0)
        shifts: list[Shifts] = [
            MarkovShifts(residual, prefilter, fault, last, tolerance)
            if isinstance(fault, MarkovFault)
            else OnsetShifts(residual, prefilter, fault, last, tolerance)
            for fault in faults
        ]
        sums, error[rows] = _refined(shifts, part, samples[rows], rtol)
        joint[rows] = _normalised(sums, _classes(shifts, samples[rows]))
    return joint, np.maximum(error, LEAST_ERROR)


def _refined(
    faults: Sequence[Shifts], laws: SampleLaws, samples: Ints, rtol: float
) -> tuple[Floats, Floats]:
    on_lattice = not combinations.are_few(faults, laws) and lattice.applies(faults, laws)
    estimate = lattice.estimate if on_lattice else combinations.estimate
    joint, error = np.full((len(samples), 2, 2), np.inf), np.full(len(samples), np.inf)
    rows = np.arange(len(samples))
    for level in range(MAX_LEVEL + 1):
        found = estimate(faults, laws[rows], samples[rows], level)
        if not np.isfinite(found.joint).all():
            raise ValueError("The metrics cannot be evaluated in double precision. Use simulate.")
        change = np.abs(found.joint - joint[rows]) if found.merged else 0.0
        with np.errstate(over="ignore"):
            relative = (change + found.cut[..., None]) / np.maximum(found.joint, NEGLIGIBLE)
        joint[rows], error[rows] = found.joint, relative.max(axis=(1, 2))
        unfinished = []
        for stretch in np.array_split(rows, min(STRETCHES, len(rows))):
            worst = error[stretch].max()
            error[stretch] = np.maximum(error[stretch], min(worst, rtol))
            if worst > rtol:
                unfinished.append(stretch)
        if not unfinished or (found.final and level):
            break
        rows = np.concatenate(unfinished)
    return joint, error


def _classes(faults: Sequence[Shifts], samples: Ints) -> Floats:
    """Return the probabilities of no fault and of some fault, neither by a subtraction."""
    none, some = np.ones(len(samples)), np.zeros(len(samples))
    for fault in faults:
        absent, present = fault.classes(samples).T
        none, some = none * absent, some + none * present
    return np.column_stack([none, some]) / (none + some)[:, None]


def _normalised(joint: Floats, classes: Floats) -> Floats:
    """Give each class exactly its probability, which merging and cutting disturb a little."""
    joint = np.maximum(joint, 0.0)
    totals = joint.sum(axis=-1, keepdims=True)
    shares = np.divide(joint, totals, out=np.full_like(joint, 0.5), where=totals > 0)
    return shares * classes[..., None]
