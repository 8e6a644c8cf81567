"""The cumulative-sum rule."""

from dataclasses import dataclass, field, replace
from typing import Self

from .._checks import positive_number, real_number
from ..numerics.gaussian.process import GaussianProcess
from ..numerics.logic import ReflectedSum
from .base import Detector, Rule, require_one_output
from .wording import amount

_SIGNS = {"both": (1, -1), "upper": (1,), "lower": (-1,)}


@dataclass(frozen=True)
class Cusum(Rule):
    """Alarm when ``S = max(0, S + r - drift)`` is above `threshold`.

    Parameters
    ----------
    threshold, drift : float
        In the residual's units. The threshold is positive and the drift not negative.
    sides : {"both", "upper", "lower"}, optional
        The lower sum runs on ``-r``.
    head_start : float, optional
        The value at which the sums start, below the threshold. Tuning scales it along.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.Cusum(4.0, 0.5, head_start=2.0).at_level(8.0)
    Cusum(threshold=8.0, drift=0.5, sides='both', head_start=4.0)
    """

    threshold: float
    drift: float
    sides: str = "both"
    head_start: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        threshold = positive_number("threshold", self.threshold, infinite=True)
        if real_number("drift", self.drift) < 0:
            raise ValueError(f"drift must not be negative, but is {self.drift}.")
        if self.sides not in _SIGNS:
            raise ValueError(f"sides must be 'both', 'upper' or 'lower', not {self.sides!r}.")
        if not 0 <= real_number("head_start", self.head_start) < threshold:
            raise ValueError(
                f"head_start must be at least 0 and below the threshold, not {self.head_start}."
            )

    @property
    def level(self) -> float:
        return float(self.threshold)

    def at_level(self, level: float) -> Self:
        head_start = self.head_start and self.head_start / self.threshold * level
        return replace(self, threshold=level, head_start=head_start)

    def _bind(self, process: GaussianProcess, dt: float | None) -> Detector:
        require_one_output(process, "Cusum")
        sums = ReflectedSum(
            self.level, float(self.drift), _SIGNS[self.sides], float(self.head_start)
        )
        return Detector.direct(process, sums)

    def _describe(self, dt: float | None, unit: str) -> str:
        sides = "two-sided" if self.sides == "both" else self.sides
        start = f" and a head start of {amount(self.head_start, unit)}" if self.head_start else ""
        return (
            f"{sides} CUSUM above {amount(self.threshold, unit)}, "
            f"with a drift of {amount(self.drift, unit)} a sample{start}"
        )
