import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import control as ct
import pytest

import ltifdi as fdi

FIRST_USE = """
import sys
from concurrent.futures import ThreadPoolExecutor
import ltifdi

sys.setswitchinterval(1e-5)
names = "run_length false_alarm simulate fit_residual Residual FaultTree airdata run_study".split()
with ThreadPoolExecutor(len(names)) as pool:
    print(sum(item is not None for item in pool.map(lambda name: getattr(ltifdi, name), names)))
"""


def test_first_use_from_several_threads():
    done = subprocess.run([sys.executable, "-c", FIRST_USE], capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == ("8", "")


@pytest.mark.parametrize("connected", [False, True])
def test_threads_share_a_nonlinear_system_with_their_own_parameters(connected):
    together = threading.Barrier(2)

    def update(t, x, u, params):
        together.wait(60)  # Both threads are now inside the system.
        return 0.5 * x + u

    signals = {"inputs": "u", "outputs": "y"}
    shared = part = ct.nlsys(
        update, lambda t, x, u, p: p["gain"] * x, states=1, params={"gain": 1}, dt=1, **signals
    )
    if connected:
        shared = ct.interconnect([part], **signals)
    before = dict(part._current_params)

    def analyse(gain):
        model = fdi.NonlinearResidual(shared, params={"gain": gain})
        return model.linearized.std, fdi.simulate(model, 9, timepts=[5], paths=3).residuals

    with ThreadPoolExecutor(2) as pool:
        deviations, paths = zip(*pool.map(analyse, [3, 6]), strict=True)
    assert deviations == pytest.approx([12**0.5, 48**0.5])
    assert paths[1] == pytest.approx(2 * paths[0])
    assert part._current_params == before
