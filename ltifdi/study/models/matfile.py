"""A program that turns a MAT-file into a .npz archive; see `study.child`.

Usage: ``python matfile.py FILE MOST_ENTRIES NAME...``

The archive has one array for each variable or struct field, under its dotted name. Only those
called NAME, in any letter case, hold their values. A value that cannot be given is a byte string
that says what it is. An ``ss``, ``tf`` or ``zpk`` object is spread out like a struct of its
properties, with its class as ``@class``. To start quickly the program imports nothing from ltifdi.
"""

import io
import math
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

Variables = Iterator[tuple[str, np.ndarray]]

OBJECT = b"a MATLAB object"
UNREADABLE = b"damaged, or of a kind that cannot be read"
_NOT_READ = np.array(b"not read")
_TOO_LARGE = np.array(b"larger than the limit")
_NOT_NUMERIC = np.array(b"not a numeric matrix")
_DEEPEST_STRUCT = 8
_MODEL_CLASSES = ("ss", "tf", "zpk")


@dataclass(frozen=True)
class Wanted:
    """Which variables to give in full."""

    names: frozenset[str]
    most_entries: int

    def refusal(self, name: str, shape: tuple[int, ...]) -> np.ndarray | None:
        if name.rpartition(".")[2].lower() not in self.names:
            return _NOT_READ
        return _TOO_LARGE if math.prod(shape) > self.most_entries else None


def mat_variables(path: str, wanted: Wanted) -> dict[str, np.ndarray]:
    """Read a MAT-file of any version."""
    from matio import whosmat

    _refuse_links(path)
    # A workspace may hold long records, and objects that mat-io cannot build. Leave those alone.
    found, needed = {}, []
    for name, (shape, kind) in whosmat(path).items():
        refusal = wanted.refusal(name, shape)
        if kind in ("struct", "cell", "object", *_MODEL_CLASSES) or refusal is None:
            needed.append(name)
        else:
            is_numeric = any(word in kind for word in ("double", "single", "int", "sparse"))
            is_plain = is_numeric or kind in ("char", "logical", "string")
            found[name] = refusal if is_plain else _object(kind)
    for name, value in _loaded(path, needed, wanted).items():
        found.update(
            [(name, np.array(UNREADABLE))] if value is None else _flattened(name, value, wanted)
        )
    return found


def _loaded(path: str, names: list[str], wanted: Wanted) -> dict[str, Any]:
    """Load variables together, or else one by one. One that may be no model's can be None."""
    from matio import load_from_mat

    try:
        contents = load_from_mat(path, variable_names=list(names), spmatrix=False) if names else {}
        for name in names:
            if isinstance(contents[name], str):  # So mat-io reports some that it cannot read.
                raise ValueError(f"{name}: {contents[name]}")
    except Exception:
        if len(names) > 1:
            return {name: _loaded(path, [name], wanted)[name] for name in names}
        if names[0].lower() in wanted.names:
            raise
        return {names[0]: None}
    return {name: contents[name] for name in names}


def _refuse_links(path: str) -> None:
    """Refuse a version 7.3 file that would draw on other files, which MATLAB never writes."""
    import h5py

    def is_outside(name: str, link: Any) -> bool | None:
        node = root[name] if isinstance(link, h5py.HardLink) else None
        is_elsewhere = isinstance(node, h5py.Dataset) and (node.external or node.is_virtual)
        return True if node is None or is_elsewhere else None  # None continues the walk.

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as root:
            if root.visititems_links(is_outside):
                raise ValueError("it has links, or data that are stored in another file")


def _object(kind: str) -> np.ndarray:
    return np.array(OBJECT + f" of class {kind}".encode(errors="replace"))


def _flattened(name: str, value: Any, wanted: Wanted) -> Variables:
    from scipy.sparse import issparse

    may_descend = name.count(".") + name.count("{") < _DEEPEST_STRUCT
    if kind := getattr(value, "classname", None):
        try:
            yield from list(_model_fields(name, value, wanted))
        except (AttributeError, KeyError, IndexError, TypeError, ValueError):
            yield name, _object(f"{kind}, in an unknown layout" if kind in _MODEL_CLASSES else kind)
    elif not issparse(value) and not isinstance(value, np.ndarray):
        is_empty = type(value).__name__ == "MatlabCanonicalEmpty"
        yield name, np.zeros((0, 0)) if is_empty else _NOT_NUMERIC
    elif value.dtype.names and may_descend:
        for prefix, element in _numbered(name, value):
            for field in value.dtype.names:
                yield from _flattened(f"{prefix}.{field}", element[field], wanted)
    elif (refusal := wanted.refusal(name, value.shape)) is not None:
        yield name, refusal
        if value.dtype == object and may_descend:
            for index, cell in enumerate(value.ravel(order="F"), start=1):
                if hasattr(cell, "classname") or getattr(cell, "dtype", np.dtype(float)).names:
                    yield from _flattened(f"{name}{{{index}}}", cell, wanted)
    elif issparse(value):
        if value.format == "csc":
            value.check_format(full_check=True)
        yield name, value.toarray()
    elif value.dtype.kind in "biufc":
        yield name, np.asarray(value)
    else:
        texts = _texts(value)
        yield name, _NOT_NUMERIC if texts is None else np.array(texts, dtype=str)


def _numbered(name: str, array: np.ndarray) -> Iterator[tuple[str, Any]]:
    for index, element in enumerate(array.ravel(order="F"), start=1):
        yield name if array.size == 1 else f"{name}({index})", element


def _texts(value: Any) -> list[str] | None:
    """Return the rows of a char matrix, the strings of an array or the texts in a cell array."""
    if not getattr(value, "size", 0):
        return []
    items = value.ravel(order="F").tolist()
    if value.dtype.kind in "UT":
        return [item if isinstance(item, str) else "" for item in items]
    cells = [_texts(item) for item in items] if value.dtype == object else [None]
    return None if None in cells else ["".join(cell or []) for cell in cells]


def _model_fields(name: str, model: Any, wanted: Wanted) -> Variables:
    """Spread out an object of the Control System Toolbox, or an array of them."""
    if model.classname not in _MODEL_CLASSES:
        raise TypeError(model.classname)
    shared = model.properties
    for prefix, element in _numbered(name, np.asarray(shared["Data_"], dtype=object)):
        data = element.properties
        delays = data["Delay"]
        fields = {f"{key}Delay": delays[key].item() for key in delays.dtype.names}
        fields |= {"Ts": data["Ts"], "TimeUnit": shared.get("TimeUnit_", np.zeros(0))}
        if model.classname == "ss":
            fields |= {key.upper(): data[key] for key in "abcde"}
        for key, value in fields.items():
            yield from _flattened(f"{prefix}.{key}", value, wanted)
        for key, holder in (("InputName_", shared), ("OutputName_", shared), ("StateName", data)):
            yield f"{prefix}.{key.rstrip('_')}", _distinct(_texts(holder.get(key)))
        if getattr(data.get("Offsets"), "size", 0):
            raise ValueError("offsets")
        yield f"{prefix}.@class", np.array(model.classname)
        if model.classname == "tf":
            ascending = "^-1" in "".join(_texts(shared.get("Variable_")) or [])
            both = _stacked(np.stack([data["num"], data["den"]]), 0, at_end=ascending)
            yield from zip((f"{prefix}.@num", f"{prefix}.@den"), both, strict=True)
        elif model.classname == "zpk":
            yield f"{prefix}.@gain", np.asarray(data["k"])
            yield f"{prefix}.@zeros", _stacked(data["z"], np.nan, at_end=True)
            yield f"{prefix}.@poles", _stacked(data["p"], np.nan, at_end=True)


def _stacked(cells: np.ndarray, filler: float, at_end: bool) -> np.ndarray:
    """Turn a cell array of vectors into an array with one more axis, padding the short ones."""
    vectors = [cell.ravel() if getattr(cell, "size", 0) else np.zeros(0) for cell in cells.flat]
    length = max(map(len, vectors))
    padded = np.full((len(vectors), length), filler, dtype=complex)
    for row, vector in zip(padded, vectors, strict=True):
        row[slice(len(vector)) if at_end else slice(length - len(vector), None)] = vector
    return padded.reshape(*cells.shape, length)


def _distinct(names: list[str] | None) -> np.ndarray:
    """Number the names that repeat, which MATLAB allows and python-control does not."""
    if names is None:
        return _NOT_NUMERIC
    counts = Counter(filter(None, names))
    return np.array([f"{x}_{i}" if counts[x] > 1 else x for i, x in enumerate(names, 1)], dtype=str)


def archive(path: str, most_entries: str, *names: str) -> dict[str, np.ndarray]:
    """Return the arrays that the program writes."""
    return mat_variables(path, Wanted(frozenset(names), int(most_entries)))


if __name__ == "__main__":
    packed = io.BytesIO()
    members: dict[str, Any] = {f"/{key}": value for key, value in archive(*sys.argv[1:]).items()}
    np.savez(packed, **members)
    sys.stdout.buffer.write(packed.getvalue())
