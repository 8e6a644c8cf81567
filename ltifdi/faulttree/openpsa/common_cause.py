"""Common-cause groups, expanded into independent events."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

from ..expressions import Expression, Notes, constant
from ..nodes import Event, Gate

MODELS = ("beta-factor", "MGL", "alpha-factor", "phi-factor")
_MOST_EVENTS = 20_000


@dataclass(frozen=True, eq=False)
class CommonCauseGroup:
    """Events that share causes. `factors` is by level: how many members fail together."""

    name: str
    model: str
    members: tuple[str, ...]
    distribution: Expression
    factors: Mapping[int, Expression]
    label: str
    _notes: Notes

    def expand(self) -> dict[str, Gate]:
        """Return each member as an OR of events, one for each set that it can fail with."""
        size = len(self.members)
        levels = [1, size] if self.model == "beta-factor" else range(1, max(self.factors) + 1)
        causes: dict[str, list[Event]] = {member: [] for member in self.members}
        for level in levels:
            if sum(math.comb(size, k) for k in levels if k <= level) > _MOST_EVENTS:
                raise ValueError(
                    f"It expands to more than {_MOST_EVENTS:,} events. Give fewer factors."
                )
            probability = _apply("mul", *self._share(level), self.distribution)
            for failing in combinations(self.members, level):
                event = Event(f"[{' '.join(failing)}]", probability)
                event = event._changed(_group=self, _notes=Notes(self._notes.where))
                for member in failing:
                    causes[member].append(event)
        return {
            member: Gate("or", events, name=member)._changed(
                _group=self, _notes=self._notes._replace(attributes=())
            )
            for member, events in causes.items()
        }

    def _share(self, level: int) -> list[Expression]:
        """The factors that turn a member's probability into that of one set of `level` members."""
        factors, one = self.factors, constant(1)
        per_set = constant(1 / math.comb(len(self.members) - 1, level - 1))
        match self.model:
            case "beta-factor":
                (beta,) = factors.values()
                return [beta if level > 1 else _apply("sub", one, beta)]
            case "MGL":
                spreads = [factors[k] for k in range(2, level + 1)]
                stops = [_apply("sub", one, factors[level + 1])] if level + 1 in factors else []
                return [per_set, *spreads, *stops]
            case "alpha-factor":
                weighted = {k: _apply("mul", constant(k), alpha) for k, alpha in factors.items()}
                return [
                    per_set,
                    _apply("div", weighted[level], _apply("add", *weighted.values(), constant(0))),
                ]
        return [factors[level]]


def _apply(operation: str, *arguments: Expression) -> Expression:
    return Expression(operation, arguments)
