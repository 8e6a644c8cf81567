"""The branches of one output."""

import numpy as np
from scipy.special import ndtri_exp

from ...arrays import Floats, Ints
from ...logic import Box
from ..weights import log_add
from .lines import Draw
from .tails import face_margins, sides


class Interval:
    """One output between two limits. The probabilities are exact."""

    def __init__(self, box: Box, mean: Floats, spread: Floats) -> None:
        above, below = face_margins(box, mean, spread[0])
        self.side = np.where(above[0] <= below[0], 1.0, -1.0)
        self.log_probability = sides(np.minimum(above, below)[0], np.maximum(above, below)[0])

    def draw(
        self,
        branch: int,
        paths: Ints,
        level: Floats,
        rng: np.random.Generator,
        unit: Floats | None = None,
    ) -> Draw:
        log_probability = self.log_probability[branch, paths]
        if branch == 0:
            beyond = self.log_probability[2, paths]
            outward = ndtri_exp(
                log_add(beyond, log_probability + np.log1p(-level)).clip(max=-1e-17)
            )
        else:
            outward = ndtri_exp(log_probability + np.log(level)) * (-1 if branch == 1 else 1)
        return (outward * self.side[paths])[None], 0.0
