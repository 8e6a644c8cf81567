"""The table of a sweep, and its worst point."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import AccuracyWarning
from ..._display import Rows, Tabular, plotter
from ..wording import listing
from .outcome import Cell, Outcome, Point, as_cell


@dataclass(frozen=True, repr=False, eq=False)
class SweepResult(Tabular):
    """An analysis at many points, from `sweep` or `worst_case`.

    Attributes
    ----------
    table : DataFrame
        One row per point: the parameters, the results, and the text of any ``error`` or
        ``warning``. A result named like one of the other columns gets the suffix ``_result``.
    parameters : tuple of str
        The names of the parameters.
    value : str
        The column by which points are ranked.
    direction : {"max", "min"}
        Which end of `value` is worst.
    searched : bool
        Whether a search chose the points.
    """

    table: pd.DataFrame
    parameters: tuple[str, ...]
    value: str
    direction: str
    searched: bool

    @property
    def worst(self) -> dict[str, Any]:
        """The row of the worst point found. It bounds neither other points nor failed ones."""
        values = self.table[self.value]
        if values.isna().all():
            raise ValueError(f"No point gave a value. The first: {self.table['error'].iloc[0]}")
        row = values.idxmax() if self.direction == "max" else values.idxmin()
        return self.table.loc[[row]].to_dict("records")[0]

    @property
    def failures(self) -> pd.DataFrame:
        """The parameters and the ``error`` of each point that failed."""
        return self.table.loc[self.table["error"] != "", [*self.parameters, "error"]]

    def to_pandas(self) -> pd.DataFrame:
        """Return the table, indexed by the parameters."""
        return self.table.set_index(list(self.parameters))

    def plot(self, *args: Any, **options: Any) -> Any:
        """Draw the heat map; see `sweep_plot`."""
        return plotter("study", "sweep_plot")(self, *args, **options)

    def _table(self) -> tuple[str, Rows]:
        failures = self.failures["error"]
        rows = []
        if len(failures) < len(self.table):
            worst = self.worst
            rows.append((f"worst {self.value} found", _text(worst[self.value])))
            prefix = "" if self.value == "probability" else f"{self.value}_"
            if {f"{prefix}lower", f"{prefix}upper"} <= set(worst):
                ends = (_text(worst[prefix + end]) for end in ("lower", "upper"))
                rows.append(("its interval", f"[{', '.join(ends)}]"))
            rows += [(f"at {name}", _text(worst[name], ".6g")) for name in self.parameters]
        if len(failures):
            rows.append(("failed points", f"{len(failures)}, the first with {failures.iloc[0]}"))
        if warned := (self.table["warning"] != "").sum():
            rows.append(("points with warnings", str(warned)))
        if self.searched:
            return f"Worst found in {len(self.table):,} evaluations (not a bound)", rows
        return f"Sweep of {len(self.table):,} points", rows


def _text(cell: Any, style: str = ".4g") -> str:
    return format(cell, style) if isinstance(cell, float) else str(cell)


def ranked_by(outcomes: list[Outcome], value: str | None) -> str | None:
    """Name the result that ranks the points, or None while every point has failed."""
    names = list(
        dict.fromkeys(
            name
            for outcome in outcomes
            for name, cell in outcome.values.items()
            if not isinstance(cell, str)
        )
    )
    if not names:
        return value
    if value is None:
        return next((name for name in ("probability", "mean") if name in names), names[0])
    if value not in names:
        raise ValueError(f"The analysis gives no number {value!r}. It gives {listing(names)}.")
    return value


def rank_of(outcome: Outcome, value: str | None) -> float:
    """Return the number that ranks a point, NaN if it has none."""
    cell = outcome.values.get(value or "", np.nan)
    return np.nan if isinstance(cell, str) else float(cell)


def tabulate(
    points: list[Point], outcomes: list[Outcome], value: str | None, worst: str, *, searched: bool
) -> SweepResult:
    """Build the result, and warn once for failed points and once for inaccurate ones."""
    parameters = tuple(points[0])
    value = ranked_by(outcomes, value) or "value"
    taken = {*parameters, "error", "warning"}

    def column(name: str) -> str:
        return f"{name}_result" if name in taken else name

    ranks = [rank_of(outcome, value) for outcome in outcomes]
    results = [{column(k): cell for k, cell in outcome.values.items()} for outcome in outcomes]
    labels = [{name: _label(item) for name, item in point.items()} for point in points]
    table = pd.concat([pd.DataFrame(labels), pd.DataFrame(results)], axis=1)
    table[column(value)] = ranks
    table["error"] = [
        outcome.error or (f"The analysis gave no {value}." if np.isnan(rank) else "")
        for outcome, rank in zip(outcomes, ranks, strict=True)
    ]
    table["warning"] = [outcome.warning for outcome in outcomes]
    result = SweepResult(table, parameters, column(value), worst, searched)
    _warn_of(table["error"], "failed, and the worst point ignores them", UserWarning)
    inaccurate = table["warning"].str.contains(AccuracyWarning.__name__)
    _warn_of(table["warning"][inaccurate], "fell short of the accuracy asked for", AccuracyWarning)
    return result


def _label(item: Any) -> Cell:
    cell = as_cell(item)
    return " ".join(str(item).split()) if cell is None else cell


def _warn_of(texts: pd.Series, what: str, category: type[Warning]) -> None:
    if len(found := texts[texts != ""]):
        message = f"{len(found)} of the points {what}. The first: {found.iloc[0]}"
        warnings.warn(message, category, stacklevel=5)
