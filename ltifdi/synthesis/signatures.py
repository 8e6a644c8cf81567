"""Which faults a residual can see while it is blind to others."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import warn_inaccurate
from ..numerics.arrays import Bools, Floats
from ..numerics.linear import Linear
from ..residuals.validation import real_array
from .decoupling import decoupled
from .plant import Labels, Plant, checked_plant
from .subspaces import TOLERANCE, Ranks, from_inputs, input_sizes

if TYPE_CHECKING:
    import pandas as pd

MAX_FAULTS = 16
# Rank decisions whose sizes lie closer together than this are reported.
CLEAR_GAP = 100.0
# No staircase magnifies the errors in a direction, so a fault may be fainter than a coupling.
FAINT = TOLERANCE / 100


@dataclass(frozen=True, eq=False)
class Directions:
    """How each fault and unknown input moves the outputs, less what the `ignored` can explain.

    `columns` has the shape ``(points, outputs, inputs)``. Dependence between transfer functions
    shows at every point, so a few generic ones decide it, in any coordinates.
    """

    columns: Any
    ranks: Ranks
    ignored: tuple[int, ...] = ()

    @classmethod
    def of(cls, plant: Plant, *, ignore_unknown: bool = True) -> Self:
        """Return the directions of the faults, then of the unknown inputs."""
        model, balanced, ranks = plant._design
        system = from_inputs(balanced.system, model.columns(plant.faults + plant.unknown))
        columns = _directions(system, input_sizes(system), balanced.generic_points())
        unknown = range(len(plant.faults), columns.shape[2]) if ignore_unknown else ()
        return cls(columns, replace(ranks)).ignoring(unknown)

    def seen(self) -> Bools:
        """Tell which inputs still show."""
        return self.ranks.nonzero(np.linalg.norm(self.columns, axis=1).max(axis=0), FAINT)

    def ignoring(self, inputs: Iterable[int]) -> Self:
        """Ignore more inputs. Those that are hidden already are not added to `ignored`."""
        for index in inputs:
            if self.seen()[index]:
                self = self.without(index)
        return self

    def without(self, index: int) -> Self:
        """Ignore one input that still shows."""
        pivot = self.columns[:, :, [index]]
        square = np.sum(np.abs(pivot) ** 2, axis=1, keepdims=True)
        shares = pivot.conj().transpose(0, 2, 1) @ self.columns / square.clip(1e-200)
        # A small pivot magnifies round-off by the shares. Dividing keeps one tolerance valid.
        columns = (self.columns - pivot * shares) / np.hypot(1, np.abs(shares)) * (square > 1e-28)
        return replace(self, columns=columns, ignored=(*self.ignored, index))


def fault_signatures(plant: Plant, *, frequencies: ArrayLike | None = None) -> "pd.DataFrame":
    """Return every set of faults that one residual can see while it is blind to the others.

    Parameters
    ----------
    plant : Plant
        With at most 16 faults. `design_bank` has no such limit.
    frequencies : float or array, optional
        In rad/s. Only the signatures whose faults can all show at each are kept. A step stays
        visible only if it shows at 0.

    Returns
    -------
    DataFrame of bool
        A row for each signature, and a column for each fault. Its ``attrs`` hold:

        - ``"undetectable"``: the faults that no residual sees, at the `frequencies` if given;
        - ``"indistinguishable"``: the groups of other faults that none tells apart;
        - ``"summary"``: both in words;
        - ``"rank_gap"``: as for `ResidualGenerator`.

    Examples
    --------
    >>> import control as ct
    >>> import ltifdi as fdi
    >>> sys = ct.ss(-1, 1, [[1], [1]], 0, inputs="load", outputs=["a", "b"])
    >>> plant = fdi.Plant(sys, unknown="load", faults=["actuator_load", "sensor_a", "sensor_b"])
    >>> print(fdi.fault_signatures(plant).attrs["summary"])
    Cannot be detected: actuator_load.
    Cannot be told apart: sensor_a, sensor_b.
    """
    import pandas as pd

    count = len(require_faults(plant))
    if count > MAX_FAULTS:
        raise ValueError(
            f"The plant has {count} faults, above the limit of {MAX_FAULTS}: each one can double "
            "the number of signatures. Name fewer, or use design_bank, which lists none."
        )
    start = Directions.of(plant)
    found = list(_signatures(start, start.seen()[:count], 0))
    seen = shown = np.array([row for row, _ in found], dtype=bool).reshape(-1, count)
    if frequencies is not None:
        showing = _showing_at(plant, [ignored for _, ignored in found], frequencies)
        shown = seen & np.array(list(showing), dtype=bool).reshape(-1, count)
    rows = sorted(seen[(seen == shown).all(axis=1)].tolist())
    table = pd.DataFrame(rows, columns=list(plant.faults), dtype=bool)
    table.attrs = isolability(shown, plant.faults) | {"rank_gap": start.ranks.gap}
    warn_if_unclear(start.ranks)
    return table.rename_axis(index="signature", columns="fault")


def require_faults(plant: Plant) -> Labels:
    """Return the labels of a plant's faults, of which there must be one."""
    if not checked_plant(plant).faults:
        raise ValueError("The plant has no faults. Name them with Plant(..., faults=...).")
    return tuple(plant.faults)


def undetectable(plant: Plant) -> list[str]:
    """Return the faults that no decoupled residual sees."""
    return list(compress(plant.faults, ~Directions.of(plant).seen()))


def isolability(signatures: Bools, faults: Sequence[str]) -> dict[str, Any]:
    """Say which faults some signatures do not detect, and which they do not tell apart."""
    groups: dict[bytes, list[str]] = {}
    for fault, column in zip(faults, signatures.T, strict=True):
        groups.setdefault(column.tobytes(), []).append(fault)
    hidden = groups.pop(bytes(len(signatures)), [])
    alike = [group for group in groups.values() if len(group) > 1]
    lines = [f"Cannot be detected: {', '.join(hidden)}."] * bool(hidden)
    lines += [f"Cannot be told apart: {', '.join(group)}." for group in alike]
    summary = "\n".join(lines) or "Every fault can be detected, and told from every other."
    return {"undetectable": hidden, "indistinguishable": alike, "summary": summary}


def warn_if_unclear(ranks: Ranks) -> None:
    """Warn if a slightly different tolerance would have given another structure."""
    if ranks.gap < CLEAR_GAP:
        warn_inaccurate(
            f"The plant's structure is not clear: a coupling was kept that is only {ranks.gap:.2g} "
            "times one that was taken for zero. Set the entries that should be zero to zero, or "
            "reduce the plant."
        )


def _signatures(at: Directions, seen: Bools, first: int) -> Iterator[tuple[Bools, tuple[int, ...]]]:
    """Yield each signature within `seen` once, with the inputs to ignore for it."""
    if seen.any():
        yield seen, at.ignored
    for fault in compress(range(first, len(seen)), seen[first:]):
        further = at.without(fault)
        left = further.seen()[: len(seen)] & seen
        # If this also hides an earlier fault, ignoring that one leads to the same signature.
        if np.array_equal(left[:fault], seen[:fault]):
            yield from _signatures(further, left, fault + 1)


def _showing_at(
    plant: Plant, blind: Iterable[tuple[int, ...]], frequencies: ArrayLike
) -> Iterator[Bools]:
    """For each set of ignored inputs, tell which faults show at all the frequencies."""
    model, balanced, _ = plant._design
    points = balanced.variable(boundary_points(frequencies, model.dt))
    system = from_inputs(balanced.system, model.columns(plant.faults + plant.unknown))
    sizes, faults = input_sizes(system), slice(len(plant.faults))
    whole, ranks = _directions(system, sizes, points), Ranks()
    for ignored in blind:
        basis, triangle = np.linalg.qr(whole[:, :, list(ignored)])
        columns = whole - basis @ (basis.conj().transpose(0, 2, 1) @ whole)
        if np.abs(np.diagonal(triangle, 0, 1, 2)).min(initial=1.0) < np.sqrt(TOLERANCE):
            # At a zero of the ignored inputs, their directions are only known as a limit.
            left = balanced.observable(decoupled(system, list(ignored), ranks), ranks)
            columns = _directions(from_inputs(left, faults), sizes[faults], points)
        yield (np.linalg.norm(columns[:, :, faults], axis=1) > TOLERANCE).all(axis=0)


def boundary_points(frequencies: ArrayLike, dt: float) -> Any:
    """Return the values of ``s`` or ``z`` at some frequencies in rad/s."""
    omega = np.ravel(real_array("frequencies", frequencies))
    if not omega.size or omega.min() < 0:
        raise ValueError("frequencies must hold at least one frequency, and none below 0.")
    if dt is True and omega.any():
        raise ValueError("A frequency above 0 needs a sample time. Give the Plant a dt.")
    if omega.max() * dt > np.pi * (1 + 1e-12):
        raise ValueError(
            f"The frequency {omega.max():g} is above the Nyquist frequency, {np.pi / dt:g} rad/s."
        )
    return np.exp(1j * omega * dt) if dt else 1j * omega


def _directions(system: Linear, sizes: Floats, points: Any) -> Any:
    """Return the numerator of a left coprime factorisation, which is finite even at a pole."""
    A, B, C, D = system
    pencils = (np.vstack([A - point * np.eye(len(A)), C]) for point in points)
    nulls = [np.linalg.qr(pencil, mode="complete")[0][:, len(A) :] for pencil in pencils]
    return np.array(nulls).conj().transpose(0, 2, 1) @ (np.vstack([B, D]) / sizes)
