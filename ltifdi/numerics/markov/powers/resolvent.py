"""Sparse solves with a chain, and the limits that follow from them."""

import numpy as np
from scipy.sparse import eye_array
from scipy.sparse.linalg import splu

from ...arrays import Floats
from ..chain import Scaled, Work, alike


class Resolvent:
    """Solves with ``pole - P``.

    Beyond the spectrum of ``P`` this is an M-matrix. Elimination without pivoting then adds
    terms of one sign, and a positive right side keeps its relative accuracy in every state.
    """

    def __init__(self, chain: Scaled, pole: float, work: Work) -> None:
        matrix = pole * eye_array(len(chain.mass), format="csr") - chain.forward
        try:
            factors = splu(matrix.T, "NATURAL", diag_pivot_thresh=0.0, options={"Equil": False})
        except RuntimeError:  # The pole has fallen on the spectrum, so no solve means anything.
            self._solve, self._entries = lambda values, _: np.nan * values, matrix.nnz
        else:
            self._solve, self._entries = factors.solve, factors.nnz
        self.pole, self._work = pole, work
        work.spend(self._entries * 60 + 5e5)

    def forward(self, mass: Floats) -> Floats:
        self._work.spend(2 * self._entries + 2e4)
        return self._solve(mass, "T")

    def backward(self, values: Floats) -> Floats:
        return self._solve(values, "N")


def quasi_stationary(chain: Scaled, first: Resolvent, work: Work) -> Floats | None:
    """Return the survivors' limiting law by inverse iteration, moving the pole in if it is slow."""
    weights, mass, resolvent = chain.weights, chain.mass, first
    while work.left > 0:
        for _ in range(30):
            solved = resolvent.forward(mass)
            growth = float(weights @ solved)
            mass, earlier = solved / growth, mass
            if alike(chain, mass, earlier):
                return mass
        if not 0 < growth < 1e14:
            return None
        for closer in (0.95, 0.6, 0.2):
            trial = Resolvent(chain, resolvent.pole - closer / growth, work)
            solved = trial.forward(mass)
            if weights @ np.abs(solved) < 1.5 * (weights @ solved):  # Still beyond the spectrum.
                resolvent = trial
                break
    return None


def life_by_resolvent(chain: Scaled, memory: float, work: Work) -> float:
    """Return the mean number of samples to the alarm of an unscaled chain.

    Watched at random times far apart, the chain settles in a few moves. Its life is then the
    inverse of the flux into the alarm, where a single solve would lose every digit.
    """
    pause = 1e-2 / memory
    resolvent = Resolvent(chain, 1 + pause, work)
    exits = resolvent.backward(chain.exits) * np.exp(chain.log_exit_unit)
    mass, alive, lived, estimate = chain.mass, 1.0, 0.0, np.nan
    while work.left > 0:
        solved, leaving = resolvent.forward(mass), exits @ mass
        stay = 1 - leaving if leaving < 0.5 else pause * solved.sum()
        earlier, estimate = estimate, lived + alive * stay / (pause * leaving)
        if abs(estimate - earlier) <= 1e-11 * estimate or estimate == earlier:
            return float(estimate)
        if np.isnan(solved[0]):
            break
        mass, alive = solved / solved.sum(), alive * stay
        lived += alive / pause
    return np.nan
