"""A rule taken apart for use on logged values: its filters, then its logic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import signal

from ...numerics.arrays import Floats
from ...numerics.gaussian.process import GaussianProcess
from ...numerics.linear import Linear, free_response, spectral_radius, triangular
from ...numerics.logic import Logic
from ...rules import ChiSquare, FilterRule, Rule, SampleRule
from ...rules.limits import SampleTest, ThresholdRule, as_rule

_CHUNK = 2**20
# An impulse response is followed until its slowest mode has fallen by exp(-60).
_DECAY = 60.0


class _Filter(NamedTuple):
    system: Linear
    at_rest: bool

    def apply(self, values: Floats) -> Floats:
        """Filter each column. A filter that starts settled has seen the column's mean till then."""
        A, B, C, D = self.system
        rate = -math.log(max(spectral_radius(A), 1e-300))
        length = min(len(A) + math.ceil(_DECAY / rate), len(values))
        impulse = np.r_[D[0], free_response(A, C, B[:, 0], length)[:, 0]]
        before = np.zeros(values.shape[1]) if self.at_rest else values.mean(axis=0)
        gain = (D + C @ np.linalg.solve(np.eye(len(A)) - A, B)).item()
        filtered = np.tile(gain * before, (len(values), 1))
        for column, first in np.ndindex(values.shape[1], -(-len(values) // _CHUNK)):
            rows = slice(first * _CHUNK, (first + 1) * _CHUNK)
            response = signal.convolve(values[rows, column] - before[column], impulse)
            reached = filtered[rows.start : rows.start + len(response), column]
            reached += response[: len(reached)]
        return filtered


@dataclass(frozen=True, eq=False)
class Stages:
    """The `filters` of a rule, outermost first, and the rule within them.

    That `rule` is bound to `process`, which gives a `ChiSquare` its default covariance.
    """

    filters: tuple[_Filter, ...]
    rule: Rule
    process: GaussianProcess
    dt: float | None

    @staticmethod
    def of(rule: Rule, dt: float | None, process: GaussianProcess) -> "Stages":
        """Take apart a rule on a residual."""
        outputs, filters = process.outputs, []
        # Every output has the same filter, so one stands for all.
        process = process if outputs == 1 else white(np.eye(1))
        while isinstance(rule, FilterRule):
            stage = replace(rule, threshold=1.0)._bind(process, dt)
            filters.append(_Filter(stage.prefilter, stage.at_rest))
            rule, process = as_rule(rule.threshold), stage.process.steady
        return Stages(tuple(filters), rule, process if outputs == 1 else white(np.eye(outputs)), dt)

    @property
    def test(self) -> Rule | None:
        """The test on single samples whose exceedances the rule works on, if it has one."""
        if isinstance(self.rule, SampleTest):
            return self.rule
        if isinstance(self.rule, ThresholdRule) and not isinstance(self.rule, SampleRule):
            return self.rule._test
        return None

    @property
    def needs_covariance(self) -> bool:
        """Whether the rule would take its covariance from a model."""
        test = self.rule._test if isinstance(self.rule, ThresholdRule) else self.rule
        return isinstance(test, ChiSquare) and test.covariance is None

    def with_covariance_of(self, logs: Sequence[Floats]) -> "Stages":
        """Let the logs' own covariance stand for the model's."""
        values = np.concatenate([self._filtered(each) for each in logs])
        factor = triangular((values - values.mean(axis=0)).T) / math.sqrt(len(values))
        return replace(self, process=white(factor))

    def logic(self, rule: Rule | None = None) -> Logic:
        """Return the logic of the inner rule, or of another on the same statistic."""
        return (rule or self.rule)._bind(self.process, self.dt).logic

    def statistic(self, values: Floats) -> Floats:
        """Return what the logic sees."""
        gain = self.rule._bind(self.process, self.dt).prefilter.D
        values = self._filtered(values)
        return values if np.array_equal(gain, np.eye(len(gain))) else values @ gain.T

    def _filtered(self, values: Floats) -> Floats:
        for each in self.filters:
            values = each.apply(values)
        return values


def white(factor: Floats) -> GaussianProcess:
    """Return centred white noise, to bind a rule where there is no model."""
    return GaussianProcess.white(factor, np.zeros(len(factor)))
