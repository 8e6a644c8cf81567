"""Each estimator on the problems that users bring."""

import pytest

from tests.numerics.problems import ORDINARY, half_width, holds, solve_ordinary

# Counters on a residual that rings, or on several outputs, can happen in several ways.
MULTIMODAL = {2, 3, 7, 17, 20}


@pytest.mark.parametrize("index", range(len(ORDINARY)))
def test_reference_value_holds(index):
    row, rtol = ORDINARY[index], 0.3 if index in MULTIMODAL else 0.04
    result = solve_ordinary(row, rtol=rtol)
    assert holds(result, float(row["probability"]), float(row["good_to"]))
    assert half_width(result) <= rtol
    assert (result.estimator == "multilevel splitting") == (index in MULTIMODAL)
    assert sum(result.error_terms.values()) == pytest.approx(half_width(result), rel=0.02)


@pytest.mark.parametrize("index", [0, 4, 5, 6, 8, 21])
def test_splitting_agrees_with_the_other_estimators(index):
    row = ORDINARY[index]
    result = solve_ordinary(row, rtol=0.3, method="splitting")
    assert result.estimator == "multilevel splitting"
    assert holds(result, float(row["probability"]), float(row["good_to"]))
