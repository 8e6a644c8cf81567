"""From the variables of a file to a StateSpace."""

import math
import os
import unicodedata
from collections import defaultdict
from typing import Any

import control as ct
import numpy as np

from ..._checks import real_number
from ..files import FileError, reading
from ..wording import listing
from .formats import read_variables
from .matfile import OBJECT
from .matrices import real_numbers, state_space_matrices

_MOST_BYTES = 2 * 10**9
_SAMPLE_TIMES = ("Ts", "dt")
_DELAYS = ("InputDelay", "OutputDelay", "InternalDelay")
_LABELS = {"inputs": "InputName", "outputs": "OutputName", "states": "StateName"}
_KEYS = {
    key.lower(): key
    for key in (*"ABCDE", *_SAMPLE_TIMES, *_DELAYS, *_LABELS, *_LABELS.values(), "TimeUnit")
}
_HOW_TO_EXPORT = (
    "The file holds a MATLAB object, such as an ss model, which only MATLAB can open. Export its "
    "matrices: [A, B, C, D, Ts] = ssdata(sys); save('model.mat', 'A', 'B', 'C', 'D', 'Ts')"
)

Fields = dict[str, Any]


def read_model(
    path: str | os.PathLike[str], *, variable: str | None = None, dt: float | None = None
) -> ct.StateSpace:
    """Read a state-space model from a .mat, .npz or JSON file.

    The file holds ``A``, ``B``, ``C`` and optionally ``D`` and a sample time ``Ts`` or ``dt``,
    at its top level or inside a struct. Nothing in the file is run.

    Parameters
    ----------
    path : str or path
        The file. MAT-files of versions 4 to 7.3 are read.
    variable : str, optional
        The struct that holds the model, such as ``"design.filter"``, if there are several.
        ``""`` is the top level.
    dt : float, optional
        The sample time of the matrices in seconds, or 0 for continuous time, if the file does
        not say. It must agree with the file if that does.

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
        fields = _model_fields(read_variables(file, frozenset(_KEYS)), variable)
        a, b, c, d = state_space_matrices(fields)
        _refuse_other_forms(fields, len(a))
        labels = _labels(fields, inputs=d.shape[1], outputs=len(d), states=len(a))
        return ct.StateSpace(a, b, c, d, _time_base(fields, dt), **labels)


def _model_fields(variables: Fields, variable: str | None) -> Fields:
    """Find the one struct, or the top level, that holds a model."""
    structs = _by_struct(variables)
    models = [name for name, fields in structs.items() if set("ABC") <= set(fields)]
    models = models or [name for name, fields in structs.items() if set("ABD") & set(fields)]
    objects = [name for name, value in variables.items() if _is_object(value)]
    if variable is not None and variable not in structs:
        if variable in objects or (objects and not models):
            raise FileError(_HOW_TO_EXPORT)
        raise FileError(
            f"There is no model in {variable!r}. The file holds {listing(list(variables))}.",
            "variable",
        )
    if variable is None and len(models) > 1:
        raise FileError(
            f"The file holds several models: {listing(models)}. Set variable to one.", "variable"
        )
    chosen = variable if variable is not None else next(iter(models), "")
    fields = structs[chosen]
    missing = [key for key in "ABC" if key not in fields]
    if missing and set("ABCD") & set(fields) != {"D"}:
        if objects:
            raise FileError(_HOW_TO_EXPORT)
        raise FileError(
            f"{' and '.join(missing)} {'is' if len(missing) == 1 else 'are'} missing: the file "
            f"holds {listing(list(variables)) or 'nothing'}. Save A, B and C together; "
            "C picks the residual from the states."
        )
    prefix = f"{chosen}." if chosen else ""
    if [prefix + name in variables for name in "AdD"] == [True, True, False]:
        raise FileError("Beside A, B and C, d may or may not be the matrix D. Save D as well.")
    return fields


def _by_struct(variables: Fields) -> dict[str, Fields]:
    """Group the variables that may belong to a model, under their usual spellings."""
    structs: dict[str, Fields] = defaultdict(dict)
    for name, value in variables.items():
        struct, _, field = name.rpartition(".")
        key = _KEYS.get(field.lower())
        # A workspace may hold both A and a; the usual spelling is the model's.
        if key and (field == key or key not in structs[struct]):
            structs[struct][key] = value
    return structs


def _is_object(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.shape == () and value.item() == OBJECT


def _refuse_other_forms(fields: Fields, states: int) -> None:
    """Refuse what would change the model's meaning if it were passed over."""
    try:
        e = np.atleast_2d(real_numbers("E", fields.get("E", [])))
    except FileError:
        e = np.eye(states)  # Some other variable of that name.
    if e.shape == (states, states) and not np.array_equal(e, np.eye(states)):
        raise FileError(
            "E makes this a descriptor model. Save the explicit form, ssdata(ss(sys, 'explicit')) "
            "in MATLAB; or leave E out if it means something else."
        )
    for key in _DELAYS:
        if real_numbers(key, fields.get(key, 0)).any():
            raise FileError(f"{key} is not zero. Save the model after absorbDelay or pade.")
    if (unit := _texts(fields.get("TimeUnit"))) and unit != ["seconds"]:
        raise FileError(f"TimeUnit is {unit[0]!r}. Save chgTimeUnit(sys, 'seconds').")


def _time_base(fields: Fields, dt: float | None) -> float | bool | None:
    stated = {_sample_time(key, fields[key]) for key in _SAMPLE_TIMES if key in fields} - {None}
    if len(stated) > 1 and dt not in stated:
        raise FileError("Ts and dt differ. Set dt to the one that belongs to the model.", "dt")
    if len(stated) != 1:
        return dt
    seconds = stated.pop()
    assert seconds is not None
    if dt is None:
        return True if seconds == -1 else seconds
    if not (dt > 0 if seconds == -1 else math.isclose(dt, seconds, rel_tol=1e-6)):
        raise FileError(f"The file's sample time is {seconds:g}, but dt is {dt:g}.", "dt")
    return dt


def _sample_time(key: str, value: Any) -> float | None:
    """Return seconds, 0 for continuous time, -1 for an unknown period, or None if empty."""
    seconds = real_numbers(key, value)
    if seconds.size == 0:
        return None
    if seconds.size > 1 or (seconds.item() < 0 and seconds.item() != -1):
        raise FileError(f"{key} must be one sample time in seconds, or 0 for continuous time.")
    # python-control writes dt=True where MATLAB writes Ts=-1; it must not become one second.
    return -1 if np.asarray(value).item() is True else seconds.item()


def _texts(value: Any) -> list[str]:
    items = value if isinstance(value, list) else np.ravel(np.asarray(value)).tolist()
    if not all(isinstance(item, str) for item in items):
        return []
    return [unicodedata.normalize("NFC", item).strip() for item in items]


def _labels(fields: Fields, **counts: int) -> dict[str, list[str]]:
    """Collect the signal names. python-control allows no dot in one."""
    labels = {}
    for kind, matlab_key in _LABELS.items():
        names = [
            name.replace(".", "_") for name in _texts(fields.get(kind, fields.get(matlab_key)))
        ]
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
