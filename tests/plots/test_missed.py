import numpy as np
import pytest

import ltifdi as fdi

WHITE, FAULT = fdi.ar1(0.0, dt=0.01), fdi.Fault(None, 4.0)


def test_delay_plot_draws_the_mass_and_the_misses():
    delay = fdi.delay_response(WHITE, 4, FAULT, steps=6)
    plot = delay.plot(label="$cost_1$")
    assert plot.lines[0, 0][0].get_ydata() == pytest.approx(0.5 ** np.arange(1, 7))
    assert plot.lines[1, 0][0].get_xdata() == pytest.approx(delay.time)
    assert plot.axes[1, 0].get_legend().get_texts()[0].get_text() == r"\$cost_1\$"


def test_run_lengths_on_one_plot_share_their_unit():
    slow, quick = fdi.run_length(WHITE, 5), fdi.run_length(WHITE, 5, fault=FAULT)
    plot = quick.plot(ax=slow.plot().axes)
    assert plot.axes[0, 0].get_xlabel() == "Time (h)"
    assert plot.lines[0, 0][-1].get_xdata()[0] == pytest.approx(quick.mean_hours)


def test_design_plot_marks_the_best_count():
    design = fdi.design_counter(WHITE, fdi.Consecutive, FAULT, 1e-3, deadline_steps=3)
    star = design.plot().lines[1, 0][-1]
    assert star.get_xydata().tolist() == [[design.count, design.threshold]]
