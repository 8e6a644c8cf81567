"""Fault-tolerant control: any single failure is tolerated, or handled by a backup controller.

Equation numbers are those of Hu and Seiler, "Pivotal decomposition for reliability analysis of
fault tolerant control systems on unmanned aerial vehicles".
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from .._checks import warn_if_wide
from .._display import Rows
from .._work import may_sample
from ..numerics.montecarlo.replicates import Seed
from .components import Component
from .exact.outcomes import value_of
from .exact.terms import Terms, accurate_terms
from .modes import shares_of_several, window_hazards
from .results import Reliability, common_fields
from .system import System

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class ComponentShare:
    """One of the `shares` of an `FtcReliability`, which describes the fields."""

    role: str
    share: float
    hardware: float
    false_alarm: float
    missed_detection: float
    bad_interaction: float
    fails_alone: float
    p_missed_detection: float
    p_missed_isolation: float
    metric: float
    limit: float
    meets_requirement: bool
    leaks_into: tuple[str, ...]


@dataclass(frozen=True, repr=False)
class FtcReliability(Reliability):
    """The result of `ftc_reliability`.

    Attributes
    ----------
    probability, lower, upper : float
        The probability of system failure in the window, and its 99.9 % interval.
    hardware, false_alarm, missed_detection, bad_interaction : float
        The four terms of Eq. 9, which add up to `probability`. `hardware` includes the failures
        of parts that are not covered.
    ties : float
        The probability that the right channel alarms at the same sample as a wrong one. As in the
        paper, that counts as a success. Add it to `probability` if your logic may choose wrongly.
    approximation : float
        Eq. 21, which ignores when a part fails.
    approximation_holds : bool
        Whether `p_false_alarm` is below 0.1 and `approximation` within 10 % of `probability`.
    p_false_alarm : float
        The probability that any channel alarms in a fault-free window.
    shares : dict
        By component name, a record with these attributes:

        - `role`: as for `Component`. `leaks_into`: the other channels that see its fault.
        - `share`: its fraction of `probability`.
        - `hardware`, `false_alarm`, `missed_detection`, `bad_interaction`: its part of each term.
          A multiple failure is split evenly among those that failed.
        - `fails_alone`: the probability that it fails and no other does (Eq. 16).
        - `p_missed_detection`, `p_missed_isolation`: Eqs. 18 and 19, for a fault at the first
          sample, or over all onsets of a flight. They are 0 without a monitor.
        - `metric`: roughly the probability that its failure alone is fatal. That is Eq. 17 if it
          is tolerated, Eq. 20 if monitored, and 1 if not covered.
        - `limit`: what `metric` should be well below (Eq. 22).
        - `meets_requirement`: whether `metric` is at most `limit`, or the part is not covered.
    duration, steps
        The window in seconds and in samples. `steps` is None if no sample time is known.
    method : str
        ``"closed form"``, ``"markov"`` or ``"sampling"``: the least exact of the channels'.
    """

    bad_interaction: float
    ties: float
    shares: dict[str, ComponentShare]

    @property
    def terms(self) -> dict[str, float]:
        """The terms that add up to `probability`, by cause."""
        return super().terms | {"bad interaction": self.bad_interaction}

    @property
    def meets_requirement(self) -> bool:
        """Whether every component meets Eq. 22, so that detection adds less than the hardware."""
        return all(share.meets_requirement for share in self.shares.values())

    def to_pandas(self) -> "pd.DataFrame":
        """Return `shares` as a table with one row per component."""
        import pandas as pd

        rows = {name: asdict(share) for name, share in self.shares.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("component")

    @classmethod
    def _solve(cls, system: System) -> Self:
        _, terms = accurate_terms(system)
        fractions = shares_of_several(window_hazards(system.components, system.seconds))
        shares = {
            part.name: _share(terms, part, float(fraction) * system.modes.several)
            for part, fraction in zip(system.components, fractions, strict=True)
        }
        singles = sum(share.fails_alone * share.metric for share in shares.values())
        return cls(
            **common_fields(terms, system.modes.several + singles),
            bad_interaction=terms.bad_interaction.item(),
            ties=terms.ties.item(),
            shares=shares,
        )

    def _table(self) -> tuple[str, Rows]:
        unmet = [name for name, share in self.shares.items() if not share.meets_requirement]
        largest = max(self.shares, key=lambda name: self.shares[name].share)
        leaking = [name for name, share in self.shares.items() if share.leaks_into]
        ties = f"{self.ties:.4e} more if simultaneous alarms select the wrong controller"
        return f"FTC system failure in {self._system.window_text}", [
            *self._summary(),
            ("requirement", f"not met by {_some(unmet)}" if unmet else "met"),
            ("largest share", f"{largest} ({self.shares[largest].share:.0%})"),
            *([("leaking faults", _some(leaking))] if leaking else []),
            *([("ties", ties)] if self.ties > 0.01 * self.probability else []),
        ]


@may_sample
def ftc_reliability(
    components: Iterable[Component],
    *,
    duration: float | None = None,
    rtol: float = 0.01,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> FtcReliability:
    """Return the probability that a fault-tolerant control system fails.

    The first alarm selects, for good, the backup controller that survives the failure of that
    channel's component and of no other. No controller survives two failures. Components fail
    independently, and the channels' noises are independent.

    Parameters
    ----------
    components : sequence of Component
        Each is tolerated, monitored or not covered. All monitors share one sample time.
    duration : float, optional
        The window in seconds, by default one hour, or the flight if a monitor has a `Mission`.
    rtol : float, optional
        The largest half-width of the interval, relative to the probability.
    rng : int or numpy.random.Generator, optional
        The seed, for residuals that need sampling.
    effort, progress : optional
        As for `false_alarm`.

    Returns
    -------
    FtcReliability

    Examples
    --------
    >>> import ltifdi as fdi
    >>> monitor = fdi.Monitor(fdi.ar1(0.0, dt=0.02), 6.0, fdi.Fault("fault", 10.0), 10)
    >>> parts = [fdi.Component(f"surface {i}", 2.5e-3, monitor) for i in range(4)]
    >>> parts += [fdi.Component(f"rudder {i}", 2.5e-3) for i in range(2)]
    >>> print(f"{fdi.ftc_reliability(parts).probability:.4e}")
    1.0539e-04
    """
    if not isinstance(components, Iterable):
        raise TypeError(f"components must be a list of Component, not {components!r}.")
    parts = list(components)
    if not parts:
        raise ValueError("components is empty. Give at least one Component.")
    for index, part in enumerate(parts):
        if not isinstance(part, Component):
            raise TypeError(f"components[{index}] must be a Component, not {part!r}.")
    result = FtcReliability._solve(System.checked(parts, duration, rtol, rng))
    warn_if_wide("the failure probability", result.probability, result.lower, result.upper, rtol)
    return result


def _share(terms: Terms, part: Component, hardware: float) -> ComponentShare:
    system, p_false_alarm = terms.system, value_of(terms.any_alarm).item()
    alone = system.fails_alone[part.name]
    false_alarm = missed = bad = p_missed = p_misisolated = 0.0
    if part.role == "monitored":
        outcomes, first = terms.outcomes[part.name], terms.watches[part.name].typical()
        missed, bad = outcomes.missed.item(), outcomes.bad_interaction.item()
        p_missed, p_misisolated = first.missed.item(), first.misisolated.item()
        metric = p_missed + p_false_alarm + p_misisolated
    elif part.role == "tolerated":
        false_alarm, metric = alone * p_false_alarm, p_false_alarm
    else:
        hardware, metric = hardware + alone, 1.0
    limit = system.hardware / (len(system.components) * alone) if alone else np.inf
    total = terms.probability.item()
    return ComponentShare(
        role=part.role,
        share=(hardware + false_alarm + missed + bad) / total if total else 0.0,
        hardware=hardware,
        false_alarm=false_alarm,
        missed_detection=missed,
        bad_interaction=bad,
        fails_alone=alone,
        p_missed_detection=p_missed,
        p_missed_isolation=p_misisolated,
        metric=metric,
        limit=limit,
        meets_requirement=not part.covered or metric <= limit,
        leaks_into=tuple(system.leaks[part.name]),
    )


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
