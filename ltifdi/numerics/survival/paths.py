"""The samples of a window in innovations form, and a small Markov model of their future."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..gaussian import innovations
from ..gaussian.process import GaussianProcess
from ..linear import compressed
from ..logic import Logic, ReflectedSum

# Extra variance in the small model, which keeps all its covariances invertible.
JITTER = 1e-9


@dataclass(frozen=True, eq=False)
class Paths:
    """``z+ = A z + K[k] e``, ``r = mean[k] + C z + S[k] e`` from ``z = 0``, ``e`` unit normal."""

    A: Floats
    C: Floats
    K: Floats
    S: Floats
    mean: Floats

    @staticmethod
    def of(process: GaussianProcess, shift: Floats) -> "Paths":
        """Return the first ``len(shift)`` samples of a process, with `shift` added."""
        steps = len(shift)
        K, S = innovations.gains(process, steps)
        # Past samples may say nothing about some states, such as those of an all-pass factor.
        gains = compressed(np.hstack(list(K)))
        directions, sizes, _ = np.linalg.svd(_spread(process.A, gains, steps), full_matrices=False)
        basis = directions[:, sizes > 1e-11 * sizes.max(initial=0.0)]
        held = np.minimum(np.arange(steps), len(K) - 1)
        A, C = basis.T @ process.A @ basis, process.C @ basis
        return Paths(A, C, (basis.T @ K)[held], S[held], process.mean(steps) + shift)

    def __len__(self) -> int:
        return len(self.mean)

    def first(self, steps: int) -> "Paths":
        return Paths(self.A, self.C, self.K[:steps], self.S[:steps], self.mean[:steps])


class Sketch(NamedTuple):
    """A Markov model ``(u+, r) = gain[k] u + offset[k] + noise`` with few states.

    ``u`` is ``view[k] @ z``, of unit covariance, followed by the sums of a CUSUM (in ``u+``,
    before they are reflected at zero) in units of `sum_unit`. `noise` holds
    covariances. `tested` is the typical variance of each entry that the logic compares with a
    limit, and zero for the others.
    """

    view: Floats
    gain: Floats
    offset: Floats
    noise: Floats
    tested: Floats
    sum_unit: float

    @property
    def order(self) -> int:
        return self.gain.shape[2]

    def blurs(self) -> list[float]:
        """Return the falling shares of variance by which a fit's first sweeps blur the limits.

        A smooth process that met a sharp limit unprepared would be thrown far off.
        """
        tested = self.tested[-1]
        fresh = np.diagonal(self.noise[-1]).dot(tested > 0) / (tested.sum() + 1e-300)
        return [share for share in (1e-1, 1e-2, 1e-3, 1e-4) if share > 3 * fresh]

    def across(
        self, times: Ints | int, mean: Floats, cov: Floats, blur: float
    ) -> tuple[Floats, Floats]:
        """Return the moments of ``(u, u+, r)`` from those of ``u``.

        `blur` softens the limits, by noise of that share of the tested variances.
        """
        order, rest = self.order, self.gain.shape[1]
        spread = np.zeros((*mean.shape[:-1], order + rest, order))
        spread[..., :order, :], spread[..., order:, :] = np.eye(order), self.gain[times]
        mean, cov = (spread @ mean[..., None])[..., 0], spread @ cov @ spread.mT
        mean[..., order:] += self.offset[times]
        cov[..., order:, order:] += self.noise[times] + blur * self.tested[times, None] * np.eye(
            rest
        )
        return mean, cov


def sketch(paths: Paths, logic: Logic, most_states: int) -> Sketch:
    """Regress the next sample and the leading balanced states on the present ones."""
    leading = _leading_states(paths, most_states)
    order, outputs = len(leading), len(paths.C)
    now, ahead = slice(order), slice(order, None)
    from_state = np.vstack([leading, leading @ paths.A, paths.C])
    from_noise = np.concatenate([0 * leading @ paths.K, leading @ paths.K, paths.S], axis=1)
    joint = from_noise @ from_noise.mT
    covariance = np.zeros_like(paths.A)
    for step, gain in enumerate(paths.K):
        joint[step] += from_state @ covariance @ from_state.T
        covariance = paths.A @ covariance @ paths.A.T + gain @ gain.T

    seen = np.concatenate([joint[:, now, now], [leading @ covariance @ leading.T]])
    floor = 1e-9 * np.trace(seen, axis1=1, axis2=2) + 1e-12
    whiten = np.linalg.inv(np.linalg.cholesky(seen + floor[:, None, None] * np.eye(order)))
    rescale = np.tile(np.eye(order + outputs), (len(paths), 1, 1))
    rescale[:, now, now] = whiten[1:]
    gain = rescale @ joint[:, ahead, now] @ whiten[:-1].mT
    total = rescale @ joint[:, ahead, ahead] @ rescale.mT
    variances = np.diagonal(total, axis1=1, axis2=2)[:, order:]
    size = np.hypot(1e-4 * variances.mean(axis=0) ** 0.5, 1e-9 * np.abs(paths.mean).max(axis=0))
    scale = np.pad(variances + size**2 + 1e-200, ((0, 0), (order, 0)), constant_values=1.0)
    noise = _positive(total - gain @ gain.mT, scale)
    before = (0, 0), (order, 0)
    tested = np.pad(variances, before)
    model = Sketch(whiten @ leading, gain, np.pad(paths.mean, before), noise, tested, 1.0)
    if isinstance(logic, ReflectedSum):
        return _with_sums(model, logic, logic.limit + float(scale[:, -1].mean()) ** 0.5)
    return model


def _positive(covariance: Floats, variances: Floats) -> Floats:
    """Raise the eigenvalues, relative to `variances`, to at least `JITTER`."""
    units = np.sqrt(variances[:, :, None]) * np.sqrt(variances[:, None, :])
    values, vectors = np.linalg.eigh(covariance / units)
    return (vectors * np.maximum(values, JITTER)[:, None]) @ vectors.mT * units


def _with_sums(model: Sketch, logic: ReflectedSum, unit: float) -> Sketch:
    order, count = model.order, len(logic.signs)
    sums = np.arange(order, order + count)
    expand = np.insert(np.eye(order + 1), [order] * count, 0.0, axis=0)
    expand[sums, -1] = np.array(logic.signs) / unit
    gain = np.pad(expand @ model.gain, ((0, 0), (0, 0), (0, count)))
    offset, noise = model.offset @ expand.T, expand @ model.noise @ expand.T
    gain[:, sums, sums] = 1.0
    offset[:, sums] -= logic.drift / unit
    tested = np.zeros_like(offset)
    tested[:, sums] = 0.1
    return Sketch(model.view, gain, offset, noise, tested, unit)


def _leading_states(paths: Paths, most: int) -> Floats:
    """Return the rows that map ``z`` to the states with the largest Hankel singular values."""
    steps = len(paths)
    reached = _spread(paths.A, compressed(np.hstack(list(paths.K)) / np.sqrt(steps)), steps)
    deviations = np.linalg.norm(np.hstack([paths.C @ reached, paths.S[-1]]), axis=1)
    observed = _spread(paths.A.T, paths.C.T / np.where(deviations > 0, deviations, 1.0), steps)
    left, values, _ = np.linalg.svd(observed.T @ reached, full_matrices=False)
    kept = min(most, int(np.sum(values > 1e-3 * min(values.max(initial=0.0), 1.0) + 1e-6)))
    return (observed @ left[:, :kept] / values[:kept]).T


def _spread(A: Floats, factor: Floats, steps: int) -> Floats:
    """Return a factor of the Gramian ``sum A^k F F' A'^k`` over at least `steps` terms."""
    for _ in range((steps - 1).bit_length()):
        factor = compressed(np.hstack([factor, A @ factor]))
        if np.abs(A).max(initial=0.0) > 30:  # An unstable mode must not drown the others.
            break
        A = A @ A
    return factor
