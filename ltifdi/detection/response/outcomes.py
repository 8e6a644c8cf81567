"""The four outcomes of a decision over time, as computed and simulated results hold them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..._display import Rows, Tabular, plotter
from ...numerics.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from control import ControlPlot


@dataclass(frozen=True, repr=False, eq=False)
class StepMetrics(Tabular):
    """Eqs. 2 to 7 at each time."""

    time: Floats
    tn: Floats
    fp: Floats
    fn: Floats
    tp: Floats

    _columns: ClassVar[tuple[str, ...]] = ("tn", "fp", "fn", "tp", "p_detection", "p_false_alarm")

    @property
    def p_detection(self) -> Floats:
        """The probability of an alarm given a fault, or NaN where there can be no fault."""
        return _share(self.tp, self.fn)

    @property
    def p_miss(self) -> Floats:
        """The probability of no alarm given a fault, accurate where `p_detection` rounds to 1."""
        return _share(self.fn, self.tp)

    @property
    def p_false_alarm(self) -> Floats:
        """The probability of an alarm at this one sample given no fault."""
        return _share(self.fp, self.tn)

    def to_pandas(self) -> "pd.DataFrame":
        """Return a table with one row per time."""
        import pandas as pd

        return pd.DataFrame({name: getattr(self, name) for name in ("time", *self._columns)})

    def plot(self, **options: Any) -> "ControlPlot":
        """Plot the metrics over time, with the options of `detection_response_plot`."""
        return plotter("response", "detection_response_plot")(self, **options)

    def _rows(self) -> Rows:
        """Return the metrics at the first, middle and last time."""
        shown = np.unique(np.linspace(0, len(self.time) - 1, 3).astype(int))
        return [
            [name, *(f"{value:.6g}" for value in getattr(self, name)[shown])]
            for name in ("time", *StepMetrics._columns)
        ]


def _share(part: Floats, rest: Floats) -> Floats:
    total = part + rest
    return np.divide(part, total, out=np.full_like(total, np.nan), where=total > 0)
