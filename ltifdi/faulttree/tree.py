"""The `FaultTree`: the public face of this package."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from .._checks import probability_value, real_number, whole_number
from .._display import Rows, Tabular, plotter
from .._work import may_sample
from .cut_sets import CutSets, list_cut_sets
from .diagnosis import extend, find_tests, outcome_events, outcome_names, simplify_tests
from .expressions import Evaluation
from .family import count_sets
from .importance import Importance, measure_importance
from .model import Model, checked_hours
from .nodes import Gate, Node, checked_name
from .openpsa import model_text, read_top
from .requirement import Requirement, requirement_of
from .results import Simplification, TopEvent
from .values import checked_arrays
from .windows import warn_of_default_window, warn_of_new_mission, warn_of_other_windows
from .workspace import MOST_NODES

if TYPE_CHECKING:
    from control import ControlPlot

    from ..detection.monitor import Monitor
    from ..numerics.montecarlo.replicates import Seed

NODE_LIMIT = 20_000_000
FilePath = str | os.PathLike[str]


class FaultTree(Tabular):
    """A fault tree, evaluated exactly on a binary decision diagram.

    A tree never changes: the ``with_`` methods return another. ``tree[name]`` is its event or
    gate of that name.

    Parameters
    ----------
    top : Gate or Event
    name : str, optional
        By default the top gate's name.
    mission_hours : float
        The time at which lifetimes are evaluated.
    node_limit : int
        The most diagram nodes that one construction may create. `NodeLimitError` is raised
        beyond it.

    Examples
    --------
    >>> from ltifdi.faulttree import Event, FaultTree
    >>> e1, e2, e3 = Event("e1", 0.1), Event("e2", 0.005), Event("e3", 0.01)
    >>> tree = FaultTree(e1 & (e2 | e3))
    >>> round(tree.probability(), 12)
    0.001495
    >>> tree.cut_sets()
    2 of 2 minimal cut sets
      1.000e-03  e1, e3
      5.000e-04  e1, e2
    """

    def __init__(
        self,
        top: Node,
        *,
        name: str | None = None,
        mission_hours: float = 1.0,
        node_limit: int = NODE_LIMIT,
    ) -> None:
        if not isinstance(top, Node):
            raise TypeError(f"top must be a gate or an event, not {top!r}.")
        node_limit = min(whole_number("node_limit", node_limit), MOST_NODES)
        self._model = Model(top, _one_time(mission_hours), node_limit, {})
        self.name = _default_name(top) if name is None else checked_name(name)
        warn_of_other_windows(self._model)

    @classmethod
    def from_openpsa(
        cls,
        *paths: FilePath,
        top: str | None = None,
        mission_hours: float = 8760,
        node_limit: int = NODE_LIMIT,
    ) -> Self:
        """Read a model in the Open-PSA Model Exchange Format.

        Parameters
        ----------
        *paths : str or path
            The files that together hold the model.
        top : str, optional
            Any gate. Needed if several gates are inputs of no other.
        mission_hours : float
            The value of ``<system-mission-time/>``.
        node_limit : int

        Raises
        ------
        ValueError
            With the file, line and name, for whatever is wrong or not supported.
        """
        root = read_top(paths, top, _one_time(mission_hours))
        return cls(root, mission_hours=mission_hours, node_limit=node_limit)

    @property
    def top(self) -> Node:
        """The top gate."""
        return self._model.top

    @property
    def mission_hours(self) -> float:
        """The time at which lifetimes and formulas are evaluated."""
        return self._model.mission_hours

    @property
    def events(self) -> dict[str, float]:
        """The probability of each basic event; NaN for one that has none."""
        occurs = self._model.chances(required=False).occurs
        return dict(zip(self._model.index, occurs.tolist(), strict=True))

    @property
    def gates(self) -> dict[str, Gate]:
        """The gates that have a name."""
        return {name: x for name, x in self._model.named.items() if isinstance(x, Gate)}

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each Open-PSA parameter that an event depends on."""
        model = self._model
        values = Evaluation(model.parameters.values(), model.overrides, model.mission_hours).values
        return {name: float(values[term]) for name, term in model.parameters.items()}

    @property
    def tests(self) -> tuple[str, ...]:
        """The names of the diagnosis tests."""
        return find_tests(self._model.index)

    def __getitem__(self, name: str) -> Node:
        return self._model.node(name)

    __iter__ = None  # else Python would iterate by tree[0], tree[1] and so on

    def __contains__(self, name: object) -> bool:
        return name in self._model.named

    def probability(
        self,
        values: Mapping[Any, Any] | None = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        mission_hours: Any = None,
    ) -> Any:
        """Return the exact probability of the top event.

        Parameters
        ----------
        values : mapping or DataFrame, optional
            Other probabilities for basic events, or states for house events, by name.
        parameters : mapping or DataFrame, optional
            Other values for Open-PSA parameters.
        mission_hours : array_like, optional

        Returns
        -------
        float or ndarray
            An array if any value is one; they broadcast together.

        Examples
        --------
        >>> from ltifdi.faulttree import Event, FaultTree
        >>> tree = FaultTree(Event("a", 0.1) & ~Event("b", 0.5))
        >>> tree.probability({"a": [0.2, 0.4, 0.8]})
        array([0.1, 0.2, 0.4])
        """
        tops = self._model.probability(values, parameters, mission_hours)
        warn_of_new_mission(self._model, mission_hours, values)
        return tops if tops.ndim else float(tops)

    def probability_interval(self) -> TopEvent:
        """Return the top probability with the interval that the monitors' own intervals give.

        The result has ``probability``, ``lower`` and ``upper``.

        Examples
        --------
        >>> from ltifdi.faulttree import Event, FaultTree
        >>> FaultTree(Event("a", 0.5) & Event("b", 0.25)).probability_interval().upper
        0.125
        """
        probability, model = self.probability(), self._model
        lower, upper = model.diagram.bounds(model.chances(), model.ranges())
        return TopEvent(self.name, probability, min(lower, probability), max(upper, probability))

    def count_cut_sets(self, *, max_order: int | None = None) -> int:
        """Count the minimal cut sets, of at most `max_order` events, without listing them.

        Negated events are left out of a cut set.

        Examples
        --------
        >>> from ltifdi.faulttree import Event, FaultTree, Gate
        >>> pairs = [Event(f"a{k}") | Event(f"b{k}") for k in range(40)]
        >>> FaultTree(Gate("and", pairs)).count_cut_sets()
        1099511627776
        """
        max_order = _optional_count("max_order", max_order)
        return count_sets(self._model.family, len(self._model.events), max_order)

    def cut_sets(
        self,
        limit: int | None = None,
        *,
        by: str = "probability",
        max_order: int | None = None,
        min_probability: float = 0.0,
    ) -> CutSets:
        """List minimal cut sets.

        Parameters
        ----------
        limit : int, optional
            List only the first so many. Needed for more than 200,000.
        by : {"probability", "order"}
            The likeliest first, or those with the fewest events. The other breaks ties.
        max_order : int, optional
            Leave out sets of more events.
        min_probability : float
            Leave out less likely sets.
        """
        if by not in ("probability", "order"):
            raise ValueError(f"by must be 'probability' or 'order', not {by!r}.")
        limit, max_order = _optional_count("limit", limit), _optional_count("max_order", max_order)
        least, model = probability_value("min_probability", min_probability), self._model
        occurs = model.chances(required=least > 0).occurs
        return list_cut_sets(model.family, list(model.index), occurs, limit, by, max_order, least)

    def importance(
        self, *, events: Iterable[str] | None = None, fussell_vesely: bool = True
    ) -> Importance:
        """Return the Birnbaum, criticality, Fussell-Vesely, RAW and RRW importance of events.

        Parameters
        ----------
        events : iterable of str, optional
            By default all basic events.
        fussell_vesely : bool
            False leaves that measure NaN. It alone needs the cut sets, and takes most of the time.

        Examples
        --------
        >>> from ltifdi.faulttree import Event, FaultTree
        >>> a, b, c = (Event(name, 0.1) for name in "abc")
        >>> FaultTree(a & (b | c)).importance().rrw["a"]
        inf
        """
        model = self._model
        chosen = model.index
        if events is not None:
            names = dict.fromkeys([events] if isinstance(events, str) else events, 0)
            chosen = {name: chosen[name] for name in checked_arrays("event", names, chosen)}
        return measure_importance(model, chosen, fussell_vesely)

    def with_values(
        self,
        values: Mapping[Any, Any] | None = None,
        *,
        parameters: Mapping[str, float] | None = None,
        mission_hours: float | None = None,
    ) -> "FaultTree":
        """Return this tree with other numbers: single values, named as for `probability`."""
        hours = self.mission_hours if mission_hours is None else _one_time(mission_hours)
        model = self._model.with_values(values, parameters, hours)
        warn_of_new_mission(self._model, hours, values)
        return self._with(model, self.name)

    def with_top(self, top: Node | str) -> "FaultTree":
        """Return the tree under one of this tree's gates, or under a formula of its nodes."""
        node = self[top] if isinstance(top, str) else top
        if not isinstance(node, Node):
            raise TypeError(f"top must be a gate, an event or the name of one, not {top!r}.")
        return self._with(self._model.under(node), _default_name(node))

    @may_sample
    def with_diagnosis(
        self,
        *,
        supervises: Node | str,
        switches_off: Any = None,
        switches_on: Any = None,
        false_alarm: Any = None,
        missed_detection: Any = None,
        monitor: "Monitor | None" = None,
        name: str = "test",
        at: Node | str | None = None,
        gate: str = "or",
        duration: float | None = None,
        rtol: float = 0.01,
        rng: "Seed" = 0,
        effort: float = 1.0,
        progress: bool = True,
    ) -> "FaultTree":
        """Return this tree extended by a diagnosis test. Call again for each further test.

        Parts of the tree are given as nodes or by name. The result has the new events
        ``<name>_FA`` and ``<name>_MD``, and the gate ``<name>_alarm``.

        Parameters
        ----------
        supervises : node or str
            The failure that the test should alarm on.
        switches_off : node, str or list of them, optional
            Failures that do not matter during an alarm.
        switches_on : node, str or mapping, optional
            The failure that matters only during an alarm. For several, map each `at` to its own.
        false_alarm, missed_detection : float or Monitor, optional
            With neither, and no `monitor`, they are left open, as for `requirement`.
        monitor : Monitor, optional
            Gives both: its false alarm in `duration`, and its miss within its deadline.
        name : str
        at : node or str, optional
            The event that `switches_on` stands in for. By default `switches_off`.
        gate : {"or", "and"}
            The gate that joins the two.
        duration, rtol, rng, effort, progress
            For the monitor. `duration` is in seconds, by default its flight or one hour.

        Examples
        --------
        >>> from ltifdi.faulttree import Event, FaultTree
        >>> primary, backup = Event("primary", 1e-3), Event("backup", 1e-3)
        >>> duplex = FaultTree(primary).with_diagnosis(
        ...     supervises=primary,
        ...     switches_off=primary,
        ...     switches_on=backup,
        ...     false_alarm=1e-2,
        ...     missed_detection=1e-3,
        ... )
        >>> print(f"{duplex.probability():.4e}")
        1.1989e-05
        """
        if any(event in self for event in outcome_names(checked_name(name))):
            raise ValueError(f"The tree already has a test {name!r}. Give this one another name.")
        if gate not in ("or", "and"):
            raise ValueError(f"gate must be 'or' or 'and', not {gate!r}.")
        if gate != "or" and switches_on is None:
            warnings.warn("gate is not used: nothing is switched on.", stacklevel=3)
        options = {"duration": duration, "rtol": rtol, "rng": rng}
        outcomes = outcome_events(name, false_alarm, missed_detection, monitor, options)
        top = extend(self.top, name, outcomes, supervises, switches_off, switches_on, at, gate)
        model = self._model.under(top)
        if (estimate := outcomes[0]._estimate) and duration is None and model.timed:
            warn_of_default_window(name, estimate.hours, model.mission_hours)
        return self._with(model, self.name)

    def simplified(self) -> Simplification:
        """Return the tree in which a supervised failure counts only if missed, and its error.

        It is the approximation of Åslund and others, Section 4.1, for rare alarms. The result has
        that ``tree``, its ``probability``, the ``exact`` one, ``error`` and ``relative_error``.
        """
        tree = self._with(self._model.under(simplify_tests(self.top)), self.name)
        return Simplification(tree, tree.probability(), self.probability())

    def requirement(self, limit: float, *, test: str | None = None) -> Requirement:
        """Return what a test must achieve to keep the top probability within `limit`.

        Parameters
        ----------
        limit : float
        test : str, optional
            Needed if the tree has several. The others keep their present figures.
        """
        return requirement_of(self._model, self.name, probability_value("limit", limit), test)

    def to_openpsa(self, path: FilePath | None = None, *, expand_groups: bool = False) -> str:
        """Return the tree in the Open-PSA Model Exchange Format, and write it to `path` if given.

        `expand_groups` writes common-cause groups as the plain events that they stand for.
        """
        model = self._model
        text = model_text(model.top, self.name, model.mission_hours, model.overrides, expand_groups)
        return _saved(text, path)

    def to_svg(self, path: FilePath | None = None, *, depth: int | None = None) -> str:
        """Return a drawing as SVG, and write it to `path` if given. See `fault_tree_plot`."""
        return _saved(plotter("faulttree.svg", "tree_svg")(self, depth), path)

    def plot(self, **options: Any) -> "ControlPlot":
        """Draw the tree on matplotlib axes. See `fault_tree_plot`."""
        return plotter("faulttree", "fault_tree_plot")(self, **options)

    def _with(self, model: Model, name: str) -> "FaultTree":
        tree = object.__new__(type(self))
        tree._model, tree.name = model, name
        return tree

    def _table(self) -> tuple[str, Rows]:
        model = self._model
        counts = {
            "basic events": len(model.events),
            "house events": len(model.houses),
            "gates": len(model.nodes) - len(model.events) - len(model.houses),
            "tests": ", ".join(self.tests),
            "mission": f"{model.mission_hours:g} h" if model.timed else "",
        }
        return f"Fault tree {self.name}", [(key, str(x)) for key, x in counts.items() if x]


def _default_name(top: Node) -> str:
    return top.name if isinstance(top, Gate) and top.name else "top"


def _one_time(mission_hours: Any) -> float:
    return float(checked_hours(real_number("mission_hours", mission_hours)))


def _optional_count(name: str, value: int | None) -> int | None:
    return None if value is None else whole_number(name, value, least=0)


def _saved(text: str, path: FilePath | None) -> str:
    if path is not None:
        Path(path).write_text(text, encoding="utf-8")
    return text
