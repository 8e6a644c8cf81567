import itertools
import json

import control as ct
import numpy as np
import pytest

import ltifdi as fdi
from tests.oracles import scrambled
from tests.synthesis.plants import RIG

FILES = "boeing_747 no_solution nonminimum_phase unstable_plant weak_but_not_strong yuan_1997"


def words(table):
    return {"".join(map(str, row)) for row in table.to_numpy().astype(int)}


@pytest.mark.parametrize("coordinates", ["given", "rotated", "other units"])
@pytest.mark.parametrize("name", FILES.split())
def test_published_plants_give_their_signatures_orders_and_outputs(shared_data, name, coordinates):
    case = json.loads((shared_data / "synthesis" / f"{name}.json").read_text())
    stored, roles = case["plant"], case["plant"]["inputs"]
    is_ss = stored["form"] == "ss"
    sys = ct.ss(*map(stored.get, "ABCD")) if is_ss else ct.tf(stored["num"], stored["den"])
    units = np.ones(sys.noutputs)
    if coordinates != "given":
        sys = scrambled(ct.ss(sys), seed=1, decades=6)
    if coordinates == "other units":
        units, inputs = (np.geomspace(1e-4, 1e4, count) for count in sys.D.shape)
        sys = ct.ss(sys.A, sys.B * inputs, units[:, None] * sys.C, np.outer(units, inputs) * sys.D)
    plant = fdi.Plant(
        sys,
        known=roles["controls"],
        unknown=roles["disturbances"],
        faults=roles["faults"],
        sensor_cov=1e-4 * units**2,
    )
    assert words(fdi.fault_signatures(plant)) == set(case["signatures"])
    if "frequencies" in case:
        found = fdi.fault_signatures(plant, frequencies=case["frequencies"])
        assert words(found) == set(case["signatures_at_frequencies"])
    for word, expected in case["signatures"].items():
        ignore = [index for index, digit in enumerate(word) if digit == "0"]
        assert fdi.design_residual(plant, ignore=ignore).filter.noutputs == expected["outputs"]
        least = fdi.design_residual(plant, ignore=ignore, poles=-2).filter
        assert (least.noutputs, least.nstates) == (1, expected["least_order"])
        gains, online = sys(1j, squeeze=False), least(1j, squeeze=False)[0]
        passed = online @ np.vstack([gains, np.eye(sys.ninputs)[roles["controls"]]])
        size = np.abs(online[: len(units)]) @ units * np.abs(gains.T / units).max(axis=1)
        shows = np.abs(passed) > 1e-9 * size
        assert not shows[roles["controls"] + roles["disturbances"]].any()
        assert "".join(map(str, shows[roles["faults"]].astype(int))) == word


@pytest.mark.parametrize("seed", range(3))
def test_signatures_are_those_that_a_search_of_all_subsets_finds(seed):
    rng = np.random.default_rng(seed)
    gain = rng.integers(-1, 2, (4, 8)) * (rng.random((4, 8)) < 0.6)
    rank, expected = np.linalg.matrix_rank, set()
    for chosen in itertools.product([False, True], repeat=7):
        ignored = gain[:, [*chosen, True]]
        seen = [rank(np.column_stack([ignored, fault])) > rank(ignored) for fault in gain.T[:7]]
        expected.add("".join(str(int(bit)) for bit in seen))
    plant = fdi.Plant(ct.ss([], [], [], gain), faults=range(7), unknown=7)
    table = fdi.fault_signatures(plant)
    assert words(table) == expected - {"0000000"}
    assert not table.duplicated().any()


def test_summary_names_hidden_and_confounded_faults():
    faults = ["actuator_load", "sensor_level", "actuator_valve"]
    table = fdi.fault_signatures(fdi.Plant(RIG[:2, :], known=0, unknown=1, faults=faults))
    assert table.attrs["undetectable"] == ["actuator_load"]
    assert table.attrs["indistinguishable"] == [["sensor_level", "actuator_valve"]]
    assert "Cannot be detected: actuator_load." in table.attrs["summary"]


def test_a_bias_on_the_only_sensor_of_an_integrator_does_not_last():
    sys = ct.tf(1, [1, 0], inputs="u", outputs="y")
    plant = fdi.Plant(sys, known="u", faults=["sensor_y"], dt=0.1)
    assert len(fdi.fault_signatures(plant, frequencies=2.0)) == 1
    steady = fdi.fault_signatures(plant, frequencies=0)
    assert steady.empty
    assert steady.attrs["undetectable"] == ["sensor_y"]
    with pytest.raises(ValueError, match="Nyquist"):
        fdi.fault_signatures(plant, frequencies=40)


def test_a_fault_that_fades_does_not_confound_those_that_last():
    sys = ct.tf([[[1], [0], [1, 0]], [[0], [1], [1, 0]]], [[[1], [1], [1, 1]]] * 2)
    table = fdi.fault_signatures(fdi.Plant(sys, faults=range(3)), frequencies=0)
    assert words(table) == {"110"}
    assert table.attrs["summary"] == "Cannot be detected: u[2]."


def test_a_close_call_is_reported():
    nearly_alike = ct.ss([], [], [], [[1, 1, 1], [1, 1 + 1e-9, 1 + 5e-11]])
    with pytest.warns(fdi.AccuracyWarning, match="structure is not clear.* only 20 times"):
        fdi.fault_signatures(fdi.Plant(nearly_alike, unknown=0, faults=[1, 2]))


def test_too_many_faults_are_refused_but_a_bank_takes_them():
    plant = fdi.Plant(ct.ss([], [], [], np.eye(17), dt=1), faults=range(17), sensor_cov=1.0)
    with pytest.raises(ValueError, match="17 faults, above the limit of 16"):
        fdi.fault_signatures(plant)
    assert len(fdi.design_bank(plant)) == 17
