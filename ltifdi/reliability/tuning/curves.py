"""What the results that are curves share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import warn_if_wide
from ...numerics.arrays import Floats
from ...residuals.validation import real_array
from ..results import Estimated

if TYPE_CHECKING:
    import pandas as pd


def positive_values(name: str, values: ArrayLike) -> Floats:
    """Return a non-empty list of positive, finite numbers as an array."""
    array = np.atleast_1d(real_array(name, values))
    if array.ndim != 1 or not array.size or not (array > 0).all():
        raise ValueError(f"{name} must be a non-empty list of positive numbers.")
    return array


def limits_of(results: Sequence[Estimated]) -> tuple[Floats, Floats, Floats]:
    """Return the probabilities of some results, then their lower and their upper limits."""
    value, lower, upper = np.transpose([(x.probability, x.lower, x.upper) for x in results])
    return value, lower, upper


def warn_of_widest(what: str, curve: Sequence[Floats], rtol: float) -> None:
    """Warn once if any point of a curve, given as values and two limits, is too uncertain."""
    value, lower, upper = curve
    widest = np.argmax((upper - lower) / np.maximum(value, 1e-300))
    warn_if_wide(what, value[widest], lower[widest], upper[widest], rtol)


def arrays_frame(result: object, index: str) -> "pd.DataFrame":
    """Return a result's arrays as the columns of a table."""
    import pandas as pd

    arrays = {name: x for name, x in vars(result).items() if isinstance(x, np.ndarray)}
    return pd.DataFrame(arrays).set_index(index)
