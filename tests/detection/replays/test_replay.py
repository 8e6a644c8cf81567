from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

import ltifdi as fdi

# Longer than the chunks in which a log is scanned.
VALUES = signal.lfilter([0.6], [1, -0.8], np.random.default_rng(0).normal(size=40_000))
THREE = np.random.default_rng(1).normal(size=(3000, 3))


def run_ends(exceeds, count):
    """The sample at which each unbroken run reaches `count`."""
    runs = (list(run) for beyond, run in groupby(range(len(exceeds)), exceeds.item) if beyond)
    return [run[count - 1] for run in runs if len(run) >= count]


@dataclass(frozen=True)
class Leaky(fdi.SampleRule):
    kept: float

    def start(self, paths):
        return np.zeros(paths)

    def step(self, memory, samples):
        energy = self.kept * memory + samples[:, 0] ** 2
        return energy, energy > self.threshold


@pytest.mark.parametrize("count", [1, 4])
def test_each_run_alarms_once_and_the_quiet_level_is_the_highest_minimum(count):
    result = fdi.replay(fdi.Consecutive(2.0, count), VALUES, dt=0.5)
    assert (2 * result.alarms).tolist() == run_ends(abs(VALUES) > 2, count)
    exact = sliding_window_view(abs(VALUES), count).min(axis=1).max()
    assert exact <= result.quiet_level == pytest.approx(exact, rel=1e-9)
    assert result.persistence([count])[count] == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(("m", "n"), [(3, 6), (20, 60)])
def test_m_out_of_n_agrees_with_a_plain_loop(m, n):
    expected, recent, tripped = [], [], False
    for sample, beyond in enumerate((abs(VALUES) > 1.7).tolist()):
        if not (tripped := tripped and beyond):
            recent = [*recent, beyond][-n:]
            if tripped := sum(recent) >= m:
                expected, recent = [*expected, sample], []
    result = fdi.replay(fdi.MOutOfN(1.7, m, n), VALUES)
    assert result.alarms.tolist() == expected != []
    exact = np.sort(sliding_window_view(abs(VALUES), n))[:, -m].max()
    assert result.quiet_level == pytest.approx(exact, rel=1e-9)


def test_cusum_is_quiet_from_the_largest_rise_of_its_sums():
    sums = [np.r_[0, np.cumsum(sign * VALUES - 0.5)] for sign in (1, -1)]
    exact = max((each - np.minimum.accumulate(each)).max() for each in sums)
    assert fdi.replay(fdi.Cusum(10.0, 0.5), VALUES).quiet_level == pytest.approx(exact, rel=1e-9)
    shifts = np.repeat([0, 2, 0, -2], 20)
    assert fdi.replay(fdi.Cusum(4.0, 0.5), shifts).alarms.tolist() == [22, 62]


@pytest.mark.parametrize("kept", [0.5, 1.0])
def test_users_rule_sees_the_whole_past_however_long_its_memory(kept):
    energy = signal.lfilter([1], [1, -kept], VALUES[:300] ** 2)
    result = fdi.replay(Leaky(8.0, kept), VALUES[:300])
    assert result.alarms.tolist() == run_ends(energy > 8, 1) != []
    assert result.quiet_level == pytest.approx(energy.max(), rel=1e-9)


def test_excess_integral_and_oscillation_counter_alarm_where_their_definitions_say():
    values = [0, 2, 2, 2, 2, 0, 2, 0, -2, 2, 0, 0]
    result = fdi.replay(fdi.ExcessIntegral(1.0, 1.5, 2), values)
    assert (result.alarms.tolist(), result.quiet_level) == ([3], pytest.approx(1.5))
    assert fdi.replay(fdi.OscillationCounter(1.0, 3, 2), [0, 2, 0, -2, 2]).alarms.tolist() == [4]


@pytest.mark.parametrize(
    ("rule", "size"),
    [
        (fdi.Vote(2.0, 2), np.sort(abs(THREE))[:, 1]),
        (fdi.Threshold([3.0, 1.5, 3.0]), abs(THREE * [1, 2, 1]).max(axis=1)),
        (fdi.ChiSquare(9.0, covariance=np.diag([1, 4, 1])), THREE**2 @ [1, 0.25, 1]),
    ],
)
def test_several_outputs_are_columns(rule, size):
    result = fdi.replay(rule, pd.DataFrame(THREE))
    assert result.alarms.tolist() == run_ends(size > rule.level, 1)
    assert result.quiet_level == pytest.approx(size.max(), rel=1e-9)


def test_chi_square_without_a_covariance_takes_that_of_the_filtered_log_and_says_so():
    with pytest.warns(UserWarning, match="logs' own"):
        result = fdi.replay(fdi.Ewma(fdi.ChiSquare(9.0), 0.2), THREE)
    smooth = signal.lfilter([0.2], [1, -0.8], THREE, axis=0)
    squares = np.sum(smooth @ np.linalg.inv(np.cov(smooth.T, bias=True)) * smooth, axis=1)
    assert result.quiet_level == pytest.approx(squares.max(), rel=1e-8)


def test_nested_filters_are_applied_from_rest_or_settled():
    smooth = signal.lfilter(np.full(30, 0.01 / 30), [1, -0.99], VALUES)
    result = fdi.replay(fdi.MovingAverage(fdi.Ewma(0.4, 0.01), 30), VALUES)
    assert result.alarms.tolist() == run_ends(abs(smooth) > 0.4, 1) != []
    for start, alarms in [("zero", [0]), ("stationary", [])]:
        rule = fdi.Ewma(fdi.Limits(101320, 101330), 0.1, start=start)
        assert fdi.replay(rule, 101325 + VALUES[:500]).alarms.tolist() == alarms


def test_memory_is_kept_over_gaps_but_not_from_one_log_to_the_next():
    gapped = fdi.Log([0, 3, np.nan, 3, 0, 3], time=[10, 11, 12, 13, 14, 15])
    result = fdi.replay(fdi.Consecutive(2.0, duration=2.0), [gapped, fdi.Log([3, 0, 3, 3], dt=1)])
    assert result.to_pandas().to_dict("list") == {"log": [0, 1], "time": [13.0, 3.0]}
    assert "Log 0: Samples passed over for a missing value: 1." in result.notes


def test_quiet_level_where_there_is_no_boundary():
    assert fdi.replay(fdi.Consecutive(1.0, 5), [1, 2, 3]).quiet_level == 0
    assert np.isnan(fdi.replay(fdi.Limits(lower=1.0), [1, 2, 3]).quiet_level)


@pytest.mark.parametrize(
    ("rule", "log", "message"),
    [
        (1.0, [], "empty"),
        (1.0, "flight.csv", "read_log"),
        (1.0, [1.0, np.inf], "infinite"),
        (1.0, [np.nan, np.nan], "no sample"),
        (1.0, [1j, 2j], "real numbers"),
        (1.0, THREE.T, "one row a sample"),
        (1.0, THREE, "3 outputs"),
        (1.0, [THREE, VALUES], "different numbers of outputs"),
        (1.0, [fdi.Log([1, 2], dt=1), fdi.Log([1, 2], dt=2)], "different sample times"),
        (fdi.Consecutive(1.0, duration=1.0), VALUES, "sample time"),
    ],
)
def test_what_cannot_be_replayed_is_refused(rule, log, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fdi.replay(rule, log)


def test_aeroplane_spike_is_ridden_out_by_persistence(shared_data):
    log = fdi.read_log(shared_data / "flight/arduplane_airdata_5hz.csv", "airspeed_residual_mps")
    levels = [fdi.replay(fdi.Consecutive(5.0, count), log).quiet_level for count in (1, 5, 10)]
    assert levels == pytest.approx([9.569, 4.497, 1.676], abs=1e-6)


def test_plot_shows_both_limits_and_keeps_legends_off_the_data():
    logs = [fdi.Log(np.tile(VALUES, 2), dt=0.1, name="$a_"), fdi.Log(VALUES[:99], dt=0.1)]
    plot = fdi.replay(fdi.Consecutive(fdi.Limits(-2.0, 3.0), 2), logs).plot(label="_$")
    plot.figure.canvas.draw()
    history, *others = plot.lines[0, 0]
    assert np.nanmax(history.get_ydata()) == VALUES.max()
    assert [line.get_ydata()[0] for line in others if line.get_linestyle() == "--"] == [-2, 3]
    for axes in plot.axes.flat:
        assert not axes.get_legend().get_window_extent().overlaps(axes.get_window_extent())
