"""The innovation of a steady Kalman filter, as a residual."""

from collections.abc import Iterable

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ..numerics.arrays import Floats
from ..numerics.linear import Linear
from ..residuals import validation
from ..residuals.model import Residual
from ..residuals.sampling import sample_held, sample_noise
from ..residuals.validation import Signal
from .riccati import predictor_gain


def kalman_residual(
    plant: ct.StateSpace | ct.TransferFunction,
    *,
    process_cov: ArrayLike,
    sensor_cov: ArrayLike,
    disturbances: Signal | Iterable[Signal] = (),
    dt: float | None = None,
) -> Residual:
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
        ``actuator_<input>`` and ``sensor_<output>``.

    Examples
    --------
    >>> import control as ct
    >>> import ltifdi as fdi
    >>> plant = ct.ss(2, 1, 1, 0, dt=0.1, inputs="torque", outputs="angle")
    >>> residual = fdi.kalman_residual(plant, process_cov=0.0, sensor_cov=1.0)
    >>> residual.faults, round(residual.variance, 6)
    (('actuator_torque', 'sensor_angle'), 4.0)
    """
    system = validation.matrices(plant)
    inputs, outputs = validation.signal_labels(plant)
    states = validation.state_labels(plant) if isinstance(plant, ct.StateSpace) else None
    if states is None and not plant.issiso():
        # Realised entry by entry, a shared unstable pole would be several modes to estimate.
        system = validation.matrices(ct.ss(plant).minreal())
    named = validation.signal_indices("disturbances", disturbances, inputs)
    noisy = named or list(range(len(inputs)))
    actuators = [index for index in range(len(inputs)) if index not in named]
    dt = validation.sample_time(plant, dt, static=not len(system.A))
    process = validation.covariance_factor("process_cov", process_cov, len(noisy), "noisy input")
    sensors = validation.covariance_factor("sensor_cov", sensor_cov, len(outputs), "output")
    if sensors.shape[1] < len(outputs):
        raise ValueError("sensor_cov is singular. The filter needs some noise on every sensor.")

    noise, driven = _from_inputs(system, noisy), _from_inputs(system, actuators)
    noise_labels = [f"process_noise_{inputs[index]}" for index in noisy]
    if dt is not None and plant.isctime(strict=True):
        # White noise within a sample reaches more directions than the plant has noisy inputs.
        noise, driven = sample_noise(_scaled(noise, process), dt), sample_held(driven, dt)
        process, sensors = np.eye(noise.D.shape[1]), sensors / np.sqrt(dt)
        noise_labels = [f"process_noise[{index}]" for index in range(len(process))]

    gain = predictor_gain(_scaled(noise, process), sensors)
    direct, silent = np.eye(len(outputs)), np.zeros_like(gain)
    D = np.hstack([noise.D, direct, driven.D, direct])
    faults = [f"actuator_{inputs[i]}" for i in actuators] + [f"sensor_{y}" for y in outputs]
    error_dynamics = ct.ss(
        noise.A - gain @ noise.C,
        np.hstack([noise.B, silent, driven.B, silent]) - gain @ D,
        noise.C,
        D,
        dt=True if dt is None else dt,
        inputs=noise_labels + [f"noise_{y}" for y in outputs] + faults,
        outputs=[f"innovation_{y}" for y in outputs],
        states=states,
        remove_useless_states=False,
    )
    factor = block_diag(process, sensors)
    return Residual(error_dynamics, faults=faults, noise_cov=factor @ factor.T)


def _from_inputs(system: Linear, inputs: list[int]) -> Linear:
    return system._replace(B=system.B[:, inputs], D=system.D[:, inputs])


def _scaled(system: Linear, factor: Floats) -> Linear:
    return system._replace(B=system.B @ factor, D=system.D @ factor)
