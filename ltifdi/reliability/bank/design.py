"""Choosing a bank's signatures, and designing a generator for each."""

from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...numerics.arrays import Bools
from ...synthesis.generator import designed
from ...synthesis.plant import Labels, Plant
from ...synthesis.signatures import Directions, require_faults
from .bank import ResidualBank


def design_bank(
    plant: Plant, signatures: Any = None, *, poles: ArrayLike | None = None
) -> ResidualBank:
    """Design one residual generator for each signature, so that their alarms name the fault.

    Parameters
    ----------
    plant : Plant
    signatures : DataFrame, or rows of bool, optional
        A row for each generator, which is true for the faults that it sees: rows of
        `fault_signatures`, say. By default each is blind to one fault and to those that cannot be
        told from it. That isolates all that can be isolated, at the least cost in sensitivity.
    poles : complex or array, optional
        As for `design_residual`.

    Returns
    -------
    ResidualBank

    Examples
    --------
    >>> import control as ct
    >>> import ltifdi as fdi
    >>> sys = ct.ss(0.9, 1, [[1], [1], [1]], 0, 0.1, inputs="load", outputs=["a", "b", "c"])
    >>> faults = ["sensor_a", "sensor_b", "sensor_c"]
    >>> bank = fdi.design_bank(fdi.Plant(sys, unknown="load", faults=faults, sensor_cov=0.5))
    >>> bank.visibility(4).round(6).to_numpy()
    array([[0., 2., 2.],
           [2., 0., 2.],
           [2., 2., 0.]])
    """
    faults, start = require_faults(plant), Directions.of(plant)
    rows = _isolating(start, faults) if signatures is None else _checked(signatures, faults)
    generators = []
    for index, row in enumerate(rows):
        try:
            generators.append(designed(plant, start, tuple(compress(faults, ~row)), poles))
        except ValueError as error:
            raise ValueError(f"Signature {index}: {error}") from None
    return ResidualBank(plant, tuple(generators))


def _isolating(start: Directions, faults: Labels) -> list[Bools]:
    """Return a signature that is blind to each group of faults that cannot be told apart."""
    detectable = start.seen()[: len(faults)]
    if not detectable.any():
        return [~detectable]  # Designing it fails, with the name of what hides the first fault.
    rows, left = [], detectable.copy()
    while left.any():
        rows.append(start.without(int(left.argmax())).seen()[: len(faults)] & detectable)
        left &= rows[-1]
    return rows if len(rows) > 1 else [detectable]


def _checked(signatures: Any, faults: Labels) -> list[Bools]:
    if isinstance(signatures, pd.Series):
        signatures = signatures.to_frame().T
    if isinstance(signatures, pd.DataFrame) and not isinstance(signatures.columns, pd.RangeIndex):
        if sorted(map(str, signatures.columns)) != sorted(faults):
            raise ValueError(
                f"signatures has the columns {list(signatures.columns)}, but the plant has the "
                f"faults {list(faults)}."
            )
        signatures = signatures[list(faults)]
    if isinstance(signatures, Iterable) and not isinstance(signatures, pd.DataFrame):
        signatures = list(signatures)
    rows = np.atleast_2d(np.array(signatures, dtype=object))
    if (
        rows.ndim > 2
        or rows.shape[1] != len(faults)
        or not rows.size
        or not np.isin(rows, (0, 1)).all()
    ):
        raise ValueError(
            "signatures must have a row for each generator, with True or False for each of the "
            f"faults {list(faults)}."
        )
    if not rows.astype(bool).any(axis=1).all():
        raise ValueError("A row of signatures sees no fault. Leave it out.")
    return list(rows.astype(bool))
