"""Reading one signal of a long log, against pandas.read_csv on the same file."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import ltifdi as fdi

from .harness import Row, measure


def cases(count):
    """Yield a name, the log, how it is written, and how pandas is told to read it."""
    noise = np.random.default_rng(0).standard_normal((count, 3))
    log = pd.DataFrame({"time": np.arange(count) / 100, "residual": noise[:, 0]})
    yield "all digits", log, {}, {}
    yield "four decimals", log, {"float_format": "%.4f"}, {}
    european = {"sep": ";", "decimal": ","}
    yield (
        "four columns, decimal comma",
        log.assign(p=noise[:, 1], q=noise[:, 2]),
        european,
        european,
    )
    stamps = pd.date_range("2024-03-05", periods=count, freq="10ms")
    yield "ISO dates", log.assign(time=stamps), {}, {"parse_dates": ["time"]}


def rows(counts=(360_000, 3_600_000)):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for count in counts:
            for name, log, written, told in cases(count):
                log.to_csv(path, index=False, **written)
                ours = measure(partial(fdi.read_log, path))
                peer = measure(partial(pd.read_csv, path, **told), memory=False)
                assert np.allclose(ours.value.values, peer.value["residual"], rtol=1e-12, atol=0)
                yield Row(f"{count:,} rows, {name}", ours, "pandas.read_csv", peer.seconds)
