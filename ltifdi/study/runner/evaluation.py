"""Running every analysis that a study asks for."""

import platform
import warnings
from collections.abc import Callable
from importlib import metadata
from typing import TypeVar

from ... import __version__
from ..._work import current_call
from ..spec import Study
from ..sweeps import SweepResult
from .design import Design, blaming
from .journal import Journal
from .results import Provenance, StudyResult, SweepRecord
from .summaries import architecture_result, monitor_result, residual_result, tree_result
from .sweeps import Workforce, point_warnings, run_sweep, sweep_record
from .verdicts import overall, requirement_result

T = TypeVar("T")

_ANALYSED = ("logs", "residuals", "monitors", "architectures", "trees", "sweeps", "requirements")
_LIBRARIES = ("control", "numpy", "scipy", "slycot", "numba", "oxidd", "pandas")


def count_steps(study: Study) -> int:
    """Return how many steps `evaluate` takes."""
    return sum(len(getattr(study, section)) for section in _ANALYSED)


def evaluate(
    design: Design, journal: Journal, workforce: Workforce, *, file: str, sha256: str
) -> tuple[StudyResult, dict[str, SweepResult]]:
    """Return the results of the study in `file`, and its sweeps as they can be plotted."""
    study, swept = design.study, {}

    def each(section: str, analyse: Callable[[Design, str], T]) -> dict[str, T]:
        results = {}
        for name in getattr(study, section):
            with journal.step(section, name), blaming(section, name):
                results[name] = analyse(design, name)
        return results

    def sweep_result(design: Design, name: str) -> SweepRecord:
        subject = study.sweeps[name].subject
        tables = (
            key for key in study.behind(*subject.table) if key[0] not in ("logs", "residuals")
        )
        seconds = sum(journal.seconds.get(key, 0.0) for key in tables)
        swept[name] = run_sweep(design, name, workforce, seconds, journal.progress)
        record = sweep_record(swept[name], subject)
        for line in point_warnings(record):
            warnings.warn(line, stacklevel=2)
        return record

    _build_small_parts(design, journal)
    each("logs", Design.log)
    residuals = each("residuals", residual_result)
    monitors = each("monitors", monitor_result)
    architectures = each("architectures", architecture_result)
    trees = each("trees", tree_result)
    provenance = Provenance(
        file, sha256, design.inputs.hashes(), _versions(), current_call().effort
    )
    sweeps = each("sweeps", sweep_result)
    requirements = each(
        "requirements", lambda _, name: requirement_result(study.requirements[name], design, sweeps)
    )
    result = StudyResult(
        title=study.title,
        verdict=overall(row.verdict for row in requirements.values()),
        provenance=provenance,
        study=study.to_dict(),
        requirements=requirements,
        warnings=list(journal.warnings),
        residuals=residuals,
        monitors=monitors,
        architectures=architectures,
        trees=trees,
        sweeps=sweeps,
    )
    return result, swept


def _build_small_parts(design: Design, journal: Journal) -> None:
    """Find the mistakes that are cheap to find before any long analysis."""
    builders = {
        "trims": design.trim,
        "plants": design.system,
        "rules": design.rule,
        "faults": design.fault,
        "lifetimes": design.lifetime,
    }
    for section, build in builders.items():
        for name in getattr(design.study, section):
            with journal.noting(section, name):
                build(name)


def _versions() -> dict[str, str]:
    versions = {"ltifdi": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            versions[library] = "not installed"
    return versions | {"platform": f"{platform.system()} {platform.machine()}"}
