import control as ct
import numpy as np
import pytest
from scipy.stats import norm

import ltifdi as fdi

WHITE = fdi.ar1(0.0, dt=0.01)
PHASES = np.linspace(0, 2 * np.pi, 2000, endpoint=False)


def worst_white_miss(lower, upper, amplitude, hertz, periods):
    """A plain limit misses when every independent sample stays inside."""
    seconds = 0.01 * np.arange(1, round(periods / hertz / 0.01) + 1)
    wave = amplitude * np.sin(2 * np.pi * hertz * seconds + PHASES[:, None])
    return np.prod(norm.cdf(upper - wave) - norm.cdf(lower - wave), axis=1).max()


@pytest.mark.parametrize(("lower", "upper"), [(-5.0, 5.0), (-np.inf, 4.0), (-4.0, 6.0)])
def test_worst_miss_is_the_closed_form_at_its_worst_phase(lower, upper):
    rule, hertz = fdi.Limits(lower, upper), [10.0, 4.3, 25.0]
    found = fdi.oscillation_response(WHITE, rule, None, hertz, periods=1.6, amplitude=7.0)
    expected = [worst_white_miss(lower, upper, 7.0, f, 1.6) for f in sorted(hertz)]
    assert found.missed == pytest.approx(expected, rel=0.02, abs=0)
    assert found.worst == np.argmax(expected)
    assert found.steps.tolist() == [37, 16, 6]


def test_smallest_amplitude_just_meets_the_requirement_at_every_phase():
    found = fdi.oscillation_response(WHITE, 5.0, "fault", (6, 12), periods=2, probability=1e-6)
    assert found.hertz[[0, -1]] == pytest.approx([6, 12])
    for hertz, amplitude in zip(found.hertz, found.amplitude, strict=True):
        assert worst_white_miss(-5, 5, amplitude, hertz, 2) == pytest.approx(1e-6, rel=0.02)
    assert f"{found.amplitude.max():.4g}" in repr(found)


def test_band_finds_a_notch_between_its_frequencies():
    angle = 2 * np.pi * 13.0 * 0.01
    notch = ct.tf([[[1], [1, -2 * np.cos(angle), 1]]], [[[1], [1, 0, 0]]], dt=0.01)
    residual = fdi.Residual(notch, faults=1)
    found = fdi.oscillation_response(residual, 4.0, 1, (10, 20), periods=3, amplitude=2.0)
    assert found.hertz[found.worst] == pytest.approx(13.0, rel=0.01)


def test_oscillation_slower_than_the_gap_is_never_detected():
    rule = fdi.OscillationCounter(3.0, 4, gap=0.04)
    found = fdi.oscillation_response(WHITE, rule, None, [4, 15, 20], periods=3, probability=1e-3)
    assert np.isinf(found.amplitude).tolist() == [True, False, False]
    assert "none is detected" in repr(found)
    assert found.to_pandas().missed.isna().tolist() == [True, False, False]
    curve, _, never = found.plot(label="$x").lines[0, 0]
    assert curve.get_ydata()[1:] == pytest.approx(found.amplitude[1:])
    assert never.get_xdata() == pytest.approx([4])


def test_plot_of_misses_is_logarithmic():
    found = fdi.oscillation_response(WHITE, 5.0, None, [8, 9, 10], periods=2, amplitude=6.0)
    plot = found.plot()
    assert plot.axes[0, 0].get_yscale() == "log"
    assert plot.lines[0, 0][0].get_ydata() == pytest.approx(found.missed)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"hertz": (1, 50)}, "hertz.*half the sample rate"),
        ({"hertz": (0, 5)}, "hertz must lie above 0"),
        ({"hertz": []}, "hertz must be a band"),
        ({"hertz": 1e-3}, "periods=3 gives deadlines"),
        ({"periods": 0.01}, "periods=0.01 gives deadlines"),
        ({"periods": -1}, "periods must be positive"),
        ({"amplitude": None}, "either amplitude"),
        ({"probability": 1e-3}, "either amplitude"),
        ({"amplitude": 0}, "amplitude must be positive"),
        ({"amplitude": None, "probability": 1}, "probability"),
        ({"input": "elevator"}, "elevator"),
        ({"sys": fdi.ar1(0.0)}, "sample time"),
    ],
)
def test_bad_input_is_refused_by_argument(change, cause):
    arguments = {"sys": WHITE, "rule": 5, "input": None, "hertz": 5, "periods": 3, "amplitude": 6}
    with pytest.raises(ValueError, match=cause):
        fdi.oscillation_response(**arguments | change)
