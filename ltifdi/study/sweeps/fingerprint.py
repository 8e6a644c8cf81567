"""A digest of an analysis or a point that is the same in every process.

Pickles will not do: they vary with object identity, and name a function without its code.
"""

import functools
import hashlib
import os
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import control as ct
import numpy as np
import pandas as pd

from ...residuals import Residual

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def fingerprint(value: Any) -> str:
    """Digest `value`, following a user's function into its code and the data that it names."""
    digest = hashlib.sha256()
    # Holding each visited object keeps its id from being used again.
    seen: dict[int, tuple[int, Any]] = {}
    pending = [value]
    while pending:
        item = pending.pop()
        if isinstance(item, np.generic):
            item = item.item()
        if item is None or isinstance(item, str | bytes | int | float | complex):
            digest.update(repr(item).encode() + b"\0")
            continue
        if not isinstance(item, tuple):
            if id(item) in seen:
                digest.update(b"again %d\0" % seen[id(item)][0])
                continue
            seen[id(item)] = len(seen), item
        parts = list(_parts(item))
        digest.update(f"{type(item).__qualname__} {len(parts)}\0".encode())
        pending.extend(parts)
    return digest.hexdigest()[:32]


def _parts(item: Any) -> Iterator[Any]:
    """Yield what defines `item`."""
    if isinstance(item, np.ndarray):
        yield item.shape, item.dtype.str
        yield item.tolist() if item.dtype.hasobject else hashlib.sha256(item.tobytes()).digest()
    elif isinstance(item, pd.DataFrame | pd.Series):
        yield item.to_csv()
    elif isinstance(item, Residual):
        yield item._values  # The rest is derived from these, some of it on first use.
    elif isinstance(item, ct.StateSpace):
        yield item.A, item.B, item.C, item.D, item.dt, item.input_labels, item.output_labels
    elif isinstance(item, Mapping):
        yield from item.items()
    elif isinstance(item, list | tuple):
        yield from item
    elif isinstance(item, set | frozenset):
        yield from sorted(map(fingerprint, item))
    elif isinstance(item, os.PathLike):
        yield os.fspath(item)
    elif isinstance(item, functools.partial):
        yield item.func, item.args, item.keywords
    elif isinstance(item, types.MethodType):
        yield item.__func__, item.__self__
    elif isinstance(item, types.CodeType):
        yield item.co_code, item.co_consts, item.co_names, item.co_varnames
    elif isinstance(item, types.ModuleType):
        yield item.__name__
    elif isinstance(item, types.FunctionType):
        yield from _function_parts(item)
    elif isinstance(item, type):
        yield item.__qualname__
        if not _is_library(item.__module__):
            yield item.__bases__
            for name, member in vars(item).items():
                if callable(member) or not name.startswith(("__", "_abc")):
                    yield name, getattr(member, "fget", getattr(member, "__func__", member))
    else:
        yield from _object_parts(item)


def _function_parts(function: types.FunctionType) -> Iterator[Any]:
    yield function.__qualname__
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:
            yield None  # A variable that is not assigned yet.
    if _is_library(function.__module__):
        return
    yield function.__code__, function.__defaults__, function.__kwdefaults__
    names = sorted(set(_names_used(function.__code__)))
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        yield value
        if isinstance(value, types.ModuleType) and not _is_library(value.__name__):
            yield [vars(value)[name] for name in names if name in vars(value)]


def _names_used(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_used(constant)


def _object_parts(item: Any) -> Iterator[Any]:
    kind = type(item)
    yield kind
    if kind.__module__.partition(".")[0] in ("logging", "_io", "threading", "_thread", "tqdm"):
        return
    state = dict(getattr(item, "__dict__", {}))
    for base in kind.__mro__:
        for name, member in vars(base).items():
            if isinstance(member, types.MemberDescriptorType) and "__slots__" in vars(base):
                state[name] = getattr(item, name, None)
    # Neither a value cached on first use nor a system's serial name changes an answer.
    for name in sorted(state):
        is_cached = isinstance(getattr(kind, name, None), functools.cached_property)
        is_serial = name == "name" and isinstance(item, ct.InputOutputSystem)
        if not (is_cached or is_serial or name == "_random_state"):
            yield name, state[name]
    if not state:
        yield from _hidden_state(item)


def _hidden_state(item: Any) -> Iterator[Any]:
    """Yield what a compiled object, such as a random generator, hands over to be pickled."""
    if " at 0x" not in (text := repr(item)):
        yield text
        return
    try:
        recipe = item.__reduce__()
    except TypeError:
        return  # It cannot be pickled, so only its type is known.
    yield recipe[1:3] if isinstance(recipe, tuple) else recipe


def _is_library(module_name: str | None) -> bool:
    name = module_name or ""
    if name.partition(".")[0] in ("ltifdi", *sys.stdlib_module_names):
        return True
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name != "__main__" and file.startswith(_LIBRARY_FOLDERS)
