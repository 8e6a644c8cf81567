"""The innovations form ``z+ = A z + K e``, ``r = C z + S e``, whose state past samples reveal."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..linear import compressed, triangular
from .process import GaussianProcess


@dataclass(frozen=True, eq=False)
class Innovations:
    """A process less its mean, in multiples of `units`, in balanced coordinates. ``z`` starts at 0.

    `K` and `S` are given for each sample until they no longer change. After sample ``k`` the
    process's own state is ``basis z`` plus independent noise with the factor ``hidden[k]``.
    `hankel` tells how much each state matters to later samples.
    """

    A: Floats
    C: Floats
    K: Floats
    S: Floats
    units: Floats
    hankel: Floats
    basis: Floats
    hidden: Floats

    @staticmethod
    def of(process: GaussianProcess, steps: int) -> "Innovations":
        """Return the form for so many samples, without the states that they say nothing about."""
        K, S, hidden = _gains(process, steps)
        units = np.sqrt(process.variances(len(S))[-1])
        units = np.where(units > 0, units, 1.0)
        C, S = process.C / units[:, None], S / units[:, None]
        # Unstable modes are weighed over a short span, or they would dwarf the others.
        span = min(max(steps, 4 / max(1 - process.radius, 1e-9)), 8 / max(process.radius - 1, 1e-9))
        reach: Floats = np.hstack(list(K)) / np.sqrt(len(K))
        sight: Floats = C.T
        power = process.A
        for _ in range(int(max(span, process.states)).bit_length() if process.states else 0):
            reach = compressed(np.hstack([reach, power @ reach]))
            sight, power = compressed(np.hstack([sight, power.T @ sight])), power @ power
        left, hankel, right = np.linalg.svd(sight.T @ reach, full_matrices=False)
        news = np.diagonal(S[-1])
        least = max(1e-7 * news[news > 0].min(initial=1.0), 1e-13 * hankel.max(initial=0.0))
        hankel = hankel[: (size := np.count_nonzero(hankel > least))]
        into = (sight @ left[:, :size] / np.sqrt(hankel)).T
        basis = reach @ right[:size].T / np.sqrt(hankel)
        A = into @ process.A @ basis
        return Innovations(A, C @ basis, into @ K, S, units, hankel, basis, hidden)

    def process_states(self, z: Floats, samples: Ints, rng: np.random.Generator) -> Floats:
        """Draw the process's own states, one a column, given rows of ``z`` after some `samples`."""
        states, samples = self.basis @ z[:, : len(self.A)].T, samples.clip(max=len(self.hidden) - 1)
        for sample in np.unique(samples):
            chosen = np.flatnonzero(samples == sample)
            states[:, chosen] += self.hidden[sample] @ rng.standard_normal(
                (len(states), len(chosen))
            )
        return states

    def covariances(self, steps: int) -> Floats:
        """Return the covariance of ``z`` before each of the first samples."""
        found = np.zeros((steps, *self.A.shape))
        for step in range(1, steps):
            K = self.K[min(step, len(self.K)) - 1]
            found[step] = self.A @ found[step - 1] @ self.A.T + K @ K.T
        return found


def _gains(process: GaussianProcess, steps: int) -> tuple[Floats, Floats, Floats]:
    """Run the square-root Kalman filter until it has converged.

    A sample that holds no news gets a zero column. Otherwise the noise would be drawn before
    the sample that it moves, which could then not be integrated over.
    """
    outputs, factors = process.outputs, [process.start_factor]
    observe, noise = np.vstack([process.C, process.A]), np.vstack([process.D, process.B])
    gain, direct = np.linalg.norm(process.C, axis=1), np.linalg.norm(process.D, axis=1)
    found = [np.zeros((len(observe), outputs))]
    unchanged = 0
    while len(found) <= steps and unchanged <= process.states + 1:
        rest, columns = np.hstack([observe @ factors[-1], noise]), np.zeros_like(found[0])
        rounding = 1e-13 * (gain * np.linalg.norm(rest[outputs:]) + direct)
        for output in range(outputs):
            if (news := np.linalg.norm(rest[output])) > rounding[output]:
                columns[:, output] = rest @ rest[output] / news
                rest -= np.outer(columns[:, output], rest[output] / news)
        factors.append(triangular(rest[outputs:]))
        change = np.abs(columns - found[-1]).max(axis=0)
        unchanged = unchanged + 1 if np.all(change <= 1e-10 * np.abs(columns).max(axis=0)) else 0
        found.append(columns)
    stacked = np.array(found[1:])
    return stacked[:, outputs:], stacked[:, :outputs], np.array(factors)
