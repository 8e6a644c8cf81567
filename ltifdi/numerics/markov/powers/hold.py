"""Following a flow whose drive no longer changes, by steps and then by a reduced model."""

from collections.abc import Iterator
from math import ceil, inf, nan
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ..chain import Work
from ..flow import RAREST, Flow, sample_hazard
from .krylov import extend_basis

_TOLERANCE, _MOST_VECTORS = 3e-8, 80
# In strides of a quarter of the flow's memory: what a reduced model must save, how far it is
# followed at first, and by when a law must have taken shape.
_SHORTEST, _HORIZON, _LATEST = 12, 200, 160


class Stretch(NamedTuple):
    """The hazards of successive samples, and their errors. A settled one lasts for ever."""

    hazards: Floats
    errors: Floats
    settled: bool = False

    def summed(self, counts: Ints) -> tuple[Floats, Floats]:
        """Return the hazards and errors of the first `counts` samples."""
        listed = np.minimum(counts, len(self.hazards))
        beyond = (counts - listed) * (1.0 if self.settled else nan)
        total, error = (
            np.cumsum(each)[listed - 1] + np.where(counts > listed, beyond * each[-1], 0.0)
            for each in (self.hazards, self.errors)
        )
        return total, error

    def after(self, earlier: list[float]) -> "Stretch":
        """Put exact hazards in front."""
        errors = np.append(np.zeros(len(earlier)), self.errors)
        return Stretch(np.append(earlier, self.hazards), errors, self.settled)


LOST = Stretch(np.array([nan]), np.array([nan]))


class _Reduced(NamedTuple):
    """An Arnoldi model of one stride, whose first basis vector is the start.

    For each basis vector, `readings` has the total mass before and after each sample of the
    stride, and the flux into the alarm. A hazard of `rate` a sample is divided out of them.
    """

    matrix: Floats
    basis: Floats
    readings: Floats
    rate: float

    def laws(self, strides: int) -> Floats:
        """Return the coordinates after 0, 1, ... `strides`, each scaled to unit length."""
        rows, power = np.eye(1, len(self.matrix)), self.matrix
        while len(rows) <= strides:
            rows = np.vstack([rows, rows @ power])
            rows /= np.linalg.norm(rows, axis=1, keepdims=True)
            power = power @ power
            power /= np.abs(power).max()
        return rows[: strides + 1]

    def hazards(self, strides: int) -> Floats:
        """Return the hazard of every sample up to the end of the stride after those."""
        laws = self.laws(strides)
        totals, fluxes = laws @ self.readings[:, 0], laws @ self.readings[:, 1, :-1]
        alarm, kept = fluxes / totals[:, :-1], totals[:, 1:] / totals[:, :-1]
        return np.where(alarm < 0.4, -np.log1p(-alarm), self.rate - np.log(kept)).ravel()


class Hold:
    """The survivors' law under one drive. It is NaN once it is lost or the work has run out."""

    def __init__(self, flow: Flow, drive: float, mass: Floats, work: Work) -> None:
        self.flow, self.mass, self.work = flow, mass, work
        self.forward, self.exits = flow.transition(drive)
        self.stride = ceil(flow.memory / 4)
        work.spend(flow.drive_cost)

    def step(self) -> float:
        moved = self.forward(self.mass)
        survival = self.flow.weights @ moved if self.work.spend(self.flow.step_cost) else nan
        hazard = sample_hazard(self.exits @ self.mass, survival)
        self.mass = moved / (nan if np.isnan(hazard) else survival)
        return hazard

    def run(self, count: float) -> Stretch:
        """Return the hazards of `count` samples, which may be infinitely many."""
        found, units = self._take_shape(count)
        if units is None:
            return Stretch(np.array(found), np.zeros(len(found)))
        return self._reduce(count - len(found), units, found[-1])[0].after(found)

    def law_after(self, count: int) -> Floats:
        """Return the law of the survivors of `count` samples."""
        found, units = self._take_shape(count)
        if units is not None:
            count -= len(found)
            law = self._reduce(count, units, found[-1], for_law=True)[1] * units
            self.mass = law / (self.flow.weights @ law)
            for _ in range(count % self.stride):
                self.step()
        return self.mass

    def _take_shape(self, count: float) -> tuple[list[float], Floats | None]:
        """Step until the hazard is about steady. If much remains, also return each state's size."""
        found: list[float] = []
        total = 0.0
        lag, units = 3 * self.stride, np.abs(self.mass)
        while len(found) < count:
            if _LATEST * self.stride < min(len(found), count / 2):
                self.mass = nan * self.mass
            found.append(self.step())
            total += found[-1]
            if np.isnan(total) or (count == inf and extinct(total, found[-1], len(found))):
                break
            units = np.maximum(units * (1 - 1 / self.stride), np.abs(self.mass))
            recent = found[-lag :: max(lag // 12, 1)]
            shaped = len(found) > lag and 0 < max(recent) <= 2 * min(recent)
            if shaped and count - len(found) > _SHORTEST * self.stride:
                # States far rarer than the alarm must not claim the model's attention.
                return found, units + 1e-6 * min(max(found[-1], RAREST), 1e-12) / len(units)
        return found, None

    def _reduce(
        self, count: float, units: Floats, rate: float, *, for_law: bool = False
    ) -> tuple[Stretch, Floats]:
        """Enlarge a reduced model until its hazards, or its law, have twice stayed the same."""
        samples, strides = int(min(count, 2**62)), int(min(count / self.stride, _HORIZON))
        best, previous, passes = LOST, None, 0
        for model in self._models(units, rate):
            if previous is not None:
                best, drift = _compare(model, previous, strides, samples)
                # A chain may be slower than it seemed, which only a good model can tell.
                while passes and drift > _TOLERANCE and strides * self.stride < 10**6:
                    strides = min(samples // self.stride, 4 * strides)
                    best, drift = _compare(model, previous, strides, samples)
                total, error = np.ravel(best.summed(np.array([samples])))
                change = abs(error / total) * (np.clip(total, 1, 30) if count < inf else 1)
                if for_law:
                    earlier = np.append(previous.laws(strides)[-1], 0.0)
                    change = np.linalg.norm(model.laws(strides)[-1] - earlier)
                passes = passes + 1 if change < 3 * _TOLERANCE else 0
                if passes >= 2 and change < _TOLERANCE:
                    break
            previous = model
        return best, model.laws(strides)[-1] @ model.basis * (1.0 if passes else nan)

    def _models(self, units: Floats, rate: float) -> Iterator[_Reduced]:
        """Yield ever larger models, whose bases are orthogonal with each state in its `units`."""
        weights, survival = self.flow.weights, np.exp(-rate)
        basis = np.empty((_MOST_VECTORS + 1, len(units)))
        projected = np.zeros((_MOST_VECTORS, _MOST_VECTORS + 1))
        readings = np.empty((_MOST_VECTORS, 2, self.stride + 1))
        basis[0] = self.mass / units / np.linalg.norm(self.mass / units)
        for size in range(1, _MOST_VECTORS + 1):
            mass = basis[size - 1] * units
            for sample in range(self.stride + 1):
                readings[size - 1, :, sample] = weights @ mass, self.exits @ mass
                if sample < self.stride:
                    mass = self.forward(mass)
                    mass /= survival
            sound = extend_basis(basis, projected, size, mass / units)
            yield _Reduced(projected[:size, :size], basis[:size], readings[:size], rate)
            cost = self.stride * self.flow.step_cost + 2 * size * len(units)
            if not (sound and self.work.spend(cost)):
                return


def extinct(total: float, latest: float, samples: int) -> bool:
    """Tell whether so few survive, under a hazard that is not falling, that none add to a mean."""
    return total > 30 and latest > 0.9 * total / samples


def _compare(model: _Reduced, smaller: _Reduced, strides: int, count: int) -> tuple[Stretch, float]:
    """Return a model's hazards with errors, and how much the last one may still change."""
    each = model.hazards(strides)[:count]
    errors = 2 * np.abs(each - smaller.hazards(strides)[:count])
    drift = abs(each[-1] - each[len(each) // 2]) if len(each) < count else 0.0
    errors[-1] += drift
    return Stretch(each, errors, settled=True), abs(drift / each[-1])
