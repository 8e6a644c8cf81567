"""A residual whose noise level wanders, as it does in patches of turbulence."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr

from .._checks import non_negative_number, positive_number, probability_value
from .._display import Rows, Tabular
from ..numerics.arrays import Floats
from .model import Residual, as_residual
from .validation import signal_indices

# A continuous law is tabulated at these normal scores, out to tails of 2e-33 and 5e-198.
_SCORES = np.linspace(-12.0, 30.0, 3361)
_MOST_VALUES = 10**5
_LONGEST_DWELL = 10**13


class ScaleTable(NamedTuple):
    """A law as increasing `values` with their `shares`. The last value may be infinite.

    Each row of `checks` holds other shares. What they change is the error of tabulating.
    """

    values: Floats
    shares: Floats
    checks: Floats


@dataclass(frozen=True, repr=False, eq=False)
class VaryingNoise(Tabular):
    """A residual whose noise deviation is multiplied by a random scale, drawn anew at intervals.

    Each stretch of constant scale adds its steady hazard rate times its length to the false
    alarms. A miss is averaged over the scale. The rule stays as designed for a scale of 1.

    Parameters
    ----------
    sys : Residual, StateSpace or TransferFunction
        The residual at a scale of 1, kept as a `Residual`. It must start stationary.
    scale : a frozen scipy.stats distribution, or a dict ``{value: share}``
        The law of the scale, which cannot be negative. Shares add up to 1.
    dwell : float
        The seconds for which a scale holds, rounded to whole samples.
    noise : labels or indices, optional
        The noise inputs that vary, kept as labels. The default is all.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> from scipy import stats
    >>> gusty = fdi.VaryingNoise(fdi.ar1(0.0, dt=0.01), stats.lognorm(0.3), dwell=2.0)
    >>> gusty.dwell_steps
    200
    """

    sys: Any
    scale: Any
    dwell: float
    _: KW_ONLY
    noise: Any = None
    _scales: ScaleTable = field(init=False)

    _not_a_residual = (
        "This needs one noise level, but a VaryingNoise has many. Pass its .sys, or .at_scale(s), "
        "for one of them."
    )

    def __post_init__(self) -> None:
        residual = as_residual(self.sys)
        if residual.dt is None:
            raise ValueError(
                "dwell is in seconds, so the residual needs a sample time. Give it dt."
            )
        if not residual._process.stationary:
            raise ValueError(
                "Varying noise is judged by steady hazard rates, so the residual must start "
                "stationary. Drop its initial state, or give its start a Phase of its own."
            )
        object.__setattr__(self, "sys", residual)
        object.__setattr__(self, "dwell", positive_number("dwell", self.dwell))
        if self.dwell > _LONGEST_DWELL * self.dt:
            raise ValueError(f"dwell is above the limit of {_LONGEST_DWELL:.0e} samples.")
        if self.dwell_steps < 1:
            raise ValueError(f"dwell ({self.dwell:g} s) is less than one sample ({self.dt:g} s).")
        object.__setattr__(self, "noise", _noise_labels(residual, self.noise))
        object.__setattr__(self, "_scales", _tabulated(self.scale))
        if isinstance(self.scale, Mapping):
            object.__setattr__(self, "scale", dict(self.scale))

    @property
    def dt(self) -> float:
        """The sample time in seconds."""
        return float(self.sys.dt)

    @property
    def dwell_steps(self) -> int:
        """The samples for which a scale holds."""
        return round(self.dwell / self.dt)

    def at_scale(self, scale: float) -> Residual:
        """Return the residual while the scale has one value."""
        return self._scaled(non_negative_number("scale", scale), 1.0)

    def _scaled(self, varying: float, others: float) -> Residual:
        residual = self.sys
        gains = np.where(np.isin(residual.noise, self.noise), varying, others)
        kept = {name: getattr(residual, name) for name in ("faults", "known", "bias", "dt")}
        return Residual(residual.sys, noise_cov=residual.noise_cov * np.outer(gains, gains), **kept)

    def _table(self) -> tuple[str, Rows]:
        values, shares, _ = self._scales
        low, median, high = values[np.searchsorted(np.cumsum(shares), [0.001, 0.5, 0.999])]
        return f"Varying noise on {', '.join(self.sys.output_labels)}", [
            (
                "scale",
                f"median {median:.3g}, and from {low:.3g} to {high:.3g} for 99.8 % of the time",
            ),
            ("dwell", f"{self.dwell:g} s"),
            ("inputs that vary", ", ".join(self.noise)),
        ]


def _noise_labels(residual: Residual, noise: str | int | Iterable[str | int] | None) -> Any:
    labels = residual.input_labels
    indices = signal_indices("noise", residual.noise if noise is None else noise, labels)
    if not indices:
        raise ValueError("No noise input would vary. Name at least one in noise.")
    for index in indices:
        if labels[index] not in residual.noise:
            raise ValueError(
                f"noise names {labels[index]!r}, but the noise inputs are {residual.noise}."
            )
    return tuple(labels[index] for index in indices)


def _tabulated(law: Any) -> ScaleTable:
    if isinstance(law, Mapping):
        values = np.array([non_negative_number("A value of scale", value) for value in law])
        shares = np.array([probability_value("A share of scale", share) for share in law.values()])
        if abs(shares.sum() - 1) > 1e-6:
            raise ValueError(f"The shares of scale add up to {shares.sum():.7g}, not to 1.")
        return _merged(values, shares)
    least, most = _support(law)
    if _is_discrete(law):
        return _discrete(law, least, most)
    below, above = (law.ppf, law.isf) if hasattr(law, "isf") else (law.icdf, law.iccdf)
    tails = ndtr(-np.abs(_SCORES[1:-1]))
    with np.errstate(all="ignore"):
        inner = np.r_[below(tails[_SCORES[1:-1] < 0]), above(tails[_SCORES[1:-1] >= 0])]
    values = np.r_[least, inner, most]
    # A law that cannot give a far quantile leaves that share at the end of its support.
    values = np.where(np.isnan(values), np.where(_SCORES < 0, least, most), values)
    density = np.exp(-(_SCORES**2) / 2)
    density[[0, -1]] /= np.abs(_SCORES[[0, -1]]) * (
        _SCORES[1] - _SCORES[0]
    )  # All the rest of each tail.
    coarse = np.where(np.arange(len(density)) % 2, density, 0.0)
    coarse[[0, -1]] = density[[0, -1]] / 2
    values = values.clip(least, most)
    # Where the quantiles jump, as over a histogram's empty bin, half a share may lie either side.
    with np.errstate(all="ignore"):
        uneven = np.pad(np.abs(np.diff(values, 5)), 2) / np.diff(values)
    moved = np.nan_to_num(uneven).clip(0, 1) * np.minimum(density[1:], density[:-1]) / 2
    return _merged(values, density, coarse, density + np.r_[0, moved] - np.r_[moved, 0])


def _support(law: Any) -> tuple[float, float]:
    unfrozen = type(law).__module__.startswith("scipy.stats._") and hasattr(law, "freeze")
    tabular = isinstance(law, stats.rv_histogram) or hasattr(law, "xk")
    if (unfrozen and not tabular) or isinstance(law, type) or not hasattr(law, "support"):
        raise TypeError(
            "scale must be a scipy.stats distribution with its parameters, such as "
            f"stats.lognorm(0.3), or a dict of values and their shares, not {law!r}."
        )
    ends = np.array(law.support(), dtype=float)
    if ends.shape != (2,) or np.isnan(ends).any():
        raise ValueError("scale must be one distribution with valid parameters, but is not.")
    if ends[0] < 0:
        raise ValueError(
            f"scale can be negative (down to {ends[0]:g}), but multiplies a deviation. "
            "Use a law on the positive numbers, such as stats.lognorm."
        )
    return float(ends[0]), float(ends[1])


def _is_discrete(law: Any) -> bool:
    # SciPy's newer classes give every law both a pmf and a pdf.
    return hasattr(law, "pmf") and bool(law.pmf(law.median()) > 0 or not hasattr(law, "pdf"))


def _discrete(law: Any, least: float, most: float) -> ScaleTable:
    listed = getattr(law, "dist", law)
    if hasattr(listed, "xk"):
        return _merged(listed.xk - listed.xk[0] + least, listed.pk)
    values = least + np.arange(min(most - least + 1, _MOST_VALUES))
    beyond = (law.sf if hasattr(law, "sf") else law.ccdf)(values[-1])
    shares = np.r_[law.pmf(values), beyond]
    return _merged(np.r_[values, np.inf], shares)


def _merged(values: Floats, shares: Floats, *checks: Floats) -> ScaleTable:
    """Sort a table, join its equal values, and drop those that never occur."""
    occurs = shares > 0
    distinct, position = np.unique(values[occurs].astype(float), return_inverse=True)
    rows = np.array([np.bincount(position, x[occurs]) / x.sum() for x in (shares, *checks)])
    return ScaleTable(distinct, rows[0], rows[1:])
