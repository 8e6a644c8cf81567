"""Linear systems from their tables, and filters judged on another plant."""

from typing import TYPE_CHECKING, Any

import control as ct

from ...residuals.validation import same_sample_time, signal_index
from ...synthesis import Plant
from ..files import FileError
from ..models import state_space_matrices
from ..spec.plants import InlineSystem, OnAPlant, StoredSystem
from ..spec.section import as_list
from .inputs import Inputs

if TYPE_CHECKING:
    from .design import Design


def build_system(table: Any, inputs: Inputs) -> ct.StateSpace:
    """Return the system whose matrices stand in `table` or in its file, with its chosen outputs."""
    sys = _inline(table) if table.kind == "matrices" else _stored(table, inputs)
    if table.use_outputs is None:
        return sys
    rows = [signal_index(signal, sys.output_labels, "output") for signal in table.use_outputs]
    if len(set(rows)) < len(rows):
        raise FileError("An output is chosen twice.", "use_outputs")
    labels = {"inputs": sys.input_labels, "outputs": [sys.output_labels[row] for row in rows]}
    return ct.StateSpace(sys.A, sys.B, sys.C[rows], sys.D[rows], sys.dt, **labels)


def build_plant(design: "Design", name: str) -> Plant:
    """Return a plant with the roles of its inputs."""
    table = design.study.plants[name]
    return Plant(design.system(name), **table.roles, dt=table.dt)


def block(design: "Design", given: Any, dt: float | None) -> Any:
    """Return the bare system of a name, which must suit the sample time `dt`, or else a gain."""
    if not isinstance(given, str):
        return given
    stated = design.study.plants[given].dt
    if stated and dt and not same_sample_time(stated, dt):
        raise ValueError(f"{given!r} has dt = {stated:g}, but is used with dt = {dt:g}.")
    return design.system(given)


def as_flown(design: "Design", table: OnAPlant, filters: Any, dt: float | None) -> Any:
    """Return `filters` on the plant and under the controller that `table` names."""
    name = table.on or table.plant
    plant = design.plant(name) if design.study.plants[name].roles else block(design, name, dt)
    return filters.on(plant, controller=block(design, table.controller, dt))


def poles_of(table: Any) -> list[complex] | None:
    """Return the poles of a design, with both of each complex pair."""
    if table.poles is None:
        return None
    poles = [complex(*as_list(pole)) for pole in table.poles]
    return [each for pole in poles for each in dict.fromkeys([pole, pole.conjugate()])]


def _inline(table: InlineSystem) -> ct.StateSpace:
    a, b, c, d = state_space_matrices(table.given("A", "B", "C", "D"))
    labels = table.given("inputs", "outputs")
    for key, count in (("inputs", d.shape[1]), ("outputs", len(d))):
        if key in labels and not len(set(labels[key])) == len(labels[key]) == count:
            raise FileError(f"The matrices have {count} {key}. Give each its own name.", key)
    return ct.StateSpace(a, b, c, d, 0 if table.time == "continuous" else table.dt, **labels)


def _stored(table: StoredSystem, inputs: Inputs) -> ct.StateSpace:
    """Read a model file. Its time base is never guessed."""
    stated = {None: None, "continuous": 0.0, "discrete": table.dt}[table.time]
    try:
        sys = inputs.model(table.file, table.variable, stated)
    except FileError as error:
        if error.option != "dt" or table.time == "discrete":
            raise
        raise FileError(f"{error} Set time to agree with the file.", "time") from None
    if sys.dt is None and sys.nstates:
        if table.time is None:
            raise FileError(
                f"{table.file} has no Ts or dt, so its matrices may be continuous or discrete. "
                "Set time to 'continuous' or 'discrete', and dt to the monitor's sample time.",
                "time",
            )
        sys.dt = True
    if sys.isctime(strict=True) and table.time == "discrete":
        raise FileError(f"{table.file} says that the model is continuous.", "time")
    return sys
