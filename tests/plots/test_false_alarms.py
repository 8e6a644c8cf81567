import numpy as np
import pytest

import ltifdi as fdi
from ltifdi.detection.hazard_curve import traced
from ltifdi.detection.solver import bind, fault_free_hazard
from tests.oracles import unit_ar1

RESIDUAL = fdi.ar1(0.99, dt=0.01)
MARKUP = r"_a $\nonsense$ <b>"


def test_default_thresholds_span_likely_to_rare():
    probabilities = fdi.false_alarm_plot(fdi.ar1(0.5, dt=0.01)).lines[0, 0][0].get_ydata()
    assert probabilities[[0, -1]] == pytest.approx([0.5, 1e-12], rel=1e-4, abs=0)


def test_convergence_plot_shows_the_reference_bounds():
    bounds, truth = fdi.bound_convergence_plot(RESIDUAL, 48.250016875, [2, 3]).lines[0, 0]
    assert bounds.get_ydata() == pytest.approx([1.359445749e-06, 1.177169682e-06], rel=1e-6)
    assert truth.get_ydata()[0] == pytest.approx(9.648399717e-07, rel=1e-6)


@pytest.mark.parametrize(
    ("plot", "arguments"),
    [
        (fdi.false_alarm_plot, [[40, 45]]),
        (fdi.bound_convergence_plot, [45, [1, 2]]),
        (fdi.autocorrelation_plot, []),
    ],
)
def test_second_plot_joins_the_legend_and_its_label_stays_text(plot, arguments):
    axes = plot(RESIDUAL, *arguments).axes[0, 0]
    plot(RESIDUAL, *arguments, ax=axes, label=MARKUP, title=MARKUP).figure.canvas.draw()
    assert "nonsense" in axes.get_legend().get_texts()[-1].get_text()


def test_sampled_curve_holds_the_chain_between_its_few_evaluations():
    levels, rule = np.linspace(5.5, 8, 26), fdi.Threshold(1.0)
    calls = []

    def sampled(level):
        calls.append(level)
        detector = bind(fdi.Residual(unit_ar1(0.9)), rule.at_level(level))
        return fault_free_hazard(detector, np.array([1000]), method="sampling", rtol=0.02, rng=0)

    _, lower, upper = traced(levels, sampled, 1000, 0.02).alarm()
    exact = [fdi.false_alarm(unit_ar1(0.9), level, steps=1000).probability for level in levels]
    assert np.all((lower <= exact) & (exact <= upper) & (upper < 1.07 * lower))
    assert len(calls) < 10


def test_independence_does_not_stretch_the_axis_and_the_legend_lies_outside_it():
    plot = fdi.false_alarm_plot(unit_ar1(0.9), [4, 5, 6], rule=fdi.Consecutive(1.0, 10))
    axes, (probability, _, independent) = plot.axes[0, 0], plot.lines[0, 0]
    plot.figure.canvas.draw()
    assert independent.get_ydata().min() < 1e-48
    assert axes.get_ylim()[0] > probability.get_ydata().min() / 1e4
    assert not axes.get_legend().get_window_extent().overlaps(axes.get_window_extent())


def test_shares_plot_shows_each_phase_beside_its_time():
    phases = [fdi.Phase(RESIDUAL, 10, name=MARKUP, rule=30.0), fdi.Phase(RESIDUAL, 30)]
    result = fdi.false_alarm(fdi.Mission(phases), 32.0)
    plot = result.plot(label=MARKUP)
    plot.figure.canvas.draw()
    widths = [bar.get_width() for bar in plot.axes[0, 0].patches]
    assert widths == pytest.approx([*result.shares.values(), 0.25, 0.75])


def test_shares_plot_accumulates_the_scales():
    noise = fdi.VaryingNoise(unit_ar1(0.0), {1.0: 0.99, 1.1: 0.01}, 2.0)
    result = fdi.missed_detection(noise, 6.0, fdi.Fault(None, 8.0), steps=5)
    misses, time = result.plot().lines[0, 0]
    assert misses.get_ydata() == pytest.approx([0, result.scale_shares[1.0], 1])
    assert time.get_ydata() == pytest.approx([0, 0.99, 1])
    with pytest.raises(ValueError, match="no shares"):
        fdi.false_alarm(RESIDUAL, 45.0).plot()
