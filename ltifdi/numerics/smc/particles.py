"""The one particle loop: a fully adapted auxiliary particle filter under a twisting function.

Each step integrates the noise exactly against the twist, resamples, and then draws the noise. The
particles are sorted and draw from a shifted lattice, so that the errors of neighbours cancel
(Gerber and Chopin, "Sequential quasi Monte Carlo").
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import kernel
from ..logic import ABOVE, BELOW, INSIDE
from ..montecarlo.replicates import stop_if_abandoned, systematic
from .arithmetic import interval_mass, interval_quantile
from .model import DEAD, Dynamics, Graph, Model, Twist

# The columns of a particle's tags: its node, the steps passed, the step of its first alarm, its
# exceedances above less those below until then, and one bit for each of its latest samples.
NODE, STEP, FIRST, BALANCE, HISTORY = range(5)
# The columns of an edge's entry, as `_weigh` describes them.
_MASS, _EXPONENT, _INSIDE, _BEYOND, _LOW, _HIGH, _CENTRE, _WIDTH, _VALUE, _OUTPUT = range(10)
# The work between two looks at Ctrl-C, in moves of one particle.
_MOVES_A_CALL = 500_000


class Particles(NamedTuple):
    """One row each. `logs` holds the log twist while they run, and the log weight once ended."""

    states: Floats
    tags: Ints
    logs: Floats


class Sampler:
    """Runs populations of one twisted model."""

    def __init__(self, model: Model, twist: Twist) -> None:
        self.model, self.twist = model, twist
        starts, size = len(model.covariances), twist.slope.shape[2]
        slope, curvature = twist.slope[:starts, 0], twist.curvature[:starts, 0]
        # The first state is mean + factor xi, and the twist leaves xi Gaussian.
        values, axes = np.linalg.eigh(model.covariances)
        factor = axes * np.sqrt(values.clip(0.0))[:, None]
        seen, mean = factor[:, :size], model.mean[:size]
        values, axes = np.linalg.eigh(seen.mT @ curvature @ seen)
        root = axes / np.sqrt(1 + values.clip(0.0))[:, None]
        pull = np.einsum("sij,si->sj", seen @ root, slope - curvature @ mean)
        self.factors = factor @ root
        self.means = model.mean + np.einsum("sij,sj->si", self.factors, pull)
        logs = twist.constant[:starts, 0] + (slope - curvature @ mean / 2) @ mean
        logs += np.sum(pull**2 - np.log1p(values.clip(0.0)), axis=1) / 2
        self.log_expected = float(np.logaddexp.reduce(logs))
        self.cumulative = np.cumsum(np.exp(logs - max(self.log_expected, -1e300)))
        self.move_work = 120 + 4 * size**2 + len(model.mean) ** 2 / 2

    def run(
        self, count: int, rng: np.random.Generator, most_moves: float = np.inf
    ) -> tuple[Particles, int]:
        """Return the ended particles, whose weights add up to an unbiased estimate, and the moves.

        The weights leave out the rewards, which only steer. After `most_moves`, the particles that
        still run are dropped, and the estimate is low.
        """
        dynamics, graph, twist = self.model.dynamics, self.model.graph, self.twist
        running, ended, moves = self._start(count, rng), [], 0
        # The log weight of one running particle, and that of all the ended ones.
        totals = np.array([self.log_expected - np.log(count), -np.inf])
        while len(running.logs) and moves < most_moves:
            stop_if_abandoned()
            running, done, made = _advance(dynamics, graph, twist, running, totals, count, rng)
            ended.append(done)
            moves += made
        return Particles(*map(np.concatenate, zip(*ended, strict=True))), moves

    def _start(self, count: int, rng: np.random.Generator) -> Particles:
        layers = systematic(self.cumulative, count, rng)
        noise = rng.standard_normal((count, len(self.model.mean)))
        states = self.means[layers] + np.einsum("sij,sj->si", self.factors[layers], noise)
        tags = np.zeros((count, 5), int)
        tags[:, STEP] = layers
        constant, slope, curvature = (part[layers, 0] for part in self.twist)
        seen = states[:, : slope.shape[1]]
        slope = slope - np.einsum("sij,sj->si", curvature, seen) / 2
        return Particles(states, tags, constant + np.sum(slope * seen, axis=1))


@kernel
def _advance(
    dynamics: Dynamics,
    graph: Graph,
    twist: Twist,
    running: Particles,
    totals: Floats,
    population: int,
    rng: np.random.Generator,
) -> tuple[Particles, Particles, int]:
    """Take steps for a while. Return the particles that still run, those ended, and the moves."""
    size, room = running.states.shape[1], 2 * population + 2
    ended = Particles(np.empty((room, size)), np.empty((room, 5), np.int64), np.empty(room))
    moved, edges = np.empty((population + 1, size)), np.empty((population + 1, 3, 10))
    finished, moves = 0, 0
    while len(running.logs) and moves < _MOVES_A_CALL and finished <= population:
        moves += len(running.logs)
        masses, log_unit = _weigh(dynamics, graph, twist, running, moved, edges)
        log_running = totals[0] + log_unit + math.log(masses.sum())
        # The population shrinks as the running particles come to matter less than the ended.
        expected = population / (1 + math.exp(min(totals[1] - log_running, 700.0)))
        totals[0] = log_running - math.log(expected)
        order = _order(running.tags, moved, len(graph.successors))
        parents = _resampled(
            masses, order, expected if log_running > -np.inf else 0.0, rng.random()
        )
        running = _children(dynamics, graph, running, parents, moved, edges, rng)
        running, newly = _retired(graph, len(dynamics.limits), running, ended, finished, totals[0])
        if newly:
            totals[1] = np.logaddexp(totals[1], totals[0] + math.log(newly))
        finished += newly
    done = Particles(ended.states[:finished], ended.tags[:finished], ended.logs[:finished])
    return running, done, moves


@kernel
def _weigh(
    dynamics: Dynamics,
    graph: Graph,
    twist: Twist,
    alive: Particles,
    moved: Floats,
    edges: Floats,
) -> tuple[Floats, float]:
    """Fill in each particle's next state without noise, and its edges.

    Under the next twist the noise is ``centre + width Z``, and an edge is ``low < Z < high``, with
    the chances `inside` and `beyond` it. `value` and `output` are the log twist and ``y``
    for no noise. The edge's weight
    is `mass`. Return each particle's total weight, and the log of the unit that all are in.
    """
    A, c, K, sigma, drift, limits, radius = dynamics
    constant, slope, curvature = twist
    states, tags, logs = alive
    successors, kinds, size, top = graph.successors, len(A), slope.shape[2], -np.inf
    for i in range(len(logs)):
        step = tags[i, STEP]
        kind = step % kinds if kinds > 1 else 0
        row = min(step, len(K) - kinds + kind)
        layer, after = (0, 0) if graph.cyclic else (step, step + 1)
        y = 0.0
        for j in range(states.shape[1]):
            y += c[kind, j] * states[i, j]
            total = drift[layer, j]
            for k in range(states.shape[1]):
                total += A[kind, j, k] * states[i, k]
            moved[i, j] = total
        lower, upper = limits[layer, 0], limits[layer, 1]
        if radius:
            middle, room = (lower + upper) / 2, math.sqrt(max(radius**2 - moved[i, -1], 0.0))
            lower, upper = middle - room, middle + room
        lower, upper = (lower - y) / sigma[row], (upper - y) / sigma[row]
        edges[i, 0, _OUTPUT] = y
        leaves = tags[i, HISTORY] >> (graph.lag - 1) & 1 if graph.lag else 0
        known, value, centre, width, root = DEAD, 0.0, 0.0, 1.0, 1.0
        for symbol in range(3):
            child = successors[tags[i, NODE], leaves, symbol]
            edges[i, symbol, _MASS], edges[i, symbol, _EXPONENT] = 0.0, -np.inf
            if child == DEAD or constant[after, child] == -np.inf:
                continue
            if child != known:
                known, value, pull, precision = child, constant[after, child], 0.0, 1.0
                for j in range(size):
                    bent, stiff = 0.0, 0.0
                    for k in range(size):
                        bent += curvature[after, child, j, k] * moved[i, k]
                        stiff += curvature[after, child, j, k] * K[row, k]
                    value += (slope[after, child, j] - bent / 2) * moved[i, j]
                    pull += (slope[after, child, j] - bent) * K[row, j]
                    precision += stiff * K[row, j]
                root = math.sqrt(precision)
                width = 1 / root
                centre = pull * width * width
            low = lower if symbol == INSIDE else upper if symbol == ABOVE else -np.inf
            high = upper if symbol == INSIDE else lower if symbol == BELOW else np.inf
            low, high = (low - centre) * root, (high - centre) * root
            inside, exponent, beyond = interval_mass(low, high)
            if inside > 0:
                exponent += value - logs[i] + (centre * root) ** 2 / 2
                top = max(top, exponent)
                edges[i, symbol, _MASS], edges[i, symbol, _EXPONENT] = inside * width, exponent
                edges[i, symbol, _INSIDE], edges[i, symbol, _BEYOND] = inside, beyond
                edges[i, symbol, _LOW], edges[i, symbol, _HIGH] = low, high
                edges[i, symbol, _CENTRE], edges[i, symbol, _WIDTH] = centre, width
                edges[i, symbol, _VALUE] = value
    masses = np.zeros(len(logs))
    for i in range(len(logs)):
        for symbol in range(3):
            gap = edges[i, symbol, _EXPONENT] - top
            edges[i, symbol, _MASS] *= math.exp(gap) if gap > -300 else 0.0
            masses[i] += edges[i, symbol, _MASS]
    return masses, top


@kernel
def _order(tags: Ints, moved: Floats, nodes: int) -> Ints:
    """Sort by node, and roughly by the first state within each, in linear time."""
    count = len(tags)
    least, scale = np.full(nodes, np.inf), np.full(nodes, -np.inf)
    firsts, places = np.zeros(nodes + 1, np.int64), np.zeros(count + 1, np.int64)
    buckets, order = np.empty(count, np.int64), np.empty(count, np.int64)
    for i in range(count):
        node = tags[i, NODE]
        least[node], scale[node] = min(least[node], moved[i, 0]), max(scale[node], moved[i, 0])
        firsts[node + 1] += 1
    for node in range(nodes):
        scale[node] = (firsts[node + 1] - 1) / (scale[node] - least[node] + 1e-300)
        firsts[node + 1] += firsts[node]
    for i in range(count):
        node = tags[i, NODE]
        place = (moved[i, 0] - least[node]) * scale[node]
        room = firsts[node + 1] - firsts[node]
        buckets[i] = firsts[node] + (int(place) if 0 < place < room else 0)
        places[buckets[i] + 1] += 1
    for i in range(count):
        places[i + 1] += places[i]
    for i in range(count):
        order[places[buckets[i]]] = i
        places[buckets[i]] += 1
    return order


@kernel
def _resampled(masses: Floats, order: Ints, expected: float, shift: float) -> Ints:
    """Resample systematically. The number of parents is `expected` on average."""
    parents, count = np.empty(int(expected) + 1, np.int64), 0
    density, position = expected / masses.sum(), shift
    for i in order:
        position -= masses[i] * density
        while position < 0 and count < len(parents):
            parents[count], position, count = i, position + 1, count + 1
    return parents[:count]


@kernel
def _children(
    dynamics: Dynamics,
    graph: Graph,
    alive: Particles,
    parents: Ints,
    moved: Floats,
    edges: Floats,
    rng: np.random.Generator,
) -> Particles:
    """Draw one child of each parent, at successive points of the lattice."""
    count, size, kinds, K = len(parents), moved.shape[1], len(dynamics.A), dynamics.K
    states, tags, logs = np.empty((count, size)), np.empty((count, 5), np.int64), np.empty(count)
    successors, mask, alarmed, before = graph.successors, graph.mask, graph.alarmed, alive.tags
    limits, sigma = dynamics.limits, dynamics.sigma
    # Small terms in its continued fraction make a lattice even. With one lattice for all steps,
    # particles that keep their order would draw noises that are functions of each other.
    shift, stride = rng.random(), 0.5
    for _ in range(16):
        stride = 1 / (1 + (rng.random() < 0.5) + stride)
    for child in range(count):
        i, shift = parents[child], shift + stride - (shift + stride >= 1)
        point = shift * (edges[i, 0, _MASS] + edges[i, 1, _MASS] + edges[i, 2, _MASS])
        symbol, level = INSIDE, 0.0
        for place in range(3):
            candidate = (place + BELOW) % 3  # From below to above.
            mass = edges[i, candidate, _MASS]
            if mass > 0 and point >= 0:
                symbol, level, point = candidate, point / mass, point - mass
        low, high = edges[i, symbol, _LOW], edges[i, symbol, _HIGH]
        inside, beyond = edges[i, symbol, _INSIDE], edges[i, symbol, _BEYOND]
        centre, width = edges[i, symbol, _CENTRE], edges[i, symbol, _WIDTH]
        standard = interval_quantile(low, high, inside, beyond, level)
        noise = centre + width * standard
        logs[child] = (
            edges[i, symbol, _VALUE] + ((centre / width) ** 2 - standard**2 + noise**2) / 2
        )

        step, first = before[i, STEP], before[i, FIRST]
        row = min(step, len(K) - kinds + (step % kinds if kinds > 1 else 0))
        leaves = before[i, HISTORY] >> (graph.lag - 1) & 1 if graph.lag else 0
        node = successors[before[i, NODE], leaves, symbol]
        for j in range(size):
            states[child, j] = (moved[i, j] + K[row, j] * noise) * mask[node, j]
        if dynamics.radius:
            middle = (limits[step, 0] + limits[step, 1]) / 2
            states[child, -1] += (edges[i, 0, _OUTPUT] + sigma[row] * noise - middle) ** 2
        tags[child, NODE], tags[child, STEP] = node, step + 1
        tags[child, FIRST] = first if first else (step + 1) * alarmed[node]
        side = 0 if first else (symbol == ABOVE) - (symbol == BELOW)
        tags[child, BALANCE] = before[i, BALANCE] + side
        tags[child, HISTORY] = before[i, HISTORY] << 1 | (symbol != INSIDE)
    return Particles(states, tags, logs)


@kernel
def _retired(
    graph: Graph, layers: int, alive: Particles, ended: Particles, first: int, log_weight: float
) -> tuple[Particles, int]:
    """Move the paths that have ended to the rows from `first` on. Return the rest, and how many."""
    (states, tags, logs), (last_states, last_tags, weights) = alive, ended
    terminal, log_reward, kept, row = graph.terminal, graph.log_reward, 0, first
    for i in range(len(logs)):
        if terminal[tags[i, NODE]] or (tags[i, STEP] == layers and not graph.cyclic):
            for j in range(states.shape[1]):
                last_states[row, j] = states[i, j]
            for j in range(5):
                last_tags[row, j] = tags[i, j]
            weights[row], row = log_weight - log_reward[tags[i, NODE]], row + 1
            continue
        if kept < i:
            for j in range(states.shape[1]):
                states[kept, j] = states[i, j]
            for j in range(5):
                tags[kept, j] = tags[i, j]
            logs[kept] = logs[i]
        kept += 1
    return Particles(states[:kept], tags[:kept], logs[:kept]), row - first
