"""The Gaussian state-space process that every engine works on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Floats
from ..linear import (
    Linear,
    compressed,
    free_response,
    lyapunov_factor,
    power_rows,
    spectral_radius,
    triangular,
)
from .realisation import conditioned, is_stable


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """``x+ = A x + B n``, ``r = offset + C x + D n``, with ``n`` white and of unit covariance.

    Samples count from 1. The first state has mean `start_mean` and covariance
    ``start_factor @ start_factor.T``, which is the steady one if `steady_covariance` is set.
    `build` gives minimal, balanced coordinates, in which a stable `A` has norm at most 1.
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    offset: Floats
    start_mean: Floats
    start_factor: Floats
    steady_covariance: bool

    @staticmethod
    def build(
        noise: Linear, offset: Floats, start_mean: Floats, start_factor: Floats | None
    ) -> "GaussianProcess":
        """Condition a model. Without `start_factor` it starts with its steady covariance."""
        inputs = noise.B.shape[1]
        starts = np.column_stack([start_mean, *([] if start_factor is None else [start_factor])])
        # The first state is one more input, so that the modes it excites are kept.
        feedthrough = np.pad(noise.D, ((0, 0), (0, starts.shape[1])))
        A, B, C, _ = conditioned(
            Linear(noise.A, np.hstack([noise.B, starts]), noise.C, feedthrough)
        )
        joint = compressed(np.vstack([B[:, :inputs], noise.D]))
        if start_factor is not None:
            factor = triangular(B[:, inputs + 1 :])
        elif is_stable(A):
            factor = lyapunov_factor(A, joint[: len(A)])
        else:
            pole = max(np.linalg.eigvals(A), key=abs)
            raise ValueError(
                f"The residual is unstable (discrete-time pole at {np.real_if_close(pole):.6g}), "
                "so it has no steady state. Pass initial_cov to Residual for a finite window."
            )
        B_noise, D_noise = joint[: len(A)], joint[len(A) :]
        steady = start_factor is None or not len(A)
        return GaussianProcess(A, B_noise, C, D_noise, offset, B[:, inputs], factor, steady)

    @staticmethod
    def white(factor: Floats, mean: Floats) -> "GaussianProcess":
        """Return independent samples of covariance ``factor @ factor.T``."""
        return GaussianProcess.build(Linear.gain(factor), mean, np.zeros(0), None)

    @property
    def states(self) -> int:
        return len(self.A)

    @property
    def outputs(self) -> int:
        return len(self.C)

    @property
    def noise(self) -> Linear:
        """The system from the noise to the output."""
        return Linear(self.A, self.B, self.C, self.D)

    @property
    def stationary(self) -> bool:
        """Whether neither the mean nor the covariance has a transient."""
        return self.steady_covariance and not self.start_mean.any()

    @property
    def driven_steps(self) -> int:
        """The samples over which an input still moves the mean."""
        return 0

    @property
    def noiseless(self) -> bool:
        return not (self.B.any() or self.D.any() or self.start_factor.any())

    @cached_property
    def stable(self) -> bool:
        return is_stable(self.A)

    @cached_property
    def radius(self) -> float:
        """The modulus of the slowest pole."""
        return spectral_radius(self.A)

    @cached_property
    def steady(self) -> "GaussianProcess":
        """The process that a stable one settles to."""
        if self.stationary:
            return self
        return GaussianProcess.build(self.noise, self.offset, np.zeros(self.states), None)

    def without_idle_states(self) -> "GaussianProcess":
        """Drop the states of a process that is white despite them, as an innovation is."""
        if not (self.states and self.stationary):
            return self
        covariances = self.autocovariance(self.states + 1)
        deviations = np.sqrt(np.diag(covariances[0]))
        if np.any(np.abs(covariances[1:]) > 1e-10 * np.outer(deviations, deviations)):
            return self
        return GaussianProcess.white(np.hstack([self.C @ self.start_factor, self.D]), self.offset)

    def mean(self, steps: int, first: int = 1) -> Floats:
        """Return the means of `steps` samples from sample `first`, as ``(steps, outputs)``."""
        state = self.start_mean
        if state.any():
            state = np.linalg.matrix_power(self.A, first - 1) @ state
        return self.offset + free_response(self.A, self.C, state, steps)

    def state_factor(self, sample: int) -> Floats:
        """Return a square factor of the state's covariance at a sample."""
        factor, power, gathered = self.start_factor, self.A, self.B
        remaining = 0 if self.steady_covariance else sample - 1
        while remaining:
            if remaining & 1:
                factor = triangular(np.hstack([power @ factor, gathered]))
            if remaining := remaining >> 1:
                gathered, power = triangular(np.hstack([gathered, power @ gathered])), power @ power
        return factor

    def from_sample(self, sample: int) -> "GaussianProcess":
        """Return the process whose first sample is this one's `sample`."""
        mean = np.linalg.matrix_power(self.A, sample - 1) @ self.start_mean
        return GaussianProcess(
            *self.noise, self.offset, mean, self.state_factor(sample), self.steady_covariance
        )

    def variances(self, steps: int) -> Floats:
        """Return the variances of the first `steps` samples, as ``(steps, outputs)``."""
        total = np.tile(np.sum(self.D**2, axis=1), (steps, 1))
        if self.steady_covariance:
            return total + np.sum((self.C @ self.start_factor) ** 2, axis=1)
        for column in self.start_factor.T:
            total += free_response(self.A, self.C, column, steps) ** 2
        for column in self.B.T:
            total[1:] += np.cumsum(free_response(self.A, self.C, column, steps - 1) ** 2, axis=0)
        return total

    def autocovariance(self, lags: int) -> Floats:
        """Return the steady ``cov(r[k + lag], r[k])`` for ``lag < lags``, one matrix a lag."""
        A, B, C, D = self.steady.noise
        factor = self.steady.start_factor
        seen = C @ factor
        onward = A @ factor @ seen.T + B @ D.T
        later = [free_response(A, C, column, lags - 1) for column in onward.T]
        return np.concatenate([[seen @ seen.T + D @ D.T], np.stack(later, axis=-1)])

    def path_factor(self, steps: int) -> Floats:
        """Return the lower-triangular factor of the covariance of the first stacked samples.

        No covariance is formed, so the small conditional variances of smooth processes survive.
        """
        observe = power_rows(self.A, self.C, steps).reshape(steps * self.outputs, self.states)
        return triangular(np.hstack([observe @ self.start_factor, self.noise.toeplitz(steps)]))

    def filtered(self, by: Linear, *, at_rest: bool) -> "GaussianProcess":
        """Pass the output through a stable filter, which starts at zero or has settled."""
        settled = np.linalg.solve(np.eye(len(by.A)) - by.A, by.B @ self.offset)
        offset = by.C @ settled + by.D @ self.offset
        if not len(by.A):
            C, D = by.D @ self.C, by.D @ self.D
            start = self.start_mean, self.start_factor, self.steady_covariance
            return GaussianProcess(self.A, self.B, C, D, offset, *start)
        if not at_rest and not self.stationary:
            raise ValueError(
                "A filter can start settled only on a residual that starts stationary. "
                "Drop the initial state, or start the filter at zero."
            )
        mean = np.concatenate([self.start_mean, -settled * at_rest])
        factor = block_diag(self.start_factor, 0 * by.A) if at_rest else None
        return GaussianProcess.build(self.noise.then(by), offset, mean, factor)
