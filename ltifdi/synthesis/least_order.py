"""A generator with one output, given poles and the least order."""

from collections.abc import Iterator
from itertools import cycle, islice, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Floats
from ..numerics.linear import Linear
from .decoupling import decoupled
from .subspaces import (
    TOLERANCE,
    Balanced,
    Ranks,
    complement,
    from_inputs,
    gain_at,
    input_sizes,
    projected,
    staircase,
)

MAX_ORDER = 60
_TRIALS = 200


def checked_poles(poles: ArrayLike, discrete: bool) -> list[complex]:
    """Return stable poles, with one entry for each conjugate pair."""
    try:
        values = np.array(poles, dtype=complex).ravel()
    except (TypeError, ValueError):
        raise TypeError(f"poles must be a number or a list of numbers, not {poles!r}.") from None
    if not values.size or not np.isfinite(values).all():
        raise ValueError("poles must hold at least one pole, and only finite ones.")
    if (unstable := values[np.abs(values) >= 1 if discrete else values.real >= 0]).size:
        time, place = "continuous", "in the left half of the s-plane"
        if discrete:
            time, place = "discrete", "inside the unit circle"
        raise ValueError(
            f"The pole {np.real_if_close(unstable[0]):.6g} is unstable. The plant's sys is {time}, "
            f"so poles must lie {place}."
        )
    if not np.allclose(np.sort_complex(values), np.sort_complex(values.conj()), 1e-9, 0):
        raise ValueError("Complex poles must come in conjugate pairs.")
    return [complex(pole) for pole in values if pole.imag >= 0]


def least_order(
    plant: Balanced, signals: list[int], blind: list[int], seen: list[int], poles: Any, ranks: Ranks
) -> tuple[Linear, Linear]:
    """Return a generator that is blind to the inputs `blind`, and sees those `seen`.

    Both systems take the plant's inputs, then its outputs. The first is the filter. The second
    also has the decaying modes that no input in `signals` reaches, such as the colour of a noise.
    """
    inputs = plant.system.B.shape[1]
    core, rest = _split(plant, signals, ranks)
    left = plant.observable(decoupled(core, blind, ranks), ranks)
    basis, counts = staircase(left.A, left.C, ranks)
    left = projected(left, basis)
    sizes = input_sizes(plant.system)[seen]

    def responses(F: Floats, rows: Floats, points: Any) -> tuple[Any, Any]:
        """Return the gains from the faults and from the outputs, as ``(rows, points, signals)``."""
        gains = np.array([[gain_at(_filter(F, row), p)[0] for p in points] for row in rows])
        gains = np.einsum("rpi,pij->rpj", gains, [gain_at(rest, point) for point in points])
        return gains[:, :, seen] / sizes, gains[:, :, inputs:]

    for order in range(min(len(counts), MAX_ORDER) + 1):
        # Whether a fault shows does not depend on the poles.
        F = np.eye(order, k=1) - np.eye(order)
        if len(rows := np.array(list(_relations(left, counts, F, ranks)))):
            faults, outputs = responses(F, rows, plant.generic_points())
            shown = np.abs(faults) / np.linalg.norm(outputs, axis=2, keepdims=True)
            if ranks.nonzero(shown.max(axis=(0, 1))).all():
                break
    else:
        raise ValueError(
            f"No generator of one output and order up to {order} sees every fault, and a higher "
            "order is beyond double precision. Omit poles, or reduce the plant."
        )

    placed = _with_poles(poles, order)
    rows = np.array(list(_relations(left, counts, placed, ranks)))
    weights = _even_mixture(*responses(placed, rows, [0.0, 1.1j * abs(poles[0])]))
    generator = _filter(placed, np.tensordot(weights, rows, 1))
    kept = np.delete(np.arange(len(rest.C)), inputs + np.arange(len(rest.A)))
    return from_inputs(generator, kept), rest.then(generator)


def _split(plant: Balanced, modelled: list[int], ranks: Ranks) -> tuple[Linear, Linear]:
    """Separate the decaying modes that the `modelled` inputs do not reach.

    The first system has their states as further inputs. The second maps the plant's inputs and
    outputs to the inputs, those states and the outputs.
    """
    A, B, C, D = plant.system
    starts = np.vstack([(B / input_sizes(plant.system)).T[modelled], plant.modes_beyond(A)[0]])
    core, _ = staircase(A.T, starts, ranks)
    core = np.eye(len(A)) if len(core) == len(A) else core
    rest, (outputs, inputs) = complement(core), D.shape
    driven = np.pad(rest @ B, ((0, 0), (0, outputs)))
    driven[:, modelled] = 0.0
    signals, states = np.eye(inputs + len(rest) + outputs), inputs + np.arange(len(rest))
    return (
        Linear(
            core @ A @ core.T,
            core @ np.hstack([B, A @ rest.T]),
            C @ core.T,
            np.hstack([D, C @ rest.T]),
        ),
        Linear(rest @ A @ rest.T, driven, signals[:, states], np.delete(signals, states, axis=1)),
    )


def _relations(left: Linear, counts: list[int], F: Floats, ranks: Ranks) -> Iterator[Floats]:
    """Yield ``[D; B]`` of a filter for each observability index up to the order of `F`.

    `left` is in staircase form, with blocks of the sizes `counts`. The filter's state estimates
    ``W x``, where ``W A - F W = L C`` and the first row of ``W`` is ``l C``. The blocks of ``W``
    follow from the last one by back-substitution.
    """
    A, B, C, D = left
    edges = np.cumsum([0, *counts, 0])
    blocks = [slice(start, stop) for start, stop in pairwise(edges)]
    for static in ranks.split(C)[1]:
        yield np.vstack([static @ D, np.zeros((len(F), D.shape[1]))])
    for index in range(min(len(F), len(counts))):
        links = A[blocks[index], blocks[index + 1]]
        for last in np.linalg.svd(links)[0].T[links.shape[1] :]:
            W = np.zeros((len(F), len(A)))
            W[index, blocks[index]] = last
            for here, before in pairwise(blocks[index::-1]):
                W[:, before] = (F @ W - W @ A)[:, here] @ np.linalg.pinv(A[before, here])
            inverse = np.linalg.pinv(C[:, blocks[0]])
            L = (W @ A - F @ W)[:, blocks[0]] @ inverse
            yield np.vstack([W[0, blocks[0]] @ inverse @ D, W @ B - L @ D])


def _filter(F: Floats, row: Floats) -> Linear:
    return Linear(F, row[1:], np.eye(1, len(F)), row[:1])


def _with_poles(poles: Any, order: int) -> Floats:
    """Return a tridiagonal matrix with the first of these poles that fit, repeated as needed."""
    F, at = np.zeros((order, order)), 0
    for pole in islice(cycle(poles), order * len(poles)):
        if (end := at + (2 if pole.imag else 1)) <= order:
            for row in range(at, end):
                F[row, row], F[row, row + 1 : row + 2] = pole.real, abs(pole)
            F[at + 1 : end, at], at = -(pole.imag**2) / abs(pole), end
    if at < order:
        raise ValueError(f"The least order is {order}, which is odd, so poles needs a real one.")
    return F


def _even_mixture(faults: Any, outputs: Any) -> Floats:
    """Return the mixture of some filters that is least weak on its weakest fault, of many tried."""
    sizes = np.linalg.norm(outputs, axis=(1, 2))
    trials = np.random.default_rng(0).standard_normal((_TRIALS, len(sizes))) / sizes
    noise = np.linalg.norm(np.tensordot(trials, outputs, 1), axis=(1, 2))
    gains = np.abs(np.tensordot(trials, faults, 1)).reshape(_TRIALS, -1) / noise[:, None]
    gains = gains[:, gains.max(axis=0) > TOLERANCE]
    best = np.argmax((gains / gains.max(axis=0)).min(axis=1, initial=1.0))
    return trials[best] / noise[best]
