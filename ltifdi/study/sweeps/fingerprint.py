"""A digest of a point's data that is the same in every process.

Checkpoints name their points by it, so it must never change. Pickles will not do: they vary with
object identity. Of a function, or an object that is not plain data, only the type is digested.
"""

import dataclasses
import hashlib
import os
from collections.abc import Iterator, Mapping
from typing import Any

import control as ct
import numpy as np
import pandas as pd

from ...residuals import Residual

SCALARS = (type(None), str, bytes, int, float, complex)


def fingerprint(value: Any, opaque: dict[int, Any] | None = None) -> str:
    """Digest `value`. The objects that the digest cannot see into are entered in `opaque`."""
    digest = hashlib.sha256()
    # Holding each visited object keeps its id from being used again.
    seen: dict[int, tuple[int, Any]] = {}
    pending = [value]
    while pending:
        item = pending.pop()
        if isinstance(item, np.generic):
            item = item.item()
        if isinstance(item, SCALARS):
            digest.update(repr(item).encode() + b"\0")
            continue
        if not isinstance(item, tuple):
            if id(item) in seen:
                digest.update(b"again %d\0" % seen[id(item)][0])
                continue
            seen[id(item)] = len(seen), item
        parts = list(_parts(item, {} if opaque is None else opaque))
        digest.update(f"{type(item).__qualname__} {len(parts)}\0".encode())
        pending.extend(parts)
    return digest.hexdigest()[:32]


def _parts(item: Any, opaque: dict[int, Any]) -> Iterator[Any]:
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
    elif isinstance(item, ct.TransferFunction):
        yield item.num_list, item.den_list, item.dt, item.input_labels, item.output_labels
    elif isinstance(item, Mapping):
        yield from item.items()
    elif isinstance(item, list | tuple):
        yield from item
    elif isinstance(item, set | frozenset):
        yield from sorted(fingerprint(member, opaque) for member in item)
    elif isinstance(item, os.PathLike):
        yield os.fspath(item)
    elif isinstance(item, type):
        yield item.__qualname__
    elif dataclasses.is_dataclass(item):
        yield type(item)
        for name in sorted(field.name for field in dataclasses.fields(item)):
            # A field that is left to its class does not count, so that a class can gain one.
            if name in getattr(item, "__dict__", [name]):
                yield name, getattr(item, name)
    else:
        opaque[id(item)] = item
