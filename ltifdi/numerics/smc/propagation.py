"""The twisting function, by expectation propagation (EP) over a model's graph.

Each node has a Gaussian message from the past and one from the future, and the latter is the
twist. An edge restricts one scalar to an interval, whose moments are matched. Where edges meet,
their mixture is collapsed. See Minka, "Expectation propagation for approximate Bayesian
inference", and Heskes and Zoeter, "Expectation propagation for approximate inference in dynamic
Bayesian networks". No covariance is inverted, since those of smooth processes are near singular.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import kernel
from ..logic import ABOVE, BELOW, INSIDE
from .arithmetic import (
    add_outer,
    blend,
    combined,
    congruent,
    dot,
    interval_moments,
    positive_part,
    shrunk,
    times,
)
from .model import DEAD, Dynamics, Graph, Model, Twist

# A cut-off Gaussian has an exponential tail, which a twist as tight as its variance would starve.
# On a slow residual EP is tighter still, since it counts nearly the same limit at every sample.
SOFTENING = 0.25
# Added to the variance of every tested scalar, so that no edge is impossible to the twist.
_JITTER = 1e-9
# The work between two looks at Ctrl-C, in nodes.
_NODES_A_CALL = 10_000


class Past(NamedTuple):
    """The Gaussian messages from the past, by layer and node."""

    log_mass: Floats
    mean: Floats
    covariance: Floats


def node_work(size: int) -> float:
    """Return the work of one sweep at one node, for a twist on `size` states."""
    return 3000 + 60 * size**3


def fit(model: Model, size: int, side: int, work: float) -> tuple[Twist, float]:
    """Return the twist on the first `size` states, and the work that it took.

    With a `side`, the first sweeps ignore exceedances on the other, to settle on that mode.
    """
    dynamics, graph = model.dynamics.leading(size), model.graph
    graph = graph._replace(mask=graph.mask[:, :size].copy())
    layers, nodes = len(dynamics.limits), len(graph.successors)
    shape = (layers + (not graph.cyclic), nodes)
    twist = Twist(np.full(shape, -np.inf), np.zeros((*shape, size)), np.zeros((*shape, size, size)))
    twist.constant[:, graph.terminal] = graph.log_reward[graph.terminal]
    if not graph.cyclic:
        twist.constant[-1] = graph.log_reward
    past = Past(np.full(shape, -np.inf), twist.slope.copy(), twist.curvature.copy())
    source = model.mean[:size].copy(), model.covariances[:, :size, :size].copy()
    # The edges into each node, as indices into its flattened successors.
    targets = graph.successors.reshape(-1)
    edges = np.argsort(targets, kind="stable")[np.count_nonzero(targets == DEAD) :]
    firsts = np.searchsorted(targets[edges], np.arange(nodes + 1))
    stride = max(_NODES_A_CALL // nodes, 1)
    spans = [(first, min(first + stride, layers)) for first in range(0, layers, stride)]
    sweep_work = layers * nodes * node_work(size)
    most = int(np.clip(work / sweep_work / (1 + bool(side)), 3, 300 if graph.cyclic else 40))
    # Where modes compete for a node, full steps can swing between them.
    sweeps, step = 0, 1.0 if graph.cyclic or model.convex else 0.5
    for barred in [BELOW if side > 0 else ABOVE, DEAD] if side else [DEAD]:
        history: list[tuple[Any, Any]] = [(np.nan, 0)]
        for _ in range(most):
            before = Past(*map(np.copy, past)) if step < 1 else None
            for span in spans:
                _forward(dynamics, graph, twist, past, *source, edges, firsts, barred, *span)
            if before:
                _damp(past, before, step)
            for span in reversed(spans):
                _backward(dynamics, graph, twist, past, barred, *span)
            sweeps += 1
            evidence = np.logaddexp.reduce(_evidence(twist, *source))
            step = max(step / 2, 0.1) if evidence < history[-1][0] - 1 else step
            history.append((evidence, np.count_nonzero(np.isfinite(twist.constant))))
            recent = np.array(history[-(4 if graph.cyclic else 2) :])
            steady = np.ptp(recent[:, 1]) == 0 and np.ptp(recent[:, 0].clip(-1e300)) < 0.01
            if steady and len(history) > 2:
                break
    _soften(twist, past, SOFTENING)
    return twist, sweeps * sweep_work


def _damp(past: Past, before: Past, step: float) -> None:
    """Take only a `step` of the way from the last sweep's messages to the new ones."""
    known = np.isfinite(before.log_mass) & np.isfinite(past.log_mass)
    for new, old in zip(past[1:], before[1:], strict=True):
        new[known] += (1 - step) * (old[known] - new[known])


@kernel
def _meeting(
    mean: Floats, covariance: Floats, slope: Floats, curvature: Floats
) -> tuple[float, Floats, Floats]:
    """Return the log of a twist's expectation less its constant, with its two derivatives.

    They are the gradient in the `mean`, and the Hessian with its sign changed.
    """
    pull = combined(slope, -1.0, times(curvature, mean))
    hessian, gradient, log_determinant = shrunk(curvature, covariance, 1.0, pull)
    at_mean = (dot(slope, mean) + dot(pull, mean)) / 2
    return (
        at_mean + (dot(pull, times(covariance, gradient)) + log_determinant) / 2,
        gradient,
        hessian,
    )


@kernel
def _predicted(
    dynamics: Dynamics, layer: int, mean: Floats, covariance: Floats
) -> tuple[Floats, Floats, Floats, float, float]:
    """Return the moments of the next state, its covariance with ``y``, and those of ``y``."""
    kind = layer % len(dynamics.A)
    row = min(layer, len(dynamics.K) - len(dynamics.A) + kind)
    A, c, K, sigma = dynamics.A[kind], dynamics.c[kind], dynamics.K[row], dynamics.sigma[row]
    onward, seen = congruent(A, covariance), times(covariance, c)
    add_outer(onward, 1.0, K)
    moved = combined(times(A, mean), 1.0, dynamics.drift[layer])
    variance = max(dot(c, seen), 0.0) + sigma * sigma + _JITTER
    return moved, onward, combined(times(A, seen), sigma, K), dot(c, mean), variance


@kernel
def _restricted(
    limits: Floats, symbol: int, mean: float, variance: float
) -> tuple[float, float, float]:
    """Return the log-probability of a symbol, and its two derivatives as in `_meeting`."""
    deviation = math.sqrt(variance)
    low = limits[0] if symbol == INSIDE else limits[1] if symbol == ABOVE else -np.inf
    high = limits[1] if symbol == INSIDE else limits[0] if symbol == BELOW else np.inf
    log_mass, shift, spread = interval_moments((low - mean) / deviation, (high - mean) / deviation)
    return log_mass, shift / deviation, (1 - spread) / variance


@kernel
def _log_chance(graph: Graph, layer: int, node: int, leaves: int) -> float:
    chance = graph.leaving[node] if layer >= graph.lag else 0.0
    return math.log(chance if leaves else 1 - chance) if chance else -np.inf if leaves else 0.0


@kernel
def _added(log_total: float, log_part: float) -> tuple[float, float]:
    """Return the log of a sum, and the share of its new part."""
    top = max(log_total, log_part)
    total = top + math.log1p(math.exp(-abs(log_total - log_part)))
    return total, math.exp(log_part - total)


@kernel
def _forward(
    dynamics: Dynamics,
    graph: Graph,
    twist: Twist,
    past: Past,
    start_mean: Floats,
    start_covariances: Floats,
    edges: Ints,
    firsts: Ints,
    barred: int,
    first: int,
    end: int,
) -> None:
    size = len(start_mean)
    for layer in range(first, end):
        before = 0 if graph.cyclic else layer - 1
        for node in range(len(graph.successors)):
            mean, covariance = past.mean[layer, node], past.covariance[layer, node]
            if node == 0 and layer < len(start_covariances):
                past.log_mass[layer, 0] = 0.0
                blend(covariance, 1.0, start_covariances[layer])
                for i in range(size):
                    mean[i] = start_mean[i]
                continue
            if before < 0 or graph.terminal[node]:
                continue
            slope, curvature = twist.slope[layer, node], twist.curvature[layer, node]
            log_total = -np.inf
            mode: Floats = np.zeros(size)
            spread = np.zeros((size, size))
            for edge in edges[firsts[node] : firsts[node + 1]]:
                parent, leaves, symbol = edge // 6, edge // 3 % 2, edge % 3
                log_mass = past.log_mass[before, parent] + _log_chance(
                    graph, before, parent, leaves
                )
                if log_mass == -np.inf or symbol == barred:
                    continue
                moved, onward, cross, y_mean, y_variance = _predicted(
                    dynamics, before, past.mean[before, parent], past.covariance[before, parent]
                )
                log_met, gradient, hessian = _meeting(moved, onward, slope, curvature)
                felt = times(hessian, cross)
                variance = max(y_variance - dot(cross, felt), _JITTER)
                y_shift = dot(cross, gradient)
                log_in, push, stiffness = _restricted(
                    dynamics.limits[before], symbol, y_mean + y_shift, variance
                )
                if not log_mass + log_met + log_in > max(log_total - 40, -np.inf):
                    continue
                log_total, share = _added(log_total, log_mass + log_met + log_in)
                met = combined(moved, 1.0, times(onward, combined(gradient, -push, felt)))
                apart = combined(combined(met, push, cross), -1.0, mode)
                mode = combined(mode, share, apart)
                # The restriction as a Gaussian factor in y, applied without the future.
                precision = stiffness / max(1 - stiffness * variance, 1e-12)
                add_outer(onward, -precision / (1 + precision * y_variance), cross)
                blend(spread, share, onward)
                add_outer(spread, share * (1 - share), apart)
            if log_total > -np.inf:
                for i in range(size):
                    mode[i] *= graph.mask[node, i]
                    for j in range(size):
                        covariance[i, j] = spread[i, j] * graph.mask[node, i] * graph.mask[node, j]
                # Keep the mixture's mean and mass under the twist.
                shift = times(covariance, combined(slope, -1.0, times(curvature, mode)))
                for i in range(size):
                    mean[i] = mode[i] - shift[i]
                log_total -= _meeting(mean, covariance, slope, curvature)[0]
                past.log_mass[layer, node] = log_total


@kernel
def _backward(
    dynamics: Dynamics, graph: Graph, twist: Twist, past: Past, barred: int, first: int, end: int
) -> None:
    size = past.mean.shape[2]
    for layer in range(end - 1, first - 1, -1):
        after, kind = 0 if graph.cyclic else layer + 1, layer % len(dynamics.A)
        back = dynamics.A[kind].T.copy()
        for node in range(len(graph.successors) - 1, -1, -1):
            if graph.terminal[node] or past.log_mass[layer, node] == -np.inf:
                continue
            mean, covariance = past.mean[layer, node], past.covariance[layer, node]
            moved, onward, cross, y_mean, y_variance = _predicted(dynamics, layer, mean, covariance)
            log_total, bend = -np.inf, np.zeros((size, size))
            slope: Floats = np.zeros(size)
            for edge in range(6):
                leaves, symbol = edge // 3, edge % 3
                child = graph.successors[node, leaves, symbol]
                if child == DEAD or symbol == barred:
                    continue
                log_mass = twist.constant[after, child] + _log_chance(graph, layer, node, leaves)
                if log_mass == -np.inf:
                    continue
                log_met, gradient, hessian = _meeting(
                    moved, onward, twist.slope[after, child], twist.curvature[after, child]
                )
                felt = times(hessian, cross)
                variance = max(y_variance - dot(cross, felt), _JITTER)
                log_in, push, stiffness = _restricted(
                    dynamics.limits[layer], symbol, y_mean + dot(cross, gradient), variance
                )
                if not log_mass + log_met + log_in > max(log_total - 40, -np.inf):
                    continue
                log_total, share = _added(log_total, log_mass + log_met + log_in)
                direction = combined(dynamics.c[kind], -1.0, times(back, felt))
                hessian = congruent(back, hessian)
                add_outer(hessian, stiffness, direction)
                apart = combined(combined(times(back, gradient), push, direction), -1.0, slope)
                blend(bend, share, hessian)
                add_outer(bend, -share * (1 - share), apart)
                slope = combined(slope, share, apart)
            if log_total > -np.inf:
                _match(graph, twist, past, layer, node, min(log_total, 0.0), slope, bend)


@kernel
def _match(
    graph: Graph,
    twist: Twist,
    past: Past,
    layer: int,
    node: int,
    log_expectation: float,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """Make a node's twist the concave one with this expectation and these derivatives."""
    mean, covariance, mask = past.mean[layer, node], past.covariance[layer, node], graph.mask[node]
    curvature = shrunk(hessian, covariance, -1.0, gradient)[0]
    for i in range(len(mask)):
        gradient[i] *= mask[i]
        for j in range(len(mask)):
            curvature[i, j] *= mask[i] * mask[j]
    curvature = positive_part(curvature)
    mode = combined(mean, 1.0, times(covariance, gradient))
    slope = combined(gradient, 1.0, times(curvature, mode))
    if math.isfinite(dot(slope, slope)):
        blend(twist.curvature[layer, node], 1.0, curvature)
        for i in range(len(mask)):
            twist.slope[layer, node, i] = slope[i]
    met = _meeting(mean, covariance, twist.slope[layer, node], twist.curvature[layer, node])[0]
    twist.constant[layer, node] = log_expectation - met


@kernel
def _evidence(twist: Twist, mean: Floats, covariances: Floats) -> Floats:
    """Return the log of the reward that the twist expects from each start."""
    logs = np.empty(len(covariances))
    for i in range(len(logs)):
        met = _meeting(mean, covariances[i], twist.slope[i, 0], twist.curvature[i, 0])[0]
        logs[i] = twist.constant[i, 0] + met
    return logs


@kernel
def _soften(twist: Twist, past: Past, factor: float) -> None:
    """Scale each curvature, keeping the twisted mean and mass."""
    for layer in range(len(past.mean)):
        for node in range(past.mean.shape[1]):
            if past.log_mass[layer, node] > -np.inf:
                mean, covariance = past.mean[layer, node], past.covariance[layer, node]
                slope, curvature = twist.slope[layer, node], twist.curvature[layer, node]
                before, gradient, _ = _meeting(mean, covariance, slope, curvature)
                bent = times(curvature, combined(mean, 1.0, times(covariance, gradient)))
                blend(curvature, 1 - factor, np.zeros(curvature.shape))
                for i in range(len(slope)):
                    slope[i] -= (1 - factor) * bent[i]
                twist.constant[layer, node] += (
                    before - _meeting(mean, covariance, slope, curvature)[0]
                )
