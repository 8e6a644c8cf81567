"""The objects that a study's names stand for, each built once and on demand."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar

from ... import reliability
from ...airdata import Trim, analytical_monitor, physical_monitor
from ...detection import FalseAlarm, Fault, Monitor, false_alarm
from ...detection.replays import check_fit
from ...faulttree import FaultTree
from ...reliability.comparison import Architecture
from ...residuals import Residual, arma
from ...residuals.fitting import FitCheck
from ...rules import Rule, Threshold
from ..spec import Study, StudyError
from ..spec.keys import Key
from ..spec.mistakes import Mistake
from ..spec.questions import Subject
from ..spec.systems import ComponentTable
from .inputs import Inputs
from .parts import build_fault, build_lifetime, build_rule
from .residuals import inline_residual, model_residual
from .trees import build_tree

TOO_LARGE = "A number is too large to compute with. Check its exponent, or use other units."

T = TypeVar("T")
Builder = Callable[["Design", Any], T]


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


def _from(section: str) -> Callable[[Builder[T]], Callable[["Design", str], T]]:
    """Turn a method that takes a table of `section` into one that takes its name, and remembers."""

    def decorate(build: Builder[T]) -> Callable[["Design", str], T]:
        @wraps(build)
        def named(design: "Design", name: str) -> T:
            if (key := (build.__name__, name)) not in design._built:
                with blaming(section, name):
                    design._built[key] = build(design, getattr(design.study, section)[name])
            return design._built[key]

        return named

    return decorate


class Design:
    """A study with its files. Each method takes a name from the study."""

    def __init__(self, study: Study, inputs: Inputs) -> None:
        self.study, self.inputs = study, inputs
        self.accuracy: dict[str, Any] = {"rtol": study.rtol, "rng": study.seed}
        self._built: dict[Key, Any] = {}

    def estimate(self, subject: Subject) -> Any:
        """Return a result with the ``probability``, ``lower`` and ``upper`` of `subject`."""
        analyses = {
            "false_alarm": self.false_alarm,
            "missed_detection": self.missed_detection,
            "architecture": self.failure,
            "tree": self.top_event,
        }
        return analyses[subject.quantity](subject.name)

    @_from("trims")
    def trim(self, table: Any) -> Trim:
        return Trim(**table.model_dump())

    @_from("logs")
    def log(self, table: Any) -> Any:
        return self.inputs.log(table)

    @_from("residuals")
    def residual(self, table: Any) -> Residual:
        if table.kind == "matrices":
            return inline_residual(table)
        if table.kind == "model":
            return model_residual(table, self.inputs)
        if table.kind == "fit":
            return arma(**self.inputs.coefficients(table, self.study.logs[table.log]))
        arguments = table.model_dump(exclude={"kind", "check", "trim"})
        if table.kind == "arma":
            return arma(**arguments)
        physical = table.kind == "airdata_physical"
        build = physical_monitor if physical else analytical_monitor
        return build(self.trim(table.trim), **arguments).residual

    def check(self, name: str) -> FitCheck | None:
        """Return a residual's check against its log, if it has one."""
        if (key := ("check", name)) not in self._built:
            table = self.study.residuals[name]
            with blaming("residuals", name):
                if table.kind == "fit":
                    self._built[key] = self.inputs.fit(table, self.study.logs[table.log]).check
                elif table.check is not None:
                    self._built[key] = check_fit(self.residual(name), self.log(table.check))
        return self._built.get(key)

    @_from("rules")
    def rule(self, table: Any) -> Rule:
        return build_rule(table)

    @_from("faults")
    def fault(self, table: Any) -> Fault:
        return build_fault(table)

    @_from("lifetimes")
    def lifetime(self, table: Any) -> Any:
        return build_lifetime(table)

    @_from("monitors")
    def monitor(self, table: Any) -> Monitor:
        residual, fault = self.residual(table.residual), self.fault(table.fault)
        return Monitor(residual, self._rule_of(table), fault, table.deadline_steps)

    @_from("monitors")
    def false_alarm(self, table: Any) -> FalseAlarm:
        residual, rule = self.residual(table.residual), self._rule_of(table)
        if residual.dt is None:
            raise ValueError(f"The residual {table.residual!r} has no sample time. Give it a dt.")
        return false_alarm(residual, rule, duration=self.study.duration, **self.accuracy)

    def missed_detection(self, name: str) -> Any:
        if (key := ("missed_detection", name)) not in self._built:
            with blaming("monitors", name):
                self._built[key] = self.monitor(name).missed_detection(**self.accuracy)
        return self._built[key]

    @_from("architectures")
    def architecture(self, table: Any) -> Any:
        """Return a structure, or the evaluated duplex or fault-tolerant system."""
        options = {"duration": self.study.duration, **self.accuracy}
        if table.kind == "duplex":
            lives = self.lifetime(table.primary), self.lifetime(table.backup)
            return reliability.duplex_reliability(
                self.monitor(table.monitor), *lives, common_cause=table.common_cause, **options
            )
        if table.kind == "ftc":
            components = [self._component(*item) for item in table.components.items()]
            return reliability.ftc_reliability(components, **options)
        if table.kind == "simplex":
            return reliability.series(self.lifetime(table.lifetime))
        parts = [
            self.lifetime(part) if part in self.study.lifetimes else self.architecture(part)
            for part in table.parts
        ]
        if table.kind == "k_out_of_n":
            return reliability.k_out_of_n(table.k, parts)
        return reliability.series(parts) if table.kind == "series" else reliability.parallel(parts)

    def optimum(self, name: str) -> reliability.ThresholdOptimum:
        """Return the best thresholds of a duplex or fault-tolerant system."""
        if (key := ("optimum", name)) not in self._built:
            self._built[key] = reliability.optimal_threshold(self.architecture(name))
        return self._built[key]

    def comparison(self, *names: str) -> reliability.ArchitectureComparison:
        """Return the named architectures side by side."""
        architectures = {name: self.architecture(name) for name in names}
        with blaming("architectures"):
            return reliability.compare_architectures(architectures, duration=self.study.duration)

    def failure(self, name: str) -> Architecture:
        return self.comparison(name)[name]

    @_from("trees")
    def tree(self, table: Any) -> FaultTree:
        return build_tree(table, self)

    def top_event(self, name: str) -> Any:
        with blaming("trees", name):
            return self.tree(name).probability_interval()

    def _rule_of(self, monitor: Any) -> Rule:
        return self.rule(monitor.rule) if isinstance(monitor.rule, str) else Threshold(monitor.rule)

    def _component(self, name: str, table: ComponentTable) -> reliability.Component:
        monitor = None if table.monitor is None else self.monitor(table.monitor)
        leaks = None
        if table.leaks is not None:
            leaks = {into: self.fault(fault) for into, fault in table.leaks.items()}
        return reliability.Component(
            name, self.lifetime(table.lifetime), monitor, covered=table.covered, leaks=leaks
        )
