"""Files that a release wrote open whole. Studies and results are tested with their runner."""

import shutil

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


@pytest.mark.parametrize("name", ["keyed"])
def test_stored_checkpoint_has_every_point(checkpoints, name):
    (call, analysis), file = stored.SWEEPS[name], checkpoints / f"{name}.jsonl"
    before = file.read_bytes()
    assert call(analysis, checkpoint=file, workers=1).table.equals(call(analysis, workers=1).table)
    assert file.read_bytes() == before


def test_interrupted_study_finds_its_checkpoint(checkpoints):
    (file,) = checkpoints.glob("sweep-*")
    fdi.run_study(VERSION_1 / "study.toml", out=checkpoints, workers=1, figures=False)
    assert not file.exists()
