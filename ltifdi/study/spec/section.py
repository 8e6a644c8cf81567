"""What every table of a study file shares, and the kinds of value that it holds."""

import math
import unicodedata
from collections.abc import Callable, Iterator
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from ..wording import nearest
from .keys import Key


class Reference(NamedTuple):
    """A `name`, written at `key`, that one of `sections` must define."""

    key: Key
    name: str
    sections: tuple[str, ...]


class Section(BaseModel):
    """A table of the file. `REFERS` maps its keys that hold names to the sections they name."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)
    REFERS: ClassVar[dict[str, tuple[str, ...]]] = {}

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        # Checked first, so that a misspelt key is not also reported as a missing one.
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                context = {"key": key, "way_out": nearest(key, cls.model_fields)}
                raise PydanticCustomError("unknown_key", "Unknown key. {way_out}", context)
        return data

    def given(self, *keys: str) -> dict[str, Any]:
        """Return those of `keys` that have a value."""
        return {key: value for key in keys if (value := getattr(self, key)) is not None}

    def require_one(self, *keys: str) -> None:
        """Refuse a table that has none or several of `keys`."""
        if len(self.given(*keys)) != 1:
            raise ValueError(f"Give exactly one of {', '.join(keys[:-1])} and {keys[-1]}.")

    def allow_one(self, *keys: str) -> None:
        """Refuse a table that has several of `keys`."""
        if len(given := list(self.given(*keys))) > 1:
            raise ValueError(f"Give {given[0]} or {given[1]}, not both.")

    def references(self, at: Key = ()) -> Iterator[Reference]:
        """Yield every name that this table, or one inside it, uses."""
        for key, value in self:
            if key in self.REFERS:
                yield from _names(value, (*at, key), self.REFERS[key])
            elif isinstance(value, dict):
                for name, inner in value.items():
                    if isinstance(inner, Section):
                        yield from inner.references((*at, key, name))


def _names(value: Any, at: Key, sections: tuple[str, ...]) -> Iterator[Reference]:
    if isinstance(value, str):
        yield Reference(at, value, sections)
    elif isinstance(value, list | dict):
        for step, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _names(inner, (*at, step), sections)


def kind_by_default(kind: str) -> BeforeValidator:
    """Let a table leave out its ``kind``."""
    return BeforeValidator(lambda data: {"kind": kind} | data if isinstance(data, dict) else data)


def shown(value: Any) -> str:
    """Quote a value for a message, briefly."""
    if isinstance(value, dict):
        return "a table"
    text = repr(value) if isinstance(value, str | list) else str(value).lower()
    return text if len(text) <= 60 else f"{text[:57]}..."


def _one_line(text: str) -> str:
    if not text.strip():
        raise ValueError("It must not be empty.")
    if any(unicodedata.category(character) == "Cc" for character in text):
        raise ValueError(
            f"{shown(text)} holds a control character. Put a path with backslashes in single "
            "quotes, or write it with forward slashes."
        )
    return text


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= 1e308 and math.isfinite(value)


def array(most_dimensions: int, wanted: str) -> AfterValidator:
    def floats(value: Any, dimensions: int) -> Any:
        if isinstance(value, list) and dimensions:
            items = [floats(item, dimensions - 1) for item in value]
            if len({len(item) if isinstance(item, list) else None for item in items}) > 1:
                raise ValueError("Its rows differ in length.")
            return items
        if not _is_number(value):
            raise ValueError(f"It must be {wanted}, but holds {shown(value)}.")
        return float(value)

    return AfterValidator(lambda value: floats(value, most_dimensions))


def name_or(numbers: AfterValidator) -> AfterValidator:
    """Accept the name of another table in place of an array."""
    check: Any = numbers.func
    return AfterValidator(lambda value: value if isinstance(value, str) else check(value))


def either(wanted: str, *tests: Callable[[Any], bool]) -> AfterValidator:
    """Accept a value that passes any test. A union of types would give one complaint for each."""

    def check(value: Any) -> Any:
        if not any(test(value) for test in tests):
            raise ValueError(f"It must be {wanted}, not {shown(value)}.")
        return value

    return AfterValidator(check)


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_index(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**63


def _float_unless_text(value: Any) -> Any:
    return float(value) if _is_number(value) else value


def _is_names(value: Any) -> bool:
    return _is_text(value) or (isinstance(value, list) and set(map(type, value)) == {str})


def as_list(value: Any) -> list[Any]:
    """Return the entries of a key that holds none, one or a list."""
    return value if isinstance(value, list) else [] if value is None else [value]


_AS_LIST = BeforeValidator(lambda value: value if isinstance(value, list) else [value])

Name = Annotated[str, Field(max_length=1000), AfterValidator(_one_line)]
Names = Annotated[list[Name], _AS_LIST]
OneOrMoreNames = Annotated[Any, either("a name in quotes or a list of them", _is_names)]
Budget = Annotated[float, Field(gt=0, lt=1)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1, lt=2**63)]
Vector = Annotated[Any, array(1, "a finite number or a list of them")]
Matrix = Annotated[Any, array(2, "a finite number, a list of them or a list of rows")]
Signal = Annotated[Any, either("a name in quotes or a whole number", _is_text, _is_index)]
Signals = Annotated[list[Signal], _AS_LIST]
TimeColumn = Annotated[Any, either("a column or false", _is_text, _is_index, lambda x: x is False)]
Cell = Annotated[Any, either("text or a number", _is_text, _is_number, lambda x: type(x) is bool)]
NameOrNumber = Annotated[
    Any,
    either("a name in quotes or a number", _is_text, _is_number),
    AfterValidator(_float_unless_text),
]
EventValue = Annotated[Cell, AfterValidator(_float_unless_text)]
