"""The tables that describe linear systems, and the keys of what is designed on a plant."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from .section import (
    Matrix,
    Name,
    Names,
    Positive,
    Section,
    Signals,
    array,
    as_list,
    name_or,
)


class InlineSystem(Section):
    """A system whose matrices stand in the study."""

    time: Literal["discrete", "continuous"]
    dt: Positive | None = None
    A: Matrix | None = None
    B: Matrix | None = None
    C: Matrix | None = None
    D: Matrix | None = None
    inputs: Names | None = None
    outputs: Names | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        dynamics = len(self.given("A", "B", "C"))
        if dynamics != 3 and (dynamics or self.D is None):
            raise ValueError("Give A, B and C, or D alone for a static gain.")
        if self.time == "discrete" and self.dt is None:
            raise ValueError("Discrete matrices need dt, their sample time.")
        return self


class StoredSystem(Section):
    """A system in a model file."""

    dt: Positive | None = None
    file: Name
    variable: str | None = None
    time: Literal["discrete", "continuous"] | None = None


class _Plant(Section):
    kind: str
    use_outputs: Annotated[Signals, Field(min_length=1)] | None = None
    known: Signals | None = None
    unknown: Signals | None = None
    faults: Signals | None = None
    noise_cov: Matrix | None = None
    sensor_cov: Matrix | None = None

    @property
    def roles(self) -> dict[str, Any]:
        """The arguments of `Plant`. Without any, the table is a bare system."""
        return self.given("known", "unknown", "faults", "noise_cov", "sensor_cov")


class MatricesPlant(InlineSystem, _Plant):
    kind: Literal["matrices"]


class ModelPlant(StoredSystem, _Plant):
    kind: Literal["model"]


PlantTable = Annotated[MatricesPlant | ModelPlant, Field(discriminator="kind")]


def _real_or_pair(pole: Any) -> Any:
    if isinstance(pole, list) and len(pole) != 2:
        raise ValueError("Write a pair of complex poles as [real part, imaginary part].")
    return pole


_Pole = Annotated[Any, array(1, "a finite number"), AfterValidator(_real_or_pair)]
Poles = Annotated[list[_Pole], BeforeValidator(as_list)]
Block = Annotated[Any, name_or(array(2, "a plant's name or a matrix of gains"))]


class OnAPlant(Section):
    """Filters designed on `plant`, and perhaps judged `on` another, under a `controller`."""

    REFERS: ClassVar = dict.fromkeys(("plant", "on", "controller"), ("plants",))
    plant: Name
    on: Name | None = None
    controller: Block | None = None
