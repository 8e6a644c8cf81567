"""What the results of false alarms and of misses have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display import Rows, Tabular, plotter
from ..numerics.arrays import Floats
from .flight.windows import Window

if TYPE_CHECKING:
    from control import ControlPlot

_NEGLIGIBLE_SHARE = 1e-9


@dataclass(frozen=True, repr=False, kw_only=True)
class Attributed(Tabular):
    """A probability that says what computed it, and which phases and noise levels cause it."""

    estimator: str = ""
    error_terms: Mapping[str, float] = field(default_factory=dict, hash=False)
    shares: Mapping[str, float] = field(default_factory=dict, hash=False)
    phases: Mapping[str, Any] = field(default_factory=dict, hash=False)
    scale_shares: Mapping[float, float] = field(default_factory=dict, hash=False)
    _time_shares: Mapping[Any, float] = field(default_factory=dict, compare=False)

    def plot(
        self, *, ax: Any = None, label: str | None = None, title: str | None = None
    ) -> "ControlPlot":
        """Plot the share of each phase of a mission, or else of each scale of varying noise."""
        if not self._time_shares:
            raise ValueError(
                "This result has no phases and no varying noise, so it has no shares to plot."
            )
        plot: ControlPlot = plotter("flight", "shares_plot")(self, ax=ax, label=label, title=title)
        return plot

    def _cause_rows(self) -> Rows:
        rows = [
            (f"in {name}", f"{self.phases[name].probability:.3e} (share {100 * share:.3g} %)")
            for name, share in self.shares.items()
        ]
        if self.scale_shares:
            scales, cumulative = list(self.scale_shares), np.cumsum([*self.scale_shares.values()])
            low, high = (f"{scales[i]:.3g}" for i in np.searchsorted(cumulative, [0.05, 0.95]))
            rows.append(("90 % come from scales", low if low == high else f"{low} to {high}"))
        return rows

    def _method_rows(self, method: str) -> Rows:
        """Name what ran, and the parts of the half-width that show in the printed digits."""
        terms = [f"{name} {100 * x:.2g} %" for name, x in self.error_terms.items() if x >= 5e-5]
        return [
            ("method", method_text(method, self.estimator)),
            *([("error terms", ", ".join(terms))] if terms else []),
        ]


def method_text(method: str, estimator: str) -> str:
    """Name the kind of engine, and the estimator if it is known."""
    return f"{method} ({estimator})" if estimator else method


def positions_by_name(windows: Sequence[Window]) -> dict[str, list[int]]:
    """Group the phases of a mission by name. The window of a plain call gives no group."""
    groups: dict[str, list[int]] = {}
    for position, window in enumerate(windows):
        if window.name:
            groups.setdefault(window.name, []).append(position)
    return groups


def phase_fields(phases: Mapping[str, Any], shares: Floats, times: Floats) -> dict[str, Any]:
    """Return the fields of `Attributed` for results by phase, with their shares and times."""
    return {
        "phases": dict(phases),
        "shares": dict(zip(phases, shares.tolist(), strict=True)),
        "_time_shares": dict(zip(phases, (times / times.sum()).tolist(), strict=True)),
    }


def scale_fields(window: Window, shares: Floats | None) -> dict[str, Any]:
    """Return the fields of `Attributed` for the `shares` of a window's scales, if it has any."""
    if not window.varying or shares is None:
        return {}
    values, times, _ = window.varying._scales
    return {
        name: dict(
            zip(
                values[x > _NEGLIGIBLE_SHARE].tolist(),
                x[x > _NEGLIGIBLE_SHARE].tolist(),
                strict=True,
            )
        )
        for name, x in (("scale_shares", shares), ("_time_shares", times))
    }
