"""Keeping rival ways to an alarm alive, whatever the steering thinks of them.

Ways that exclude each other differ in the output that exceeds or in the rhythm of its signs. One
may be far dearer to enter and far cheaper to keep up, so that a steering which has never seen it
would never find it. A state's habit is its strongest output, with that output's rhythm and octave
of energy. Each habit gets some of the particles.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..logic import Box
from .forecasts import Lookahead, single_product
from .weights import first_least

# The cosines of the frequencies, in radians a sample, that part the rhythms.
_EDGES = np.cos([2.5, 1.85, 1.25, 0.75, 0.42, 0.22], dtype=np.float32)[:, None]
_RANK, _LEVELS = 6, 12


@dataclass(frozen=True)
class Habits:
    """Each output has rows in `forms`, whose squared values add up to its energy to come.

    That is in units of its limit. Weighted by `cosines`, they add up to its lag-one product.
    """

    forms: Floats
    cosines: Floats

    @staticmethod
    def of(lookahead: Lookahead) -> "Habits":
        process, region = lookahead.process, lookahead.region
        rooms = np.ones(process.outputs)
        if isinstance(region, Box):
            rooms = np.minimum(region.upper - process.offset, process.offset - region.lower)
            rooms = np.maximum(rooms, np.sqrt(lookahead.variances[-1]) + 1e-150)
        forms, cosines = [], []
        for rows, room in zip(lookahead.rows.swapaxes(0, 1), rooms, strict=True):
            paths, sizes, axes = np.linalg.svd(rows, full_matrices=False)
            paths, gauge = paths[:, :_RANK], (sizes[:, None] * axes)[:_RANK]
            lagged = paths[:-1].T @ paths[1:]
            own, turn = np.linalg.eigh((lagged + lagged.T) / 2)
            forms.append(turn.T @ gauge / room)
            cosines.append(own)
        return Habits(np.array(forms), np.array(cosines, dtype=np.float32))

    def __call__(self, z: Floats) -> Ints:
        """Return each state's habit, a small number."""
        squares = single_product(self.forms, z)
        squares *= squares
        energies, products = squares.sum(axis=1), (self.cosines[:, None] @ squares)[:, 0]
        output: Ints | int = 0
        energy, product = energies[0], products[0]
        if len(energies) > 1:
            output = first_least(-energies)
            places = output * len(energy) + np.arange(len(energy))
            energy, product = energies.take(places), products.take(places)
        energy += 1e-30
        rhythm = (product / energy > _EDGES).sum(axis=0, dtype=np.int8)
        level = np.clip(np.log2(energy) + 2, 0, _LEVELS - 1).astype(np.intp)
        return (output * (len(_EDGES) + 1) + rhythm.astype(np.intp)) * _LEVELS + level

    def boosts(self, z: Floats, lineage: Ints, worth: Floats, even: float) -> Floats:
        """Return the log factors on each particle's `worth` that spread a share `even` over habits.

        Particles of different `lineage`, a small number, count as of different habits.
        """
        habit = self(z) * (lineage.max() + 1) + lineage
        totals = np.bincount(habit, worth) / worth.sum() + 1e-300
        flat = totals**0.1
        return np.log(1 - even + even * flat / flat.sum() / totals).take(habit)
