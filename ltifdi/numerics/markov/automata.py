"""What chains need to know of an automaton, and its product with a hidden state."""

from functools import cached_property, lru_cache
from graphlib import CycleError, TopologicalSorter

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ..arrays import Bools, Floats, Ints
from ..logic import ABOVE, ALARM, BELOW, INSIDE
from .chain import Chain, Mass, Moves
from .regions import interval_chance

# The most entries that the sparse factors of a chain may have.
MOST_FILL = 4e7


class Counter:
    """An automaton's table. Its columns are the `outcomes` of a sample: two, or three if `signed`.

    `earliest` is the first sample that can alarm and `depth` the time to reach every state. The
    counter `forgets` if a long run of either outcome wipes out where it started; if it is signed,
    only quiet runs need to. No move but a reset goes further than `reach`, and with `only_rises`
    none goes back.
    """

    def __init__(self, table: Ints) -> None:
        self.table, self.size = table, len(table)
        self.outcomes, self.signed = range(table.shape[1]), table.shape[1] > BELOW
        self.alarming = [np.flatnonzero(successors == ALARM) for successors in table.T]
        self.immediate = table.tolist() == [[0, ALARM]] if self.size == 1 else False
        states = np.arange(self.size)
        self.is_tally = np.array_equal(table.T, [states, np.append(states[1:], ALARM)])
        outcomes, sources = np.nonzero(table.T != ALARM)
        targets = table[sources, outcomes]
        ends = np.array([sources, targets], dtype=np.int32)  # Graph routines work in 32 bits.
        graph = csr_array((np.ones(len(sources)), tuple(ends)), shape=(self.size,) * 2)
        distances = dijkstra(graph, indices=0, unweighted=True)
        self.earliest = int(distances[np.concatenate(self.alarming)].min()) + 1
        runs = [_run_to_rest(successors) for successors in table.T[: 1 if self.signed else 2]]
        self.forgets = all(rested for _, rested in runs)
        self.depth = int(distances[np.isfinite(distances)].max()) + 1
        self.memory = max(self.depth, *(length for length, _ in runs)) if self.forgets else np.inf
        self.reach = int(np.abs(targets - sources)[targets > 0].max(initial=0))
        self.only_rises = bool(np.all((targets > sources) | (targets == 0)))
        edges = outcomes * self.size + sources
        self._merge = csr_array(
            (np.ones(len(edges)), (targets, edges)), shape=(self.size, table.size)
        )
        # The largest term into each state is found in a few rounds, or alone if it has many.
        fan, firsts, entering = np.diff(self._merge.indptr), self._merge.indptr, self._merge.indices
        self._hubs = [
            (state, entering[firsts[state] : firsts[state + 1]])
            for state in np.flatnonzero(fan > 24)
        ]
        rounds = [np.flatnonzero((fan > k) & (fan <= 24)) for k in range(24)]
        self._rounds = [
            (rows, entering[firsts[rows] + k]) for k, rows in enumerate(rounds) if rows.size
        ]

    def log_chance(
        self,
        outcome: int,
        lower: Floats | float,
        upper: Floats | float,
        means: Floats | float,
        std: float,
    ) -> Floats:
        """Return the log probability that a normal sample has an outcome."""
        if self.signed and outcome != INSIDE:
            lower, upper = (-np.inf, upper) if outcome == ABOVE else (lower, np.inf)
        return interval_chance(lower, upper, means, std, outcome != INSIDE)

    def log_chances(
        self, lower: Floats | float, upper: Floats | float, means: Floats | float, std: float
    ) -> Floats:
        """Return those of all outcomes, one row each."""
        return np.array([self.log_chance(x, lower, upper, means, std) for x in self.outcomes])

    def distances(self, limits: Floats) -> Floats:
        """Return how far from zero a sample may have to go to alarm, for each pair of limits."""
        nearest = np.abs(limits).min(axis=1)
        if not self.signed:
            return nearest
        return np.maximum(nearest, np.nan_to_num(np.abs(limits), posinf=0.0).max(axis=1))

    def entered_by(self, outcome: int) -> Bools:
        """Tell which states an outcome can lead to."""
        return np.bincount(self.table[:, outcome] + 1, minlength=self.size + 1)[1:] > 0

    @cached_property
    def longest_runs(self) -> Floats:
        """The longest run of each outcome that can end in each state, as ``(2, states)``."""
        runs = np.zeros((2, self.size))
        for run, successors in zip(runs, self.table.T, strict=True):
            ends = np.arange(self.size)
            while True:
                earlier, ends = ends, np.setdiff1d(successors[ends], ALARM)
                if len(ends) == len(earlier):
                    break
                run[ends] += 1
            run[ends] = np.inf
        return runs

    def alarm_chances(self, limits: Floats, means: Floats, std: float) -> Floats:
        """Return the chance that a normal sample alarms, by state and by each of its `means`."""
        chances = np.zeros((self.size, len(means)))
        for outcome, rows in enumerate(self.alarming):
            if rows.size:
                chances[rows] += np.exp(self.log_chance(outcome, limits[0], limits[1], means, std))
        return chances

    def advance(self, by_outcome: Floats) -> Floats:
        """Move masses of shape ``(outcomes, states, nodes)`` along the table. Alarms drop out."""
        return self._merge @ by_outcome.reshape(self.table.size, -1)

    def advance_logs(self, by_outcome: Floats) -> Floats:
        """Do what `advance` does, on logarithms."""
        if self.immediate:
            return by_outcome[0]
        terms = by_outcome.reshape(self.table.size, -1)
        top = np.full((self.size + 1, terms.shape[1]), -1e300)
        for targets, edges in self._rounds:
            top[targets] = np.maximum(top[targets], terms[edges])
        for target, edges in self._hubs:
            top[target] = np.maximum(top[target], terms[edges].max(axis=0))
        relative = np.exp(np.clip(terms - top[self.table.T.ravel()], -100.0, 0.0))
        return np.where(top[:-1] > -1e300, np.log(self._merge @ relative) + top[:-1], -np.inf)

    def chain(
        self, kernels: list[Moves], log_chances: Floats, within: Bools | bool = True
    ) -> Chain:
        """Return the product with a hidden state, from its moves and chances by outcome.

        Only the pairs of a state and a node `within` a mask are kept.
        """
        if self.immediate:
            return Chain(kernels[0], log_chances[1], _flattened, _as_row)
        nodes = log_chances.shape[1]
        used = np.zeros((self.size, nodes), dtype=bool)
        log_exits = np.full((self.size, nodes), -np.inf)
        for outcome, kernel in enumerate(kernels):
            used |= np.outer(
                self.entered_by(outcome), np.bincount(kernel.targets, minlength=nodes) > 0
            )
            rows = self.alarming[outcome]
            log_exits[rows] = np.logaddexp(log_exits[rows], log_chances[outcome])
        kept, fill = self._elimination_order(used & within, kernels)
        if self.is_tally:
            kept, fill = np.arange(used.size), np.inf
        numbers = np.full(used.shape, -1, dtype=np.int32)
        numbers.flat[kept] = np.arange(len(kept))
        parts = []
        for outcome, (sources, targets, log, sign) in enumerate(kernels):
            states = np.flatnonzero(self.table[:, outcome] != ALARM)
            leaving = numbers[states][:, sources]
            arriving = numbers[self.table[states, outcome]][:, targets]
            valid = (leaving >= 0) & (arriving >= 0)
            signs = np.broadcast_to(np.asarray(sign, dtype=np.int8), valid.shape)[valid]
            parts.append(
                (leaving[valid], arriving[valid], np.broadcast_to(log, valid.shape)[valid], signs)
            )

        def gather(mass: Mass) -> Mass:
            return Mass(
                mass.log.ravel()[kept], np.broadcast_to(mass.sign, used.shape).ravel()[kept]
            )

        def scatter(mass: Mass) -> Mass:
            log, sign = np.full(used.shape, -np.inf), np.ones(used.shape)
            log.flat[kept], sign.flat[kept] = mass.log, mass.sign
            return Mass(log, sign)

        moves = Moves(*map(np.concatenate, zip(*parts, strict=True)))
        narrow, layers = fill < MOST_FILL, self.size if self.is_tally else 1
        return Chain(moves, log_exits.ravel()[kept], gather, scatter, narrow, layers=layers)

    def fill_width(self, nodes: float, band: float) -> tuple[float, float]:
        """Return about how wide sparse factors get, eliminating by state and by node."""
        by_node = self.size * band
        if self.only_rises:  # Then only the start fills in.
            return min(nodes * min(self.reach, 1), by_node), by_node
        return nodes * self.reach, by_node

    def _elimination_order(self, used: Bools, kernels: list[Moves]) -> tuple[Ints, float]:
        """Order the pairs in use, and return about how many entries their factors have."""
        band = max(np.abs(moves.sources - moves.targets).max(initial=1) for moves in kernels)
        by_state, by_node = self.fill_width(np.median(used.sum(axis=1)), band)
        # Backwards, so that the start, which resets fill in, is eliminated last.
        kept = np.flatnonzero(used)[::-1]
        if by_node < by_state:
            kept = kept[np.argsort(kept % used.shape[1], kind="stable")]
        return kept, 2 * len(kept) * min(by_state, by_node)


def _flattened(mass: Mass) -> Mass:
    return Mass(mass.log.ravel(), np.ravel(mass.sign))


def _as_row(mass: Mass) -> Mass:
    return Mass(mass.log[None], mass.sign)


def counter_of(table: Ints) -> Counter:
    """Return the analysis of a table, which searches over thresholds ask for again and again."""
    return _analyse(table.astype(np.int64).tobytes(), table.shape[1])


@lru_cache(maxsize=4)
def _analyse(entries: bytes, outcomes: int) -> Counter:
    table = np.frombuffer(entries, dtype=np.int64).reshape(-1, outcomes)
    return Counter(_rising(table) if outcomes > BELOW else table)


def _rising(table: Ints) -> Ints:
    """Renumber the states so that no move but a reset goes back, if that can be done."""
    later = {state: [x for x in row if x > 0] for state, row in enumerate(table.tolist())}
    try:
        order = list(TopologicalSorter(later).static_order())[::-1]
    except CycleError:
        return table
    return np.append(np.argsort(order), ALARM)[table[order]]


def _run_to_rest(successors: Ints) -> tuple[int, bool]:
    """Return about how long a repeated outcome keeps states apart, and whether it ever stops."""
    jump, length = np.append(successors, ALARM), 1
    while len(np.unique(jump[jump != ALARM])) > 1:
        if length > len(jump):
            return length, False
        jump, length = jump[jump], 2 * length
    return length, True
