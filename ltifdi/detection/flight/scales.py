"""The average of a probability over the law of the noise's scale, by adaptive quadrature."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, ndtr

from ...numerics.arrays import Floats
from ...numerics.hazard import Bounded, Hazard, relative_width
from ...numerics.montecarlo.replicates import Seed
from ...residuals.varying import ScaleTable
from ..hazard_curve import ROUGH_RTOL, HazardCurve, Interpolated
from .algebra import cancellation, combined, mixture, shares, stream

QUADRATURE = "quadrature over the scale"
_FEW_VALUES = 8
_MOST_NODES = 40
_FIRST_RATIO = 1.3

Tail = Callable[[Hazard], Bounded]


@dataclass(frozen=True)
class ScaleAverage:
    """A hazard averaged over the scale, and each scale's share of its last probability."""

    hazard: Hazard
    shares: Floats


def scale_average(
    law: ScaleTable,
    evaluate: Callable[[float, float, Seed], Hazard],
    steps: int,
    tail: Tail,
    rtol: float,
    rng: Seed,
) -> ScaleAverage:
    """Average ``evaluate(scale, rtol, rng)``, a hazard for counts of about `steps`.

    `rtol` applies to the last probability of the `tail`: `Hazard.log_alarm` or `log_survival`.
    Rough evaluations find where the weight is, and only there are they repeated accurately.
    """

    def at(position: int, accuracy: float) -> Hazard:
        return evaluate(float(law.values[position]), accuracy, stream(rng, position))

    with np.errstate(divide="ignore"):
        quadrature = _Quadrature(law, HazardCurve(-1 / law.values, at, steps), tail, rtol)
    quadrature.start()
    while quadrature.add_node() or quadrature.tighten():
        pass
    return quadrature.average()


class _Quadrature:
    """The nodes so far. Errors are half-widths relative to the average probability."""

    def __init__(self, law: ScaleTable, curve: HazardCurve, tail: Tail, rtol: float) -> None:
        self.law, self.curve, self.tail, self.rtol = law, curve, tail, rtol
        self.rough = max(rtol, ROUGH_RTOL)
        self.last = int(np.isfinite(law.values).sum()) - 1

    def start(self) -> None:
        """Evaluate a short table in full, or else one scale: a large one if alarms are wanted."""
        beyond = np.cumsum(self.law.shares[::-1])[::-1]
        first = int(np.sum(beyond > (ndtr(-4) if self.tail is Hazard.log_alarm else 0.5))) - 1
        for position in (
            range(self.last + 1) if self.last < _FEW_VALUES else [min(first, self.last)]
        ):
            self.curve.compute(position, self.rough)
        self._assess()

    def add_node(self) -> bool:
        """Evaluate a scale in the gap that is least known, if that matters."""
        curve, nodes = self.curve, self.curve.nodes
        open_ = np.diff(np.r_[-1, nodes, self.last + 1]) > 1
        errors = np.bincount(curve.gaps(), self.gap_errors, len(nodes) + 1) * open_
        # Noise in the nodes looks like curvature, and more nodes would not remove it.
        allowed = max(self.rtol / 20, min(self.node_errors.sum(), self.rough) / 8)
        if errors.sum() <= allowed or len(nodes) >= _MOST_NODES:
            return False
        gap = int(np.argmax(errors))
        if 0 < gap < len(nodes):
            low, high = nodes[gap - 1 : gap + 1]
            middle = (
                np.sqrt(self.law.values[low] * self.law.values[high]) or self.law.values[high] / 2
            )
            position = int(np.clip(np.searchsorted(self.law.values, middle), low + 1, high - 1))
        else:
            position = self._outward(gap > 0, allowed / 4)
        curve.compute(position, self.rough)
        self._assess()
        return True

    def tighten(self) -> bool:
        """Share the error that is left among the sampled nodes, at the least total work.

        With work as ``1 / rtol**2`` and errors that add in quadrature, each node's `rtol` goes as
        the inverse root of the average's sensitivity to it.
        """
        curve, fixed, widths = self.curve, self.gap_errors.sum() + self.table_error, self.widths
        error = fixed + self.node_errors @ self.factors
        asked = np.array([curve.accuracies[node] for node in curve.nodes])
        # A node that missed its accuracy has met the work limit, and would again.
        free = (self.node_errors > self.rtol / 1000) & (widths > 0) & (widths <= 1.5 * asked)
        free &= (asked > self.rtol / 4) & [part.method != "markov" for part in self.parts]
        if error <= 0.98 * self.rtol or self.node_errors[free].sum() < error / 5:
            return False
        # Most of what looks like an error of interpolation goes with the noise.
        left = 0.85 * self.rtol - min(fixed, self.rtol / 8)
        for size in self.rtol * np.geomspace(2, 0.25, 40):
            wanted = size * np.sqrt(widths / np.where(free, self.node_errors, 1.0))
            again = free & (wanted < 0.8 * np.minimum(widths, asked))
            errors = self.node_errors * np.where(again, wanted / np.where(again, widths, 1.0), 1.0)
            if (
                again.any()
                and errors @ cancellation(self.parts, errors, np.where(again, 0, widths)) <= left
            ):
                break
        for node, accuracy in zip(curve.nodes[again], wanted[again], strict=True):
            curve.compute(node, float(accuracy))
        self._assess()
        return bool(again.any())

    def average(self) -> ScaleAverage:
        """Return the average at every count."""
        curve, law, factors = self.curve, self.law, self.factors
        positions = np.arange(len(law.values))
        logs = self._fit(slice(None)).logs(
            curve.steps, np.interp(positions, curve.nodes, factors)[:, None]
        )
        fine = mixture(logs, law.shares)
        for check in law.checks:
            with np.errstate(invalid="ignore"):
                error = np.nan_to_num(np.abs(mixture(logs[0], check) - fine[0]), posinf=0.0)
            fine[1:] += [-error, error]
        parts = self.parts
        sums = np.array([sum(part.error_terms.values()) for part in parts])
        weights = np.divide(self.node_errors, sums, out=np.zeros(len(sums)), where=sums > 0)
        hazard = combined(parts, weights, fine)
        terms = dict(hazard.error_terms)
        if "sampling" in terms:
            terms["sampling"] -= float(self.node_errors @ (1 - factors))
        terms[QUADRATURE] = float(self.gap_errors.sum() + self.table_error)
        masses = np.log(law.shares) + self._log_probabilities(logs[:, :, -1])[0]
        return ScaleAverage(replace(hazard, error_terms=terms), shares(masses))

    def _fit(self, columns: slice) -> Interpolated:
        """Interpolate, and let a clear trend at the least scales continue below them."""
        fit, nodes = self.curve.interpolated(columns), self.curve.nodes
        if len(nodes) > 1:
            first, second, before = nodes[0], nodes[1], slice(nodes[0])
            _, lower, upper = Interpolated(*(x[[first, second]] for x in fit)).logs(1)
            fit.least[before] = np.where(upper[0] <= lower[1], fit.value[first], -np.inf)
            fit.most[before] = np.where(lower[0] >= upper[1], fit.value[first], np.inf)
            fit.value[before] = fit.value[before].clip(fit.least[before], fit.most[before])
        return fit

    def _log_probabilities(self, logs: Floats) -> Bounded:
        return self.tail(Hazard(logs[0], logs[1], logs[2], ""))

    def _assess(self) -> None:
        """Find what each point's interpolation, and each node's own error, add to the interval."""
        curve, law, fit = self.curve, self.law, self._fit(slice(-1, None))
        exact, noisy = (self._log_probabilities(fit.logs(curve.steps, k)[..., 0]) for k in (0, 1))
        log_shares = np.log(law.shares)
        size = logsumexp(log_shares + exact.value)
        # A guess far below its upper limit must not overflow the errors.
        size = max(size, logsumexp(log_shares + noisy.upper) - 200, -1e300)
        self.gap_errors, errors = (
            (np.exp(log_shares + x.upper - size) - np.exp(log_shares + x.lower - size)) / 2
            for x in (exact, noisy)
        )
        self.log_size = size
        masses = np.exp(log_shares + exact.value - size)
        self.table_error = float(np.abs((law.checks / law.shares - 1) @ masses).sum())
        positions, noise = np.arange(len(law.values)), np.maximum(errors - self.gap_errors, 0.0)
        hats = [np.interp(positions, curve.nodes, row) for row in np.eye(len(curve.nodes))]
        self.node_errors = np.array(hats) @ noise
        self.parts = [curve.hazards[node] for node in curve.nodes]
        self.widths = np.array([relative_width(self.tail(part)) for part in self.parts])
        self.factors = cancellation(self.parts, self.node_errors, self.widths)

    def _outward(self, upward: bool, negligible: float) -> int:
        """Step beyond the nodes by a growing ratio, but not into a tail that cannot matter."""
        values, nodes = self.law.values, self.curve.nodes[:: -1 if upward else 1]
        outer = values[nodes[:2]]
        ratio = max(_FIRST_RATIO, (outer.max() / outer.min()) ** 1.25 if outer.all() else 1.0)
        mass = negligible * np.exp(self.log_size)
        if upward:
            far = np.sum(np.cumsum(self.law.shares[::-1]) > mass) - 1
            step = min(np.searchsorted(values, outer[0] * ratio), far)
            return int(np.clip(step, nodes[0] + 1, self.last))
        far = np.sum(np.cumsum(self.law.shares) <= mass)
        return int(np.clip(max(np.searchsorted(values, outer[0] / ratio), far), 0, nodes[0] - 1))
