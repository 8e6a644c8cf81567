"""The tables that ask for something: requirements and sweeps."""

import math
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ..sweeps import MOST_POINTS
from .section import Name, Names, Section, kind_by_default

POINT_COLUMNS = ("probability", "lower", "upper", "error", "warning")
OUTCOMES = ("loss", "misleading", "nuisance")

_SECTION_OF = {
    "false_alarm": "monitors",
    "missed_detection": "monitors",
    "architecture": "architectures",
    **dict.fromkeys(OUTCOMES, "architectures"),
    "tree": "trees",
    "sweep": "sweeps",
}


class Subject(NamedTuple):
    """A probability that a study computes, such as the ``false_alarm`` of a named monitor."""

    quantity: str
    name: str

    @property
    def section(self) -> str:
        return _SECTION_OF[self.quantity]

    @property
    def table(self) -> tuple[str, str]:
        return self.section, self.name


class Question(Section):
    """A table that names one `Subject`."""

    REFERS: ClassVar = {quantity: (section,) for quantity, section in _SECTION_OF.items()}
    false_alarm: Name | None = None
    missed_detection: Name | None = None
    architecture: Name | None = None
    loss: Name | None = None
    misleading: Name | None = None
    nuisance: Name | None = None
    tree: Name | None = None

    @classmethod
    def _quantities(cls) -> list[str]:
        return [quantity for quantity in _SECTION_OF if quantity in cls.model_fields]

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        self.require_one(*self._quantities())
        return self

    @property
    def subject(self) -> Subject:
        return Subject(*self.given(*self._quantities()).popitem())


class RequirementTable(Question):
    sweep: Name | None = None
    at_most: Annotated[float, Field(gt=0, le=1)]
    description: str = ""


class Span(Section):
    """A parameter of a search: the keys that it sets, and its range."""

    key: Annotated[Names, Field(min_length=1)]
    range: Annotated[list[float], Field(min_length=2, max_length=2)]
    logarithmic: bool = False

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.range and not 0 < self.range[1] - self.range[0] < math.inf:
            raise ValueError("range must be [low, high], with low below high.")
        if self.logarithmic and not (self.range and self.range[0] > 0):
            raise ValueError("logarithmic needs a range above zero.")
        return self


class Axis(Span):
    """A parameter of a grid: listed values, or points across a range."""

    range: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None  # type: ignore[assignment]
    points: Annotated[int, Field(ge=2, le=MOST_POINTS)] | None = None
    values: Annotated[list[float], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if list(self.given("values", "range", "points")) not in (["values"], ["range", "points"]):
            raise ValueError("Give values, or else both range and points.")
        return self

    def grid(self) -> list[float]:
        """Return the values, without the rounding noise of spacing them."""
        if self.range is None or self.points is None:
            return self.values or []
        spaced = np.geomspace if self.logarithmic else np.linspace
        return [float(f"{x:.14g}") for x in spaced(self.range[0], self.range[1], self.points)]


class GridSweep(Question):
    kind: Literal["grid"]
    vary: Annotated[dict[Name, Axis], Field(min_length=1)]

    @property
    def size(self) -> int:
        return math.prod(axis.points or len(axis.grid()) for axis in self.vary.values())

    @model_validator(mode="after")
    def _within_the_limit(self) -> Self:
        if self.size > MOST_POINTS:
            raise ValueError(
                f"The grid has more than {MOST_POINTS:,} points, the limit. "
                'Use a coarser one, or kind = "search".'
            )
        return self


class SearchSweep(Question):
    kind: Literal["search"]
    vary: Annotated[dict[Name, Span], Field(min_length=1)]
    evaluations: Annotated[int, Field(ge=1, le=MOST_POINTS)] = 200

    @property
    def size(self) -> int:
        return self.evaluations


SweepTable = Annotated[
    GridSweep | SearchSweep, Field(discriminator="kind"), kind_by_default("grid")
]
