"""The files that a study names: each is read once, and its hash recorded."""

import hashlib
from pathlib import Path
from typing import Any

import control as ct

from ...faulttree.openpsa import included_files
from ...residuals.fitting import FitResult, fit_residual
from ..logs import read_log
from ..models import read_model
from ..spec.residuals import FitResidual, LogTable


class Inputs:
    """Reads files from `folder`. A copy sent to a worker brings its models and fits along."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._named: dict[str, Path] = {}
        self._trees: set[str] = set()
        self._hashes: dict[str, str] = {}
        self._models: dict[tuple[Any, ...], dict[str, Any]] = {}
        self._coefficients: dict[str, dict[str, Any]] = {}
        self._logs: dict[str, Any] = {}
        self._fits: dict[str, FitResult] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_folder": self._folder.absolute(), "_logs": {}, "_fits": {}}

    def path(self, file: str) -> Path:
        """Locate a file. A study written on Windows may name it with backslashes."""
        path = self._folder / file
        if "\\" in file and not path.exists():
            path = self._folder / file.replace("\\", "/")
        self._named[file] = path
        return path

    def tree_path(self, file: str) -> Path:
        """Locate an Open-PSA file, which may include others."""
        self._trees.add(file)
        return self.path(file)

    def hashes(self) -> dict[str, str]:
        """Return the SHA-256 of each file read so far, by the name that the study gives it."""
        for file, path in self._named.items():
            if file not in self._hashes:
                self._hashes[file] = _sha256(path)
                for included in included_files(path) if file in self._trees else ():
                    name = (Path(file).parent / included).as_posix()
                    self._hashes[name] = _sha256(path.parent / included)
        return dict(self._hashes)

    def model(self, file: str, variable: str | None, dt: float | None) -> ct.StateSpace:
        """Return the model in a file; the arguments are those of `read_model`."""
        if (file, variable, dt) not in self._models:
            sys = read_model(self.path(file), variable=variable, dt=dt)
            # Plain arrays, because a StateSpace cannot be pickled.
            self._models[file, variable, dt] = {
                "arguments": (sys.A, sys.B, sys.C, sys.D, sys.dt),
                "inputs": sys.input_labels,
                "outputs": sys.output_labels,
            }
        labels = dict(self._models[file, variable, dt])
        return ct.StateSpace(*labels.pop("arguments"), **labels)

    def log(self, table: LogTable) -> Any:
        """Return the signal that `table` describes."""
        if (key := repr(table)) not in self._logs:
            options = table.model_dump(exclude={"file"})
            self._logs[key] = read_log(self.path(table.file), **options)
        return self._logs[key]

    def fit(self, table: FitResidual, log: LogTable) -> FitResult:
        """Return the model fitted to `log`, with its check."""
        if (key := repr(table)) not in self._fits:
            order = None if table.order is None else (table.order[0], table.order[1])
            self._fits[key] = fit_residual(
                self.log(log), order=order, max_order=table.max_order, criterion=table.criterion
            )
        return self._fits[key]

    def coefficients(self, table: FitResidual, log: LogTable) -> dict[str, Any]:
        """Return the fitted model as arguments of `arma`."""
        if (key := repr(table)) not in self._coefficients:
            self._coefficients[key] = arma_arguments(self.fit(table, log))
        return self._coefficients[key]


def arma_arguments(fit: FitResult) -> dict[str, Any]:
    """Return what `arma` needs to build a fitted residual again."""
    scalars = {"noise_std": fit.noise_std, "bias": fit.bias, "dt": fit.residual.dt}
    return {"ar": list(fit.ar), "ma": list(fit.ma), **scalars}


def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
