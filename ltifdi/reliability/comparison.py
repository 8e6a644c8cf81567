"""Physical and analytical redundancy side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._checks import positive_number
from .._display import Rows, Tabular, plotter
from ..detection.window import HOUR
from .components import naming
from .results import CAUSES, Estimated
from .structures import Structure, chances, series
from .triplex import TriplexReliability

if TYPE_CHECKING:
    import pandas as pd
    from control import ControlPlot


@dataclass(frozen=True)
class Architecture:
    """One row of an `ArchitectureComparison`, which describes the fields."""

    components: int
    probability: float
    lower: float
    upper: float
    per_hour: float
    causes: dict[str, float]
    loss: float | None = None
    misleading: float | None = None

    @property
    def dominant(self) -> str:
        """The largest of the `causes`, or ``"none"`` if it never fails."""
        return max(self.causes, key=self.causes.__getitem__) if self.probability else "none"


@dataclass(frozen=True, repr=False)
class ArchitectureComparison(Tabular):
    """The result of `compare_architectures`.

    Index it by name to get a row with `components` (how many it needs), `probability`, `lower` and
    `upper` (of failure in the window), `per_hour` (`probability` over the window's hours), `causes`
    (the probabilities that add up to it) and `dominant` (the largest of those). A triplex's row
    also has its `loss` and `misleading`, which are otherwise None.

    Attributes
    ----------
    architectures : dict
        The rows by name, in the order given.
    duration : float
        The window in seconds.
    """

    architectures: dict[str, Architecture]
    duration: float

    def __getitem__(self, name: str) -> Architecture:
        return self.architectures[name]

    def to_pandas(self) -> "pd.DataFrame":
        """Return one row per architecture, with a column for each cause."""
        import pandas as pd

        columns: tuple[str, ...] = (
            "components",
            "probability",
            "lower",
            "upper",
            "per_hour",
            "dominant",
        )
        columns += ("loss", "misleading") if self._has_triplex else ()
        rows = {
            name: {column: getattr(row, column) for column in columns} | row.causes
            for name, row in self.architectures.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("architecture")

    def plot(self, **options: Any) -> "ControlPlot":
        """Chart the failures per hour by dominant cause. Takes `ax`, `label` and `title`."""
        return plotter("reliability", "architecture_plot")(self, **options)

    @property
    def _has_triplex(self) -> bool:
        return any(row.loss is not None for row in self.architectures.values())

    def _table(self) -> tuple[str, Rows]:
        rows = [["architecture", "components", "failure per hour", "dominated by"]]
        rows[0] += ["loss", "misleading"] if self._has_triplex else []
        for name, row in self.architectures.items():
            share = (
                f" ({row.causes[row.dominant] / row.probability:.0%})" if row.probability else ""
            )
            rows.append([name, str(row.components), f"{row.per_hour:.3e}", row.dominant + share])
            parts = (part for part in (row.loss, row.misleading) if part is not None)
            rows[-1] += [f"{part * HOUR / self.duration:.3e}" for part in parts]
        return f"Architectures over {self.duration / HOUR:.4g} h", rows


def compare_architectures(
    architectures: Mapping[str, Any], *, duration: float | None = None
) -> ArchitectureComparison:
    """Compare architectures by their components, failure probability and dominant cause.

    Parameters
    ----------
    architectures : mapping
        From names to lifetimes (a simplex), structures such as `k_out_of_n`, and results of
        `duplex_reliability`, `triplex_reliability` and `ftc_reliability`.
    duration : float, optional
        The window in seconds. It defaults to that of the results, or else to one hour.

    Returns
    -------
    ArchitectureComparison

    Examples
    --------
    >>> import ltifdi as fdi
    >>> life = fdi.Exponential(1000)
    >>> monitor = fdi.Monitor(fdi.ar1(0.0, dt=0.01), 5.0, fdi.Fault("fault", 3.5), 20)
    >>> fdi.compare_architectures({
    ...     "simplex": life,
    ...     "triplex": fdi.k_out_of_n(2, [life] * 3),
    ...     "duplex": fdi.duplex_reliability(monitor, life, life),
    ... })
    Architectures over 1 h
      architecture  components  failure per hour  dominated by
      simplex       1           9.995e-04         single failure (100%)
      triplex       3           2.995e-06         multiple failures (100%)
      duplex        2           4.135e-04         missed detection (55%)
    """
    if not isinstance(architectures, Mapping):
        raise TypeError("architectures must be a dict from names to architectures.")
    if not architectures:
        raise ValueError("architectures is empty. Give at least one.")
    structures = {}
    for name, architecture in architectures.items():
        with naming(name, "Architecture"):
            structures[name] = series([architecture])
    parts = (part for structure in structures.values() for part in structure._innermost())
    windows = (part.duration for part in parts if isinstance(part, Estimated))
    seconds = positive_number("duration", next(windows, HOUR) if duration is None else duration)
    rows = {}
    for name, structure in structures.items():
        with naming(name, "Architecture"):
            rows[str(name)] = _row(structure, seconds)
    return ArchitectureComparison(rows, seconds)


def _row(structure: Structure, seconds: float) -> Architecture:
    lower, upper = structure.interval(duration=seconds)
    fails, _, by_one, _ = chances(structure, seconds)
    causes = dict(zip(CAUSES, by_one.tolist(), strict=True))
    causes["multiple failures"] += max(fails - by_one.sum(), 0.0)
    (whole,) = structure.parts
    parts = (whole.loss, whole.misleading) if isinstance(whole, TriplexReliability) else ()
    return Architecture(structure.size, fails, lower, upper, fails * HOUR / seconds, causes, *parts)
