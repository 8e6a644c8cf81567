"""The commands that work on a study file: init and run."""

import shlex
import warnings
from argparse import Namespace
from pathlib import Path

from ...detection.window import HOUR
from ..files import FileError, write_atomically
from ..run import REPORT_FILE, run_study
from ..runner import StudyResult
from ..runner.store import RESULTS_FILE, to_document
from ..spec import template_text
from .answer import Answer, Table


def init_command(options: Namespace) -> Answer:
    """Write the starting study."""
    path = Path(options.path)
    if path.is_dir() or options.path.endswith(("/", "\\")):
        path /= "study.toml"
    content = template_text().encode()
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        if options.force:
            write_atomically({path: content})
        else:
            with path.open("xb") as stream:
                stream.write(content)
    except FileExistsError:
        raise FileError(f"{path} exists. Name another file, or replace it with --force.") from None
    text = f"Wrote {path}. Edit it, then: ltifdi run {shlex.quote(str(path))}"
    return Answer([text], {"path": str(path)})


def run_command(options: Namespace) -> Answer:
    """Run a study, and write its report and results."""
    out = Path(options.out or f"{Path(options.study).stem}-results")
    result = run_study(
        options.study,
        out=out,
        workers=options.workers,
        scheduler=options.scheduler,
        resume=not options.restart,
        figures=not options.no_figures,
        progress=not options.no_progress,
    )
    if not result.sweeps and (options.workers or options.restart):
        warnings.warn(
            "--workers and --restart are for sweeps, and the study has none.", stacklevel=1
        )
    reasons = [
        f"{name} is {row.verdict}. {row.reason}"
        for name, row in result.requirements.items()
        if row.verdict != "met"
    ]
    written = f"Wrote {out / REPORT_FILE} and {out / RESULTS_FILE}"
    blocks = [*_tables(result), result, *reasons, written]
    return Answer(blocks, to_document(result), result.verdict)


def _tables(result: StudyResult) -> list[Table]:
    monitors = [["monitor", "false alarm", "missed detection", "alarms on"]]
    for name, monitor in result.monitors.items():
        estimates = monitor.false_alarm, monitor.missed_detection
        chances = (f"{x.probability:.3e}" if x else "" for x in estimates)
        monitors.append([name, *chances, monitor.rule])
    systems = [["architecture", "components", "failure per hour", "dominated by"]]
    for name, row in result.architectures.items():
        if result.study["architectures"][name]["compare"]:
            systems.append([name, str(row.components), f"{row.per_hour:.3e}", row.dominant])
            if row.outcomes and row.duration:
                systems[0][4:] = parts = ["loss", "misleading"]
                rates = (row.outcomes[part].probability * HOUR / row.duration for part in parts)
                systems[-1] += [f"{rate:.3e}" for rate in rates]
    trees = [("tree", "probability")]
    trees += [(name, f"{row.probability:.3e}") for name, row in result.trees.items()]
    sweeps = [("sweep", "points", "worst found", "at")]
    for name, sweep in result.sweeps.items():
        found, place = "every point failed", ""
        if worst := sweep.worst:
            found = f"{worst.probability:.3e}"
            place = ", ".join(f"{key} {value:.6g}" for key, value in worst.at.items())
        sweeps.append((name, str(len(sweep.points)), found, place))
    tables = [
        Table("Monitors", monitors),
        Table("Architectures", systems),
        Table("Trees", trees),
        Table("Sweeps", sweeps),
    ]
    return [table for table in tables if len(table.rows) > 1]
