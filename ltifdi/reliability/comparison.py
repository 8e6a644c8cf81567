"""Physical and analytical redundancy side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._checks import positive_number
from .._display import Rows, Tabular, plotter
from ..detection.window import HOUR
from .components import naming
from .results import Reliability
from .structures import Structure, chances, series

if TYPE_CHECKING:
    import pandas as pd
    from control import ControlPlot

CAUSES = (
    "single failure",
    "multiple failures",
    "false alarm",
    "missed detection",
    "bad interaction",
)


@dataclass(frozen=True)
class Architecture:
    """One row of an `ArchitectureComparison`, which describes the fields."""

    components: int
    probability: float
    lower: float
    upper: float
    per_hour: float
    causes: dict[str, float]

    @property
    def dominant(self) -> str:
        """The largest of the `causes`, or ``"none"`` if it never fails."""
        return max(self.causes, key=self.causes.__getitem__) if self.probability else "none"


@dataclass(frozen=True, repr=False)
class ArchitectureComparison(Tabular):
    """The result of `compare_architectures`.

    Index it by name to get a row with `components` (how many it needs), `probability`, `lower` and
    `upper` (of failure in the window), `per_hour` (`probability` over the window's hours), `causes`
    (the probabilities that add up to it) and `dominant` (the largest of those).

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

        columns = ("components", "probability", "lower", "upper", "per_hour", "dominant")
        rows = {
            name: {column: getattr(row, column) for column in columns} | row.causes
            for name, row in self.architectures.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("architecture")

    def plot(self, **options: Any) -> "ControlPlot":
        """Chart the failures per hour by dominant cause. Takes `ax`, `label` and `title`."""
        return plotter("reliability", "architecture_plot")(self, **options)

    def _table(self) -> tuple[str, Rows]:
        rows = [("architecture", "components", "failure per hour", "dominated by")]
        for name, row in self.architectures.items():
            share = (
                f" ({row.causes[row.dominant] / row.probability:.0%})" if row.probability else ""
            )
            rows.append((name, str(row.components), f"{row.per_hour:.3e}", row.dominant + share))
        return f"Architectures over {self.duration / HOUR:.4g} h", rows


def compare_architectures(
    architectures: Mapping[str, Any], *, duration: float | None = None
) -> ArchitectureComparison:
    """Compare architectures by their components, failure probability and dominant cause.

    Parameters
    ----------
    architectures : mapping
        From names to lifetimes (a simplex), structures such as `k_out_of_n`, and results of
        `duplex_reliability` and `ftc_reliability`.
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
    if duration is None:
        windows = (x.duration for x in architectures.values() if isinstance(x, Reliability))
        duration = next(windows, HOUR)
    seconds = positive_number("duration", duration)
    rows = {}
    for name, architecture in architectures.items():
        with naming(name, "Architecture"):
            if isinstance(architecture, Reliability):
                rows[str(name)] = _analytical(architecture, seconds)
            else:
                rows[str(name)] = _physical(series([architecture]), seconds)
    return ArchitectureComparison(rows, seconds)


def _analytical(result: Reliability, seconds: float) -> Architecture:
    if abs(result.duration - seconds) > 1e-9 * seconds:
        raise ValueError(
            f"its window is {result.duration:g} s, but the comparison's is {seconds:g} s. "
            "Compute all with the same duration."
        )
    system = result._system
    causes = {cause: result.terms.get(cause, 0.0) for cause in CAUSES}
    causes |= {"single failure": system.uncovered, "multiple failures": system.modes.several}
    limits = result.probability, result.lower, result.upper
    return Architecture(len(result.components), *limits, limits[0] * HOUR / seconds, causes)


def _physical(structure: Structure, seconds: float) -> Architecture:
    fails, _, single, _ = chances(structure, seconds)
    causes = dict.fromkeys(CAUSES, 0.0)
    causes |= {"single failure": single, "multiple failures": max(fails - single, 0.0)}
    return Architecture(structure.size, fails, fails, fails, fails * HOUR / seconds, causes)
