"""The `ResidualBank`: what its residuals see, and what its alarms are worth."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._checks import probability_value
from ..._display import Rows, Tabular, plotter
from ..._work import may_sample
from ...detection import false_alarm as false_alarm_of
from ...detection.faults import Fault
from ...detection.missed import missed_detection, smallest_fault
from ...detection.solver import bind
from ...detection.window import window_seconds, window_steps
from ...numerics.gaussian.process import GaussianProcess
from ...numerics.montecarlo.replicates import Seed, seed_sequence
from ...residuals.model import Residual
from ...rules.base import Detector, Rule
from ...rules.limits import as_rule
from ...synthesis.generator import ResidualGenerator, design_residual
from ...synthesis.plant import Plant, named
from ...synthesis.signatures import isolability, undetectable
from ...synthesis.visibility import deadline_samples, visibilities
from ..components import Component
from ..metrics import DetectionMetrics
from .confusion import ConfusionMatrix, confusion_matrix


@dataclass(frozen=True, repr=False, eq=False)
class ResidualBank(Tabular):
    """The result of `design_bank`. It is also the sequence of its generators.

    Its methods share these arguments:

    - `rules`: one rule for all the residuals, or a list with one for each. A `ChiSquare` keeps the
      design's covariance, even after `on`.
    - `faults`: a list of `Fault`, or the size of a step by the label of its fault.
    - `deadline_steps`, or `deadline` in seconds.
    - `rtol`, `rng`, `effort`, `progress`: as for `false_alarm`.

    Attributes
    ----------
    plant : Plant
        The design plant.
    generators : tuple of ResidualGenerator
    """

    plant: Plant
    generators: tuple[ResidualGenerator, ...]
    _elsewhere: tuple[Residual, ...] = field(default=(), kw_only=True)

    def __len__(self) -> int:
        return len(self.generators)

    def __getitem__(self, index: int) -> ResidualGenerator:
        return self.generators[index]

    def __iter__(self) -> Iterator[ResidualGenerator]:
        return iter(self.generators)

    @property
    def residuals(self) -> tuple[Residual, ...]:
        """The `Residual` of each generator."""
        return self._elsewhere or tuple(generator.residual for generator in self)

    @property
    def signatures(self) -> pd.DataFrame:
        """Which residual sees which fault by design, with the ``attrs`` of `fault_signatures`."""
        faults = self.plant.faults
        table = _by_residual([[f in generator.sees for f in faults] for generator in self], faults)
        table.attrs = isolability(table.to_numpy(), faults)
        return table

    def on(self, plant: Any, *, controller: Any = None) -> Self:
        """Return the same filters on another plant, as `ResidualGenerator.on` does.

        The probabilities are then those of steady flight: every known input is zero.
        """
        return replace(self, _elsewhere=tuple(g.on(plant, controller=controller) for g in self))

    def visibility(
        self, deadline_steps: int | None = None, *, deadline: float | None = None
    ) -> pd.DataFrame:
        """Return how strongly each residual sees a unit step on each fault.

        A row is as from `ResidualGenerator.visibility`.
        """
        steps, residuals = self._deadline(deadline_steps, deadline), self.residuals
        return _by_residual([visibilities(r, steps) for r in residuals], residuals[0].faults)

    def plot(
        self,
        deadline_steps: int | None = None,
        *,
        deadline: float | None = None,
        ax: Any = None,
        title: str | None = None,
    ) -> Any:
        """Plot `visibility` as a grid, by default within ten samples. Returns a ControlPlot."""
        steps = (
            10 if deadline_steps is deadline is None else self._deadline(deadline_steps, deadline)
        )
        return plotter("bank", "visibility_plot")(self, steps, ax=ax, title=title)

    @may_sample
    def confusion(
        self,
        rules: Any,
        faults: Sequence[Fault] | Mapping[str, float],
        deadline_steps: int | None = None,
        *,
        deadline: float | None = None,
        rtol: float = 0.01,
        rng: Seed = 0,
        effort: float = 1.0,
        progress: bool = True,
    ) -> ConfusionMatrix:
        """Return the probability that each fault is named rightly, named wrongly or missed.

        Alarms latch. At the deadline, the bank names the fault that exactly those residuals see.
        """
        steps, checked = self._deadline(deadline_steps, deadline), self._faults(faults)
        return self._confusion(self._rules(rules), checked, self.signatures, steps, rtol, rng)

    @may_sample
    def components(
        self,
        rules: Any,
        faults: Sequence[Fault] | Mapping[str, float],
        lifetimes: Any,
        deadline_steps: int | None = None,
        *,
        deadline: float | None = None,
        duration: float | None = None,
        rtol: float = 0.01,
        rng: Seed = 0,
        effort: float = 1.0,
        progress: bool = True,
    ) -> list[Component]:
        """Return a `Component` for each of `faults`, for `ftc_reliability`.

        `lifetimes` is one for all, a list or a mapping by label, and `duration` is the window.
        The metrics are upper limits that hold however the residuals share their noise, and any
        false alarm selects a wrong controller. A fault that the bank cannot name is not covered.
        """
        steps, checked = self._deadline(deadline_steps, deadline), self._faults(faults)
        labels, applied = list(checked), self._rules(rules)
        if isinstance(lifetimes, Mapping):
            lifetimes = [lifetimes[label] for label in labels if label in lifetimes]
        lives = _one_each("lifetimes", lifetimes, len(labels), "fault")
        signatures = self.signatures.reindex(columns=labels, fill_value=False)
        matrix = self._confusion(applied, checked, signatures, steps, rtol, rng)
        nameable = [label for label in labels if label in matrix.probability.columns]

        seconds = window_seconds(duration)
        any_alarm = self._false_alarm(applied, window_steps(self._dt, seconds, None), rtol, rng)
        # ftc_reliability forgives the alarms of a part's own channel, so the others carry them all.
        with np.errstate(divide="ignore"):
            each = float(-np.expm1(np.log1p(-any_alarm) / max(len(nameable) - 1, 1)))

        def component(label: str, lifetime: Any) -> Component:
            if label not in nameable:
                return Component(label, lifetime, covered=False)
            missed, failed = matrix._missed_and_failed(label)
            metrics = DetectionMetrics(
                each, missed, missed_isolation=failed - missed, duration=seconds
            )
            return Component(label, lifetime, metrics)

        return list(map(component, labels, lives))

    @may_sample
    def smallest_faults(
        self,
        probability: float,
        deadline_steps: int | None = None,
        *,
        deadline: float | None = None,
        rules: Any = None,
        false_alarm: float | None = None,
        rtol: float = 0.01,
        rng: Seed = 0,
        effort: float = 1.0,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Return the smallest step on each fault that is missed with at most `probability`.

        The column ``limit`` is what no decoupled monitor on the design plant can beat, given the
        ``visibility`` in the noise-optimal generator, if it has the probability `false_alarm`
        within the deadline. That is by default the bank's own under `rules`. With `rules`, the
        column ``reached`` is what the bank's best residual achieves, and ``all_alarm`` a size at
        which every residual that sees the fault alarms, as naming it requires.
        """
        steps = self._deadline(deadline_steps, deadline)
        probability = probability_value("probability", probability, strict=True)
        applied = None if rules is None else self._rules(rules)
        if false_alarm is not None:
            false_alarm = probability_value("false_alarm", false_alarm, strict=True)
        elif applied:
            false_alarm = self._false_alarm(applied, steps, rtol, rng)
        else:
            raise ValueError("Give rules, or the probability false_alarm within the deadline.")
        table = self._optimum.visibility(steps).to_frame()
        table["limit"] = max(-ndtri(false_alarm) - ndtri(probability), 0.0) / table["visibility"]
        if applied:
            channels = list(zip(self.residuals, applied, strict=True))
            options = {"steps": steps, "rtol": rtol, "rng": rng}
            strengths, sees = self.visibility(steps), self.signatures
            for fault in strengths.columns.intersection(table.index):
                order = strengths[fault][sees[fault]].sort_values(ascending=False)
                sizes = _sizes([channels[at] for at in order.index], order, probability, options)
                table.loc[fault, ["reached", "all_alarm"]] = sizes
        return table

    @cached_property
    def _optimum(self) -> ResidualGenerator:
        return design_residual(self.plant, ignore=undetectable(self.plant))

    @property
    def _dt(self) -> float | None:
        return self.residuals[0].dt

    def _deadline(self, steps: int | None, seconds: float | None) -> int:
        return deadline_samples(steps, seconds, self._dt)

    def _rules(self, rules: Any) -> list[Rule]:
        given = [as_rule(rule) for rule in _one_each("rules", rules, len(self), "residual")]
        if not self._elsewhere:
            return given
        return [_AsDesigned(rule, g.residual) for rule, g in zip(given, self, strict=True)]

    def _faults(self, faults: Any) -> dict[str, Fault]:
        if isinstance(faults, Mapping | pd.Series):
            faults = [Fault(label, size) for label, size in faults.items()]
        faults = [faults] if isinstance(faults, Fault) else faults
        if not (
            isinstance(faults, Sequence) and faults and all(isinstance(f, Fault) for f in faults)
        ):
            raise TypeError(f"faults must be a list of Fault, or sizes by label, not {faults!r}.")
        labels = named("faults", [f.input for f in faults], self.residuals[0].faults, kind="fault")
        return {label: replace(f, input=label) for label, f in zip(labels, faults, strict=True)}

    def _confusion(
        self,
        rules: list[Rule],
        faults: dict[str, Fault],
        signatures: pd.DataFrame,
        steps: int,
        rtol: float,
        rng: Seed,
    ) -> ConfusionMatrix:
        if self.plant.dt is None and self.plant._model.dt == 0:
            raise ValueError("The bank is continuous. Design it on a Plant that has a dt.")
        rtol = probability_value("rtol", rtol, strict=True)
        channels = [(r, bind(r, rule)) for r, rule in zip(self.residuals, rules, strict=True)]
        return confusion_matrix(channels, faults, signatures, steps, rtol, seed_sequence(rng))

    def _false_alarm(self, rules: list[Rule], steps: int, rtol: float, rng: Seed) -> float:
        """Bound the probability that any residual alarms, by the sum."""
        pairs = zip(self.residuals, rules, strict=True)
        total = sum(false_alarm_of(*pair, steps=steps, rtol=rtol, rng=rng).upper for pair in pairs)
        return min(total, 1.0)

    def _table(self) -> tuple[str, Rows]:
        table = self.signatures
        shapes = [generator._filter.system.C.shape for generator in self]
        title = f"Bank of {len(self)} residual{'s' * (len(self) > 1)}"
        title += " on another plant" * bool(self._elsewhere)
        return f"{title}. {' '.join(table.attrs['summary'].splitlines())}", [
            ("residual", *map(str, table.index)),
            *((fault, *np.where(table[fault], "x", ".")) for fault in table),
            ("outputs", *(str(outputs) for outputs, _ in shapes)),
            ("order", *(str(order) for _, order in shapes)),
        ]


@dataclass(frozen=True)
class _AsDesigned(Rule):
    """A rule that keeps what it took from the design's residual, such as a covariance."""

    rule: Rule
    design: Residual

    @property
    def level(self) -> float:
        return self.rule.level

    def at_level(self, level: float) -> Self:
        return replace(self, rule=self.rule.at_level(level))

    def _bind(self, process: GaussianProcess, dt: float | None) -> Detector:
        fixed = bind(self.design, self.rule)
        return replace(fixed, process=process.filtered(fixed.prefilter, at_rest=fixed.at_rest))


def _sizes(
    channels: list[tuple[Residual, Rule]], strengths: pd.Series, probability: float, options: Any
) -> tuple[float, float]:
    """Return the smallest steps that one of some residuals, and that all, miss rarely enough.

    They come strongest first, so one search usually settles each size, and the rest are checked.
    """
    unit, share = Fault(str(strengths.name), 1.0), probability / max(len(channels), 1)
    moved = list(compress(channels, strengths > 0))

    def meets(channel: tuple[Residual, Rule], size: float, target: float) -> bool:
        return missed_detection(*channel, unit.scaled(size), **options).upper <= target

    one, every = np.inf, 0.0 if 0 < len(moved) == len(channels) else np.inf
    for channel in moved:
        if one == np.inf or meets(channel, one, probability):
            one = min(one, smallest_fault(*channel, unit, probability, **options).scale)
    for channel in reversed(moved):
        if every < np.inf and not meets(channel, every, share):
            every = smallest_fault(*channel, unit, share, **options).scale
    return one, every


def _one_each(name: str, given: Any, count: int, per: str) -> list[Any]:
    if not isinstance(given, list | tuple | np.ndarray):
        return [given] * count
    if len(given) != count:
        raise ValueError(f"{name} has {len(given)} of the {count} entries: one for each {per}.")
    return list(given)


def _by_residual(rows: Any, faults: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(faults)).rename_axis(index="residual", columns="fault")
