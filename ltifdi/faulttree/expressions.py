"""Formulas for an event's probability: the stochastic layer of Open-PSA, on arrays."""

import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from . import laws
from .graph import postorder


class Notes(NamedTuple):
    """What a model file says about a definition, beside its meaning."""

    where: str = ""
    container: tuple[str, ...] = ()
    attributes: tuple[dict[str, str], ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """An operation named as in Open-PSA; ``"float"``, ``"int"`` and ``"bool"`` hold a `value`."""

    operation: str
    arguments: tuple["Expression", ...] = ()
    value: float = 0.0

    def __repr__(self) -> str:
        return f"<{self.operation}>"


@dataclass(frozen=True, eq=False, repr=False)
class Parameter(Expression):
    """A name for its one argument."""

    name: str = ""
    label: str = ""
    unit: str | None = None
    _notes: Notes = Notes()  # noqa: RUF009 (immutable)


class Operation(NamedTuple):
    function: Callable[..., Any]
    counts: tuple[int, ...] = ()  # the numbers of arguments allowed; none means one or more


CONSTANTS = ("float", "int", "bool")
MISSION_TIME = "system-mission-time"


def _folded(function: Callable[[Any, Any], Any]) -> Operation:
    return Operation(lambda *values: reduce(function, values))


def _logical(function: Callable[..., Any], *counts: int) -> Operation:
    # A test on an undefined value stays undefined: NumPy would call it false.
    def test(*values: Any) -> Any:
        return np.where(reduce(np.logical_or, map(np.isnan, values)), np.nan, function(*values))

    return Operation(test, counts)


def _switch(*values: Any) -> Any:
    """Conditions and their values in turn, then the default."""
    result = values[-1]
    for condition, value in reversed(list(zip(values[:-1:2], values[1::2], strict=True))):
        result = np.where(np.isnan(condition), np.nan, np.where(condition != 0, value, result))
    return result


_UNARY = "abs acos asin atan cos cosh exp log log10 sin sinh tan tanh sqrt ceil floor"
_COMPARISONS = {"eq": "eq", "df": "ne", "lt": "lt", "gt": "gt", "leq": "le", "geq": "ge"}

OPERATIONS: dict[str, Operation] = {
    **{name: Operation(getattr(np, name), (1,)) for name in _UNARY.split()},
    **{name: _logical(getattr(operator, test), 2) for name, test in _COMPARISONS.items()},
    "neg": Operation(np.negative, (1,)),
    "add": _folded(np.add),
    "sub": _folded(np.subtract),
    "mul": _folded(np.multiply),
    "div": _folded(np.divide),
    "min": _folded(np.minimum),
    "max": _folded(np.maximum),
    "mean": Operation(lambda *values: sum(values) / len(values)),
    "mod": Operation(np.fmod, (2,)),
    "pow": Operation(np.power, (2,)),
    "pi": Operation(lambda: np.float64(np.pi), (0,)),
    "not": _logical(np.logical_not, 1),
    "and": _logical(lambda *values: reduce(np.logical_and, values, True)),
    "or": _logical(lambda *values: reduce(np.logical_or, values, False)),
    "ite": Operation(_switch, (3,)),
    "switch": Operation(_switch),
    "exponential": Operation(laws.exponential, (2, 4)),
    "GLM": Operation(laws.repairable, (4,)),
    "Weibull": Operation(laws.weibull, (4,)),
    "periodic-test": Operation(laws.periodic_test, (4, 5)),
    "uniform-deviate": Operation(laws.uniform_mean, (2,)),
    "normal-deviate": Operation(laws.normal_mean, (2,)),
    "lognormal-deviate": Operation(laws.lognormal_mean, (2, 3)),
    "gamma-deviate": Operation(laws.gamma_mean, (2,)),
    "beta-deviate": Operation(laws.beta_mean, (2,)),
    "histogram": Operation(laws.histogram_mean),
}


def constant(value: Any) -> Expression:
    """Return a number as an expression."""
    return Expression("float", value=float(value))


def terms(roots: Iterable[Expression]) -> list[Expression]:
    """List every expression that `roots` need, each after its arguments."""
    return postorder(roots, operator.attrgetter("arguments"))


class Evaluation:
    """The values of expressions. One that is undefined, such as a negative rate's, is NaN."""

    def __init__(
        self, roots: Iterable[Expression], parameters: Mapping[str, Any], mission_hours: Any
    ) -> None:
        self._parameters, self._mission_hours = parameters, mission_hours
        self.values: dict[Expression, Any] = {}
        with np.errstate(all="ignore"):
            for term in terms(roots):
                self.values[term] = np.asarray(self._value(term), dtype=float)

    def complement(self, term: Expression) -> Any:
        """Return one minus the value, without cancellation where a survival law gives it."""
        term = self._definition(term)
        arguments = [self.values[argument] for argument in term.arguments]
        with np.errstate(all="ignore"):
            if term.operation == "exponential" and len(arguments) == 2:
                return np.exp(-arguments[0] * arguments[1])
            if term.operation == "Weibull":
                return np.exp(-laws.weibull_hazard(*arguments))
        return 1 - self.values[term]

    def _definition(self, term: Expression) -> Expression:
        while isinstance(term, Parameter) and term.name not in self._parameters:
            term = term.arguments[0]
        return term

    def _value(self, term: Expression) -> Any:
        if term.operation in CONSTANTS:
            return term.value
        if term.operation == MISSION_TIME:
            return self._mission_hours
        arguments = [self.values[argument] for argument in term.arguments]
        if isinstance(term, Parameter):
            return self._parameters.get(term.name, arguments[0])
        if term.operation == "sub" and len(arguments) == 2 and np.all(arguments[0] == 1):
            # Models spell out 1 - exp(-rate * time), which would lose a small result.
            subtracted = self._definition(term.arguments[1])
            if subtracted.operation == "exp":
                return 0 * arguments[0] - np.expm1(self.values[subtracted.arguments[0]])
        return OPERATIONS[term.operation].function(*arguments)
