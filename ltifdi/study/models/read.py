"""From the variables of a file to a StateSpace."""

import os
import unicodedata
import warnings
from collections import defaultdict
from typing import Any

import control as ct
import numpy as np

from ..._checks import real_number
from ..files import FileError, reading
from ..wording import listing
from .formats import read_variables
from .matfile import OBJECT, UNREADABLE
from .matrices import real_numbers, state_space_matrices
from .objects import object_matrices
from .timebase import DISCRETE_NAMES, SAMPLE_TIMES, Fields, continuous_or_discrete, time_base

_MOST_BYTES = 2 * 10**9
_DELAYS = ("InputDelay", "OutputDelay", "InternalDelay", "IODelay")
_SECONDS = ("seconds", "second", "sec", "s", "")
_LABELS = {"inputs": "InputName", "outputs": "OutputName", "states": "StateName"}
_KEYS = {
    key.lower(): key
    for group in ("ABCDE", SAMPLE_TIMES, _DELAYS, *_LABELS.items(), *DISCRETE_NAMES, ["TimeUnit"])
    for key in group
}


def read_model(
    path: str | os.PathLike[str], *, variable: str | None = None, dt: float | None = None
) -> ct.StateSpace:
    """Read a state-space model from a .mat, .npz or JSON file.

    The file holds ``A``, ``B``, ``C`` and optionally ``D`` and a sample time ``Ts`` or ``dt``,
    at its top level or inside a struct; or one of MATLAB's ``ss``, ``tf`` and ``zpk`` objects.
    Nothing in the file is run.

    Parameters
    ----------
    path : str or path
        The file. MAT-files of versions 4 to 7.3 are read.
    variable : str, optional
        The object, or the struct that holds the matrices, such as ``"design.filter"``, if there
        are several. ``""`` is the top level.
    dt : float, optional
        The sample time of the matrices in seconds, or 0 for continuous time, if the file does
        not say. It must agree with the file if that does. Where continuous ``A`` and ``B`` stand
        beside ``Ts``, ``Ad`` and ``Bd``, it chooses between them.

    Returns
    -------
    StateSpace
        Its ``dt`` is None if neither the file nor `dt` gives the time base, and True for
        MATLAB's ``Ts = -1``.

    Raises
    ------
    ValueError
        If the file cannot be read or is ambiguous. The message names the cause.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import ltifdi as fdi
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "model.json")
    ...     _ = file.write_text('{"A": 0.99, "B": 1, "C": 1, "Ts": 0.01}')
    ...     sys = fdi.read_model(file)
    >>> sys.nstates, sys.dt
    (1, 0.01)
    """
    if dt is not None and (dt := real_number("dt", dt)) < 0:
        raise ValueError(f"dt must be positive, or 0 for continuous time, not {dt}.")
    with reading(path, _MOST_BYTES) as file:
        variables = read_variables(file, frozenset(_KEYS))
        structs = _by_struct(variables)
        fields = structs[_chosen_model(variables, structs, variable)]
        if "@class" in fields:
            a, b, c, d = object_matrices(fields)
        else:
            fields = continuous_or_discrete(fields, dt, _is_in_continuous_object(fields, structs))
            a, b, c, d = state_space_matrices(fields)
            _refuse_descriptor_form(fields, len(a))
        _refuse_delays_and_other_units(fields)
        labels = _labels(fields, inputs=d.shape[1], outputs=len(d), states=len(a))
        return ct.StateSpace(a, b, c, d, time_base(fields, dt), **labels)


def _chosen_model(variables: Fields, structs: dict[str, Fields], variable: str | None) -> str:
    """Name the one object, struct or top level that holds the model."""
    models = [name for name, x in structs.items() if "@class" in x or set("ABC") <= set(x)]
    models = models or [name for name, fields in structs.items() if set("ABD") & set(fields)]
    foreign = [name for name, value in variables.items() if _says(value, OBJECT)]
    if damaged := [name for name, value in variables.items() if _says(value, UNREADABLE)]:
        message = f"{listing(damaged)} in the file is {UNREADABLE.decode()}."
        if not models or (variable and variable not in structs):
            raise FileError(f"{message} Save the model on its own.")
        warnings.warn(message, stacklevel=3)
    if variable is not None and variable not in structs:
        if variable in foreign:
            raise _unreadable(variable, variables)
        held = listing(models or foreign or list(variables))
        raise FileError(f"There is no model in {variable!r}. The file holds {held}.", "variable")
    if variable is None and len(models) > 1:
        # Plain matrices come first, as they did before objects and cells could be read.
        plain = [name for name in models if "@class" not in structs[name] and "{" not in name]
        if len(plain) != 1:
            raise FileError(
                f"The file holds several models: {listing(models)}. Set variable to one.",
                "variable",
            )
        variable = plain[0]
        others = listing([name for name in models if name != variable])
        warnings.warn(
            f"The matrices were read, and not {others}. Set variable to one of those, or to "
            f"{variable!r} for the matrices.",
            stacklevel=3,
        )
    chosen = variable if variable is not None else next(iter(models), "")
    fields = structs[chosen]
    missing = [key for key in "ABC" if key not in fields]
    if missing and "@class" not in fields and set("ABCD") & set(fields) != {"D"}:
        if foreign:
            raise _unreadable(foreign[0], variables)
        raise FileError(
            f"{' and '.join(missing)} {'is' if len(missing) == 1 else 'are'} missing: the file "
            f"holds {listing(list(variables)) or 'nothing'}. Save A, B and C together; "
            "C picks the residual from the states."
        )
    prefix = f"{chosen}." if chosen else ""
    if [prefix + name in variables for name in "AdD"] == [True, True, False]:
        raise FileError("Beside A, B and C, d may or may not be the matrix D. Save D as well.")
    return chosen


def _unreadable(name: str, variables: Fields) -> FileError:
    return FileError(
        f"{name} is {variables[name].item().decode()}. Export its matrices: "
        f"[A, B, C, D, Ts] = ssdata({name}); save('model.mat', 'A', 'B', 'C', 'D', 'Ts')"
    )


def _is_in_continuous_object(fields: Fields, structs: dict[str, Fields]) -> bool:
    """Tell whether the file has a continuous ``ss`` object with this A, and no discrete one."""
    twins = [x for x in structs.values() if "@class" in x and "A" in x and "A" in fields]
    times = [x["Ts"] for x in twins if np.array_equal(x["A"], fields["A"])]
    return bool(times) and not np.any(times)


def _by_struct(variables: Fields) -> dict[str, Fields]:
    """Group the variables that may belong to a model, under their usual spellings."""
    structs: dict[str, Fields] = defaultdict(dict)
    for name, value in variables.items():
        struct, _, field = name.rpartition(".")
        key = (
            field
            if field.startswith("@") and isinstance(value, np.ndarray)
            else _KEYS.get(field.lower())
        )
        # A workspace may hold both A and a; the usual spelling is the model's.
        if key and (field == key or key not in structs[struct]):
            structs[struct][key] = value
    return structs


def _says(value: Any, marker: bytes) -> bool:
    return (
        isinstance(value, np.ndarray)
        and value.dtype.kind == "S"
        and value.tobytes().startswith(marker)
    )


def _refuse_descriptor_form(fields: Fields, states: int) -> None:
    try:
        e = np.atleast_2d(real_numbers("E", fields.get("E", [])))
    except FileError:
        e = np.eye(states)  # Some other variable of that name.
    if e.shape == (states, states) and not np.array_equal(e, np.eye(states)):
        raise FileError(
            "E makes this a descriptor model. Save the explicit form, ssdata(ss(sys, 'explicit')) "
            "in MATLAB; or leave E out if it means something else."
        )


def _refuse_delays_and_other_units(fields: Fields) -> None:
    for key in _DELAYS:
        if real_numbers(key, fields.get(key, 0)).any():
            raise FileError(f"{key} is not zero. Save the model after absorbDelay or pade.")
    if (unit := _texts("TimeUnit", fields)) and unit[0].lower() not in _SECONDS:
        raise FileError(f"TimeUnit is {unit[0]!r}. Save chgTimeUnit(sys, 'seconds').")


def _texts(key: str, fields: Fields) -> list[str]:
    value = fields.get(key, [])
    items = value if isinstance(value, list) else np.ravel(np.asarray(value)).tolist()
    if not all(isinstance(item, str) for item in items):
        if key not in _LABELS:  # Those may be counts, or some other variable of the same name.
            warnings.warn(f"{key} is not text, so it is not used.", stacklevel=4)
        return []
    return [unicodedata.normalize("NFC", item).strip() for item in items]


def _labels(fields: Fields, **counts: int) -> dict[str, list[str]]:
    """Collect the signal names. python-control allows no dot in one."""
    labels = {}
    for kind, matlab_key in _LABELS.items():
        key = kind if kind in fields else matlab_key
        names = [name.replace(".", "_") for name in _texts(key, fields)]
        if not any(names):
            continue
        names = [name or f"{kind[:-1]}{index}" for index, name in enumerate(names)]
        if not len(set(names)) == len(names) == counts[kind]:
            raise FileError(
                f"The model has {counts[kind]} {kind}, which need as many different names, "
                f"not {listing(names)}."
            )
        labels[kind] = names
    return labels
