"""From a study file to its results and its report."""

import os
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._work import may_sample
from .files import FileError, read_hashed, write_atomically
from .report import draw_figures, render_report
from .runner import Design, StudyResult, Workforce, evaluate
from .runner.evaluation import count_steps
from .runner.inputs import Inputs
from .runner.journal import Journal
from .runner.store import RESULTS_FILE, from_document, json_text, to_document
from .runner.sweeps import checkpoint_of
from .spec import StudyError, read_study
from .sweeps import check_placement

REPORT_FILE = "report.html"


@may_sample
def run_study(
    path: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    resume: bool = True,
    figures: bool = True,
    effort: float = 1.0,
    progress: bool = True,
) -> StudyResult:
    """Run a study file, as ``ltifdi run`` does.

    Parameters
    ----------
    path : str or path
        The study. The files that it names are looked for from its folder.
    out : str or path, optional
        The folder for ``report.html``, ``results.json`` and the checkpoints of unfinished sweeps.
        Without it nothing is written.
    workers, executor, scheduler : optional
        Where sweeps run, as for `sweep`.
    resume : bool, optional
        Whether to keep the points that an interrupted run into `out` had finished.
    figures : bool, optional
        Whether the report has figures.
    effort : float, optional
        Multiplies the work limit of every estimate.
    progress : bool, optional
        Whether long work in a terminal shows a bar.

    Returns
    -------
    StudyResult

    Raises
    ------
    ValueError
        Naming the key of each mistake. Earlier results in `out` are left as they are.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import ltifdi as fdi
    >>> study = '''
    ... format_version = 2
    ... residuals.gyro = { kind = "arma", ar = [0.99], noise_std = 1.0, dt = 0.01 }
    ... monitors.gyro = { residual = "gyro", rule = 48.25 }
    ... requirements.nuisance = { false_alarm = "gyro", at_most = 1e-6 }
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "study.toml")
    ...     _ = file.write_text(study)
    ...     result = fdi.run_study(file, out=folder, figures=False)
    ...     stored = fdi.read_results(folder)
    >>> result.verdict, stored == result
    ('met', True)
    >>> print(f"{result.monitors['gyro'].false_alarm.probability:.2e}")
    9.65e-07
    """
    check_placement(executor, scheduler, workers)
    file = Path(path)
    study, hashes = read_hashed(lambda: read_study(file), lambda: {file.name: file})
    design, digest = Design(study, Inputs(file.parent)), hashes[file.name]
    if not study.sweeps and (executor is not None or scheduler is not None):
        warnings.warn("The study has no sweeps, so all of it runs in this process.", stacklevel=3)
    folder = None if out is None else _writable_folder(Path(out))
    workforce = Workforce(workers, executor, scheduler, folder, resume)

    with Journal(count_steps(design.study) + 1, progress) as journal:
        try:
            result, swept = evaluate(design, journal, workforce, file=file.name, sha256=digest)
        except StudyError as error:
            raise StudyError(error.mistakes, str(path)) from error.__cause__
        with journal.step("figures"):
            wanted = figures and folder is not None
            drawn = draw_figures(design, result, swept, journal) if wanted else {}

    # Read back, so that the result is exactly what opening the file will give.
    document = to_document(replace(result, warnings=list(journal.warnings)))
    result = from_document(document)
    if folder is not None:
        texts = {RESULTS_FILE: json_text(document), REPORT_FILE: render_report(result, drawn)}
        write_atomically(
            {folder / name: text.encode(errors="replace") for name, text in texts.items()}
        )
        for name in swept:
            checkpoint_of(design, name, folder).unlink(missing_ok=True)
    for entry, category in journal.warnings.items():
        warnings.warn(f"{entry.key}: {entry.message}", category, stacklevel=3)
    return result


def _writable_folder(folder: Path) -> Path:
    """Find out now, and not after a long run, that its results cannot be kept."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise FileError(f"{folder}: Results cannot go there ({error.strerror}).", "out") from None
    for name in (RESULTS_FILE, REPORT_FILE):
        if (folder / name).is_dir():
            raise FileError(f"{folder / name} is a folder. Move it, or choose another out.", "out")
    return folder
