"""A residual generator's filter, run beside a plant in open or closed loop."""

from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np
from scipy.linalg import block_diag, solve_sylvester

from ..numerics.arrays import Floats
from ..numerics.linear import Linear
from ..residuals import validation
from ..residuals.model import Residual
from .plant import Labels, Model, require_distinct, require_same, state_space
from .subspaces import MAX_LEAK, TOLERANCE, Balanced, Ranks, from_inputs, worst_pole

# Round-off moves a double pole on the stability boundary by less than this.
_BOUNDARY = 1e-6


class GeneratedResidual(Residual):
    """The `Residual` of a filter, whose realisation is well scaled already."""

    def _channel(self, signal: validation.Signal) -> Linear:
        system = from_inputs(self._sampled, [validation.signal_index(signal, self.input_labels)])
        # Balancing would resolve the huge gain of an all but lasting mode, and lose the others.
        if system.B.any() and worst_pole(system.A, True, -10 * _BOUNDARY):
            return system
        return super()._channel(signal)


@dataclass(frozen=True, eq=False)
class Filter:
    """A system from a plant's `outputs` and `known` inputs to the residuals `names`."""

    system: Linear
    dt: float
    outputs: Labels
    known: Labels
    names: Labels

    def state_space(self) -> ct.StateSpace:
        require_distinct(self.outputs + self.known, "outputs and known inputs")
        return state_space(self.system, self.dt, self.outputs + self.known, self.names)

    def on(self, model: Model, dt: float | None, controller: Any) -> Residual:
        """Return the residual on a plant whose monitor has the sample time `dt`."""
        require_same("outputs", sorted(model.outputs), sorted(self.outputs))
        require_same("known inputs", sorted(model.known), sorted(self.known))
        dt = self._sample_time(model, dt)
        measured = self._measured(model)
        feedback = None if controller is None else self._feedback(controller, measured)
        # An analogue controller acts within the samples, so its loop is closed before sampling.
        if feedback and feedback[1] == 0 == measured.dt:
            measured, feedback = _closed(measured, feedback[0]), None
        if measured.dt == 0 and self.dt:
            measured = measured.sampled(self.dt)
        if feedback:
            _require_time_base("controller", feedback[1], self.dt)
            measured = _closed(measured, self._feedback(controller, measured)[0])
        joint = replace(measured, system=_in_series(measured, self.system), outputs=self.names)
        return GeneratedResidual(**joint.residual_arguments(dt))

    def _sample_time(self, model: Model, dt: float | None) -> float | None:
        if model.dt or self.dt is True:
            _require_time_base("plant", model.dt, self.dt)
        elif dt and self.dt:
            _require_time_base("plant", dt, self.dt)
        return dt if self.dt is True else self.dt or dt

    def _measured(self, model: Model) -> Model:
        """Return the plant with the filter's inputs as its outputs."""
        A, B, C, D = model.system
        rows = [model.outputs.index(label) for label in self.outputs]
        commands = np.eye(len(model.inputs))[model.columns(self.known)]
        C, D = np.pad(C[rows], ((0, len(commands)), (0, 0))), np.vstack([D[rows], commands])
        return replace(model, system=Linear(A, B, C, D), outputs=self.outputs + self.known)

    def _feedback(self, controller: Any, measured: Model) -> tuple[Linear, float | None]:
        """Return the controller, widened to all the signals of `measured`, and its time base."""
        if not isinstance(controller, ct.InputOutputSystem):
            gain = np.atleast_2d(validation.real_array("controller", controller))
            controller = ct.ss([], [], [], gain, dt=None)
        A, B, C, D = system = validation.matrices(controller)
        if isinstance(controller, ct.TransferFunction):
            A, B, C, D = Balanced.of(system, bool(controller.dt)).minimal(Ranks()).physical()
        if controller.dt is None and len(A):
            raise ValueError("The controller has dt=None. Build it with dt=0 or its sample time.")
        reads, drives = validation.signal_labels(controller)
        if not (set(reads) <= set(self.outputs) and set(drives) <= set(self.known)):
            if D.shape != (len(self.known), len(self.outputs)):
                raise ValueError(
                    f"The controller maps {reads} to {drives}. It must read the outputs "
                    f"{list(self.outputs)} and drive the known inputs {list(self.known)}: all of "
                    "them in that order, or some of them by their labels."
                )
            reads = reads if set(reads) == set(self.outputs) else list(self.outputs)
            drives = drives if set(drives) == set(self.known) else list(self.known)
        read = np.eye(len(measured.outputs))[[self.outputs.index(label) for label in reads]]
        drive = np.eye(len(measured.inputs))[:, measured.columns(drives)]
        return Linear(A, B @ read, drive @ C, drive @ D @ read), controller.dt if len(A) else None


def _require_time_base(what: str, dt: float | None, own: float) -> None:
    """Refuse a time base that is not the filter's. None suits any, and True any discrete one."""
    if dt is None or (
        dt and own and (dt is True or own is True or validation.same_sample_time(own, dt))
    ):
        return
    if dt or own:
        theirs, ours = (
            "discrete" if step is True else f"sampled every {step:g} s" if step else "continuous"
            for step in (dt, own)
        )
        raise ValueError(f"The {what} is {theirs}, but the filter is {ours}. They must agree.")


def _closed(measured: Model, controller: Linear) -> Model:
    """Close the loop with negative feedback, and refuse it if it is unstable."""
    parts = (ct.ss(*part, dt=measured.dt) for part in (measured.system, controller))
    try:
        loop = ct.feedback(*parts)
    except ValueError:
        raise ValueError(
            "The loop is not well posed: the feedthroughs of the plant and the controller cancel."
        ) from None
    if pole := worst_pole(loop.A, measured.dt != 0, _BOUNDARY):
        raise ValueError(
            f"The closed loop is unstable ({pole}), so it has no steady residual. The feedback "
            "is negative, as in control.feedback: u = command - controller(y)."
        )
    return replace(measured, system=Linear(loop.A, loop.B, loop.C, loop.D))


def _in_series(measured: Model, online: Linear) -> Linear:
    """Feed a plant's signals to a filter, and refuse a residual that is unbounded.

    A mode on the stability boundary may integrate a command or a fault, but not noise, which
    therefore gets states of its own.
    """
    discrete, count = measured.dt != 0, len(measured.noise)
    A, B, C, D = measured.system.then(online)
    if worst_pole(measured.system.A, discrete, -_BOUNDARY):
        parts = [
            _cancelled(Balanced.of(from_inputs(measured.system, inputs), discrete), online, growth)
            for inputs, growth in ((slice(count), -_BOUNDARY), (slice(count, None), _BOUNDARY))
        ]
        As, Bs, Cs, _ = zip(*parts, strict=True)
        A, B, C = block_diag(*As), block_diag(*Bs), np.hstack(Cs)
    # A signal that the filter cancels would leave round-off, in which nothing can be resolved.
    plant = Balanced.of(measured.system, discrete)
    sensed = plant.reading(online)
    leaks = plant.leaks(plant.system.then(sensed), sensed) > TOLERANCE
    leaks[:count] = True
    return Linear(A, B * leaks, C, D * leaks)


def _cancelled(plant: Balanced, online: Linear, growth: float) -> Linear:
    """Return plant and filter in series without the plant's modes beyond `growth`.

    The filter must cancel those. Two Sylvester equations part them from the other states.
    """
    plant = plant.minimal(Ranks())
    sensed, (A, B, C, D) = plant.reading(online), plant.system
    lasting, rest = plant.modes_beyond(A, growth)
    moves, decays = lasting @ A @ lasting.T, rest @ A @ rest.T
    shift = _sylvester(moves, decays, lasting @ A @ rest.T)
    driven = (lasting - shift @ rest) @ B
    follows = _sylvester(sensed.A, moves, sensed.B @ C @ lasting.T)
    left = Linear(
        moves,
        driven,
        sensed.C @ follows + sensed.D @ C @ lasting.T,
        np.zeros((len(sensed.D), D.shape[1])),
    )
    if plant.leaks(left, sensed).max(initial=0.0) > MAX_LEAK:
        pole = worst_pole(plant.restored(left).A, plant.discrete, -np.inf)
        raise ValueError(
            f"The plant is unstable ({pole}), and the filter does not cancel that mode, so the "
            "residual grows without bound. Pass a controller that stabilises the plant."
        )
    joint = Linear(decays, rest @ B, C @ (rest.T + lasting.T @ shift), D).then(sensed)
    return plant.restored(
        joint._replace(B=joint.B - np.pad(follows @ driven, ((len(rest), 0), (0, 0))))
    )


def _sylvester(left: Floats, right: Floats, coupling: Floats) -> Floats:
    """Solve ``left X - X right + coupling = 0``."""
    return solve_sylvester(left, -right, -coupling) if coupling.size else coupling
