"""Two checks of open autopilots that need a `SampleRule`."""

from dataclasses import dataclass

import numpy as np

import ltifdi as fdi


@dataclass(frozen=True)
class Health(fdi.SampleRule):
    def start(self, paths):
        return np.full(paths, 1)  # Integers, although fractions follow.

    def step(self, memory, samples):
        health = np.where(abs(samples[:, 0]) > self.threshold, 0.9 * memory, 0.98 * memory + 0.02)
        return health, health < 0.1


@dataclass(frozen=True)
class NormSum(fdi.SampleRule):
    limit: float

    def start(self, paths):
        return np.zeros((paths, 1))

    def step(self, memory, samples):
        memory += np.linalg.norm(samples, axis=1, keepdims=True) - self.threshold
        memory[memory < 0] = 0
        return memory, memory[:, 0] > self.limit
