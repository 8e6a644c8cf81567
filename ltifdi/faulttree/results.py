"""Small results of a fault tree."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._display import Rows, Tabular, interval_text

if TYPE_CHECKING:
    from .tree import FaultTree


@dataclass(frozen=True, repr=False)
class TopEvent(Tabular):
    """The top probability, and its range while every monitor's figures stay in their intervals.

    Attributes
    ----------
    name : str
    probability, lower, upper : float
    """

    name: str
    probability: float
    lower: float
    upper: float

    def _table(self) -> tuple[str, Rows]:
        return f"Top event of {self.name}", [
            ("probability", f"{self.probability:.4e}"),
            ("interval", interval_text(self.lower, self.upper)),
        ]


@dataclass(frozen=True, repr=False)
class Simplification(Tabular):
    """The simplified form of a tree with diagnosis, and its error.

    Attributes
    ----------
    tree : FaultTree
    probability : float
        The top probability of the simplified tree.
    exact : float
        The top probability of the tree that it came from.
    """

    tree: "FaultTree"
    probability: float
    exact: float

    @property
    def error(self) -> float:
        """The simplified probability less the exact one."""
        return self.probability - self.exact

    @property
    def relative_error(self) -> float:
        """The error as a fraction of the exact probability."""
        if self.exact == 0:
            return float("inf") if self.error else 0.0
        return self.error / self.exact

    def _table(self) -> tuple[str, Rows]:
        return f"Simplified tree of {self.tree.name}", [
            ("probability", f"{self.probability:.4e}"),
            ("exact", f"{self.exact:.4e}"),
            ("error", f"{self.error:+.2e} ({100 * self.relative_error:+.3g} %)"),
        ]
