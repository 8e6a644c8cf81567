"""The ways in which the next sample can fall, their probabilities, and draws given one of them.

Branch 0 stays inside the region, branch 1 leaves it on the nearest side and branch 2 elsewhere.
A draw takes a `level` in (0, 1) that rises from the far outside inward. It returns the unit
innovations, and log weights that make up for any approximation in `log_probability`.

With several outputs, a draw is a line and a point on it. The lines come from `unit` normals, if
those are given. `shifts` moves the lines of branches 0 and 1 sideways, and has the axes branch,
innovation and path.
"""

import numpy as np

from ...arrays import Floats, Ints
from ...logic import Ball
from ..forecasts import Forecast, own
from .faces import Faces
from .interval import Interval
from .lines import SETTLED
from .sphere import Sphere

__all__ = ["EXCEEDS", "Branches", "Interval", "Sphere", "split"]

EXCEEDS = np.array([0, 1, 1])
Branches = Interval | Faces | Sphere


def split(forecast: Forecast, z: Floats, starts: Ints, age: int = SETTLED) -> Branches:
    """Return the branches of each path's next sample, in an episode that has had `age` of them.

    Several outputs are drawn widely at first, since these samples reveal their slow parts. One
    output may begin the episode while another, which will carry it, lies just inside its limit.
    """
    age = age if len(z) else SETTLED
    region, mean = forecast.lookahead.region, forecast.mean(z)
    if isinstance(region, Ball):
        return Sphere(region, mean, forecast.spread, starts, age)
    if len(mean) == 1:
        return Interval(region, mean, own(forecast.spread, starts))
    return Faces(region, mean, own(forecast.spread, starts), age)
