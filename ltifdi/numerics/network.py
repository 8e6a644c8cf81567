"""A small neural network in single precision. Examples lie along the last axis."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from .arrays import Floats

_MOMENTUM, _MEMORY = 0.9, 0.99
# Steps between two choices of the axes in which a layer descends.
_REFRESH = 40


class Network:
    """Two hidden layers. The last of the inputs must be 1. The outputs start at zero."""

    def __init__(self, inputs: int, width: int, outputs: int, rng: np.random.Generator) -> None:
        sizes = inputs, width, width, outputs
        self.layers = [
            (rng.standard_normal((after, before)) / np.sqrt(before)).astype(np.float32)
            for before, after in pairwise(sizes)
        ]
        self.layers[-1][:] = 0.0
        self._descents = [_Descent(*layer.shape) for layer in self.layers]

    def __call__(self, inputs: Floats, shared: Floats) -> Floats:
        """Return the outputs, where the trailing inputs are `shared` by all examples."""
        first, own = self.layers[0], len(inputs)
        sums = first[:, :own] @ inputs
        sums += (first[:, own:] @ shared)[:, None]
        return self.layers[2] @ _activated(self.layers[1] @ _activated(sums))

    def learn(self, inputs: Floats, gradient: Callable[[Floats], Floats], rate: float) -> None:
        """Take a step down a loss, whose `gradient` is a function of the outputs."""
        signals = [inputs]
        for layer in self.layers[:-1]:
            signals.append(_activated(layer @ signals[-1]))
        error = gradient(self.layers[-1] @ signals[-1])
        for depth in reversed(range(len(signals))):
            slope = error @ signals[depth].T
            if depth:
                error = self.layers[depth].T @ error
                error *= signals[depth] > 0
                error[-1] = 0.0
            self.layers[depth] -= np.float32(rate) * self._descents[depth].step(slope)


def _activated(sums: Floats) -> Floats:
    """Rectify in place. The last unit is held at 1, and gives the next layer its offsets."""
    np.maximum(sums, np.zeros(sums.shape[1], np.float32), out=sums)
    sums[-1] = 1.0
    return sums


class _Descent:
    """Adam in the principal axes of a layer's gradients (the SOAP method of Vyas and others)."""

    def __init__(self, rows: int, columns: int) -> None:
        self.steps = 0
        self.mean, self.square = np.zeros((2, rows, columns), np.float32)
        self.scatters = [np.zeros((size, size)) for size in (rows, columns)]
        self.axes = [np.eye(size, dtype=np.float32) for size in (rows, columns)]

    def step(self, slope: Floats) -> Floats:
        if self.steps % 4 == 0:
            for scatter, side in zip(self.scatters, (slope, slope.T), strict=True):
                scatter += 0.05 * (side @ side.T - scatter)
        if self.steps % _REFRESH == 4:
            self._turn()
        self.steps += 1
        left, right = self.axes
        turned = left.T @ slope @ right
        self.mean += (1 - _MOMENTUM) * (turned - self.mean)
        self.square += max(1 - _MEMORY, 1 / self.steps) * (turned * turned + 1e-12 - self.square)
        return left @ (self.mean / np.sqrt(self.square)) @ right.T

    def _turn(self) -> None:
        axes = [np.linalg.eigh(scatter)[1].astype(np.float32) for scatter in self.scatters]
        left, right = (old.T @ new for old, new in zip(self.axes, axes, strict=True))
        self.mean, self.square = left.T @ self.mean @ right, left.T**2 @ self.square @ right**2
        self.axes = axes
