"""What a rule would have done in logged flights."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._display import Rows, Tabular, plotter
from ...numerics.arrays import Floats, Ints
from ...numerics.logic import Logic
from ...residuals.fitting.check import paragraph
from ...residuals.fitting.pooling import Logs, notes_of
from ...rules import Consecutive, Rule, Threshold
from ...rules.limits import RuleLike, as_rule
from ..window import window_text
from .quiet import quiet_level
from .records import Record, as_records
from .scans import alarm_samples
from .stages import Stages, white

_ALARMS_SHOWN = 5
_COUNTS = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 100, 200, 500, 1000)
_OWN_COVARIANCE = "ChiSquare has no covariance, so the logs' own is used. Give it the monitor's."


@dataclass(frozen=True, repr=False, eq=False)
class Replay(Tabular):
    """The result of `replay`.

    Attributes
    ----------
    alarms : ndarray
        The time of each episode's alarm on its log's clock, log after log. Without a sample time
        it is the sample's number. `to_pandas` also says which log.
    quiet_level : float
        The lowest level at which ``rule.at_level`` raises no alarm. It is 0 if every level is
        quiet, infinite if none is, and NaN for limits that cannot be tuned. Where a higher level
        can add an alarm, as for an `OscillationCounter`, others may be found above it.
    samples : int
        How many samples the rule saw.
    rule, dt
        The rule and the logs' sample time.
    notes : tuple of str
        Remarks on the logs, such as their gaps.
    """

    alarms: Floats
    quiet_level: float
    samples: int
    rule: Rule
    dt: float | None
    notes: tuple[str, ...]
    _stages: Stages = field(kw_only=True)
    # Each log with its values as the logic saw them, and the rows that alarmed.
    _seen: list[Record] = field(kw_only=True)
    _rows: list[Ints] = field(kw_only=True)

    def persistence(self, counts: ArrayLike | None = None) -> pd.Series:
        """Return the quiet level for each of several `counts` of exceedances in a row.

        The rule's filters and its test of a sample are kept. A rule without such a test, as
        `Cusum` is, gives way to a plain threshold. By default the counts run from 1 to 1000, or to
        a tenth of the longest log.
        """
        if counts is None:
            longest = max(len(record.values) for record in self._seen)
            counts = [count for count in _COUNTS if count <= max(longest / 10, 1)]
        stages = self._stages
        test = stages.test or Threshold([1.0] * stages.process.outputs)
        rules = [Consecutive(test, count) for count in np.ravel(counts).tolist()]
        levels = [_quiet_level(stages, rule, self._seen, alarmed=False) for rule in rules]
        index = pd.Index([rule.count for rule in rules], name="count")
        return pd.Series(levels, index=index, name="quiet_level", dtype=float)

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each alarm: the index of its ``log``, and its ``time``."""
        logs = np.repeat(np.arange(len(self._rows)), [len(rows) for rows in self._rows])
        return pd.DataFrame({"log": logs, "time": self.alarms})

    def plot(self, *, ax: Any = None, label: str | None = None, title: str | None = None) -> Any:
        """Draw the logs with their limits and alarms, and the quiet level against persistence.

        `ax` holds two axes, and `label` names the curve in the second. Returns a ``ControlPlot``.
        """
        return plotter("study.replay", "replay_plot")(self, ax=ax, label=label, title=title)

    def _table(self) -> tuple[str, Rows]:
        several = len(self._seen) > 1
        rows = [("rule", self.rule._describe(self.dt, "")), ("alarms", f"{len(self.alarms):,}")]
        for log, time in self.to_pandas().head(_ALARMS_SHOWN).itertuples(index=False):
            when = f"at {time:.12g} s" if self.dt else f"at sample {time:.0f}"
            rows.append(("", f"{when} in log {log}" if several else when))
        if len(self.alarms) > _ALARMS_SHOWN:
            rows.append(("", "and so on"))
        rows.append(("quiet level", f"{self.quiet_level:.7g}"))
        for note in self.notes:
            rows += paragraph("note", note)
        logs = f"{len(self._seen)} logs, " if several else ""
        return f"Replay over {logs}{window_text(self.dt, self.samples)}", rows


def replay(rule: RuleLike, log: Logs | pd.DataFrame, *, dt: float | None = None) -> Replay:
    """Run a rule over logs, and find its alarms and the lowest level that would raise none.

    An episode alarms once. A counter then starts afresh at the next quiet sample, and a `Cusum`
    alarms again only after it has fallen back. An `ExcessIntegral` or a `SampleRule` runs on, and
    alarms when its verdict turns true. The rule keeps its memory over gaps and missing values, and
    starts anew in each log. A filter that starts ``"stationary"`` has settled on the log's mean.

    Parameters
    ----------
    rule : float or rule
        Any rule.
    log : Log, array_like or DataFrame, or a list of them
        One row a sample, with a column for each of several outputs. NaN marks a missing value.
        A list holds several flights, never several outputs.
    dt : float, optional
        The sample time of an array, in seconds.

    Returns
    -------
    Replay

    Warns
    -----
    UserWarning
        If a `ChiSquare` has no covariance, so that the logs' own is used.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.replay(fdi.Consecutive(2.0, 2), [0.1, 9.0, 0.3, -2.5, -3.0, -4.0, 0.2], dt=0.1)
    Replay over 7 samples (0.7 s)
      rule         residual beyond ±2 for 2 samples (0.2 s) in a row
      alarms       1
                   at 0.4 s
      quiet level  3
    """
    rule, records = as_rule(rule), as_records(log, dt)
    dt, notes = records[0].dt, notes_of(records)
    stages = Stages.of(rule, dt, white(np.eye(len(records[0].names))))
    if stages.needs_covariance:
        stages = stages.with_covariance_of([record.values for record in records])
        warnings.warn(_OWN_COVARIANCE, stacklevel=2)
        notes.append(_OWN_COVARIANCE)
    logic = stages.logic()
    seen = [record._replace(values=stages.statistic(record.values)) for record in records]
    rows = [alarm_samples(logic, record.values) for record in seen]
    alarms = np.concatenate([record.times(at) for record, at in zip(seen, rows, strict=True)])
    level = _quiet_level(stages, stages.rule, seen, alarmed=bool(len(alarms)))
    samples = sum(len(record.values) for record in seen)
    return Replay(
        alarms, level, samples, rule, dt, tuple(notes), _stages=stages, _seen=seen, _rows=rows
    )


def _quiet_level(stages: Stages, rule: Rule, seen: list[Record], *, alarmed: bool) -> float:
    def logic_at(level: float) -> Logic:
        return stages.logic(rule.at_level(level))

    try:
        own = rule.level
    except ValueError:
        return math.nan
    logs = [record.values for record in seen]
    if alarmed and math.isfinite(own):
        return quiet_level(logic_at, logs, own)
    # The logs give the scale, of which a rule that is far too wide says nothing.
    return quiet_level(logic_at, logs, max(float(np.mean(abs(log))) for log in logs) or 1.0)
