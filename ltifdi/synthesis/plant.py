"""The `Plant`: a linear model whose inputs are sorted by what a monitor knows of them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from .._checks import positive_number
from .._display import Rows, Tabular
from ..numerics.arrays import Floats
from ..numerics.linear import Linear, triangular
from ..residuals import validation
from ..residuals.sampling import sample_held, sample_noise
from ..residuals.validation import Signal
from .subspaces import Balanced, Ranks, from_inputs

Labels = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Model:
    """A labelled system whose inputs are the noise, faults, known and unknown, in that order.

    `dt` is as in python-control: 0 is continuous, and True an unspecified sample time.
    """

    system: Linear
    dt: float
    outputs: Labels
    noise: Labels
    faults: Labels
    known: Labels
    unknown: Labels
    noise_cov: Floats

    @property
    def inputs(self) -> Labels:
        return self.noise + self.faults + self.known + self.unknown

    @property
    def noise_factor(self) -> Floats:
        return validation.covariance_factor("noise_cov", self.noise_cov, len(self.noise), "input")

    def columns(self, labels: Iterable[str]) -> list[int]:
        """Return the positions of some inputs."""
        return [self.inputs.index(label) for label in labels]

    def sampled(self, dt: float, *, stem: str = "within_sample", least: int = 0) -> Self:
        """Sample a continuous model exactly, with every input but the noise held.

        Each noise input keeps its label, as its mean over the sample. What the noise does within
        the sample is independent of that mean, and enters by at `least` so many
        inputs ``stem[i]``.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            A, B, C, D = sample_held(self.system, dt)
        if not np.isfinite(A).all():
            raise ValueError("The plant is so unstable that it overflows in one sample.")
        count = len(self.noise)
        within: Floats = np.zeros((len(A), 0))
        driving = self.system.B[:, :count] @ self.noise_factor
        driving = driving[:, driving.any(axis=0)]
        if means := driving.shape[1]:
            joint = Linear(self.system.A, driving, np.zeros((means, len(A))), np.eye(means))
            joint = sample_noise(joint, dt)
            within = triangular(np.vstack([joint.D, joint.B]))[means:, means:]
        within = np.pad(within, ((0, 0), (0, max(least - within.shape[1], 0))))
        at = [count] * within.shape[1]
        return replace(
            self,
            system=Linear(A, np.insert(B, at, within, axis=1), C, np.insert(D, at, 0.0, axis=1)),
            dt=dt,
            noise=self.noise + tuple(f"{stem}[{index}]" for index in range(len(at))),
            noise_cov=block_diag(self.noise_cov / dt, np.eye(len(at))),
        )

    def residual_arguments(self, dt: float | None, **names: Any) -> dict[str, Any]:
        """Return the arguments of the `Residual` that has this system and these roles."""
        if self.dt == 0 and dt is None:
            raise ValueError(
                "The plant is continuous and has no sample time, so its residual has no "
                "probabilities. Pass Plant(sys, dt=...) with the monitor's sample time in seconds."
            )
        return {
            "sys": state_space(self.system, self.dt, self.inputs, self.outputs, **names),
            "faults": self.faults,
            "known": self.known + self.unknown,
            "noise_cov": self.noise_cov,
            "dt": dt,
        }


class Plant(Tabular):
    """A linear plant, with its inputs sorted by what a monitor knows of them.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        Continuous or discrete, stable or not, with at most 1000 states. Every output is measured.
    known : labels or indices, optional
        The commands, which a residual generator reads.
    unknown : labels or indices, optional
        The disturbances, which it decouples exactly. Inputs with no role are Gaussian noise.
    faults : labels or indices, optional
        Inputs of `sys`, or ``actuator_<input>`` and ``sensor_<output>``, which add to that signal.
    noise_cov, sensor_cov : float or array, optional
        Of the noise inputs, by default the identity, and of a noise ``noise_<output>`` on every
        output, by default none. As for `Residual`, they are covariances per sample for a discrete
        `sys` and intensities for a continuous one.
    dt : float, optional
        The monitor's sample time in seconds. A continuous `sys` is sampled with its inputs held.
        Without `dt` it gives continuous filters, but no probabilities.

    Attributes
    ----------
    outputs, known, unknown, faults, noise : tuple of str
        The labels in each role.
    dt : float or None
        The sample time, if one is known.

    Examples
    --------
    >>> import control as ct
    >>> import ltifdi as fdi
    >>> sys = ct.ss(-1, [[1, 2]], 1, 0, inputs=["valve", "ripple"], outputs="flow")
    >>> plant = fdi.Plant(sys, known="valve", faults="sensor_flow", sensor_cov=1e-4, dt=0.1)
    >>> plant.noise
    ('ripple', 'noise_flow')
    """

    def __init__(
        self,
        sys: ct.StateSpace | ct.TransferFunction,
        *,
        known: Signal | Iterable[Signal] = (),
        unknown: Signal | Iterable[Signal] = (),
        faults: Signal | Iterable[Signal] = (),
        noise_cov: ArrayLike | None = None,
        sensor_cov: ArrayLike | None = None,
        dt: float | None = None,
    ) -> None:
        system = validation.matrices(sys)
        inputs, outputs = validation.signal_labels(sys)
        continuous = sys.isctime(strict=True)
        if continuous:
            self._dt = None if dt is None else positive_number("dt", dt)
        else:
            self._dt = validation.sample_time(sys, dt, static=not len(system.A))
        if isinstance(sys, ct.TransferFunction):
            # Realised entry by entry, a shared pole would be several modes.
            system = Balanced.of(system, not continuous).minimal(Ranks()).physical()

        # The column of every label: the outputs' own follow those of the inputs.
        on_outputs = dict(enumerate(outputs, len(inputs)))
        column = {label: index for index, label in enumerate(inputs)}
        added = {f"actuator_{label}": index for label, index in column.items()}
        added |= {f"sensor_{label}": index for index, label in on_outputs.items()}
        column |= {label: index for label, index in added.items() if label not in column}
        roles = {
            "faults": named("faults", faults, inputs, also=list(column)),
            "known": named("known", known, inputs),
            "unknown": named("unknown", unknown, inputs),
        }
        for label in inputs:
            if len(both := [role for role, labels in roles.items() if label in labels]) > 1:
                raise ValueError(
                    f"The input {label!r} is in both {both[0]} and {both[1]}. Give it one role. "
                    f"A fault that adds to it is named 'actuator_{label}'."
                )
        noise = tuple(u for u in inputs if not any(u in labels for labels in roles.values()))
        if noise_cov is not None and not noise:
            raise ValueError("noise_cov is given, but every input has a role, so none is noise.")
        factor = validation.covariance_factor(
            "noise_cov", 1.0 if noise_cov is None else noise_cov, len(noise), "noise input"
        )
        if sensor_cov is not None:
            sensors = validation.covariance_factor("sensor_cov", sensor_cov, len(outputs), "output")
            factor = block_diag(factor, sensors)
            noise += tuple(f"noise_{label}" for label in outputs)
            column |= {f"noise_{label}": index for index, label in on_outputs.items()}

        labels = (*noise, *roles["faults"], *roles["known"], *roles["unknown"])
        require_distinct(labels, "inputs, with the sensors' noise,")
        self._inputs = tuple(inputs)
        self._noises: dict[str, Any] = deepcopy({"noise_cov": noise_cov, "sensor_cov": sensor_cov})
        self._model = Model(
            from_inputs(with_output_inputs(system), [column[label] for label in labels]),
            0 if continuous else self._dt or True,
            tuple(outputs),
            noise,
            noise_cov=factor @ factor.T,
            **roles,
        )

    # Read-only, because the designs would not follow an assignment.
    outputs = property(lambda self: self._model.outputs)
    known = property(lambda self: self._model.known)
    unknown = property(lambda self: self._model.unknown)
    faults = property(lambda self: self._model.faults)
    noise = property(lambda self: self._model.noise)
    dt = property(lambda self: self._dt)

    def _like(self, sys: Any) -> "Plant":
        """Give another system this plant's roles and noise."""
        require_like(sys, self._inputs, self.outputs, continuous=self._model.dt == 0)
        roles = {role: getattr(self, role) for role in ("known", "unknown", "faults")}
        return Plant(
            sys, dt=None if sys.dt and sys.dt is not True else self.dt, **roles, **self._noises
        )

    @cached_property
    def _design(self) -> tuple[Model, Balanced, Ranks]:
        """The minimal model that designs start from, sampled if it has a sample time."""
        model, ranks = self._model, Ranks()
        balanced = Balanced.of(model.system, model.dt != 0).minimal(ranks)
        if model.dt == 0 and self.dt:
            model = replace(model, system=balanced.restored(balanced.system)).sampled(self.dt)
            moves = model.system._replace(A=model.system.A - np.eye(len(model.system.A)))
            balanced = Balanced.in_units(
                moves, True, balanced.units, min(balanced.rate * self.dt, 1)
            )
        return replace(model, system=balanced.physical()), balanced, ranks

    def _table(self) -> tuple[str, Rows]:
        time = "continuous" if self._model.dt == 0 else "discrete"
        roles = "outputs", "known", "unknown", "faults", "noise"
        return "Plant", [
            ("time", time + (f", sampled every {self.dt:g} s" if self.dt else "")),
            ("order", str(len(self._model.system.A))),
            *((role, ", ".join(getattr(self, role)) or "none") for role in roles),
        ]


def checked_plant(plant: Any) -> Plant:
    """Refuse anything but a `Plant`."""
    if not isinstance(plant, Plant):
        raise TypeError(
            f"plant must be a Plant, not {type(plant).__name__}. Name the roles of its inputs "
            "with Plant(sys, known=..., unknown=..., faults=...)."
        )
    return plant


def named(
    name: str, signals: Any, labels: Sequence[str], *, also: Sequence[str] = (), kind: str = "input"
) -> Labels:
    """Return the labels of some signals. Indices count in `labels`; `also` holds other names."""
    if isinstance(signals, str) or not isinstance(signals, Iterable):
        signals = [signals]
    pools = [(signal, also if also and isinstance(signal, str) else labels) for signal in signals]
    found = tuple(pool[validation.signal_index(signal, pool, kind)] for signal, pool in pools)
    if len(set(found)) < len(found):
        raise ValueError(f"{name} names one {kind} twice.")
    return found


def with_output_inputs(system: Linear) -> Linear:
    """Append one input that adds to each output."""
    A, B, C, D = system
    return Linear(A, np.pad(B, ((0, 0), (0, len(D)))), C, np.hstack([D, np.eye(len(D))]))


def state_space(system: Linear, dt: float, inputs: Any, outputs: Any, **names: Any) -> Any:
    """Return a labelled python-control system."""
    names |= {"inputs": list(inputs), "outputs": list(outputs)}
    return ct.ss(*system, dt=dt, remove_useless_states=False, **names)


def require_distinct(labels: Iterable[str], what: str) -> None:
    """Refuse a label that occurs twice."""
    if twice := [label for label, count in Counter(labels).items() if count > 1]:
        raise ValueError(f"Two of the plant's {what} have the label {twice[0]!r}. Rename one.")


def require_same(what: str, labels: Sequence[str], design: Sequence[str]) -> None:
    """Refuse a plant whose signals are not those of the design."""
    if tuple(labels) != tuple(design):
        raise ValueError(
            f"The plants' signals differ: this one has the {what} {list(labels)}, but the filter "
            f"was designed for {list(design)}."
        )


def require_like(sys: Any, inputs: Labels, outputs: Labels, *, continuous: bool) -> None:
    """Refuse a bare system that cannot take over the design's roles and noise."""
    validation.matrices(sys)
    own_inputs, own_outputs = validation.signal_labels(sys)
    require_same("inputs", own_inputs, inputs)
    require_same("outputs", own_outputs, outputs)
    if sys.isctime(strict=True) != continuous:
        raise ValueError(
            "One plant is continuous and the other discrete, so the design's noise would change "
            "its meaning. Pass a Plant with its own noise_cov and sensor_cov."
        )
