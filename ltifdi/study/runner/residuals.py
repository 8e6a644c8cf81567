"""Residuals from their tables, with varying noise, known inputs and missions."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from ... import airdata
from ...detection.flight import Mission, Phase
from ...detection.response.timeline import MAX_SAMPLES
from ...detection.window import window_steps
from ...residuals import Residual, arma
from ...residuals.structures import analytical_redundancy, physical_redundancy
from ...residuals.varying import VaryingNoise
from ...synthesis import design_residual, kalman_residual
from ..files import FileError
from ..spec.residuals import BLOCKS, Flown, LinearSystem
from ..wording import nearest
from .inputs import Inputs
from .plants import as_flown, block, build_system, poles_of

if TYPE_CHECKING:
    from .design import Design

# A table's keys are the arguments of its builder.
_BUILDERS: dict[str, Callable[..., Any]] = {
    "arma": arma,
    "physical_redundancy": physical_redundancy,
    "analytical_redundancy": analytical_redundancy,
    "airdata_physical": lambda **keys: airdata.physical_monitor(**keys).residual,
    "airdata_analytical": lambda **keys: airdata.analytical_monitor(**keys).residual,
    "airdata_physical_triplex": airdata.physical_triplex,
    "airdata_analytical_triplex": airdata.analytical_triplex,
}


def build_residual(design: "Design", name: str) -> Residual | VaryingNoise | Mission:
    """Return what goes where a residual does."""
    table = design.study.table("residuals", name)
    match table.kind:
        case "matrices" | "model":
            return linear_residual(table, design.inputs)
        case "fit":
            return design.fit(name).residual
        case "kalman" | "designed":
            filters, residual = design.generator(name)
            elsewhere = table.given("on", "controller")
            return as_flown(design, table, filters, residual.dt) if elsewhere else residual
        case "varying":
            steady = design.residual(table.residual)
            return VaryingNoise(steady, _law(table.scale), table.dwell, noise=table.noise)
        case "mission":
            return Mission([_mission_phase(design, *item) for item in table.phases.items()])
    arguments = table.model_dump(exclude={"kind", "check", "unit"})
    for key in arguments.keys() & BLOCKS:
        arguments[key] = block(design, arguments[key], table.dt)
    if "trim" in arguments:
        arguments["trim"] = design.trim(table.trim)
    return _BUILDERS[table.kind](**arguments)


def linear_residual(table: LinearSystem, inputs: Inputs) -> Residual:
    """Build the residual whose matrices stand in `table` or in its file."""
    sys = build_system(table, inputs)
    if sys.isctime(strict=True) and table.dt is None:
        raise FileError("The model is continuous. Set dt to the monitor's sample time.", "dt")
    keys = ("faults", "known", "noise_cov", "bias", "dt", "initial_mean", "initial_cov")
    return Residual(sys, **table.given(*keys))


def build_generator(design: "Design", table: Any) -> tuple[Any, Residual]:
    """Return a Kalman or a designed filter, and its residual on the design plant."""
    if table.kind == "kalman":
        noise = table.given("process_cov", "sensor_cov", "disturbances")
        dt = design.study.plants[table.plant].dt
        innovation = kalman_residual(design.system(table.plant), **noise, dt=dt)
        return innovation, innovation
    found = design_residual(design.plant(table.plant), ignore=table.ignore, poles=poles_of(table))
    return found, found.residual


def build_phase(design: "Design", table: Flown, duration: float, **options: Any) -> Phase:
    """Return the residual of `table` for `duration` seconds, under its known inputs."""
    sys = design.residual(table.residual)
    if table.inputs is None:
        return Phase(sys, duration, **options)
    steps = window_steps(sys.dt, duration, None)
    times = np.arange(steps if steps <= MAX_SAMPLES else 1) * sys.dt  # Phase refuses so many.
    inputs = {label: _sampled(design, signal, times) for label, signal in table.inputs.items()}
    return Phase(sys, duration, inputs=inputs, **options)


def _mission_phase(design: "Design", name: str, table: Any) -> Phase:
    rule = None if table.rule is None else design.rule_on(table.rule, table.residual)
    try:
        options = {"name": name, "rule": rule, "repeats": table.repeats}
        return build_phase(design, table, table.duration, **options)
    except ValueError as error:
        if type(error) is not ValueError:  # It already names its own table.
            raise
        raise ValueError(f"Phase {name!r}: {error}") from None


def _sampled(design: "Design", signal: Any, times: Any) -> Any:
    """Return a constant as it is, and join points or the samples of a log by straight lines."""
    if not isinstance(signal, str):
        return np.interp(times, *np.transpose(signal)) if isinstance(signal, list) else signal
    log = design.log(signal)
    known = np.isfinite(log.values)
    since = log.time[known] - log.time[0]
    if not known.any() or since[-1] + log.dt < times[-1]:
        raise ValueError(
            f"The log {signal!r} lasts {since.max(initial=0):g} s, but is an input for "
            f"{times[-1]:g} s. Make it a phase of a mission, with its own duration."
        )
    return np.interp(times, since, log.values[known])


def _law(scale: dict[str, Any]) -> Any:
    if "law" not in scale:
        return dict(zip(scale["values"], scale["shares"], strict=True))
    parameters = dict(scale)
    laws = {
        name: law
        for name, law in vars(stats).items()
        if isinstance(law, stats.rv_continuous | stats.rv_discrete)
    }
    if (name := parameters.pop("law")) not in laws:
        raise ValueError(f"scale: {name!r} is no law of scipy.stats. {nearest(name, laws)}")
    try:
        return laws[name](**parameters)
    except TypeError:
        shapes = f"{laws[name].shapes}, and perhaps " if laws[name].shapes else ""
        raise ValueError(f"scale: {name} takes {shapes}loc and scale.") from None
