"""A miss averaged over when in a window the fault starts, since a manoeuvre may mask it."""

from dataclasses import replace

import numpy as np
from scipy.signal import fftconvolve

from ...numerics.arrays import Floats, Ints
from ...numerics.hazard import Hazard
from ...numerics.montecarlo.replicates import Seed
from ..flight.algebra import combined, logs_of, mixture, shares
from ..flight.windows import BoundWindow
from .in_flight import miss_hazard

_FIRST_ONSETS = 12
# The most onsets to evaluate, and the samples that a chain may follow for all of them.
_MOST_EXACT, _MOST_COSTLY, _MOST_SAMPLES = 256, 32, 300_000


def onset_average(
    bound: BoundWindow, effect: Floats, *, whole: bool, method: str, rtol: float, rng: Seed
) -> Hazard:
    """Return `miss_hazard` for an onset that is equally likely at each sample of the window.

    The onsets are put in an order along which the miss changes slowly, and some are evaluated.
    The limits of the others take in those of both their neighbours.
    """
    window, moving = bound.window, _by_visibility(bound, effect)
    found: dict[int, Hazard] = {}

    def at(onset: int) -> Hazard:
        return miss_hazard(
            bound, effect, onset=onset, whole=whole, method=method, rtol=0.7 * rtol, rng=rng
        ).hazard

    def compute(position: int) -> None:
        found[position] = at(int(moving[position]) if position < len(moving) else position + 1)

    if window.varying and not len(moving):  # No scale has held for longer than this.
        return at(min(window.varying.dwell_steps, window.steps))
    settled = window.steps - len(moving)
    rungs = 2 if bound.design.process.stationary else settled.bit_length() + 1
    first = np.r_[
        np.linspace(0, len(moving) - 1, _FIRST_ONSETS * bool(len(moving))),
        len(moving) - 1 + np.geomspace(1, max(settled, 1), rungs * bool(settled)),
    ]
    for position in np.unique(first.round().astype(np.int64)).tolist():
        compute(position)
    exact = not window.varying and all(x.method == "markov" for x in found.values())
    affordable = _MOST_SAMPLES // (len(moving) + len(effect))
    most = np.clip(affordable, _MOST_COSTLY, _MOST_EXACT) if exact else _MOST_COSTLY

    while True:
        nodes = np.array(sorted(found))
        logs, between = (
            np.stack([logs_of(found[node]) for node in nodes], axis=1),
            np.diff(nodes) - 1,
        )
        weights = (1 + (np.r_[0, between] + np.r_[between, 0]) / 2) / window.steps
        log_missed = -np.exp(np.minimum(logs[..., -1], 700.0))
        value, upper, lower = np.exp(log_missed - log_missed.max())
        apart = np.maximum(np.maximum(lower[1:] - upper[:-1], lower[:-1] - upper[1:]), 0.0)
        errors = apart * between / window.steps / 2
        if errors.sum() <= rtol / 4 * (weights @ value) or len(nodes) >= most:
            break
        low, high = nodes[np.argmax(errors) :][:2] - len(moving) + 1
        # What is left of a start or a manoeuvre fades, so later onsets are spaced by ratio.
        middle = int(np.sqrt(float(low) * high)) if low > 0 else (low + high) // 2
        compute(int(max(middle, low + 1)) + len(moving) - 1)

    counts = np.r_[np.ones(len(nodes)), between] / window.steps
    least = np.vstack([logs[1], np.minimum(logs[1, :-1], logs[1, 1:])])
    greatest = np.vstack([logs[2], np.maximum(logs[2, :-1], logs[2, 1:])])
    mean = np.array([mixture(logs[0], weights), *mixture(np.array([least, greatest]), counts)])
    hazard = combined(
        [found[node] for node in nodes], shares(np.log(weights) + log_missed[0]), mean
    )
    error = float(errors.sum() / max(weights @ value, 1e-300))
    return replace(hazard, error_terms={**hazard.error_terms, "average over the onset": error})


def _by_visibility(bound: BoundWindow, effect: Floats) -> Ints:
    """Order the onsets under moving inputs by the energy of the mean within the deadline."""
    if not bound.moves:
        return np.zeros(0, dtype=np.int64)
    assert bound.shift is not None
    count, process = len(bound.shift), bound.design.process
    deviation = np.sqrt((process.steady if process.stable else process).variances(2)[-1])
    units = np.where(deviation > 0, deviation, 1.0)
    driven = (bound.driven(count + len(effect) - 1) + process.offset) / units
    own = fftconvolve(driven**2, np.ones((len(effect), 1)), "valid", axes=0)
    crossed = fftconvolve(driven, effect[::-1] / units, "valid", axes=0)
    return np.argsort((own + 2 * crossed).sum(axis=1), kind="stable") + 1
