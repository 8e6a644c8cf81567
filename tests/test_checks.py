from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ltifdi as fdi
from ltifdi._checks import inaccuracy_tolerated, warn_if_wide
from ltifdi.reliability.tuning.curves import warn_of_widest


def test_an_accuracy_warning_points_at_the_users_line_from_any_depth():
    with pytest.warns(fdi.AccuracyWarning) as caught:
        warn_of_widest("the curve", np.array([[1.0], [0.5], [1.5]]), 0.01)
    assert [warning.filename for warning in caught] == [__file__]


def test_an_interval_that_is_not_a_number_warns():
    with pytest.warns(fdi.AccuracyWarning):
        warn_if_wide("the value", 1.0, 1.0, np.nan, 0.01)


def test_tolerating_inaccuracy_leaves_the_warnings_of_other_threads():
    with ThreadPoolExecutor(1) as other:
        other.submit(int).result()  # A thread that starts later may inherit the context.
        with inaccuracy_tolerated():
            warn_if_wide("this value", 1.0, 0.0, 2.0, 0.01)
            with pytest.warns(fdi.AccuracyWarning, match="that value"):
                other.submit(warn_if_wide, "that value", 1.0, 0.0, 2.0, 0.01).result()
