"""The files that a study names, with the hash of the bytes that were read."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import control as ct

from ...faulttree import FaultTree
from ...faulttree.openpsa import included_files
from ...residuals.fitting import FitResult, Log, fit_residual
from ..files import FileError, read_hashed
from ..logs import read_log
from ..models import read_model
from ..spec.residuals import FitResidual, LogTable

T = TypeVar("T")


class Inputs:
    """Reads files from `folder`. A copy sent to a worker brings all that it has read and fitted."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._hashes: dict[str, str] = {}
        self._models: dict[tuple[Any, ...], dict[str, Any]] = {}
        self._logs: dict[str, Any] = {}
        self._fits: dict[str, FitResult] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_folder": self._folder.absolute()}

    def hashes(self) -> dict[str, str]:
        """Return the SHA-256 of each file read so far, by the name that the study gives it."""
        return dict(self._hashes)

    def tree(self, files: Sequence[str], **options: Any) -> FaultTree:
        """Return the tree in Open-PSA files; the options are those of `FaultTree.from_openpsa`."""
        return self._read(
            lambda *paths: FaultTree.from_openpsa(*paths, **options), files, trees=True
        )

    def model(self, file: str, variable: str | None, dt: float | None) -> ct.StateSpace:
        """Return the model in a file; the arguments are those of `read_model`."""
        if (file, variable, dt) not in self._models:
            sys = self._read(lambda path: read_model(path, variable=variable, dt=dt), [file])
            # Plain arrays, because a StateSpace cannot be pickled.
            self._models[file, variable, dt] = {
                "arguments": (sys.A, sys.B, sys.C, sys.D, sys.dt),
                "inputs": sys.input_labels,
                "outputs": sys.output_labels,
            }
        labels = dict(self._models[file, variable, dt])
        return ct.StateSpace(*labels.pop("arguments"), **labels)

    def log(self, table: LogTable) -> Log:
        """Return the signal that `table` describes."""
        if (key := repr(table)) not in self._logs:
            options = table.model_dump(exclude={"file"})
            self._logs[key] = self._read(lambda path: read_log(path, **options), [table.file])
        return self._logs[key]

    def fit(self, table: FitResidual, logs: list[Log]) -> FitResult:
        """Return the model that `table` asks for, fitted to `logs`, with its check."""
        if (key := repr(table)) not in self._fits:
            options = table.given("max_order", "criterion", "tails", "law")
            order = None if table.order is None else (table.order[0], table.order[1])
            self._fits[key] = fit_residual(logs, order=order, **options)
        return self._fits[key]

    def _read(self, reader: Callable[..., T], files: Sequence[str], *, trees: bool = False) -> T:
        """Call `reader` on the paths of `files`, which must not have changed during the run."""
        paths = [self._path(file) for file in files]

        def involved() -> dict[str, Path]:
            named = {}
            for file, path in zip(files, paths, strict=True):
                named[file] = path
                for included in included_files(path) if trees else ():
                    named[(Path(file).parent / included).as_posix()] = path.parent / included
            return named

        contents, hashes = read_hashed(lambda: reader(*paths), involved)
        for name, digest in hashes.items():
            if self._hashes.setdefault(name, digest) != digest:
                raise FileError(f"{name} has changed since this run first read it. Run it again.")
        return contents

    def _path(self, file: str) -> Path:
        """Locate a file. A study written on Windows may name it with backslashes."""
        path = self._folder / file
        if "\\" in file and not path.exists():
            path = self._folder / file.replace("\\", "/")
        return path


def arma_arguments(fit: FitResult) -> dict[str, Any]:
    """Return what `arma` needs to build a fitted residual again, at a noise scale of 1."""
    scalars = {"noise_std": fit.noise_std, "bias": fit.bias, "dt": fit.residual.dt}
    return {"ar": list(fit.ar), "ma": list(fit.ma), **scalars}
