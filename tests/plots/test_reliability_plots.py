import numpy as np
import pytest
from scipy.stats import norm

import ltifdi as fdi
from tests.reliability.designs import LIFE, monitor, paper_duplex, uav_parts
from tests.reliability.voters import triplex

AWKWARD = r"_cost $\frac$"


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_second_sweep_joins_the_first_in_order_and_in_the_legend():
    first, second = (fdi.threshold_sweep(paper_duplex(5, f), [9, 3, 6]) for f in (1, 10))
    axes = first.plot(label="small", title="Mine").axes[0, 0]
    line = second.plot(ax=axes, label=AWKWARD).lines[0, 0][-1]
    np.testing.assert_array_equal(line.get_xydata().T, [[3, 6, 9], second.probability[[1, 2, 0]]])
    assert len(legend(axes)) == 2
    assert axes.get_title() == "Mine"
    axes.figure.canvas.draw()


def test_ftc_optimum_gets_a_panel_for_its_metric():
    sweep = fdi.fault_size_sweep(fdi.ftc_reliability(uav_parts(8.4, 10)), [2, 6], components="4")
    lines = sweep.plot().lines[:, 0]
    for panel, values in zip(
        lines, (sweep.probability, sweep.threshold, sweep.metric), strict=True
    ):
        np.testing.assert_array_equal(panel[0].get_ydata(), values)
    with pytest.raises(ValueError, match="3 axes"):
        sweep.plot(ax=lines[0][0].axes)


@pytest.mark.parametrize("mark", [5.0, 5.3, 9.0])
def test_roc_marks_both_curves_at_the_threshold_asked_for(mark):
    plot = fdi.roc_curve(monitor(5, 3.5), [4, 5, 6]).plot(mark=mark)
    frame = np.array([2 * norm.sf(mark), norm.sf(mark - 3.5) + norm.sf(mark + 3.5)])
    window = -np.expm1(np.log1p(-frame) * [360_000, 20])
    np.testing.assert_allclose(plot.lines[0, 0][-1].get_xydata(), [frame, window], rtol=1e-9)
    assert plot.axes[0, 0].get_xlim()[0] < frame[0]


def test_roc_spreads_out_one_in_a_million_at_both_ends():
    axes = fdi.roc_curve(monitor(5, 6.0), np.linspace(0.1, 12, 50)).plot().axes[0, 0]
    axes.figure.canvas.draw()
    near, far = axes.transData.transform([[1e-5, 1 - 1e-5], [1e-6, 1 - 1e-6]])
    assert axes.bbox.contains(*far)
    assert np.abs(far - near).min() > 10  # Pixels.


def test_a_triplex_shows_its_outcomes_and_no_legend_covers_the_data():
    design = triplex(9.0, 9.0)
    sweep = fdi.threshold_sweep(design, [8.0, 10.0])
    table = fdi.compare_architectures({"triplex": design})
    plots = [sweep.plot(), table.plot(), fdi.roc_curve(monitor(5, 3.5), [4, 5]).plot()]
    assert legend(plots[0].axes[0, 0]) == ["total", "loss", "misleading", "nuisance"]
    np.testing.assert_array_equal(plots[0].lines[0, 0][2].get_ydata(), sweep.misleading)
    assert plots[1].lines[0, 0][0].get_xdata() == [design.misleading]
    for axes in (plot.axes[0, 0] for plot in plots):
        axes.figure.canvas.draw()
        assert not axes.get_legend().get_window_extent().overlaps(axes.bbox)


def test_bars_end_at_the_probabilities_and_names_stay_text():
    table = fdi.compare_architectures({AWKWARD: LIFE, "duplex": paper_duplex(2, 5), "ideal": 0.0})
    axes = table.plot().axes[0, 0]
    ends = [bar.get_x() + bar.get_width() for bar in axes.patches]
    np.testing.assert_allclose(ends, [table[AWKWARD].per_hour, table["duplex"].per_hour])
    assert legend(axes) == ["single failure", "false alarm"]
    axes.figure.canvas.draw()
