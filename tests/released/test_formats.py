"""Files that a release wrote open whole. Studies and results are tested with their runner."""

import shutil
from functools import partial

import numpy as np
import pytest

import ltifdi as fdi
from tests.released import stored
from tests.study.studies import VERSION_1


@pytest.fixture
def checkpoints(tmp_path):
    return shutil.copytree(VERSION_1 / "checkpoints", tmp_path / "out")


def test_stored_tree_keeps_its_names_and_laws():
    tree = fdi.FaultTree.from_openpsa(VERSION_1 / "written.xml", mission_hours=10)
    a, b, c = -np.expm1(-10 / np.array([100, 200, 300]))
    pumps, valve = a * b + a * c + b * c - 2 * a * b * c, -np.expm1(-(0.05**2)) * 0.99
    assert tree.probability() == pytest.approx(pumps + valve - pumps * valve, rel=1e-12)
    assert set(tree.events) == set(stored.tree().events)


@pytest.mark.parametrize("name", ["grid", "keyed", "search", "objects"])
def test_stored_checkpoint_has_every_point(checkpoints, name):
    (call, analysis), file = stored.SWEEPS[name], checkpoints / f"{name}.jsonl"
    before = file.read_bytes()
    resumed, fresh = call(analysis, checkpoint=file, workers=1), call(analysis, key=None, workers=1)
    assert list(resumed.table["value"]) == pytest.approx(list(fresh.table["value"]), rel=1e-9)
    assert file.read_bytes() == before


def test_stored_samples_resume_within_their_intervals_and_no_further(checkpoints):
    (call, analysis), file = stored.SWEEPS["sampled"], checkpoints / "sampled.jsonl"
    with pytest.raises(ValueError, match="the analysis or its data have changed"):
        call(lambda threshold: analysis(threshold + 0.1), checkpoint=file, workers=1)
    with pytest.warns(UserWarning, match="agree only within the error of sampling"):
        result = call(partial(analysis, rng=1), checkpoint=file, workers=1)
    assert result.table["probability"][0] == 0.005250679307657471


def test_stored_points_that_were_named_by_their_code_are_computed_again(checkpoints):
    call, analysis = stored.SWEEPS["laws"]
    with pytest.warns(UserWarning, match="computed again"):
        result = call(analysis, checkpoint=checkpoints / "laws.jsonl", workers=1)
    assert list(result.table["value"]) == pytest.approx(-np.expm1([-1, -0.5]))


def test_interrupted_study_finds_its_checkpoint(checkpoints):
    (file,) = checkpoints.glob("sweep-*")
    fdi.run_study(VERSION_1 / "study.toml", out=checkpoints, workers=1, figures=False)
    assert not file.exists()
