"""Finding where a model mixes units of time, which are never converted."""

import math
from collections.abc import Mapping

from ..expressions import CONSTANTS, MISSION_TIME, Expression, Parameter
from ..graph import postorder
from .xml import Element

_TIME_BASE = {"hours": "h", "hours-1": "h", "years": "y", "years-1": "y", "fit": "fit"}
_LAWS = ("exponential", "GLM", "Weibull", "periodic-test")
# Hours or days in a year, and hours in a fit's period.
_CONVERSIONS = (8760, 365, 1e9)

# For each time base that a value is in, the words that say which term brought it.
Bases = dict[str, str]


class UnitCheck:
    """Follows declared units through the expressions, each parameter's before its uses."""

    def __init__(self) -> None:
        self._of_terms: dict[Expression, Bases] = {}

    def check(self, root: Element, terms: Mapping[Element, Expression], name: str) -> None:
        """Warn where the expression of `name` combines terms in different units of time."""
        bases: dict[Element, Bases] = {}
        for element in postorder([root], Element.children):
            term, children = terms.get(element), element.children()
            if element.tag == MISSION_TIME:
                found = {"h": "the mission time, in hours"}
            elif isinstance(term, Parameter):
                unit = element.get("unit", term.unit)
                inner = self._of_terms.get(term.arguments[0], {})
                found = (
                    {_TIME_BASE[unit]: f"{term.name!r}, in {unit}"} if unit in _TIME_BASE else {}
                )
                found = inner | found if unit in (None, *_TIME_BASE) else {}
            elif element.tag in ("mul", "div") and any(_converts(terms[x]) for x in children):
                found = {}
            else:
                found = {base: why for child in children for base, why in bases[child].items()}
            if len(found) > 1 or (element.tag in _LAWS and "fit" in found):
                element.warn(
                    f"{name!r} uses {', with '.join(found.values())}. Units are not converted: "
                    "scale it in the model, so that all are in hours."
                )
                found = {}
            bases[element] = {} if element.tag in _LAWS else found
        self._of_terms[terms[root]] = bases[root]


def _converts(term: Expression) -> bool:
    """Tell whether a factor is one that changes the unit. A span of 8760 hours does not."""
    while isinstance(term, Parameter) and term.unit not in _TIME_BASE:
        term = term.arguments[0]
    size = abs(term.value) if term.operation in CONSTANTS else 0
    return size > 0 and any(
        math.isclose(max(size, 1 / size), x, rel_tol=0.005) for x in _CONVERSIONS
    )
