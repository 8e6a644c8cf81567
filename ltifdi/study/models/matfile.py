"""A program that turns a MAT-file into a .npz archive on its standard output.

SciPy's MAT reader and the HDF5 library can crash the interpreter on a damaged file, so they run in
a process of their own. To start quickly it imports nothing from ltifdi.

Usage: ``python matfile.py FILE MOST_ENTRIES NAME...``

The archive has one array for each variable or struct field, under its dotted name. Only those
called NAME, in any letter case, hold their values. A value that cannot be given is a byte string
that says what it is.
"""

import io
import math
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

Variables = Iterator[tuple[str, np.ndarray]]

OBJECT = b"a MATLAB object"
_NOT_READ = np.array(b"not read")
_TOO_LARGE = np.array(b"larger than the limit")
_NOT_NUMERIC = np.array(b"not a numeric matrix")
_DEEPEST_STRUCT = 8


@dataclass(frozen=True)
class Wanted:
    """Which variables to read in full."""

    names: frozenset[str]
    most_entries: int

    def refusal(self, name: str, shape: tuple[int, ...]) -> np.ndarray | None:
        if name.rpartition(".")[2].lower() not in self.names:
            return _NOT_READ
        return _TOO_LARGE if math.prod(shape) > self.most_entries else None


def mat_variables(path: str, wanted: Wanted) -> dict[str, np.ndarray]:
    """Read a MAT-file of any version."""
    with open(path, "rb") as file:
        head = file.read(520)
    if b"\x89HDF" in (head[:4], head[512:516]):
        import h5py

        with h5py.File(path, "r") as root:
            return dict(_hdf5_fields(root, "", wanted))

    found = _classic_variables(path, wanted, mat_dtype=False)
    # As stored, true and 1 are the same byte, and dt=true is not one second. SciPy's conversion to
    # MATLAB's types tells them apart, but drops imaginary parts, so only its Booleans are used.
    if any(value.dtype == np.uint8 and value.size == 1 for value in found.values()):
        typed = _classic_variables(path, wanted, mat_dtype=True)
        found |= {name: value for name, value in typed.items() if value.dtype == bool}
    return found


def _classic_variables(path: str, wanted: Wanted, mat_dtype: bool) -> dict[str, np.ndarray]:
    """Read a file of version 4 to 7."""
    from scipy.io import loadmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        contents = loadmat(path, appendmat=False, spmatrix=False, mat_dtype=mat_dtype)
    found: dict[str, np.ndarray] = {}
    for name, value in contents.items():
        if not name.startswith("__"):
            found.update(_classic_value(name, value, wanted))
    return found


def _classic_value(name: str, value: Any, wanted: Wanted) -> Variables:
    """Flatten one variable."""
    from scipy.io.matlab import MatlabObject, MatlabOpaque
    from scipy.sparse import issparse

    if isinstance(value, MatlabObject | MatlabOpaque):
        yield name, np.array(OBJECT)
    elif not issparse(value) and not isinstance(value, np.ndarray):
        yield name, _NOT_NUMERIC
    elif value.dtype.names and name.count(".") < _DEEPEST_STRUCT:
        for index, element in enumerate(value.ravel(order="F"), start=1):
            prefix = name if value.size == 1 else f"{name}({index})"
            for field in value.dtype.names:
                yield from _classic_value(f"{prefix}.{field}", element[field], wanted)
    elif (refusal := wanted.refusal(name, value.shape)) is not None:
        yield name, refusal
    elif issparse(value):
        if value.format == "csc":
            value.check_format(full_check=True)
        yield name, value.toarray()
    elif value.dtype.hasobject:
        cells = [np.asarray(cell) for cell in value.ravel()]
        is_text = all(cell.dtype.kind == "U" for cell in cells)
        yield name, np.array(["".join(c.ravel()) for c in cells]) if is_text else _NOT_NUMERIC
    else:
        yield name, value


def _hdf5_fields(group: Any, prefix: str, wanted: Wanted) -> Variables:
    """Flatten a struct, or the top level, of a version 7.3 file."""
    import h5py

    for field in group:
        # Links could lead to other files; names with # hold MATLAB's own tables.
        if field.startswith("#") or not isinstance(group.get(field, getlink=True), h5py.HardLink):
            continue
        name, node = prefix + field, group[field]
        if "MATLAB_object_decode" in node.attrs:
            yield name, np.array(OBJECT)
        elif "MATLAB_sparse" in node.attrs:
            yield name, _hdf5_sparse(name, node, wanted)
        elif isinstance(node, h5py.Dataset):
            yield name, _hdf5_array(name, node, wanted)
        elif name.count(".") < _DEEPEST_STRUCT:
            yield from _hdf5_fields(node, f"{name}.", wanted)


def _hdf5_array(name: str, node: Any, wanted: Wanted) -> np.ndarray:
    if (refusal := wanted.refusal(name, node.shape)) is not None:
        return refusal
    if node.external or node.is_virtual:
        return np.array(b"stored in another file")
    kind = node.attrs.get("MATLAB_class")
    if kind is None:
        return np.array(b"an HDF5 array that MATLAB did not write, so its row order is unknown")
    if node.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    if kind == b"cell":
        cells = [node.file[reference] for reference in node[()].ravel()]
        is_text = all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells)
        return np.array([_hdf5_text(cell) for cell in cells]) if is_text else _NOT_NUMERIC
    if kind == b"char":
        return np.array([_hdf5_text(node)])
    # MATLAB writes by columns and HDF5 reads by rows.
    values = _hdf5_numbers(node).T
    return values.astype(bool) if kind == b"logical" and values.dtype == np.uint8 else values


def _hdf5_sparse(name: str, node: Any, wanted: Wanted) -> np.ndarray:
    from scipy.sparse import csc_array

    shape = (int(node.attrs["MATLAB_sparse"]), node["jc"].size - 1)
    if (refusal := wanted.refusal(name, shape)) is not None:
        return refusal
    if "data" not in node:
        return np.zeros(shape)
    rows, starts = (node[key][()].astype(np.int64) for key in ("ir", "jc"))
    matrix = csc_array((_hdf5_numbers(node["data"]), rows, starts), shape=shape)
    matrix.check_format(full_check=True)
    return matrix.toarray()


def _hdf5_numbers(node: Any) -> np.ndarray:
    values = np.asarray(node[()])
    if values.dtype.names == ("real", "imag"):
        return values["real"] + 1j * values["imag"]
    return values if values.dtype.kind in "biuf" else _NOT_NUMERIC


def _hdf5_text(node: Any) -> str:
    if node.attrs.get("MATLAB_empty"):
        return ""
    return node[()].astype("<u2").tobytes().decode("utf-16-le", errors="replace")


if __name__ == "__main__":
    request = Wanted(frozenset(sys.argv[3:]), int(sys.argv[2]))
    archive = io.BytesIO()
    # The slash keeps a variable's name apart from the arguments of savez.
    arrays: dict[str, Any] = {f"/{k}": v for k, v in mat_variables(sys.argv[1], request).items()}
    np.savez(archive, **arrays)
    sys.stdout.buffer.write(archive.getvalue())
