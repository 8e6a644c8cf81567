"""The sweeps and searches of a study."""

import hashlib
import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..._work import current_call
from ..spec import Study
from ..spec.keys import Key, locate, replaced
from ..spec.mistakes import StudyError, mistakes_in
from ..spec.questions import OUTCOMES, POINT_COLUMNS, Subject
from ..sweeps import SweepResult, sweep, worst_case
from .design import Design, Levels
from .inputs import Inputs
from .results import PointResult, SweepRecord
from .store import plain

# Starting processes takes about this long, so a shorter sweep is quicker without them.
_SECONDS_WORTH_A_POOL = 3.0
_MOST_WARNINGS_LISTED = 10
# The release that first named checkpoints. Later ones keep its names, and so find its files.
_NAMING = "0.1.0"
_SETTINGS = ("format_version", "duration", "rtol", "seed", "confidence")


@dataclass(frozen=True)
class Workforce:
    """Where sweeps run, as for `sweep`, and the `folder` of their checkpoints."""

    workers: int | None = None
    executor: Any = None
    scheduler: str | None = None
    folder: Path | None = None
    resume: bool = True

    def placement(self, expected_seconds: float) -> dict[str, Any]:
        """Return the arguments of `sweep` that say where it runs. No result depends on them."""
        chosen = {"workers": self.workers, "executor": self.executor, "scheduler": self.scheduler}
        unset = all(choice is None for choice in chosen.values())
        return {"workers": 1} if unset and expected_seconds < _SECONDS_WORTH_A_POOL else chosen


@dataclass(frozen=True)
class PointAnalysis:
    """One probability of a study, as a function of the swept parameters.

    Thresholds that budgets set keep their `levels`, or the sweep would hide what it looks for.
    Only a parameter of a rule or a budget sets them anew, with the others as the study has them.
    """

    data: dict[str, Any]
    subject: Subject
    keys: dict[str, list[Key]]
    inputs: Inputs
    levels: Levels

    @classmethod
    def of(cls, design: Design, name: str) -> "PointAnalysis":
        """Cut a study down to what the sweep `name` rests on."""
        table, whole = design.study.sweeps[name], design.study.to_dict()
        data = {key: whole[key] for key in _SETTINGS if key in whole}
        for section, entry in sorted(design.study.behind(*table.subject.table)):
            data.setdefault(section, {})[entry] = whole[section][entry]
        keys = {p: [locate(data, text)[0] for text in span.key] for p, span in table.vary.items()}
        return cls(data, table.subject, keys, design.inputs, design.levels)

    def __call__(self, /, **point: float) -> dict[str, float]:
        estimate = self.design_at(point).estimate(self.subject)
        return {key: getattr(estimate, key) for key in ("probability", "lower", "upper")}

    def design_at(self, point: dict[str, float]) -> Design:
        """Return the design with the parameters of one point."""
        values = {key: value for parameter, value in point.items() for key in self.keys[parameter]}
        tuning = {key: x for key, x in values.items() if key[0] == "rules" or key[-1] == "nuisance"}
        levels = self.levels
        if tuning and levels:
            tuned = Design(self._study_with(tuning), self.inputs)
            tuned.estimate(self.subject)
            if tuning == values:
                return tuned
            levels = tuned.levels
        return Design(self._study_with(values), self.inputs, levels)

    def _study_with(self, values: dict[Key, float]) -> Study:
        data = self.data
        for key, value in values.items():
            whole = float(value).is_integer() and abs(value) < 2**53
            data = replaced(data, key, int(value) if whole else value)
        try:
            return Study.model_validate(data)
        except ValidationError as error:
            raise StudyError(mistakes_in(error)) from None


def checkpoint_of(design: Design, name: str, folder: Path) -> Path:
    """Name a sweep's checkpoint after all that it rests on, so that a stale one is never used."""
    asked = design.study.sweeps[name]
    table = asked.model_dump(exclude=set(OUTCOMES).difference(asked.given(*OUTCOMES)))
    identity: list[Any] = [
        _NAMING,
        PointAnalysis.of(design, name).data,
        table,
        design.inputs.hashes(),
    ]
    if (effort := current_call().effort) != 1:
        identity.append(effort)
    return folder / f"sweep-{hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]}.jsonl"


def run_sweep(
    design: Design, name: str, workforce: Workforce, point_seconds: float, progress: bool
) -> SweepResult:
    """Run a sweep. Points are ranked by the upper end of their interval."""
    table, analysis = design.study.sweeps[name], PointAnalysis.of(design, name)
    options: dict[str, Any] = {"value": "upper", "progress": progress}
    options |= workforce.placement(point_seconds * table.size)
    if workforce.folder is not None:
        checkpoint = checkpoint_of(design, name, workforce.folder)
        if not workforce.resume:
            checkpoint.unlink(missing_ok=True)
        options |= {"checkpoint": checkpoint, "key": checkpoint.name}
    if table.kind == "grid":
        return sweep(analysis, {p: axis.grid() for p, axis in table.vary.items()}, **options)
    return worst_case(
        analysis,
        {p: (span.range[0], span.range[1]) for p, span in table.vary.items()},
        evaluations=table.evaluations,
        logarithmic=[p for p, span in table.vary.items() if span.logarithmic],
        rng=design.study.seed,
        **options,
    )


def sweep_record(result: SweepResult, subject: Subject) -> SweepRecord:
    """Record every point of a sweep, and the worst."""
    points = [
        PointResult({p: row[p] for p in result.parameters}, *map(row.get, POINT_COLUMNS))
        for row in plain(result.table.to_dict("records"))
    ]
    worst = max((p for p in points if not p.error), key=lambda p: p.upper or 0.0, default=None)
    kind = "search" if result.searched else "grid"
    return SweepRecord(kind, *subject, len(result.failures), worst, points)


def point_warnings(record: SweepRecord) -> list[str]:
    """Say what the points warned of. Their own processes could not raise it here."""
    counts = Counter(point.warning for point in record.points if point.warning)
    listed = counts.most_common(_MOST_WARNINGS_LISTED)
    lines = [f"At {count:,} of the points: {text}" for text, count in listed]
    if others := counts.total() - sum(count for _, count in listed):
        lines.append(f"{others:,} more points have warnings; see the sweep's table.")
    return lines
