"""The innovation of a steady Kalman filter, as a residual."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ..numerics.arrays import Floats
from ..numerics.linear import Linear
from ..residuals import validation
from ..residuals.model import Residual
from ..residuals.sampling import sample_noise
from ..residuals.validation import Signal
from .loop import Filter
from .plant import Labels, Model, Plant, named, require_like, with_output_inputs
from .riccati import predictor_gain
from .subspaces import from_inputs


class KalmanResidual(Residual):
    """The `Residual` that `kalman_residual` returns, which also knows its filter."""

    _filter: Filter
    _design: Model
    _inputs: Labels

    @property
    def filter(self) -> ct.StateSpace:
        """The predictor, from the outputs and then the actuators' commands to the innovations."""
        return self._filter.state_space()

    def on(self, plant: Any, *, controller: Any = None) -> Residual:
        """Return the innovation of this filter on another plant, as `ResidualGenerator.on` does."""
        if isinstance(plant, Plant):
            return self._filter.on(plant._model, plant.dt, controller)
        design = self._design
        require_like(plant, self._inputs, design.outputs, continuous=design.dt == 0)
        dt = validation.sample_time(plant, self.dt, static=not len(design.system.A))
        disturbances = tuple(label for label in self._inputs if label not in design.known)
        return self._filter.on(_model(plant, disturbances, design.noise_cov, dt), dt, controller)


def kalman_residual(
    plant: ct.StateSpace | ct.TransferFunction,
    *,
    process_cov: ArrayLike,
    sensor_cov: ArrayLike,
    disturbances: Signal | Iterable[Signal] = (),
    dt: float | None = None,
) -> KalmanResidual:
    """Build the innovation of a plant's steady Kalman predictor, with its fault inputs.

    The residual is the dynamics of the prediction error. It is stable even if the plant is not,
    and does not depend on the commands or on a controller.

    Parameters
    ----------
    plant : StateSpace or TransferFunction
        Every output is a sensor. Every mode that does not decay must be visible in one. The
        exception is a mode on the stability boundary that no noise reaches, such as the length
        of a quaternion: it is taken as known, which is the filter's limit after a long run.
    process_cov : float or array
        Of the white noise on the `disturbances`, or on every input if none is named.
    sensor_cov : float or array
        Of the white noise on the outputs, positive definite. As for `Residual`, both are
        covariances per sample for a discrete plant and intensities for a continuous one, whose
        sensor noise then has the covariance ``sensor_cov / dt`` per sample.
    disturbances : labels or indices, optional
        The inputs that are not actuators.
    dt : float, optional
        The filter's sample time in seconds, for a plant that has none.

    Returns
    -------
    Residual
        With one output ``innovation_<output>`` for each sensor, and the fault inputs
        ``actuator_<input>`` and ``sensor_<output>``. Its noise inputs are
        ``process_noise_<input>`` and ``noise_<output>``. For a continuous plant they are the means
        over a sample, and ``process_noise[i]`` is what varies within it. Their number depends on
        the plant, so give a fault by its label. It also has `filter` and `on`, as a
        `ResidualGenerator` does.

    Examples
    --------
    >>> import control as ct
    >>> import ltifdi as fdi
    >>> plant = ct.ss(2, 1, 1, 0, dt=0.1, inputs="torque", outputs="angle")
    >>> residual = fdi.kalman_residual(plant, process_cov=0.0, sensor_cov=1.0)
    >>> residual.faults, round(residual.variance, 6)
    (('actuator_torque', 'sensor_angle'), 4.0)
    """
    static = not len(validation.matrices(plant).A)
    inputs, outputs = validation.signal_labels(plant)
    unknown = named("disturbances", disturbances, inputs)
    dt = validation.sample_time(plant, dt, static=static)
    noisy = len(unknown or inputs)
    process = validation.covariance_factor("process_cov", process_cov, noisy, "noisy input")
    sensors = validation.covariance_factor("sensor_cov", sensor_cov, len(outputs), "output")
    if sensors.shape[1] < len(outputs):
        raise ValueError("sensor_cov is singular. The filter needs some noise on every sensor.")
    model = design = _model(
        plant, unknown, block_diag(process @ process.T, sensors @ sensors.T), dt
    )
    if dt is not None and model.dt == 0:
        # Programs may give a fault by its index, so the process noise keeps its number of inputs.
        driven = from_inputs(model.system, slice(noisy))
        sampled = sample_noise(driven._replace(B=driven.B @ process, D=driven.D @ process), dt)
        model = model.sampled(dt, stem="process_noise", least=sampled.D.shape[1] - noisy)
        process, sensors = process / np.sqrt(dt), sensors / np.sqrt(dt)

    A, B, C, D = model.system
    within = len(model.noise) - len(design.noise)
    factor = block_diag(process, np.zeros((len(outputs), 0)), np.eye(within))
    factor = np.pad(factor, ((0, len(model.inputs) - len(factor)), (0, 0)))
    gain = predictor_gain(Linear(A, B @ factor, C, D @ factor), sensors)
    errors = Linear(A - gain @ C, B - gain @ D, C, D)

    # The error does not depend on the commands, which the filter applies to its own state.
    names = tuple(f"innovation_{label}" for label in outputs)
    signals = from_inputs(errors, slice(len(model.noise) + len(model.faults)))
    states = validation.state_labels(plant) if isinstance(plant, ct.StateSpace) else None
    innovation = replace(model, system=signals, outputs=names, known=())
    residual = KalmanResidual(**innovation.residual_arguments(dt, states=states))
    _, commanded, _, direct = from_inputs(errors, slice(signals.D.shape[1], None))
    predictor = Linear(
        errors.A, np.hstack([gain, commanded]), -C, np.hstack([np.eye(len(outputs)), -direct])
    )
    residual._filter = Filter(predictor, model.dt, model.outputs, model.known, names)
    residual._design, residual._inputs = design, tuple(inputs)
    return residual


def _model(plant: Any, disturbances: Labels, noise_cov: Floats, dt: float | None) -> Model:
    """Give a plant its noises, and a fault on each actuator and sensor."""
    system = validation.matrices(plant)
    if isinstance(plant, ct.TransferFunction) and not plant.issiso():
        # Realised entry by entry, a shared unstable pole would be several modes to estimate.
        system = validation.matrices(ct.ss(plant).minreal())
    inputs, outputs = validation.signal_labels(plant)
    noisy = disturbances or inputs
    actuators = tuple(label for label in inputs if label not in disturbances)
    driven, commanded = ([inputs.index(u) for u in labels] for labels in (noisy, actuators))
    sensors = list(range(len(inputs), len(inputs) + len(outputs)))
    return Model(
        from_inputs(with_output_inputs(system), driven + sensors + commanded + sensors + commanded),
        0 if plant.isctime(strict=True) else dt or True,
        tuple(outputs),
        noise=(*(f"process_noise_{u}" for u in noisy), *(f"noise_{y}" for y in outputs)),
        faults=(*(f"actuator_{u}" for u in actuators), *(f"sensor_{y}" for y in outputs)),
        known=actuators,
        unknown=(),
        noise_cov=noise_cov,
    )
