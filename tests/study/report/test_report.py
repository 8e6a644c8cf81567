import base64
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html import unescape

import matplotlib.pyplot as plt
import pytest

from ltifdi import threshold_sweep
from ltifdi.study import run_study
from ltifdi.study.report import figures, render_report
from ltifdi.study.runner import Design, read_results
from ltifdi.study.spec import read_study
from ltifdi.study.spec.keys import key_text
from tests.study.studies import VERSION_1, saved, small

MARKUP = (
    "</title></pre><script>document.title='run'</script><img src=x>\" id='x' {{7*7}} $\\x$ &lt;"
)

# A page beside the report loads it in a frame, and writes down what the browser made of it.
PROBE = """<!DOCTYPE html><meta charset="utf-8"><pre id="found"></pre>
<iframe src="report.html" width="400" height="800" onload="
  const page = this.contentDocument, all = query => [...page.querySelectorAll(query)];
  found.textContent = JSON.stringify({
    title: page.title,
    scripts: all('script, #x').length,
    images: all('img').map(image => image.naturalWidth),
    requirements: all('#requirements tbody tr').map(r => [...r.cells].map(c => c.textContent)),
    warnings: all('#warnings li').map(item => item.textContent),
    source: page.querySelector('#source').textContent,
    requests: this.contentWindow.performance.getEntriesByType('resource').map(r => r.name),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  });"></iframe>"""


@pytest.fixture(scope="module")
def chromium():
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        (pytest.fail if os.environ.get("LTIFDI_REQUIRE_DATA") else pytest.skip)("No Chromium.")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --allow-file-access-from-files"
    )
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return [browser, *flags.split(), *["--no-sandbox"] * as_root]


def test_browser_shows_markup_in_names_as_text(chromium, tmp_path):
    name = MARKUP
    monitor = {"residual": name, "rule": 6, "fault": "step", "deadline_steps": 3}
    component = {"lifetime": "part", "monitor": name}
    axis = {"key": key_text(("monitors", name, "rule")), "values": [-1, 6, 7]}
    gates = {"top": {"kind": "or", "inputs": [name, "b"], "label": name}}
    data = small(
        title=name,
        description=name,
        residuals={name: {"kind": "arma", "dt": 0.1, "std": 1, "unit": name}},
        architectures={name: {"kind": "ftc", "components": {name: component}, "cannot_see": name}},
        trees={name: {"gates": gates, "events": {name: 0.1, "b": 0.1, name + "?": 0.1}}},
        sweeps={name: {"false_alarm": name, "vary": {name: axis}}},
        requirements={
            name: {"false_alarm": name, "at_most": 1e-3, "description": name},
            "b": {"tree": name, "at_most": 0.1},
            "c": {"sweep": name, "at_most": 0.1},
        },
    )
    phases = {phase: {"residual": name, "duration": 10} for phase in ("<script>$\\x$", "b")}
    data["residuals"]["flight"] = {"kind": "mission", "phases": phases}
    data["monitors"] = {name: monitor, "flown": {"residual": "flight", "rule": 6}}
    with pytest.warns(UserWarning, match="failed|does not depend"):
        result = run_study(saved(tmp_path, data), out=tmp_path, workers=1)
    (probe := tmp_path / "probe.html").write_text(PROBE, encoding="utf-8")
    command = [*chromium, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180).stdout
    page = json.loads(unescape(re.search('<pre id="found">(.*?)</pre>', dom, re.S)[1]))

    assert (page["title"], page["scripts"], page["requests"], page["overflow"]) == (name, 0, [], 0)
    assert len(page["images"]) == 6
    assert min(page["images"]) > 50
    verdicts = [(row[0], row[1].strip()) for row in page["requirements"]]
    assert verdicts == [(name, "met"), ("b", "not met"), ("c", "undecided")]
    assert page["warnings"] == [f"{each.key}: {each.message}" for each in result.warnings]
    assert len(page["warnings"]) == 2
    assert "<script>" in page["source"]
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert b"<script" not in base64.b64decode(re.search('svg.xml;base64,([^"]*)', report)[1])


def test_page_holds_what_is_needed_to_repeat_the_study():
    result = read_results(VERSION_1)
    page, origin = render_report(result, {}), result.provenance
    for text in (origin.study_sha256, *origin.inputs.values(), "The seed is 7"):
        assert text in page
    assert f"scipy {origin.versions['scipy']}" in page
    assert "4 met, 1 not met, 1 undecided" in page
    assert "What dominates <q>ftc</q>" in page
    assert "Gaussian out to the threshold" in page
    assert result.residuals["fitted"].check.extrapolation in unescape(page)
    assert not re.search(r"https?:|<script|\bNone\b(?!\))|\bnan\b", page)


def test_figure_of_a_sampled_architecture_marks_the_trials_of_its_search(tmp_path, monkeypatch):
    duplex = {"kind": "duplex", "monitor": "main", "primary": "part", "backup": "part"}
    design = Design(read_study(saved(tmp_path, small(architectures={"a": duplex}))), None)
    system, best = design.architecture("a"), design.optimum("a")
    monkeypatch.setattr(design, "architecture", lambda name: replace(system, method="sampling"))
    monkeypatch.setattr(figures, "threshold_sweep", None)
    total = figures._threshold_curves(design, "a").axes[0, 0].lines[0]
    levels, failures = total.get_data()
    assert total.get_marker() == "."
    assert best.threshold in levels
    assert failures == pytest.approx(threshold_sweep(system, levels).probability, rel=1e-9, abs=0)


def test_figure_that_fails_costs_only_itself(tmp_path, monkeypatch):
    def broken(design, name):
        plt.figure()
        raise RuntimeError("no ink")

    monkeypatch.setattr(figures, "_false_alarm_curve", broken)
    with pytest.warns(UserWarning, match="figures.monitors.main: .* no ink"):
        run_study(saved(tmp_path, small()), out=tmp_path)
    assert "could not be drawn: no ink" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not plt.get_fignums()
