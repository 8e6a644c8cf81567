"""What a fault tree is made of: basic events, house events and gates."""

import copy
from collections.abc import Iterable
from hashlib import blake2b
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, Self

import numpy as np

from .._checks import probability_value, whole_number
from ..detection.onsets import check_lifetime
from ..detection.window import HOUR
from .errors import suggestion
from .expressions import Expression, Notes

if TYPE_CHECKING:
    from ..detection.monitor import Monitor
    from .openpsa.common_cause import CommonCauseGroup

KINDS = ("and", "or", "not", "xor", "iff", "nand", "nor", "atleast", "cardinality", "imply")
_FIXED_INPUTS = {"not": 1, "imply": 2}


class Estimate(NamedTuple):
    """The interval of a computed probability, and the window in `hours` that it is for.

    A monitor's estimate also keeps the options that it was found with. A miss has no window.
    """

    lower: float
    upper: float
    hours: float | None
    monitor: "Monitor | None"
    options: dict[str, Any]


class Node:
    """An event or a gate. Nodes never change, and combine with ``&``, ``|``, ``^`` and ``~``."""

    name: str | None
    label: str
    inputs: tuple["Node", ...] = ()
    _notes = Notes()
    # Equal for equal formulas, and kept by rewritten copies, so that a user's node finds them.
    _key: bytes
    _group: "CommonCauseGroup | None" = None

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(
            f"A fault-tree node cannot be changed. Make a new one to set its {name}, "
            "or use FaultTree.with_values."
        )

    def _changed(self, **attributes: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(attributes)
        return twin

    def __and__(self, other: "Node") -> "Gate":
        return Gate("and", (self, other))

    def __or__(self, other: "Node") -> "Gate":
        return Gate("or", (self, other))

    def __xor__(self, other: "Node") -> "Gate":
        return Gate("xor", (self, other))

    def __invert__(self) -> "Gate":
        return Gate("not", (self,))

    def __bool__(self) -> NoReturn:
        raise TypeError("Combine fault-tree nodes with &, | and ~, not with 'and', 'or' and 'not'.")


class Event(Node):
    """A basic event, independent of all others. Events of one name are one event.

    Parameters
    ----------
    name : str
    probability : float, lifetime or result, optional
        A lifetime, such as `Exponential`, gives the probability of failing within the tree's
        mission. A result, such as that of `duplex_reliability`, brings its interval along.
        Without a probability the event serves for cut sets and drawings.
    label : str, optional
        A description, for drawings and files.

    Examples
    --------
    >>> from ltifdi.faulttree import Event, FaultTree
    >>> a, b, c = Event("a", 0.1), Event("b", 0.1), Event("c", 0.1)
    >>> round(FaultTree((a | b) & (a | c)).probability(), 12)
    0.109
    """

    name: str
    probability: Any
    _estimate: Estimate | None = None

    def __init__(self, name: str, probability: Any = None, *, label: str = "") -> None:
        vars(self).update(name=checked_name(name), label=str(label), _key=_digest(name))
        if all(hasattr(probability, key) for key in ("probability", "lower", "upper", "duration")):
            result, probability = probability, probability.probability
            hours = result.duration and result.duration / HOUR
            vars(self)["_estimate"] = Estimate(result.lower, result.upper, hours, None, {})
        if not (probability is None or isinstance(probability, Expression)):
            if isinstance(probability, list | tuple) or getattr(probability, "ndim", 0) > 0:
                raise TypeError(
                    f"The event {name!r} takes one probability. Pass an array when evaluating: "
                    f"tree.probability({{{name!r}: array}})."
                )
            if hasattr(probability, "cdf"):
                check_lifetime(f"The lifetime of {name!r}", probability)
            else:
                probability = probability_value(f"The probability of {name!r}", probability)
        vars(self)["probability"] = probability

    def __repr__(self) -> str:
        return f"Event({self.name!r}, {self.probability!r})"


class HouseEvent(Node):
    """A switch that is known to be on or off.

    Parameters
    ----------
    name : str
    state : bool
    label : str, optional

    Examples
    --------
    >>> from ltifdi.faulttree import Event, FaultTree, HouseEvent
    >>> tree = FaultTree(Event("pump", 0.1) & HouseEvent("running", False))
    >>> tree.probability(), tree.probability({"running": True})
    (0.0, 0.1)
    """

    name: str
    state: bool

    def __init__(self, name: str, state: bool, *, label: str = "") -> None:
        if not isinstance(state, int | np.bool_ | np.integer) or state not in (0, 1):
            raise TypeError(f"The house event {name!r} must be True or False, not {state!r}.")
        vars(self).update(
            name=checked_name(name), state=bool(state), label=str(label), _key=_digest(name)
        )

    def __repr__(self) -> str:
        return f"HouseEvent({self.name!r}, {self.state})"


class Gate(Node):
    """A logic gate. The operators ``&``, ``|``, ``^`` and ``~`` make the common ones.

    Parameters
    ----------
    kind : str
        ``"and"``, ``"or"``, ``"not"``, ``"nand"``, ``"nor"``, ``"xor"`` (an odd number of inputs
        is true), ``"iff"`` (an even number is false), ``"imply"``, ``"atleast"`` or
        ``"cardinality"``.
    inputs : iterable of Event, HouseEvent or Gate
    name, label : str, optional
    minimum, maximum : int, optional
        How many inputs must be true: ``"atleast"`` takes the first, ``"cardinality"`` both.

    Examples
    --------
    >>> from ltifdi.faulttree import Event, Gate
    >>> Gate("or", [Event(f"pump {k}", 1e-3) for k in range(3)], name="no flow")
    Gate('or', ['pump 0', 'pump 1', 'pump 2'], name='no flow')
    """

    kind: str
    minimum: int | None
    maximum: int | None
    _role = ""  # the part that it plays in a diagnosis

    def __init__(
        self,
        kind: str,
        inputs: Iterable[Node],
        *,
        name: str | None = None,
        label: str = "",
        minimum: int | None = None,
        maximum: int | None = None,
    ) -> None:
        inputs = tuple(inputs)
        if kind not in KINDS:
            raise ValueError(
                f"There is no {kind!r} gate; the kinds are {', '.join(KINDS)}."
                + suggestion(kind, KINDS)
            )
        _check_inputs(kind, inputs)
        minimum, maximum = _checked_counts(kind, len(inputs), minimum, maximum)
        keys = [node._key for node in inputs]
        vars(self).update(
            kind=kind,
            inputs=inputs,
            name=None if name is None else checked_name(name),
            label=str(label),
            minimum=minimum,
            maximum=maximum,
            _key=_digest((kind, minimum, maximum, keys if kind == "imply" else sorted(keys))),
        )

    def named(self, name: str, *, label: str | None = None) -> Self:
        """Return this gate with a name, by which a tree finds, draws and writes it."""
        label = self.label if label is None else str(label)
        return self._changed(name=checked_name(name), label=label)

    def __repr__(self) -> str:
        inputs = [node.name or "..." for node in self.inputs]
        options = {"name": self.name, "minimum": self.minimum, "maximum": self.maximum}
        given = "".join(f", {key}={x!r}" for key, x in options.items() if x is not None)
        return f"Gate({self.kind!r}, {inputs}{given})"


def at_least(minimum: int, *inputs: Any, name: str | None = None, label: str = "") -> Gate:
    """Return the gate that is true when at least `minimum` of its inputs are.

    Parameters
    ----------
    minimum : int
    *inputs : Event, HouseEvent or Gate
        Or one iterable of them.
    name, label : str, optional

    Examples
    --------
    >>> from ltifdi.faulttree import Event, FaultTree, at_least
    >>> lanes = [Event(name, 0.1) for name in "abc"]
    >>> round(FaultTree(at_least(2, lanes)).probability(), 12)
    0.028
    """
    nodes = inputs[0] if len(inputs) == 1 and isinstance(inputs[0], Iterable) else inputs
    return Gate("atleast", nodes, name=name, label=label, minimum=minimum)


def checked_name(name: object) -> str:
    if not isinstance(name, str):
        raise TypeError(f"A name must be a string, not {name!r}.")
    if not name.strip() or not name.isprintable():
        raise ValueError(f"A name must be printable text on one line, not {name!r}.")
    return str(name)


def _digest(value: object) -> bytes:
    text = f"'{value}" if isinstance(value, str) else repr(value)
    return blake2b(text.encode(), digest_size=16).digest()


def _check_inputs(kind: str, inputs: tuple[Node, ...]) -> None:
    for node in inputs:
        if not isinstance(node, Node):
            raise TypeError(f"A gate's inputs must be events or gates, not {node!r}.")
    if not inputs or len(inputs) != _FIXED_INPUTS.get(kind, len(inputs)):
        wanted = _FIXED_INPUTS.get(kind, "at least 1")
        raise ValueError(f"The {kind!r} gate takes {wanted} input(s), not {len(inputs)}.")


def _checked_counts(
    kind: str, inputs: int, minimum: int | None, maximum: int | None
) -> tuple[int | None, int | None]:
    for option, count, needed in (
        ("minimum", minimum, kind in ("atleast", "cardinality")),
        ("maximum", maximum, kind == "cardinality"),
    ):
        if needed != (count is not None):
            raise ValueError(f"The {kind!r} gate {'needs a' if needed else 'takes no'} {option}.")
    if minimum is not None:
        minimum = whole_number("minimum", minimum, least=0)
        if minimum > inputs:
            raise ValueError(f"The minimum of {minimum} exceeds the gate's {inputs} inputs.")
        if maximum is not None:
            maximum = whole_number("maximum", maximum, least=minimum)
    return minimum, maximum
