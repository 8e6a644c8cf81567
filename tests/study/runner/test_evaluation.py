import hashlib
import json
import math
import shutil
import warnings

import numpy as np
import pytest
from scipy.special import ndtr

import ltifdi as fdi
from ltifdi.study import run_study
from ltifdi.study.runner import Design, read_results
from ltifdi.study.runner.inputs import Inputs
from ltifdi.study.runner.store import plain
from ltifdi.study.runner.verdicts import judge, overall
from ltifdi.study.spec import read_study
from tests.study.studies import EXAMPLES, VERSION_1, saved, small, white_false_alarm


def near(value, rel=1e-5):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.fixture(scope="module")
def full():
    with pytest.warns(UserWarning, match="max_order and criterion are not used"):
        return run_study(VERSION_1 / "study.toml", workers=1)


def test_residuals_have_their_textbook_deviations(full):
    expected = {
        "inline": 1 / math.sqrt(1 - 0.5**2),
        "saved": math.sqrt(4 / (2 * 2)),
        "coloured": 2 * math.sqrt((1 + 2 * 0.6 * 0.5 + 0.5**2) / (1 - 0.6**2)),
        "ports": 4.140358,
        "climb": 2.928360,
    }
    assert {name: full.residuals[name].std[0] for name in expected} == near(expected)
    assert full.residuals["fitted"].fitted["ar"] == pytest.approx([0.5], abs=0.1)
    assert full.residuals["inline"].check.consistent
    assert not full.residuals["inline"].stationary


def test_monitors_match_closed_forms(full):
    plain_, high = full.monitors["plain"], full.monitors["high"]
    assert plain_.false_alarm.probability == near(white_false_alarm(6, 18_000))
    assert plain_.missed_detection.probability == near(ndtr(-2) ** 3)
    assert high.false_alarm.probability == near(white_false_alarm(6, 18_000, sides=1))
    assert high.missed_detection.probability == near(ndtr(-3) * ndtr(6))


def test_architectures_and_trees_match_closed_forms(full):
    q = -math.expm1(-0.5 / 1000)
    pair = -math.expm1(-0.5e-4) * -math.expm1(-((0.5 / 100) ** 2))
    assert full.architectures["one"].probability == near(q)
    assert full.architectures["voted"].probability == near(3 * q**2 - 2 * q**3)
    assert full.architectures["pair"].probability == near(pair)
    assert full.architectures["chain"].probability == near(1 - math.sqrt(1 - 2.5e-3) + pair)
    duplex = full.architectures["duplex"]
    assert sum(duplex.causes.values()) == near(duplex.probability)
    assert duplex.optimum.probability < duplex.probability
    assert full.architectures["ftc"].shares["d"].share > 0.95
    assert full.trees["saved"].probability == near(0.01 * 0.02)
    alarm, miss = white_false_alarm(6, 18_000), ndtr(-2) ** 3
    sensing = q * miss + q * (q * (1 - miss) + (1 - q) * alarm)
    assert full.trees["written"].probability == near(3e-6 - 2e-9 + sensing)


def test_tables_become_the_rules_and_faults_of_their_names():
    design = Design(read_study(VERSION_1 / "study.toml"), Inputs(VERSION_1))
    rules = {
        "thrice": fdi.Consecutive(3.0, 3),
        "counter": fdi.UpDownCounter(3.0, 5, up=2),
        "votes": fdi.MOutOfN(4.0, 2, 3),
        "smooth": fdi.Ewma(3.5, 0.5, start="stationary"),
        "mean": fdi.MovingAverage(4.0, 2),
        "band": fdi.Limits(-5.0, 9.0),
        "energy": fdi.ChiSquare(36.0),
        "sum": fdi.Cusum(10.0, 1.0, "upper", head_start=1.0),
    }
    assert {name: design.rule(name) for name in rules} == rules
    assert design.fault("drift").samples(2, 0.1) == near([2, 4])
    assert design.fault("wave").samples(1, 0.1) == near([8 * math.sin(0.2 * math.pi + 0.5)])


def test_every_file_is_hashed_even_an_included_one(full):
    files = ["events.xml", "log.csv", "model.json", "tree.xml", "study.toml"]
    digests = {x: hashlib.sha256((VERSION_1 / x).read_bytes()).hexdigest() for x in files}
    assert full.provenance.inputs | {"study.toml": full.provenance.study_sha256} == digests


def test_version_1_results_open_and_version_1_study_still_gives_them(full):
    stored = read_results(VERSION_1)
    verdicts = ["met", "met", "met", "met", "not met", "undecided"]
    assert list(stored.to_pandas().verdict) == list(full.to_pandas().verdict) == verdicts
    assert list(stored.to_pandas().upper) == near(list(full.to_pandas().upper), rel=0.02)
    assert stored.to_pandas("grid").probability[5, 1] == near(white_false_alarm(5, 18_000))
    document = json.loads((VERSION_1 / "results.json").read_text())
    # Checkpoints are named by this text, so even the order of its keys must stay.
    assert json.dumps(full.study) == json.dumps(document["study"])
    assert_contains(plain(stored) | {"format": "ltifdi-results", "format_version": 1}, document)


def assert_contains(new, old):
    if isinstance(old, dict):
        for key in old:
            assert_contains(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_contains(*pair)
    else:
        assert new == old


def test_uav_study_gives_the_papers_figures():
    result = run_study(EXAMPLES / "uav.toml", workers=1)
    rows = [result.architectures[x] for x in ("simplex", "triplex", "fault-tolerant control")]
    assert [row.components for row in rows] == [4, 12, 6]
    assert [row.per_hour for row in rows] == near([1e-2, 7.5e-5, 9.3e-5], rel=0.01)
    assert result.verdict == "met"


def test_airdata_study_gives_the_figures_of_the_python_example():
    result = run_study(EXAMPLES / "airdata.toml")
    voters = [row for row in result.architectures.values() if row.outcomes]
    assert [row.components for row in voters] == [3, 3, 4, 4]
    assert [row.thresholds[0] for row in voters] == near([7.7, 7.7, 10.7, 10.7], rel=0.01)
    expected = {
        "loss": [2.97e-6, 2.91e-6, 4.65e-6, 4.60e-6],
        "misleading": [2.9e-8, 1.00e-5, 1.15e-6, 1.11e-5],
        "nuisance": [1e-10] * 4,
    }
    for outcome, values in expected.items():
        assert [row.outcomes[outcome].probability for row in voters] == near(values, rel=0.03)
    assert all(table["cannot_see"] for table in result.study["architectures"].values())
    assert (result.verdict, result.warnings) == ("met", [])


def test_verdict_follows_the_interval():
    assert [judge(1, 2, limit) for limit in (0.9, 1, 1.9, 2)] == [
        "not met",
        "undecided",
        "undecided",
        "met",
    ]
    assert judge(math.nan, math.nan, 1) == "undecided"
    assert overall(["met", "not met", "undecided"]) == "not met"
    assert overall([]) is None


def test_limit_between_the_estimate_and_its_upper_end_is_undecided(tmp_path):
    sampled = fdi.false_alarm(fdi.ar2(1.6, -0.62, dt=0.1, std=1), 5.0, duration=100, rtol=0.2)
    limit = (sampled.probability + sampled.upper) / 2
    data = small(
        duration=100,
        rtol=0.2,
        residuals={"white": {"kind": "arma", "ar": [1.6, -0.62], "dt": 0.1, "std": 1}},
        monitors={"main": {"residual": "white", "rule": 5}},
        requirements={"r": {"false_alarm": "main", "at_most": limit}},
    )
    row = run_study(saved(tmp_path, data)).requirements["r"]
    assert row.probability < limit
    assert row.verdict == "undecided"


def test_model_that_its_log_rejects_cannot_meet_a_requirement(tmp_path):
    values = np.random.default_rng(0).standard_t(3, 1000)
    (tmp_path / "log.csv").write_text("residual\n" + "\n".join(map(str, values)))
    data = small(
        logs={"gusty": {"file": "log.csv", "dt": 0.1}},
        residuals={"white": {"kind": "fit", "log": "gusty", "order": [0, 0]}},
        monitors={"main": {"residual": "white", "rule": 20}},
        requirements={"r": {"false_alarm": "main", "at_most": 1e-3}},
    )
    with pytest.warns(UserWarning, match="residuals.white: |contradicted by its own log"):
        result = run_study(saved(tmp_path, data))
    assert result.requirements["r"].upper < 1e-3
    assert result.verdict == "undecided"
    assert not result.residuals["white"].check.gaussian


def test_fit_keeps_its_verdict_in_version_1_and_is_judged_at_a_confidence_in_version_2(tmp_path):
    fit = fdi.fit_residual(fdi.read_log(VERSION_1 / "log.csv"), order=(1, 0))
    exact, confident = (fdi.false_alarm(fit, 9.0, confidence=c).upper for c in (None, 0.95))
    data = small(
        logs={"calm": {"file": str(VERSION_1 / "log.csv")}},
        residuals={"white": {"kind": "fit", "log": "calm", "order": [1, 0]}},
        monitors={"main": {"residual": "white", "rule": 9}},
        requirements={"r": {"false_alarm": "main", "at_most": 2 * exact}},
    )
    with pytest.warns(UserWarning, match="requirements.r: .* 'white' as exact.*format_version = 2"):
        old = run_study(saved(tmp_path, data | {"format_version": 1})).requirements["r"]
    assert (old.verdict, old.upper, old.confidence) == ("met", near(exact), None)
    assert "uncertainty of the fit of 'white'" in old.reason
    result = run_study(saved(tmp_path, data))
    new = result.requirements["r"]
    assert (new.verdict, new.upper, new.confidence) == ("not met", near(confident), 0.95)
    assert (old.noise_margin > 1 > new.noise_margin, result.warnings) == (True, [])


def test_warnings_are_recorded_even_if_the_caller_ignores_them(tmp_path):
    gates = {"top": {"kind": "or", "inputs": ["a", "b"]}}
    data = small(trees={"t": {"gates": gates, "events": {"a": 0.1, "b": 0.1, "typo": 0.1}}})
    with warnings.catch_warnings(action="ignore"):
        (warning,) = run_study(saved(tmp_path, data)).warnings
    assert (warning.key, warning.message) == ("trees.t", "The top event does not depend on 'typo'.")


@pytest.mark.parametrize(
    ("residual", "message"),
    [
        ({"kind": "model", "file": "absent.mat"}, "absent.mat: There is no such file"),
        ({"kind": "model", "file": "model.json", "dt": 0.1}, "may be continuous or discrete"),
        ({"kind": "model", "file": "model.json", "time": "continuous"}, "Set dt"),
        ({"kind": "arma", "std": 1e300, "dt": 1}, "too large"),
        ({"kind": "arma", "ar": [1.01], "noise_std": 1, "dt": 1}, "unstable"),
        ({"kind": "matrices", "time": "discrete", "dt": 1, "D": 1, "faults": "f"}, "no input 'f'"),
        ({"kind": "matrices", "time": "discrete", "dt": 1, "D": 1, "inputs": []}, "have 1 inputs"),
        ({"kind": "matrices", "time": "discrete", "dt": 1, "A": [[1, 2]], "B": 1, "C": 1}, "A has"),
    ],
)
def test_mistake_found_while_running_is_reported_by_key(tmp_path, residual, message):
    shutil.copy(VERSION_1 / "model.json", tmp_path)
    with pytest.raises(
        ValueError, match=rf"study.toml: (residuals.white|monitors.main): .*{message}"
    ):
        run_study(saved(tmp_path, small(residuals={"white": residual})))


def test_tree_that_cannot_occur_meets_its_requirement(tmp_path):
    gates = {"top": {"kind": "and", "inputs": ["pump", "running"]}}
    data = small(
        trees={"t": {"gates": gates, "events": {"pump": 0.1, "running": False}}},
        requirements={"r": {"tree": "t", "at_most": 1e-9}},
    )
    result = run_study(saved(tmp_path, data), out=tmp_path, figures=False)
    assert (result.verdict, result.trees["t"].upper, result.trees["t"].importance) == ("met", 0, [])


def test_missing_tree_file_is_reported_by_its_key(tmp_path):
    with pytest.raises(ValueError, match=r"trees\.t: .*absent\.xml: The file cannot be read"):
        run_study(saved(tmp_path, small(trees={"t": {"files": "absent.xml"}})))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_deviation_that_overflows_is_reported_by_its_key(tmp_path):
    huge = {"kind": "matrices", "time": "discrete", "dt": 1.0, "D": 1e300}
    with pytest.raises(ValueError, match=r"residuals\.huge: .*too large"):
        run_study(saved(tmp_path, small(residuals={"huge": huge})))
