"""Powers of a small chain by repeated squaring."""

import numpy as np

from ...arrays import Floats, Ints
from ..chain import Mass, Scaled, Tail, Work, hazard_of, peak, settled

# Products of smaller entries would be subnormal, which is slow.
_NEGLIGIBLE = 1e-150


class _Stride:
    """The dense matrix and the alarm probabilities of a power-of-two count of samples.

    Only the rows of the first layer are stored. They are a polynomial in the count, whose
    coefficients are matrices, and a product with them is a convolution.
    """

    def __init__(self, chain: Scaled) -> None:
        self.nodes = len(chain.mass) // chain.layers
        self.matrix = chain.forward[:, : self.nodes].toarray().T
        self.exits, self.log_exit_unit = chain.exits, chain.log_exit_unit
        self.log_scale, self.log_gain = chain.log_scale, chain.log_gain
        self.weights, self.counted = chain.weights, chain.counted

    def advance(self, masses: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the survivors' laws, and the log probabilities of alarming and of surviving."""
        log_exit = np.log(np.maximum(masses @ self.exits, 0.0)) + self.log_exit_unit
        moved = self._after(masses)
        total = moved @ self.weights
        return moved / total[:, None], log_exit, np.log(total) + self.log_gain

    def double(self) -> None:
        self.matrix[np.abs(self.matrix) < _NEGLIGIBLE] = 0.0
        self.exits = self.exits + np.exp(self.log_gain) * self._before(self.exits)
        self.matrix, self.log_gain = self._after(self.matrix), 2 * self.log_gain
        if not self.log_gain:
            # Rounding errors in the row sums would double with every squaring.
            weights = self.weights[: self.nodes]
            stays = weights - np.exp(self.log_exit_unit) * self.exits[: self.nodes]
            ratio = stays / (self.matrix @ self.weights)
            sound = (stays > 1e-2 * weights) & (np.abs(ratio - 1) < 1e-10)
            self.matrix *= np.where(sound, ratio, 1.0)[:, None]
        top = np.abs(self.matrix).max()
        if self.log_gain or top < 1e-3:
            self.matrix /= top
            self.log_gain += np.log(top)

    def rebalance(self) -> Floats:
        """Let the states' units follow the mass, and return the factors by which they grew."""
        growth = np.maximum(np.abs(self.matrix).sum(axis=0), 1e-30)
        growth /= np.exp(peak(self.log_scale + np.log(growth)))
        self.matrix *= growth[:, None] / growth
        self.log_scale = self.log_scale + np.log(growth)
        self.weights = np.exp(self.log_scale) * self.counted
        top = max(np.max(self.exits * growth), 1e-300)
        self.exits, self.log_exit_unit = self.exits * growth / top, self.log_exit_unit + np.log(top)
        return growth

    def _after(self, masses: Floats) -> Floats:
        moved = masses[:, : self.nodes] @ self.matrix
        for first in range(self.nodes, masses.shape[1], self.nodes):
            moved[:, first:] += masses[:, first : first + self.nodes] @ self.matrix[:, :-first]
        return moved

    def _before(self, values: Floats) -> Floats:
        firsts = range(0, len(values), self.nodes)
        return np.concatenate([self.matrix[:, : len(values) - k] @ values[k:] for k in firsts])


def squaring_cost(size: float, layers: int) -> float:
    """Return the work of squaring a chain once."""
    return size**3 * (layers + 1) / (2 * layers**2) / 15


def by_doubling(chain: Scaled, counts: Ints, memory: float, work: Work) -> Tail:
    """Compose each count from its binary digits, until the survivors' law stops changing."""
    stride, start = _Stride(chain), chain.mass[None]
    masses = np.tile(chain.mass, (len(counts), 1))
    log_alarm, log_survival = np.full(len(counts), -np.inf), np.zeros(len(counts))
    earlier, balanced = chain.mass, chain.log_scale.any()
    floor = -np.inf if balanced else np.log(_NEGLIGIBLE) / 1.7
    span = 1
    while True:
        if 2 * span >= memory:
            reached, log_exit, log_stay = stride.advance(start)
            law = reached[0] * np.exp(stride.log_scale - chain.log_scale)
            if 2 * memory <= span < counts[-1] and settled(chain, law, earlier, 1e-110):
                onward = chain.log_rate(law) + np.log(counts - span)
                extended = np.logaddexp(hazard_of(log_exit, log_stay), onward)
                value = np.where(counts >= span, extended, hazard_of(log_alarm, log_survival))
                value[value < floor] = np.nan
                return Tail(value, np.full(len(counts), 1e-11), chain.unscaled(law))
            earlier = law
        rows = np.flatnonzero(counts & span)
        if rows.size:
            masses[rows], log_exit, log_stay = stride.advance(masses[rows])
            log_alarm[rows] = np.logaddexp(log_alarm[rows], log_survival[rows] + log_exit)
            log_survival[rows] += log_stay
        span *= 2
        if span > int(counts[-1]):
            break
        stride.double()
        products = squaring_cost(len(chain.mass), chain.layers) + 5 * stride.matrix.size
        work.spend(products * (1 + rows.size / stride.nodes))
        if balanced:
            growth = stride.rebalance()
            masses, start = masses / growth, start / growth
    value = hazard_of(log_alarm, log_survival)
    value[value < floor] = np.nan
    # States too rare for floating point escape the mending of the row sums.
    error = 1e-12 + 2e-16 * counts * (log_alarm < -500)
    last = Mass.of(masses[-1])
    return Tail(value, error, last._replace(log=last.log + stride.log_scale))


def life_by_layers(chain: Scaled) -> float:
    """Return the mean number of samples to the alarm of an unscaled chain with layers.

    Eliminating the moves within a layer leaves the wait for the next one, and where it is entered.
    The pivots are formed as in `life_by_elimination`.
    """
    nodes = len(chain.mass) // chain.layers
    table = np.column_stack([chain.forward[: 2 * nodes, :nodes].toarray().T, np.ones(nodes)])
    for node in range(nodes):
        row = table[node, node + 1 :] / table[node, node + 1 : -1].sum()
        table[:, node + 1 :] += np.outer(table[:, node], row)
        table[node, node + 1 :] = row
    life, remaining = 0.0, np.zeros(nodes)
    for mass in chain.mass.reshape(-1, nodes)[::-1]:
        remaining = table[:, -1] + table[:, nodes:-1] @ remaining
        life += mass @ remaining
    return float(life) if np.isfinite(life) else np.inf


def life_by_elimination(chain: Scaled) -> float:
    """Return the mean number of samples to the alarm of an unscaled chain.

    Each pivot is the sum of what leaves its state (Grassmann, Taksar and Heyman), so no digits
    cancel however long the life. States that are not counted come last, and go first.
    """
    size = len(chain.mass)
    table = np.zeros((size + 1, size + 2))  # A row for the start; columns for exits and time.
    table[0, 2:], table[1:, 2:] = chain.mass, chain.forward.toarray().T
    table[1:, 0], table[1:, 1] = chain.counted, chain.exits * np.exp(chain.log_exit_unit)
    for last in range(size, 0, -1):
        row, entering = table[last, : last + 1], np.flatnonzero(table[:last, last + 1])
        pivot = row[1:].sum() if chain.counted[last - 1] else 1 - table[last, last + 1]
        table[entering, : last + 1] += np.outer(table[entering, last + 1], row / pivot)
    return float(table[0, 0]) if np.isfinite(table[0, 0]) else np.inf
