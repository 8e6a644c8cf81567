"""Models of the paths that raise no alarm."""

from functools import singledispatch
from typing import Any

import numpy as np

from ..arrays import Floats
from ..gaussian.innovations import Innovations
from ..logic import ABOVE, BELOW, INSIDE, Ball, Box, ReflectedSum, SlidingCount
from .model import DEAD, Dynamics, Graph, Model

# Stands in for no noise at all, in deviations.
_CERTAIN = 1e-14


def output_by_output(form: Innovations, region: Box | Ball, means: Floats) -> Dynamics:
    """Test each output in a step of its own. The later ones wait in the first states."""
    C, K, S, radius = form.C[None], form.K, form.S, 0.0
    limits: Floats
    if isinstance(region, Box):
        limits = np.stack([(x - means) / form.units for x in (region.lower, region.upper)], axis=-1)
    else:
        C, K, S, limits = _toward_the_mean(form, radius := region.radius, means)
    outputs, waiting = len(form.C), len(form.C) - 1
    size = max(waiting + len(form.A) + bool(radius), 1)
    own = slice(waiting, waiting + len(form.A))
    A: Floats = np.tile(np.eye(size), (len(C), outputs, 1, 1))
    c: Floats = np.zeros((len(C), outputs, size))
    A[:, 0], c[:] = 0.0, np.eye(outputs, size, -1)
    A[:, 0, :waiting, own], A[:, 0, own, own], c[:, 0, own] = C[:, 1:], form.A, C[:, 0]
    gains: Floats = np.zeros((len(K), outputs, size))
    gains[..., :waiting], gains[..., own] = S[:, 1:].mT, K.mT
    sigma = np.maximum(np.diagonal(S, axis1=1, axis2=2), _CERTAIN).flatten()
    A, c, gains = A.reshape(-1, size, size), c.reshape(-1, size), gains.reshape(-1, size)
    drift = np.zeros((means.size, size))
    return Dynamics(A, c, gains, sigma, drift, limits.reshape(-1, 2), float(radius))


def _toward_the_mean(form: Innovations, radius: float, means: Floats) -> tuple[Floats, ...]:
    """Turn each sample so that its last output points along its mean, and give `C`, `K` and `S`.

    That output does nearly all to hide the mean, so to the twist the ball is a box.
    """
    steps, outputs = means.shape
    axes = np.linalg.svd(means[:, None])[2][:, ::-1]
    turn, rows = axes * form.units, np.minimum(np.arange(steps), len(form.S) - 1)
    mixing, triangle = np.linalg.qr((turn @ form.S[rows]).mT)
    signs = np.where(np.diagonal(triangle, axis1=1, axis2=2) < 0, -1.0, 1.0)[:, None]
    # The other outputs take up about half a unit each of the squared radius.
    reach = np.sqrt(max(radius**2 - (outputs - 1) / 2, radius**2 / 2))
    limits = [-reach, reach] - axes @ means[..., None]
    return turn @ form.C, form.K[rows] @ mixing * signs, triangle.mT * signs, limits


@singledispatch
def survival_model(logic: Any, form: Innovations, means: Floats) -> Model:
    assert isinstance(logic.region, Box | Ball)
    dynamics = output_by_output(form, logic.region, means)
    return from_rest(dynamics, Graph.of(logic.signed_table, dynamics.c.shape[1]))


@survival_model.register
def _(logic: SlidingCount, form: Innovations, means: Floats) -> Model:
    """A node is the count in the window. Only the particles know which samples those were."""
    assert isinstance(logic.region, Box)
    dynamics, counts = output_by_output(form, logic.region, means), np.arange(logic.count)
    successors = counts[:, None, None] + np.array([[0, 1, 1], [-1, 0, 0]])
    successors[(successors < 0) | (successors >= logic.count)] = DEAD
    graph = Graph.of(successors[:, 0], dynamics.c.shape[1])
    graph = graph._replace(successors=successors, leaving=counts / logic.length, lag=logic.length)
    return from_rest(dynamics, graph)


@survival_model.register
def _(logic: ReflectedSum, form: Innovations, means: Floats) -> Model:
    """The sums are the first states, each tested in a step of its own.

    A node tells whose step it is and which sums are at zero, and masks those.
    """
    # The noise is integrated against the first sum's limit, so that is the one at risk.
    signs = np.array(sorted(logic.signs, key=lambda sign: -sign * means.sum()))
    sums, size, unit = len(signs), len(signs) + len(form.A), form.units[0]
    A, c = np.tile(np.eye(size), (sums, 1, 1)), np.eye(sums, size)
    A[0, :sums, sums:], A[0, sums:, sums:] = signs[:, None] * form.C, form.A
    c[0] = A[0, 0]
    K, sigma = np.zeros((len(form.K), sums, size)), np.full((len(form.K), sums), _CERTAIN)
    K[:, 0] = signs[0] * np.hstack([signs * form.S[:, 0], form.K[..., 0]])
    sigma[:, 0] = np.maximum(form.S[:, 0, 0], _CERTAIN)
    drift, limits = np.zeros((len(means), sums, size)), np.zeros((len(means), sums, 2))
    drift[:, 0, :sums] = (signs * means - logic.drift) / unit
    limits[..., 1] = logic.limit / unit
    limits[:, 0] -= drift[:, 0, :1]
    dynamics = Dynamics(
        A, c, K.reshape(-1, size), sigma.ravel(), drift.reshape(-1, size), limits.reshape(-1, 2)
    )
    turn, zeros = np.divmod(np.arange(sums << sums), 1 << sums)
    successors = np.full((len(turn), 3), DEAD)
    successors[:, BELOW] = (turn + 1) % sums << sums | zeros | 1 << turn
    successors[:, INSIDE], successors[:, ABOVE] = successors[:, BELOW] ^ 1 << turn, DEAD
    graph = Graph.of(successors, size)
    # A sum that is yet to be tested has just moved, whatever it was before.
    tested = (turn[:, None] == 0) | (np.arange(sums) < turn[:, None])
    graph.mask[:, :sums] = ~(tested & (zeros[:, None] >> np.arange(sums) & 1).astype(bool))
    model = from_rest(dynamics, graph)
    model.mean[:sums] = logic.head_start / unit
    return model


def from_rest(dynamics: Dynamics, graph: Graph) -> Model:
    size = dynamics.c.shape[1]
    return Model(dynamics, graph, np.zeros(size), np.zeros((1, size, size)))
