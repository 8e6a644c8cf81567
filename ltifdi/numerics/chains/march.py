"""Following a chain in the plane, which is too large to store or to factorise."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from math import ceil, inf, log, log1p, nan
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .chain import Work
from .krylov import extend_basis

# Kernels drop entries that are too small to change a probability above this.
_RAREST = 1e-100
_TOLERANCE, _MOST_VECTORS = 1e-8, 80
# A reduced model pays only for more strides than this.
_SHORTEST = 12
MOST_STATES = 1.5e6


class Transition(NamedTuple):
    """One sample: what it makes of a mass, and each state's probability of alarming in it."""

    forward: Callable[[Floats], Floats]
    exits: Floats


class Flow(ABC):
    """A detector at one resolution, whose mean enters each sample through one number.

    These `drives` are the fault-free one and then those from the onset on, the last being held.
    A mass has the total ``weights @ mass``, and forgets its start with the time constant `memory`.
    Its rough `size` and the costs of laying it out, of changing the drive and of taking a sample
    are known before any of that is done.
    """

    drives: Floats
    memory: float
    # Reduced models follow it to its limit in about this many time constants.
    settling = 7.0
    size: float
    setup_cost: float
    drive_cost: float
    step_cost: float

    @property
    def cost(self) -> float:
        """About the work of following it until it has settled, through all its drives."""
        return self.setup_cost + self.profile_cost + self.settling * self.memory * self.step_cost

    @property
    def profile_cost(self) -> float:
        # The last two drives may come only from holding a profile where the window ends.
        changes = len(_until_constant(self.drives[: max(len(self.drives) - 2, 3)]))
        return changes * (self.drive_cost + self.step_cost)

    @property
    @abstractmethod
    def weights(self) -> Floats: ...

    @abstractmethod
    def open(self, indices: Ints) -> tuple[list[float], Floats]:
        """Take the first samples, at the levels `indices`. Return their hazards and the mass."""

    @abstractmethod
    def transition(self, drive: float) -> Transition: ...


class _Stretch(NamedTuple):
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


_LOST = _Stretch(np.array([nan]), np.array([nan]))


def sample_hazard(alarm: float, survival: float) -> float:
    """Return a sample's hazard from the smaller probability, or NaN if that is out of range."""
    if -1 < alarm < 0.4 < survival:
        return -log1p(-alarm)
    return -log(survival) if survival > _RAREST else nan


def hazards(flow: Flow, onset: int, steps: Ints, work: Work) -> tuple[Floats, Floats]:
    """Return the log hazards after `steps` samples from the onset, and their errors."""
    total, error = _follow(flow, onset, int(steps[-1]), work).summed(steps)
    return np.log(np.where(total > _RAREST, total, nan)), error / np.abs(total) + 1e-12


def mean(flow: Flow, work: Work) -> tuple[float, float]:
    """Return the mean of the first alarming sample, and its relative error."""
    stretch = _follow(flow, 1, inf, work)
    means = []
    for each in (stretch.hazards, stretch.hazards + stretch.errors):
        survival = np.nan_to_num(np.exp(-np.cumsum(each)))
        lost = np.isnan(each[-1]) or not stretch.settled or each[-1] < _RAREST
        known = np.exp(-np.nansum(each)) < 1e-12
        rest = (0.0 if known else nan) if lost else survival[-1] / np.expm1(each[-1])
        means.append(1 + survival.sum() + rest)
    return means[0], abs(means[1] / means[0] - 1) + 1e-12


def _until_constant(drives: Floats) -> Floats:
    """Drop the drives after they have settled. They are in deviations of the noise."""
    moving = np.flatnonzero(np.abs(drives - drives[-1]) > 1e-11 * (1 + np.abs(drives).max()))
    return drives[: max(moving.max(initial=0), 0) + 2]


def _follow(flow: Flow, onset: int, last: float, work: Work) -> _Stretch:
    """Return the hazards from the onset on, for `last` samples or until they have settled."""
    if not (flow.size < 2 * MOST_STATES and work.spend(flow.setup_cost)):
        return _LOST
    opening, mass = flow.open(np.maximum(np.arange(1, 5) - onset + 1, 0))
    found = opening[onset - 1 :]
    if onset - 1 > len(opening):
        quiet = _Hold(flow, flow.drives[0], mass, work)
        quiet.run(onset - 1 - len(opening), for_law=True)
        mass = quiet.mass
    drives = _until_constant(flow.drives[: int(min(last + 1, len(flow.drives)))])
    while len(found) < min(len(drives) - 2, last) and np.isfinite(mass).all():
        moving = _Hold(flow, drives[len(found) + 1], mass, work)
        found.append(moving.step())
        mass = moving.mass
    held = _Hold(flow, drives[-1], mass, work).run(last - len(found))
    errors = np.append(np.zeros(len(found)), held.errors)
    return _Stretch(np.append(found, held.hazards), errors, held.settled)


class _Hold:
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

    def run(self, count: float, *, for_law: bool = False) -> _Stretch:
        """Step until the law has about its final shape, and leave the rest to a reduced model."""
        found: list[float] = []
        lag, units = 3 * self.stride, np.abs(self.mass)
        while len(found) < count:
            found.append(self.step())
            if np.isnan(found[-1]):
                break
            units = np.maximum(units * (1 - 1 / self.stride), np.abs(self.mass))
            recent = found[-lag :: max(lag // 12, 1)]
            shaped = len(found) > lag and 0 < max(recent) <= 2 * min(recent)
            if shaped and count - len(found) > _SHORTEST * self.stride:
                # States far rarer than the alarm must not claim the model's attention.
                units += 1e-6 * min(max(found[-1], _RAREST), 1e-12) / len(units)
                rest = self._reduce(count - len(found), units, found[-1], for_law)
                errors = np.append(np.zeros(len(found)), rest.errors)
                return _Stretch(np.append(found, rest.hazards), errors, rest.settled)
        return _Stretch(np.array(found), np.zeros(len(found)))

    def _reduce(self, count: float, units: Floats, rate: float, for_law: bool) -> _Stretch:
        """Enlarge a reduced model until its hazards, and its law if wanted, stop changing."""
        strides = int(min(count / self.stride, 200))
        earlier, earlier_law, passes = np.zeros(0), np.zeros(0), 0
        best = _LOST
        for matrix, basis, readings in self._models(units, np.exp(-rate)):
            while True:
                laws = _orbit(matrix, strides)
                each = _read(laws, readings, rate)[: int(min(count, 2**62))]
                drift = abs(each[-1] - each[len(each) // 2]) if len(each) < count else 0.0
                # A chain may be slower than it seemed, which only a good model can tell.
                if not (passes and drift > _TOLERANCE * each[-1] and len(each) < 10**6):
                    break
                strides = int(min(count / self.stride, 4 * strides))
            if len(earlier) == len(each):
                errors = 2 * np.abs(each - earlier)
                errors[-1] += drift
                best = _Stretch(each, errors, settled=True)
                total, error = best.summed(np.array([int(min(count, 2**62))]))
                steepness = np.clip(total.item(), 1, 30) if count < inf else 1.0
                change = abs(error / total).item() * steepness
                if for_law:
                    change = float(np.linalg.norm(laws[-1] - np.append(earlier_law, 0.0)))
                passes = passes + 1 if change < 10 * _TOLERANCE else 0
                if passes >= 2 and change < 3 * _TOLERANCE:
                    break
            earlier, earlier_law = each, laws[-1]
        if for_law:
            self.mass = laws[-1] @ basis * units if passes else nan * units
            self.mass /= self.flow.weights @ self.mass
            for _ in range(int(count % self.stride)):
                self.step()
        return best

    def _models(self, units: Floats, survival: float) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield Arnoldi models of a stride of samples: the matrix, the basis and its readings.

        The readings are the total mass before and after each sample, and the flux into the alarm,
        with `survival` divided out at each sample.
        """
        weights = self.flow.weights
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
            yield projected[:size, :size], basis[:size], readings[:size]
            cost = self.stride * self.flow.step_cost + 2 * size * len(units)
            if not (sound and self.work.spend(cost)):
                return


def _orbit(matrix: Floats, powers: int) -> Floats:
    """Return the first rows of the powers of a matrix from 0 on, each scaled to unit length."""
    rows = np.eye(1, len(matrix))
    while len(rows) <= powers:
        rows = np.vstack([rows, rows @ matrix])
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        matrix = matrix @ matrix
        matrix = matrix / np.abs(matrix).max()
    return rows[: powers + 1]


def _read(laws: Floats, readings: Floats, rate: float) -> Floats:
    """Return the hazard of every sample in the strides that start from the reduced `laws`."""
    totals, fluxes = laws @ readings[:, 0], laws @ readings[:, 1, :-1]
    alarm, kept = fluxes / totals[:, :-1], totals[:, 1:] / totals[:, :-1]
    return np.where(alarm < 0.4, -np.log1p(-alarm), rate - np.log(kept)).ravel()
