"""What `oscillation_response` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._display import Rows, Tabular, interval_text, plotter
from ...numerics.arrays import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd
    from control import ControlPlot

_COLUMNS = ("hertz", "steps", "amplitude", "phase", "missed", "missed_lower", "missed_upper")


@dataclass(frozen=True, repr=False, eq=False)
class OscillationResponse(Tabular):
    """The result of `oscillation_response`. Each array has one entry a frequency.

    Attributes
    ----------
    hertz, steps : array
        The frequencies in increasing order, and the deadline at each in samples.
    amplitude : array
        The one given, or the smallest that meets the requirement. It is infinite if none does.
    phase : array
        The worst phase found, in radians, as `Fault.sinusoid` takes it.
    missed, missed_lower, missed_upper : array
        The probability of a miss at that amplitude and phase, and its 99.9 % interval. They are
        NaN at an infinite amplitude.
    periods : float
        The deadline in periods.
    requirement : float or None
        The `probability` that the amplitudes were solved for, if they were.
    worst : int
        The index of the frequency that needs the largest amplitude, or is missed most often.
    """

    hertz: Floats
    steps: Ints
    amplitude: Floats
    phase: Floats
    missed: Floats
    missed_lower: Floats
    missed_upper: Floats
    periods: float
    requirement: float | None

    @property
    def worst(self) -> int:
        return int(np.argmax(self.missed if self.requirement is None else self.amplitude))

    def to_pandas(self) -> "pd.DataFrame":
        """Return a table with one row a frequency."""
        import pandas as pd

        return pd.DataFrame({name: getattr(self, name) for name in _COLUMNS})

    def plot(
        self, *, ax: Any = None, label: str | None = None, title: str | None = None
    ) -> "ControlPlot":
        """Plot the smallest amplitude, or the worst miss, against frequency."""
        return plotter("oscillations", "oscillation_plot")(self, ax=ax, label=label, title=title)

    @property
    def _title(self) -> str:
        deadline = f"within {self.periods:g} period{'' if self.periods == 1 else 's'}"
        if self.requirement is None:
            return f"Miss of an oscillation of amplitude {self.amplitude[0]:g} {deadline}"
        return f"Smallest oscillation seen {deadline} (miss {self.requirement:g})"

    def _table(self) -> tuple[str, Rows]:
        worst, (low, high) = self.worst, self.hertz[[0, -1]]
        band = f"{low:.4g} to {high:.4g} Hz, at {len(self.hertz)} frequencies"
        rows = [
            ("band", band if low < high else f"{low:.4g} Hz"),
            ("worst frequency", f"{self.hertz[worst]:.4g} Hz ({self.steps[worst]} samples)"),
            ("worst phase", f"{self.phase[worst]:.3g} rad"),
        ]
        if np.isinf(self.amplitude[worst]):
            return self._title, [*rows, ("amplitude", "none is detected in time")]
        return self._title, [
            *rows,
            ("amplitude", f"{self.amplitude[worst]:.4g}"),
            ("missed detection", f"{self.missed[worst]:.3e}"),
            ("99.9 % interval", interval_text(self.missed_lower[worst], self.missed_upper[worst])),
        ]
