"""What a limit on top events demands of a diagnosis test: Section 5.1 of Åslund and others."""

import decimal
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._display import Rows, Tabular, plotter
from .._work import may_sample
from .diagnosis import find_tests, outcome_names, window_hours
from .diagram import Chances
from .errors import listing
from .importance import EXTENDED, extended
from .model import Model
from .nodes import Event
from .thresholds import ThresholdChoice, choose_threshold, performance_curve
from .values import check_probabilities, real_array
from .windows import warn_of_default_window

if TYPE_CHECKING:
    from control import ControlPlot

    from ..numerics.montecarlo.replicates import Seed

_VALUE, _UPPER = 0, 2  # along the first axis of a requirement's corners
_NOISE = decimal.Decimal("1e-65")


@dataclass(frozen=True, repr=False, eq=False)
class Requirement(Tabular):
    """The pairs ``(P_FA, P_MD)`` with which top events meet their limits. Combine with ``&``.

    Attributes
    ----------
    test : str
    tops : tuple of str
        The names of the trees.
    limits : ndarray
    coefficients : ndarray
        A row ``(a, b, c)`` for each top, whose probability is ``a P_FA + b P_MD + c``.

    Examples
    --------
    >>> from ltifdi.faulttree import Event, FaultTree
    >>> tree = FaultTree(Event("main", 0.1)).with_diagnosis(
    ...     supervises="main", switches_off="main", switches_on=Event("spare", 0.2)
    ... )
    >>> requirement = tree.requirement(0.03)
    >>> requirement.coefficients
    array([[0.18, 0.08, 0.02]])
    >>> requirement.allows(0.01, 0.1), requirement.allows(0.02, 0.1)
    (True, False)
    """

    test: str
    tops: tuple[str, ...]
    limits: np.ndarray
    coefficients: np.ndarray
    # The value, lower and upper end of each top, where P_FA and P_MD are each 0 or 1.
    _corners: np.ndarray = field(kw_only=True)
    _outcomes: tuple[Event, Event] = field(kw_only=True)
    _missions: frozenset[float] = field(kw_only=True)  # in hours, of the trees that depend on one

    def __and__(self, other: "Requirement") -> "Requirement":
        if not isinstance(other, Requirement):
            return NotImplemented
        if other.test != self.test:
            raise ValueError(
                f"The requirements are on two tests, {self.test!r} and {other.test!r}."
            )
        return Requirement(
            self.test,
            self.tops + other.tops,
            np.concatenate([self.limits, other.limits]),
            np.concatenate([self.coefficients, other.coefficients]),
            _corners=np.concatenate([self._corners, other._corners], axis=1),
            _outcomes=self._outcomes if self._has_monitor else other._outcomes,
            _missions=self._missions | other._missions,
        )

    @property
    def vertices(self) -> np.ndarray:
        """The corners ``(P_FA, P_MD)`` of the region, anticlockwise; none if it is empty."""
        polygon = [np.array(point) for point in ((0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0))]
        for (a, b, c), limit in zip(self.coefficients, self.limits, strict=True):
            polygon = _clipped(polygon, np.array([a, b]), limit - c)
        return np.array(polygon).reshape(-1, 2)

    @property
    def feasible(self) -> bool:
        """Whether any pair meets all the limits."""
        return len(self.vertices) > 0

    def probability(self, false_alarm: ArrayLike, missed_detection: ArrayLike) -> np.ndarray:
        """Return the top probabilities at these pairs. The first axis runs over the tops."""
        return self._mixed(_VALUE, *_checked_pair(false_alarm, missed_detection))

    def allows(self, false_alarm: ArrayLike, missed_detection: ArrayLike) -> Any:
        """Tell whether each pair meets all limits, with other tests at their intervals' worst."""
        upper = self._mixed(_UPPER, *_checked_pair(false_alarm, missed_detection))
        met = (np.moveaxis(upper, 0, -1) <= self.limits).all(axis=-1)
        return met if met.ndim else bool(met)

    @may_sample
    def thresholds(
        self,
        monitor: Any = None,
        *,
        grid: ArrayLike | None = None,
        duration: float | None = None,
        rtol: float | None = None,
        rng: "Seed | None" = None,
        effort: float = 1.0,
        progress: bool = True,
    ) -> ThresholdChoice:
        """Vary a test's threshold: return its curve, the feasible thresholds and the best one.

        Parameters
        ----------
        monitor : Monitor or callable, optional
            By default the monitor that the tree was given. A callable takes a threshold and
            returns ``(P_FA, P_MD)``.
        grid : array_like, optional
            The thresholds to start from; the search stays within their range. By default they
            run from an almost certain false alarm to an almost certain miss. A callable needs it.
        duration, rtol, rng
            For the monitor. By default those given to `FaultTree.with_diagnosis`.
        effort, progress
            As for `false_alarm`.
        """
        options = {"duration": duration, "rtol": rtol, "rng": rng}
        curve = performance_curve(monitor, self._outcomes, options)
        if duration is None and not (callable(monitor) or self._has_monitor):
            for hours in sorted(self._missions):
                warn_of_default_window(self.test, window_hours(monitor, None), hours)
        return choose_threshold(self, curve, grid)

    def plot(self, **options: Any) -> "ControlPlot":
        """Draw the region. See `requirement_plot`."""
        return plotter("faulttree", "requirement_plot")(self, **options)

    @property
    def _has_monitor(self) -> bool:
        return any(event._estimate and event._estimate.monitor for event in self._outcomes)

    def _mixed(self, end: int, false_alarm: Any, missed: Any) -> np.ndarray:
        """Weigh the corners, which unlike the coefficients are never negative."""
        x, y = np.broadcast_arrays(false_alarm, missed)
        weights = np.array([(1 - x) * (1 - y), (1 - x) * y, x * (1 - y), x * y])
        return np.minimum(np.tensordot(self._corners[end], weights, 1), 1.0)

    def _table(self) -> tuple[str, Rows]:
        def term(value: float) -> str:
            return f"{'-' if value < 0 else '+'} {abs(value):.4g}"

        rows = [
            (top, f"{a:.4g} P_FA {term(b)} P_MD {term(c)} <= {limit:.4g}")
            for top, (a, b, c), limit in zip(self.tops, self.coefficients, self.limits, strict=True)
        ]
        verdict = "" if self.feasible else ", which no test can meet"
        return f"Requirement on {self.test}{verdict}", rows


def requirement_of(model: Model, name: str, limit: float, test: str | None) -> Requirement:
    test = _chosen_test(find_tests(model.index), test)
    names = outcome_names(test)
    places = [model.index[event] for event in names]
    base = model.values({event: np.zeros(()) for event in names}).base
    others = {event: ends for event, ends in model.ranges().items() if event not in places}
    corners = []
    for states in product((0.0, 1.0), repeat=2):
        corner = Chances(base.occurs.copy(), base.absent.copy())
        corner.occurs[places], corner.absent[places] = states, np.subtract(1, states)
        corners.append(corner)

    with decimal.localcontext(EXTENDED):
        tops = [
            decimal.Decimal(model.diagram.node_values(*extended(x))[model.diagram.root])
            for x in corners
        ]
        noise = _NOISE * max(tops)
        if abs(tops[3] - tops[2] - tops[1] + tops[0]) > noise:
            raise ValueError(
                f"The tree uses {names[0]!r} and {names[1]!r} together, outside the test's alarm, "
                "so its probability is not linear in them. Evaluate it with probability()."
            )
        slopes = [x if abs(x) > noise else 0 for x in (tops[2] - tops[0], tops[1] - tops[0])]
    values = np.array(tops, dtype=float)
    ends = [
        model.diagram.bounds(x, others) if others else (p, p)
        for x, p in zip(corners, values, strict=True)
    ]
    return Requirement(
        test,
        (name,),
        np.array([limit]),
        np.array([[*slopes, tops[0]]], dtype=float),
        _corners=np.array([values, *zip(*ends, strict=True)])[:, None],
        _outcomes=(model.events[places[0]], model.events[places[1]]),
        _missions=frozenset([model.mission_hours] if model.timed else []),
    )


def _chosen_test(tests: tuple[str, ...], test: str | None) -> str:
    if not tests:
        raise ValueError("The tree has no diagnosis test. Add one with with_diagnosis.")
    if test is None and len(tests) == 1:
        return tests[0]
    if test is None or test not in tests:
        raise ValueError(f"Choose test from those of the tree: {listing(tests)}. It is {test!r}.")
    return test


def _checked_pair(false_alarm: Any, missed_detection: Any) -> list[np.ndarray]:
    pair = [
        real_array("false_alarm", false_alarm),
        real_array("missed_detection", missed_detection),
    ]
    for what, values in zip(("a false alarm", "a missed detection"), pair, strict=True):
        check_probabilities(what, "", values)
    return pair


def _clipped(polygon: list[np.ndarray], normal: np.ndarray, room: float) -> list[np.ndarray]:
    """The part of a convex polygon where ``normal @ point <= room``."""
    kept = []
    for start, end in zip(polygon, polygon[1:] + polygon[:1], strict=True):
        here, there = room - normal @ start, room - normal @ end
        if here >= 0:
            kept.append(start)
        if min(here, there) < 0 < max(here, there):
            # Two positive weights, so that a vertex at 1e-20 keeps its digits.
            kept.append((abs(there) * start + abs(here) * end) / (abs(here) + abs(there)))
    return kept
