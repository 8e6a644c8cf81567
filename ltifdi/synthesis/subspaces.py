"""Balancing, rank decisions, and the modes that inputs do not reach or outputs do not see."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag, null_space, schur
from scipy.sparse.csgraph import dijkstra

from ..numerics.arrays import Bools, Floats
from ..numerics.linear import Linear, balancing_scale, spectral_radius

# In a balanced system, a singular value below this is taken for zero. It leaves room for the
# errors of a model that was linearised by finite differences.
TOLERANCE = 1e-8
ROUND_OFF = 1e-12
# A filter that leaves more than this share of an input does not cancel it.
MAX_LEAK = 1e-6
# Round-off spreads a repeated pole on the stability boundary by a root of eps.
_SLOW = -2e-5
_NO_SPEED = 1e-5
_EPS = float(np.finfo(float).eps)


@dataclass
class Ranks:
    """The closest calls among a series of rank decisions, in multiples of their tolerance."""

    smallest_kept: float = 1 / TOLERANCE
    largest_dropped: float = _EPS / TOLERANCE

    @property
    def gap(self) -> float:
        return self.smallest_kept / self.largest_dropped

    def nonzero(self, sizes: Floats, tolerance: float = TOLERANCE) -> Bools:
        """Tell which sizes count, and record them."""
        sizes = sizes / tolerance
        kept = sizes > 1
        self.smallest_kept = float(sizes.min(where=kept, initial=self.smallest_kept))
        self.largest_dropped = float(sizes.max(where=~kept, initial=self.largest_dropped))
        return kept

    def split(self, matrix: Floats) -> tuple[Floats, Floats]:
        """Return orthonormal rows that span the range of `matrix`, and rows that annihilate it."""
        left, sizes, _ = np.linalg.svd(matrix)
        rank = int(self.nonzero(sizes).sum())
        return left.T[:rank], left.T[rank:]


@dataclass(frozen=True, eq=False)
class Balanced:
    """A system whose entries are of order 1, whatever its units and its sample time.

    `system` is in the variable ``(z - 1) / rate`` if it is `discrete`, and ``s / rate`` otherwise.
    Its outputs are in multiples of `units`. Its inputs keep their own.
    """

    system: Linear
    discrete: bool
    rate: float
    units: Floats

    @classmethod
    def of(cls, system: Linear, discrete: bool) -> Self:
        """Scale the outputs by their gains, and each state to show as about 1 in them."""
        A, B, C, D = system
        live = _connected(A.T, B.any(axis=1)) & _connected(A, C.any(axis=0))
        A, B, C = A[np.ix_(live, live)] - discrete * np.eye(live.sum()), B[live], C[:, live]
        scale = balancing_scale(A)
        A, B, C = A * scale / scale[:, None], B / scale[:, None], C * scale
        # Unlike a norm, this measure of speed does not depend on the units of the states.
        # Without any, as for integrators whose poles are round-off, one is assumed.
        speed = speed if (speed := spectral_radius(np.abs(A))) > _NO_SPEED else 1.0
        points = speed * np.geomspace(2e-3, 2, 4) * np.exp(1.4j)
        seen = np.array([np.linalg.solve(p * np.eye(len(A)) - A.T, C.T).T for p in points])
        gains = np.abs(seen @ B + D)
        gains[gains < ROUND_OFF * (np.abs(seen) @ np.abs(B))] = 0.0
        units = _row_units(gains.max(axis=0))
        sight = np.abs(points[:, None, None] * seen / units[:, None]).max(axis=(0, 1))
        # A state whose effects cancel must not make its couplings huge: keep all below the speed.
        sight = np.maximum(sight, np.abs(C / units[:, None]).max(axis=0))
        while np.any(
            (passed := (sight[:, None] * np.abs(A)).max(axis=0, initial=0) / speed) > 2 * sight
        ):
            sight = np.maximum(sight, passed)
        sight = np.exp2(np.round(np.log2(sight.clip(1e-150))))
        A, B, C = A * sight[:, None] / sight, B * sight[:, None], C / sight
        moves = Linear(A, B, C / units[:, None], D / units[:, None])
        return cls.in_units(moves, discrete, units, abs(points[0]))

    @classmethod
    def in_units(cls, moves: Linear, discrete: bool, units: Floats, least_rate: float) -> Self:
        """Scale only time. The `A` of `moves` is that of the system, less ``I`` if `discrete`."""
        rate = float(np.linalg.svdvals(moves.A).max(initial=least_rate))
        return cls(moves._replace(A=moves.A / rate, B=moves.B / rate), discrete, rate, units)

    def restored(self, system: Linear) -> Linear:
        """Return a system of this variable in ``z`` or ``s``."""
        A, B, C, D = system
        return Linear(A * self.rate + self.discrete * np.eye(len(A)), B * self.rate, C, D)

    def physical(self) -> Linear:
        """Return the system in ``z`` or ``s``, with the outputs in their own units."""
        return self.restored(self.system).then(Linear.gain(np.diag(self.units)))

    def reading(self, system: Linear) -> Linear:
        """Return a system in ``z`` or ``s`` that reads the outputs, in this variable and scale."""
        A, B, C, D = system
        moves = (A - self.discrete * np.eye(len(A))) / self.rate
        return Linear(moves, B * self.units / self.rate, C, D * self.units)

    def leaks(self, left: Linear, online: Linear) -> Floats:
        """Return the top gain of `left` from each input, as a share of what reaches `online`."""
        worst = np.zeros(left.D.shape[1])
        for point in self.generic_points():
            reaching = np.linalg.norm(gain_at(self.system, point), axis=0)
            size = np.linalg.norm(gain_at(online, point)) * (reaching + input_sizes(self.system))
            worst = np.maximum(worst, np.linalg.norm(gain_at(left, point), axis=0) / size)
        return worst

    def variable(self, points: Any) -> Any:
        """Convert values of ``z`` or ``s``."""
        return (points - self.discrete) / self.rate

    def growth(self, poles: Any) -> Any:
        """Return a measure that is positive for modes that grow, and negative for decay."""
        return (np.abs(1 + self.rate * poles) - 1) / self.rate if self.discrete else np.real(poles)

    def generic_points(self) -> Any:
        """Return points that span the speeds of the modes, just off the stability boundary."""
        speeds = np.abs(np.linalg.eigvals(self.system.A))
        return np.geomspace(speeds.min(where=speeds > 1e-7, initial=0.1) / 10, 1, 7) * np.exp(1.4j)

    def modes_beyond(self, A: Floats, growth: float = _SLOW) -> tuple[Floats, Floats]:
        """Return orthonormal rows that span the modes of more than this growth, and the others."""
        if not len(A):
            return A, A
        _, vectors, count = schur(A, sort=lambda re, im: self.growth(re + 1j * im) > growth)
        return vectors.T[:count], vectors.T[count:]

    def observable(self, system: Linear, ranks: Ranks) -> Linear:
        """Drop the modes that the outputs do not see."""
        # Hidden modes that do not decay must go, but errors grow along a staircase. So integrators
        # get the Popov-Belevitch-Hautus test, and the others a short staircase of their own.
        while len(system.A):
            _, sizes, rows = np.linalg.svd(np.vstack([system.A, system.C]), full_matrices=False)
            if (kept := ranks.nonzero(sizes)).all():
                break
            system = projected(system, rows[kept])
        lasting, _ = self.modes_beyond(system.A)
        seen, _ = staircase(lasting @ system.A @ lasting.T, system.C @ lasting.T, ranks)
        if len(seen) < len(lasting):
            system = projected(system, complement(complement(seen) @ lasting))
        # Any other does no harm, so it stays if in doubt.
        seen, _ = staircase(system.A, system.C, Ranks(), ROUND_OFF)
        return system if len(seen) == len(system.A) else projected(system, seen)

    def minimal(self, ranks: Ranks) -> Self:
        """Drop the modes that the outputs do not see or the inputs do not reach."""
        sizes = input_sizes(self.system)
        seen = self.observable(self.system._replace(B=self.system.B / sizes), ranks)
        # An input that reached only hidden modes is left with round-off.
        sizes = sizes * (np.linalg.norm(seen.B, axis=0) > ROUND_OFF)
        reached = dual(self.observable(dual(seen), ranks))
        reduced = reached._replace(B=reached.B * sizes)
        if len(reduced.A) == len(self.system.A):
            return replace(self, system=reduced)
        # Everything later trusts this model, so keep the whole one if their gains differ.
        A, B, C, D = zip(self.system, reduced, strict=True)
        error = Linear(block_diag(*A), np.vstack(B), np.hstack([C[0], -C[1]]), D[0] - D[1])
        faithful = self.leaks(error, Linear.gain(np.ones((1, 1)))).max(initial=0.0) < MAX_LEAK
        return replace(self, system=reduced) if faithful else self


def worst_pole(A: Floats, discrete: bool, margin: float) -> str | None:
    """Name the pole that grows fastest, if any is beyond the stability boundary by `margin`."""
    poles = np.linalg.eigvals(A)
    growth = np.abs(poles) - 1 if discrete else poles.real / (np.abs(poles).max(initial=0) or 1.0)
    if growth.max(initial=-1.0) <= margin:
        return None
    return f"{'discrete-time ' * discrete}pole at {np.real_if_close(poles[growth.argmax()]):.6g}"


def staircase(
    A: Floats, C: Floats, ranks: Ranks, tolerance: float = TOLERANCE
) -> tuple[Floats, list[int]]:
    """Return orthonormal rows that span ``C, CA, ...``, and how many each power adds."""
    basis, counts, block = np.zeros((0, len(A))), [], C
    while len(basis) < len(A):
        for _ in range(2):
            block = block - block @ basis.T @ basis
        _, sizes, rows = np.linalg.svd(block, full_matrices=False)
        rows = rows[ranks.nonzero(sizes, tolerance)][: len(A) - len(basis)]
        if not len(rows):
            break
        rows = np.linalg.qr((rows - rows @ basis.T @ basis).T)[0].T
        basis, block = np.vstack([basis, rows]), rows @ A
        counts.append(len(rows))
    return basis, counts


def complement(rows: Floats) -> Floats:
    """Return the orthonormal rows that complete some orthonormal rows."""
    return null_space(rows).T if len(rows) else np.eye(rows.shape[1])


def projected(system: Linear, rows: Floats) -> Linear:
    """Keep the states along some orthonormal rows."""
    return Linear(rows @ system.A @ rows.T, rows @ system.B, system.C @ rows.T, system.D)


def dual(system: Linear) -> Linear:
    """Exchange the inputs and the outputs."""
    return Linear(system.A.T, system.C.T, system.B.T, system.D.T)


def from_inputs(system: Linear, inputs: Any) -> Linear:
    """Keep some of the inputs."""
    return system._replace(B=system.B[:, inputs], D=system.D[:, inputs])


def input_sizes(system: Linear) -> Floats:
    """Return the length of each input's column, or 1 if it is zero."""
    sizes = np.linalg.norm(np.vstack([system.B, system.D]), axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def gain_at(system: Linear, point: complex) -> Any:
    """Return the transfer matrix at one point."""
    A, B, C, D = system
    return C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D


def _connected(links: Floats, starts: Any) -> Bools:
    if not starts.any():
        return np.zeros(len(links), dtype=bool)
    return np.isfinite(dijkstra(links != 0, indices=np.flatnonzero(starts), min_only=True))


def _row_units(gains: Floats) -> Floats:
    """Fit ``gains[i, j] = row[i] * column[j]`` in logarithms, leaving out what is round-off."""
    first = gains.max(axis=1, initial=0.0)
    first[first == 0] = 1.0
    gains = gains / first[:, None]
    gains = gains / gains.max(axis=0).clip(1e-300)
    used = gains > ROUND_OFF
    logs, shares = np.log2(np.where(used, gains, 1.0)), used / used.sum(axis=0).clip(1)
    normal = np.diag(used.sum(axis=1)) - shares @ used.T
    rows = np.linalg.pinv(normal, 1e-9) @ (logs.sum(axis=1) - shares @ logs.sum(axis=0))
    return np.exp2(np.round(np.log2(first) + rows))
