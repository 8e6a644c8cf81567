"""The objects that a study's names stand for, each built once and on demand."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar

import control as ct

from ... import reliability
from ...airdata import Trim
from ...detection import FalseAlarm, Fault, Monitor, false_alarm
from ...detection.flight import Mission
from ...detection.flight.phases import refuse_inputs
from ...detection.hazard_curve import ROUGH_RTOL
from ...detection.replays import Replay, check_fit, replay
from ...detection.window import HOUR
from ...faulttree import FaultTree
from ...reliability.bank import ResidualBank
from ...reliability.comparison import Architecture
from ...residuals import Residual
from ...residuals.fitting import FitCheck, FitResult, Log
from ...rules import Rule, Threshold
from ...synthesis import Plant
from ..spec import Study, StudyError
from ..spec.keys import Key
from ..spec.mistakes import Mistake
from ..spec.questions import OUTCOMES, Subject
from ..spec.section import as_list
from .architectures import build_architecture, build_bank
from .confidence import least_favourable_design
from .inputs import Inputs
from .monitors import (
    Oscillation,
    build_monitor,
    level_within_budget,
    rule_as_designed,
    worst_oscillation,
)
from .parts import build_fault, build_lifetime, build_rule
from .plants import build_plant, build_system
from .residuals import build_generator, build_phase, build_residual
from .trees import build_tree

TOO_LARGE = "A number is too large to compute with. Check its exponent, or use other units."

T = TypeVar("T")
Builder = Callable[["Design", str], T]
Levels = dict[tuple[str, str], list[float]]


@contextmanager
def blaming(*key: str) -> Iterator[None]:
    """Report the library's complaints about input as mistakes at `key`."""
    try:
        yield
    except StudyError:
        raise
    except OverflowError as error:
        raise StudyError([Mistake(key, TOO_LARGE)]) from error
    except (ValueError, TypeError) as error:
        problem = str(error).replace("with sys[i, :]", "with use_outputs")
        raise StudyError([Mistake(key, problem)]) from error


def _once(section: str) -> Callable[[Builder[T]], Builder[T]]:
    """Make a method that takes a name from `section` remember its result, and blame that table."""

    def decorate(build: Builder[T]) -> Builder[T]:
        @wraps(build)
        def remembered(design: "Design", name: str) -> T:
            if design is not design._nominal and not design.uncertain_fits(section, name):
                design = design._nominal
            if (key := (build.__name__, name)) not in design._built:
                with blaming(section, name):
                    design._built[key] = build(design, name)
            return design._built[key]

        return remembered

    return decorate


class Design:
    """A study with its files. Most methods take a name from the study.

    `levels` holds the thresholds that budgets have led to, by table. Those given are kept.
    """

    def __init__(self, study: Study, inputs: Inputs, levels: Levels | None = None) -> None:
        self.study, self.inputs, self.levels = study, inputs, dict(levels or {})
        self.accuracy: dict[str, Any] = {"rtol": study.rtol, "rng": study.seed}
        self.rough: dict[str, Any] = self.accuracy | {"rtol": max(study.rtol, ROUGH_RTOL)}
        self._nominal = self
        self._built: dict[Key, Any] = {}

    def assuming(self, models: dict[str, Any], rtol: float = 0.0) -> "Design":
        """Return this design with other `models` for some fits, and the same thresholds."""
        other = copy.copy(self._nominal)
        other._built = {("residual", name): model for name, model in models.items()}
        other.accuracy = other.accuracy | {"rtol": max(self.study.rtol, rtol)}
        return other

    def uncertain_fits(self, section: str, name: str) -> list[str]:
        """Return the fits that a table rests on, unless the study takes them as exact."""
        return self.study.of_kind("fit", section, name) if self.study.confidence else []

    def judged(self, subject: Subject) -> "Design":
        """Return the design whose figure for `subject` holds at the study's confidence."""
        if (key := ("judged", *subject)) not in self._built:
            with blaming(*subject.table):
                self._built[key] = least_favourable_design(
                    self, subject.table, lambda case: case.as_modelled(subject)
                )
        return self._built[key]

    def estimate(self, subject: Subject) -> Any:
        """Return a result with the ``probability``, ``lower`` and ``upper`` of `subject`."""
        return self.judged(subject).as_modelled(subject)

    def as_modelled(self, subject: Subject) -> Any:
        """Return the same as `estimate`, taking this design's models as exact."""
        if subject.quantity in OUTCOMES:
            return self.architecture(subject.name).outcomes[subject.quantity]
        analyses = {
            "false_alarm": self.false_alarm,
            "missed_detection": self.missed_detection,
            "architecture": self.failure,
            "tree": self.top_event,
        }
        return analyses[subject.quantity](subject.name)

    def window(self, section: str, name: str) -> float:
        """Return the seconds that a table is judged over: its mission's, or else the study's."""
        missions = self.study.of_kind("mission", section, name)
        return self.residual(missions[0]).duration if missions else self.study.duration

    def window_of(self, subject: Subject) -> float | None:
        """Return the seconds that a probability is for. A miss has a deadline instead."""
        if subject.quantity == "tree":
            return self.tree(subject.name).mission_hours * HOUR
        return None if subject.quantity == "missed_detection" else self.window(*subject.table)

    def unit(self, residual: str) -> str:
        """Return the unit of a residual, or else of the first of its parts that has one."""
        for table in self.study.behind("residuals", residual).values():
            if unit := getattr(table, "unit", None) or "m" * hasattr(table, "trim"):
                return str(unit)
        return ""

    @_once("trims")
    def trim(self, name: str) -> Trim:
        return Trim(**self.study.trims[name].model_dump())

    @_once("logs")
    def log(self, name: str) -> Log:
        return self.inputs.log(self.study.logs[name])

    def logs(self, names: str | list[str] | None) -> list[Log]:
        return [self.log(name) for name in as_list(names)]

    @_once("plants")
    def system(self, name: str) -> ct.StateSpace:
        return build_system(self.study.plants[name], self.inputs)

    @_once("plants")
    def plant(self, name: str) -> Plant:
        return build_plant(self, name)

    @_once("residuals")
    def generator(self, name: str) -> tuple[Any, Residual]:
        return build_generator(self, self.study.residuals[name])

    @_once("residuals")
    def fit(self, name: str) -> FitResult:
        table = self.study.table("residuals", name)
        return self.inputs.fit(table, self.logs(table.log))

    @_once("residuals")
    def residual(self, name: str) -> Any:
        return build_residual(self, name)

    @_once("residuals")
    def check(self, name: str) -> FitCheck | None:
        """Return a residual's check against its logs, if it has any."""
        table = self.study.residuals[name]
        if table.kind == "fit":
            return self.fit(name).check
        logs = getattr(table, "check", None)
        return None if logs is None else check_fit(self.residual(name), self.logs(logs))

    @_once("rules")
    def rule(self, name: str) -> Rule:
        inner = [self.rule(used) for _, used in self.study.used_by("rules", name)]
        return build_rule(self.study.rules[name], *inner)

    def rule_on(self, rule: str | float | None, residual: str | None = None) -> Rule:
        """Return the rule of a name, or a plain threshold, which without a number starts as 1."""
        if not isinstance(rule, str):
            return Threshold(1.0 if rule is None else rule)
        return self.rule(rule) if residual is None else rule_as_designed(self, rule, residual)

    @_once("faults")
    def fault(self, name: str) -> Fault | None:
        return build_fault(self.study.faults[name], self.trim)

    @_once("lifetimes")
    def lifetime(self, name: str) -> Any:
        return build_lifetime(self.study.lifetimes[name])

    @_once("monitors")
    def flown(self, name: str) -> Any:
        """Return what a monitor watches. Under known inputs that is a mission of one phase."""
        table = self.study.monitors[name]
        sys = self.residual(table.residual)
        if sys.dt is None:
            raise ValueError(f"The residual {table.residual!r} has no sample time. Give it a dt.")
        if isinstance(sys, Mission):
            refuse_inputs(table.inputs)
        return Mission([build_phase(self, table, self.study.duration)]) if table.inputs else sys

    @_once("monitors")
    def monitor_rule(self, name: str) -> Rule:
        table, key = self.study.monitors[name], ("monitors", name)
        rule = self.rule_on(table.rule, table.residual)
        if table.nuisance is None:
            return rule
        if key not in self.levels:
            self.levels[key] = [level_within_budget(self._nominal, name, rule)]
        return rule.at_level(self.levels[key][0])

    @_once("monitors")
    def worst_oscillation(self, name: str) -> Oscillation:
        nominal = self._nominal
        return worst_oscillation(self, name) if self is nominal else nominal.worst_oscillation(name)

    @_once("monitors")
    def monitor(self, name: str) -> Monitor:
        return build_monitor(self, name)

    @_once("monitors")
    def false_alarm(self, name: str) -> FalseAlarm:
        sys, window = self.flown(name), self.window("monitors", name)
        return false_alarm(sys, self.monitor_rule(name), duration=window, **self.accuracy)

    @_once("monitors")
    def missed_detection(self, name: str) -> Any:
        return self.monitor(name).missed_detection(**self.accuracy)

    @_once("monitors")
    def replay(self, name: str) -> Replay:
        logs = self.logs(self.study.monitors[name].replay)
        return replay(self.monitor_rule(name), logs, dt=self.flown(name).dt)

    @_once("architectures")
    def bank(self, name: str) -> ResidualBank:
        return build_bank(self, self.study.table("architectures", name))

    @_once("architectures")
    def architecture(self, name: str) -> Any:
        return build_architecture(self, name)

    @_once("architectures")
    def optimum(self, name: str) -> reliability.ThresholdOptimum:
        """Return the best thresholds of a duplex or fault-tolerant system."""
        return reliability.optimal_threshold(self.architecture(name))

    @_once("architectures")
    def failure(self, name: str) -> Architecture:
        alone, window = {name: self.architecture(name)}, self.window("architectures", name)
        return reliability.compare_architectures(alone, duration=window)[name]

    @_once("trees")
    def tree(self, name: str) -> FaultTree:
        return build_tree(self, name)

    @_once("trees")
    def top_event(self, name: str) -> Any:
        return self.tree(name).probability_interval()
