"""Bounds on the means and variances of a process over spans of a window."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, logsumexp

from ..arrays import Floats
from ..gaussian.process import GaussianProcess
from ..gaussian.tails import log_outside
from ..linear import free_response, lyapunov_factor
from ..logic import Ball, Region

_LONGEST_TRANSIENT = 2**16


class Eras(NamedTuple):
    """Spans of samples, with bounds that hold from the beginning of each span onward.

    The means lie in ``[low, high]`` and the variances in ``[least, most]``, for each output.
    `shift` and `scatter` bound the summed squares of the responses to the start's mean and factor.
    """

    length: Floats
    low: Floats
    high: Floats
    least: Floats
    most: Floats
    shift: Floats
    scatter: Floats


def eras_of(process: GaussianProcess, steps: int) -> Eras | None:
    """Return None for an unstable process whose window is too long to tabulate."""
    if not process.stable:
        known = steps
        if steps > 16 * _LONGEST_TRANSIENT or steps * np.log(max(process.radius, 1.0)) > 300:
            return None
    elif process.stationary:
        known = 1
    else:
        known = int(min(steps, _LONGEST_TRANSIENT, 64 + process.states + 25 / (1 - process.radius)))
        known = min(known + process.driven_steps, steps)
    means, variances = process.mean(known), process.variances(known)
    shift, scatter = np.sum((means - process.offset) ** 2, axis=1), np.zeros(known)
    for column in () if process.steady_covariance else process.start_factor.T:
        scatter += np.sum(free_response(process.A, process.C, column, known) ** 2, axis=1)
    columns = [means, means, variances, variances, shift, scatter]
    if steps > known:
        remainder = _remainder(process, known)
        columns = [np.concatenate([x, [y]]) for x, y in zip(columns, remainder, strict=True)]
    begins = np.unique(np.round(np.geomspace(1, len(columns[0]), 40)).astype(int)) - 1
    onward = [np.minimum, np.maximum, np.minimum, np.maximum, np.add, np.add]
    bounds = (f.accumulate(x[::-1])[::-1][begins] for f, x in zip(onward, columns, strict=True))
    return Eras(np.diff(np.append(begins.astype(float), float(steps))), *bounds)


def _remainder(process: GaussianProcess, known: int) -> tuple[Floats | float, ...]:
    """Return the entries of `Eras` for all samples after the first `known`, by their energy."""
    steady = process.steady.variances(1)[0]
    shift = scatter = missing = 0.0
    if not process.stationary:
        seen = lyapunov_factor(process.A.T, process.C.T).T @ np.linalg.matrix_power(
            process.A, known
        )
        shift = np.sum((seen @ process.start_mean) ** 2)
        if not process.steady_covariance:
            scatter = np.sum((seen @ process.start_factor) ** 2)
            missing = np.sum((seen @ lyapunov_factor(process.A, process.B)) ** 2)
    low, high = process.offset - np.sqrt(shift), process.offset + np.sqrt(shift)
    return low, high, np.maximum(steady - missing, 0.0), steady + scatter, shift, scatter


def log_exceedance(process: GaussianProcess, region: Region, eras: Eras) -> Floats:
    """Bound the log probability that one sample exceeds, for each era."""
    if not isinstance(region, Ball):
        below = _standardised(eras.low - region.lower, eras)
        above = _standardised(region.upper - eras.high, eras)
        # A vote takes at least one output even without the likeliest, if those are too few for it.
        each = np.sort(log_outside(-below, above), axis=1)[:, : below.shape[1] - region.votes + 1]
        return np.minimum(logsumexp(each, axis=1), 0.0)
    room = region.radius - np.linalg.norm(np.maximum(eras.high, -eras.low), axis=1)
    widest = eras.most.sum(axis=1)
    if process.stable:
        steady = np.linalg.eigvalsh(process.autocovariance(1)[0])[-1]
        widest = np.minimum(widest, steady + eras.scatter)
    square = np.maximum(room, 0.0) ** 2 / (widest + 1e-150)
    return np.log(np.maximum(chdtrc(eras.low.shape[1], square), 1e-300))


def _standardised(room: Floats, eras: Eras) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = room / np.sqrt(np.where(room >= 0, eras.most, eras.least))
    return np.where(np.isnan(ratio), np.inf, ratio)
