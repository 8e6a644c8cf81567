"""Random paths of faults, residuals and filters, advanced one sample at a time.

Every array has one row a path.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np
from scipy.sparse import csr_array

from ...numerics.arrays import Bools, Floats
from ...numerics.linear import Linear, spectral_radius
from ...residuals.model import Residual
from ...residuals.structures import NonlinearResidual
from ...residuals.validation import Signal, covariance_factor, signal_index
from ...residuals.varying import VaryingNoise
from ..onsets import cumulative_hazard
from .random_faults import MarkovFault, OnsetFault, alternatives, presence
from .timeline import known_response

Generator = np.random.Generator
FaultPaths = Iterator[tuple[Floats, Bools]]
MAX_SUBSTEPS = 10_000


class Running:
    """A linear system and the states of its paths."""

    def __init__(self, system: Linear, paths: int) -> None:
        self.system, self.states = system, np.zeros((paths, len(system.A)))
        # The long delay line of a moving average is almost all zeros.
        sparse = np.count_nonzero(system.A) < system.A.size / 20
        self._transposed = csr_array(system.A.T) if sparse else system.A.T

    def step(self, inputs: Floats) -> Floats:
        _, B, C, D = self.system
        outputs = np.dot(inputs, D.T)
        if len(B):
            outputs += np.dot(self.states, C.T)
            self.states = self.states @ self._transposed + np.dot(inputs, B.T)
        return outputs


def onset_paths(
    fault: OnsetFault, onset: int | None, dt: float, last: int, paths: int, rng: Generator
) -> FaultPaths:
    """Yield a fault's values from sample 0 on, and where it is present."""
    if fault.lifetime is not None:
        hazard = cumulative_hazard(fault.lifetime, dt * np.arange(last + 1))
        onsets = np.searchsorted(hazard, rng.standard_exponential(paths), side="right")
    elif onset is not None:
        onsets = np.full(paths, onset)
    else:
        raise ValueError(f"The fault on {fault.input!r} needs a lifetime, or simulate an onset.")
    options, shares = alternatives(fault)
    values = np.array([np.append(0.0, option.samples(last + 1, dt)) for option in options])
    present = np.array([np.append(False, presence(option, last + 1, dt)) for option in options])
    chosen = rng.choice(len(options), paths, p=shares) * (last + 2)
    for sample in count():
        entry = chosen + np.maximum(sample + 1 - onsets, 0)
        yield values.take(entry), present.take(entry)


def markov_paths(fault: MarkovFault, dt: float, paths: int, rng: Generator) -> FaultPaths:
    """Yield a Markov fault's values from sample 0 on, and where it is present."""
    edges = np.cumsum(fault._per_sample(dt), axis=1)[:, :-1]
    sizes, modes = np.array(fault.sizes), np.zeros(paths, dtype=int)
    while True:
        yield sizes[modes], sizes[modes] != 0
        modes = np.sum(rng.random((paths, 1)) >= edges[modes], axis=1)


class LinearPaths:
    """Paths of a `Residual`."""

    def __init__(
        self,
        residual: Residual,
        entries: Sequence[Signal],
        known: dict[str, Floats],
        last: int,
        paths: int,
        rng: Generator,
    ) -> None:
        process = residual._process
        self._rng, self._offset = rng, process.offset
        self._known = known_response(residual, known, last)
        self._channels = [Running(residual._channel(entry), paths) for entry in entries]
        self._noise = Running(process.noise, paths)
        self._noise.states += process.start_mean + _draw(process.start_factor, paths, rng)

    def idle(self) -> Floats:
        """Advance without faults and known inputs."""
        shape = len(self._noise.states), self._noise.system.D.shape[1]
        return self._noise.step(self._rng.standard_normal(shape)) + self._offset

    def step(self, sample: int, faults: Sequence[Floats]) -> Floats:
        outputs = self.idle() + self._known[sample]
        for channel, values in zip(self._channels, faults, strict=True):
            outputs += channel.step(values[:, None])
        return outputs


class VaryingPaths(LinearPaths):
    """Paths of `VaryingNoise`. The scale acts on the noise inputs, so the state lags behind it."""

    def __init__(
        self,
        noise: VaryingNoise,
        entries: Sequence[Signal],
        known: dict[str, Floats],
        last: int,
        paths: int,
        rng: Generator,
    ) -> None:
        varies = np.isin(noise.sys.noise, noise.noise)
        if noise.sys.noise_cov[np.ix_(varies, ~varies)].any():
            raise ValueError(
                "simulate needs the noise inputs that vary to be independent of the others, but "
                "noise_cov correlates them."
            )
        super().__init__(noise.at_scale(0.0), entries, known, last, paths, rng)
        values, shares, _ = noise._scales
        self._values, self._dwell = values[np.isfinite(values)], noise.dwell_steps
        self._edges = np.cumsum(shares)[: len(self._values) - 1]
        self._scales = self._drawn(paths)
        process = noise._scaled(1.0, 0.0)._process
        self._varying = Running(process.noise, paths)
        self._varying.states += self._scales * _draw(process.start_factor, paths, rng)

    def idle(self) -> Floats:
        shape = len(self._scales), self._varying.system.D.shape[1]
        return super().idle() + self._varying.step(self._scales * self._rng.standard_normal(shape))

    def step(self, sample: int, faults: Sequence[Floats]) -> Floats:
        if sample and sample % self._dwell == 0:
            self._scales = self._drawn(len(self._scales))
        return super().step(sample, faults)

    def _drawn(self, paths: int) -> Floats:
        return self._values[np.searchsorted(self._edges, self._rng.random((paths, 1)))]


class NonlinearPaths:
    """Paths of a `NonlinearResidual`, sampled as its linearisation is."""

    def __init__(
        self,
        model: NonlinearResidual,
        entries: Sequence[Signal],
        known: dict[str, Floats],
        paths: int,
        rng: Generator,
    ) -> None:
        linear, labels = model.linearized, model.linearized.input_labels
        self._model, self._rng, self._dt = model, rng, linear.dt
        self._entries = [signal_index(entry, labels) for entry in entries]
        self._known = {labels.index(label): values for label, values in known.items()}
        factor = covariance_factor("noise_cov", linear.noise_cov, len(linear.noise), "noise input")
        self._noise = np.eye(len(labels))[:, [labels.index(name) for name in linear.noise]] @ factor
        self._states: Floats = model.states + _initial_deviations(linear, paths, rng)
        # Noise held for a tenth of the fastest time constant has its variance right to 0.1 %.
        self._substeps = 0
        if model.sys.isctime(strict=True):
            self._substeps = max(math.ceil(10 * spectral_radius(linear.sys.A) * self._dt), 1)
        if self._substeps > MAX_SUBSTEPS:
            raise ValueError(
                f"The system is too stiff to simulate: it needs {self._substeps} steps per sample, "
                f"above the limit of {MAX_SUBSTEPS}. Remove its fastest modes."
            )

    def idle(self) -> Floats:
        """Advance at the trim, with the clock stopped."""
        return self._advance(0.0, self._model.inputs)

    def step(self, sample: int, faults: Sequence[Floats]) -> Floats:
        held = np.tile(self._model.inputs, (len(self._states), 1))
        for index, values in self._known.items():
            held[:, index] += values[sample]
        for index, values in zip(self._entries, faults, strict=True):
            held[:, index] += values
        return self._advance(sample * self._dt, held)

    def _advance(self, time: float, held: Floats) -> Floats:
        model, start = self._model, self._states
        if self._substeps:
            step = self._dt / self._substeps
            inputs: Floats = np.zeros((len(start), len(self._noise)))
            for index in range(self._substeps):
                noisy = held + _draw(self._noise, len(start), self._rng) / np.sqrt(step)
                self._states = self._runge_kutta(time + index * step, step, noisy)
                inputs += noisy / self._substeps
        else:
            inputs = held + _draw(self._noise, len(start), self._rng)
            self._states = model._update(time, start.copy(), inputs.copy())
        return model._output(time, start, inputs) + model._extra_bias

    def _runge_kutta(self, time: float, step: float, inputs: Floats) -> Floats:
        rate, total = np.zeros_like(self._states), np.zeros_like(self._states)
        for fraction, weight in ((0.0, 1), (0.5, 2), (0.5, 2), (1.0, 1)):
            states = self._states + fraction * step * rate
            rate = self._model._update(time + fraction * step, states, inputs.copy())
            total += weight * rate
        return self._states + step / 6 * total


def _initial_deviations(linear: Residual, paths: int, rng: Generator) -> Floats:
    covariance = linear.initial_cov
    if covariance is None:
        try:
            covariance = linear.state_covariance()
        except ValueError:
            raise ValueError(
                "The monitor has a mode that does not decay, so its state has no steady law to "
                "start from. Pass initial_cov."
            ) from None
    factor = covariance_factor("initial_cov", covariance, len(covariance), "state")
    return _draw(factor, paths, rng) + (0.0 if linear.initial_mean is None else linear.initial_mean)


def _draw(factor: Floats, paths: int, rng: Generator) -> Floats:
    return rng.standard_normal((paths, factor.shape[1])) @ factor.T
