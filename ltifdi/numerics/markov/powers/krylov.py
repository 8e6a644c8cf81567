"""Powers of a large, slow chain from small rational Krylov models."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Floats, Ints
from ...hazard import log_hazard
from ..chain import Scaled, Tail, Work
from .resolvent import Resolvent, quasi_stationary

_SIZES = (10, 14, 18, 23, 29, 36, 44, 54, 66, 80)
_TOLERANCE = 3e-9
# A model for `count` samples has its pole `_TILT / count` beyond the spectrum, or further.
_TILT, _MOST_TILT = 6.0, 2000.0
_SETTLING_TIMES = 40


class Reducer:
    """Hazards of one chain: by reduced models up to a horizon, at the limiting rate beyond."""

    def __init__(self, chain: Scaled, memory: float, work: Work) -> None:
        self.chain, self.memory, self.work = chain, memory, work
        self._latest: Resolvent | None = None
        self._limit: Floats | None = None
        self._signed = chain.forward.data.min(initial=0.0) < 0

    def tail(self, counts: Ints, *, with_mass: bool) -> Tail:
        horizon = int(min(_SETTLING_TIMES * self.memory, 2.0**60))
        while horizon < counts[-1]:
            limit = self._limiting_law()
            within = np.union1d(counts[counts < horizon], [horizon // 2, horizon])
            value, error = self._hazards(within)
            log_rate = np.nan if limit is None else self.chain.log_rate(limit)
            halfway = value[np.searchsorted(within, horizon // 2)]
            defect = abs(
                np.logaddexp(halfway, log_rate + np.log(horizon - horizon // 2)) - value[-1]
            )
            if defect > 3 * _TOLERANCE and self.work.left > 0:
                horizon *= 4
                continue
            at = np.searchsorted(within, np.minimum(counts, horizon))
            beyond = counts > horizon
            onward = np.where(beyond, log_rate + np.log(np.maximum(counts - horizon, 0)), -np.inf)
            total = np.logaddexp(value[at], onward)
            error = (error[at] + np.where(beyond, defect, 0.0)) * np.exp(value[at] - total) + 1e-9
            mass = self.chain.unscaled(limit) if limit is not None and defect < 1e-6 else None
            return Tail(total, error, mass)
        if with_mass:
            law = self._law(int(counts[-1]))
            mass = None if law is None else self.chain.unscaled(law)
            return Tail.unknown(len(counts))._replace(mass=mass)
        return Tail(*self._hazards(counts))

    def _resolvent(self, pole: float) -> Resolvent:
        if self._latest is None or self._latest.pole != pole:
            self._latest = None  # Free the old factors first.
            self._latest = Resolvent(self.chain, pole, self.work)
        return self._latest

    def _limiting_law(self) -> Floats | None:
        if self._limit is None:
            pole = 1 + _TILT / int(min(_SETTLING_TIMES * self.memory, 2.0**40))
            if self.chain.log_gain:
                pole *= abs(self.chain.forward).sum(axis=1).max()
            self._limit = quasi_stationary(self.chain, self._resolvent(pole), self.work)
        return self._limit

    def _radius(self) -> float:
        """Return the leading eigenvalue, which only places poles and so need not be exact."""
        limit = self._limiting_law()
        return np.nan if limit is None else self.chain.weights @ (self.chain.forward @ limit)

    def _hazards(self, counts: Ints) -> tuple[Floats, Floats]:
        """Return log hazards and errors, from the alarm while it is rare and else the survival."""
        value, error = np.full((2, len(counts)), np.nan)
        if not self.chain.log_gain:
            alarm, error = self._sweep(counts, 1.0, summed=True)
            value = log_hazard(np.log(alarm) + self.chain.log_exit_unit)
            error *= np.exp(np.exp(value))
        common = ~(value < 1.0)
        if not self.chain.log_gain:  # An unknown alarm is rare if a later one is.
            common &= ~np.logical_or.accumulate((value < -3)[::-1])[::-1]
        if common.any() and np.isfinite(radius := self._radius()):
            survival, spread = self._sweep(counts[common], radius, summed=False)
            hazard = -np.log(survival) - counts[common] * (np.log(radius) + self.chain.log_gain)
            value[common], error[common] = np.log(hazard), spread / hazard
        return value, error

    def _sweep(self, counts: Ints, radius: float, *, summed: bool) -> tuple[Floats, Floats]:
        """Return the summed exits, or the mass over ``radius**count``, with relative errors."""
        output = self.chain.exits if summed else self.chain.weights
        value, error = np.full((2, len(counts)), np.nan)
        tilt = _TILT
        while np.isnan(value).any() and tilt < _MOST_TILT and self.work.left > 0:
            pending = np.flatnonzero(np.isnan(value))
            count = counts[pending[-1]]
            resolvent = self._resolvent(radius * (1 + tilt / count))
            visits, worth = resolvent.forward(self.chain.mass), resolvent.backward(output)
            # Far in a tail, the paths that matter are the typical ones under a larger tilt.
            if radius * (visits @ worth) <= 3 * count * (visits @ output):
                units = np.sqrt(self._envelope(visits)) / np.sqrt(self._envelope(worth))
                near = counts[pending] >= count / 30
                earlier = np.full(len(pending), np.nan)
                for matrix, basis in self._models(resolvent, units):
                    found = _responses(matrix / radius, basis @ output, counts[pending], summed)
                    change, earlier = np.abs(found - earlier) / found, found
                    good = (change >= 0) & (change < _TOLERANCE)
                    value[pending[good]], error[pending[good]] = found[good], 3 * change[good]
                    if not np.isnan(value[pending[near]]).any():
                        break
            if np.isnan(value[pending[-1]]):
                tilt *= 3
        return value, error

    def _law(self, count: int) -> Floats | None:
        """Return the survivors' law, aiming at the same relative accuracy in every state."""
        if not np.isfinite(radius := self._radius()):
            return None
        resolvent = self._resolvent(radius * (1 + 2 * _TILT / count))
        units = self._envelope(resolvent.forward(self.chain.mass))
        best, least, earlier = None, 10 * _TOLERANCE, np.nan
        for matrix, basis in self._models(resolvent, units):
            law = np.linalg.matrix_power(matrix / radius, count)[0] @ basis
            law /= self.chain.weights @ law
            change, earlier = (
                np.max(np.abs(law - earlier) / units) * (units @ self.chain.weights),
                law,
            )
            if change < least:
                best, least = law, change
            if change < _TOLERANCE / 10:
                break
        return best if best is None or self._signed else np.maximum(best, 0.0)

    def _envelope(self, values: Floats) -> Floats:
        """Return positive sizes, which do not dip where a signed vector passes through zero."""
        size = np.abs(values)
        if self._signed:
            size = size + 1e-3 * (np.roll(size, 1) + np.roll(size, -1))
        return np.maximum(size, 1e-290 * size.max())

    def _models(self, resolvent: Resolvent, units: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Yield ever larger ``(G, V)`` with ``mass P^k`` close to the first row of ``G^k V``.

        The basis is orthogonal with each state in its `units`. With the square root of visits
        over worth, a small error in norm is a small relative error in the output.
        """
        start = self.chain.mass / units
        length = np.linalg.norm(start / np.abs(start).max()) * np.abs(start).max()
        basis = np.empty((_SIZES[-1] + 1, len(start)))
        projected = np.zeros((_SIZES[-1], _SIZES[-1] + 1))
        basis[0] = start / length
        for size in range(1, _SIZES[-1] + 1):
            vector = resolvent.forward(basis[size - 1] * units) / units
            if not extend_basis(basis, projected, size, vector):
                return
            if size in _SIZES:
                matrix = resolvent.pole * np.eye(size) - np.linalg.inv(projected[:size, :size])
                yield matrix, basis[:size] * (length * units)


def extend_basis(basis: Floats, projected: Floats, size: int, image: Floats) -> bool:
    """Take Arnoldi's step with the `image` of the last of `size` rows. Tell if it gave another."""
    for _ in range(2):
        parts = basis[:size] @ image
        image -= parts @ basis[:size]
        projected[size - 1, :size] += parts
    projected[size - 1, size] = np.linalg.norm(image)
    basis[size] = image / projected[size - 1, size]
    return bool(np.isfinite(basis[size]).all())


def _responses(matrix: Floats, output: Floats, counts: Ints, summed: bool) -> Floats:
    """Return the first entry of ``matrix**count @ output``, or its sum over smaller counts."""
    if summed:
        matrix = np.block([[matrix, output[:, None]], [np.zeros(len(output)), 1.0]])
        output = np.eye(len(matrix))[-1]
    rows = np.tile(np.eye(1, len(matrix)), (len(counts), 1))
    digits = (counts >> np.arange(int(counts[-1]).bit_length())[:, None] & 1).astype(bool)
    for digit in digits:
        if digit.any():
            rows[digit] = rows[digit] @ matrix
        matrix = matrix @ matrix
    return rows @ output
