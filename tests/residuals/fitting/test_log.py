import numpy as np
import pandas as pd
import pytest

from ltifdi import Log
from ltifdi.residuals.fitting.log import as_log, on_grid

DATES = pd.to_datetime([0, 500, 1000, 3000], unit="ms")


def test_stamps_rounded_to_a_clock_tick_give_the_true_sample_time():
    log = Log(np.ones(4001), time=np.floor(np.arange(4001) * 2.5) / 1000)
    assert (log.dt, log.gaps, log.uneven) == (0.0025, (), 0)
    assert "from 0.002 to 0.003 s" in log.notes[0]


def test_gap_and_masked_value_stay_empty_on_the_grid():
    values = np.ma.masked_equal([1, 2, -999, 4, 5, 6], -999)
    grid = on_grid(Log(values, time=[0, 1, 2, 3, 6, 7]))
    np.testing.assert_array_equal(grid, [1, 2, np.nan, 4, np.nan, np.nan, 5, 6])


def test_year_long_gap_takes_little_memory():
    assert len(on_grid(Log(np.ones(6), time=[0, 1, 2, 3e7, 3e7 + 1, 3e7 + 2]))) < 3000


def test_irregular_sampling_is_reported_and_gets_no_grid():
    log = Log(np.ones(200), time=np.random.default_rng(0).exponential(size=200).cumsum())
    assert "Uneven sampling" in repr(log)
    with pytest.raises(ValueError, match="too uneven"):
        on_grid(log)


def test_series_keeps_its_name():
    series = as_log(pd.Series([1.0, 2.0], name="pitot"), 0.5).to_pandas()
    assert (series.name, series.index.tolist()) == ("pitot", [0, 0.5])


@pytest.mark.parametrize("index", [[0, 1, 2, 6], [0, 0.5, 1, 3], DATES, DATES.to_period("ms")])
def test_rows_filtered_out_of_a_series_stay_a_gap(index):
    series = pd.Series([1.0, 2, 3, 4], index=index)
    for log in (as_log(series, 0.5), as_log(series.to_frame(), 0.5), Log(series, dt=0.5)):
        assert log.gaps == ((1, 3),)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2], {}, "no sample time"),
        ([1, np.inf], {"dt": 1}, "infinite"),
        (pd.Series([1, 2], ["12:00", "12:07"]), {"dt": 1}, "cannot be read as time"),
        ([1, 2j], {"dt": 1}, "real numbers"),
        ([[1, 2], [3, 4]], {"dt": 1}, "one signal"),
        ([1, 2], {"time": [1, 1]}, "increasing"),
        ([1, 2], {"time": [1, 2, 3]}, "2 values but 3"),
    ],
)
def test_bad_log_is_refused(values, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Log(values, **options)
