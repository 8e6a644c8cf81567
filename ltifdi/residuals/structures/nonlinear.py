"""Nonlinear monitors, and their linearisation around a trim point."""

import copy
import warnings
from collections.abc import Iterable
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ..._checks import warn_inaccurate
from ..._display import Rows, Tabular
from ...numerics.arrays import Floats
from .. import validation
from ..model import Residual
from ..validation import Signal
from .derivatives import slopes

ACCURACY = 1e-8
TRIM_TOLERANCE = 1e-6


class NonlinearResidual(Tabular):
    """A nonlinear monitor at a trim point, which `simulate` runs as it would a `Residual`.

    Noise, faults and known inputs are added to the trim's inputs.

    Parameters
    ----------
    sys : control.NonlinearIOSystem
        Discrete or continuous. One without states needs a `dt` other than 0.
        Its outputs are the residual.
    states : OperatingPoint or array, optional
        The trim, or its states. It must be an equilibrium at time 0.
    inputs : array, optional
        The trim's inputs, by default those of the `OperatingPoint`, or zero.
    params : dict, optional
        Replaces parameters of `sys`.
    drifting : labels or indices, optional
        States that may change at the trim, as the altitude does in a climb.
    vectorized : bool, optional
        Whether the functions of `sys` accept states and inputs with one column a path.
        That makes simulation far faster.
    **options
        `faults`, `known`, `noise_cov`, `bias`, `dt`, `initial_mean` and `initial_cov` as for
        `Residual`. The initial state is a deviation from the trim.

    Attributes
    ----------
    sys, states, inputs, params, vectorized
        As given, and checked.
    linearized : Residual
        What `linearize` returns.

    Examples
    --------
    >>> import control as ct
    >>> import ltifdi as fdi
    >>> square = ct.nlsys(None, lambda t, x, u, params: u**2 - 9, inputs=1, outputs=1, dt=0.1)
    >>> round(fdi.NonlinearResidual(square, inputs=3.0).linearized.std, 8)
    6.0
    """

    def __init__(
        self,
        sys: ct.NonlinearIOSystem,
        states: ct.OperatingPoint | ArrayLike = 0.0,
        inputs: ArrayLike | None = None,
        *,
        params: dict[str, Any] | None = None,
        drifting: Signal | Iterable[Signal] = (),
        vectorized: bool = False,
        **options: Any,
    ) -> None:
        if not isinstance(sys, ct.NonlinearIOSystem):
            raise TypeError(f"sys must be a control.nlsys, not {type(sys).__name__}.")
        self.params, self.vectorized = dict(params or {}), False
        self.states, self.inputs = _trim_point(sys, states, inputs)
        self.sys = sys = _with_sizes(sys, self.states, self.inputs, self.params)
        self._own = _with_params(sys, self.params)
        _warn_of_unknown_params(sys, self.params)
        input_labels, output_labels = validation.signal_labels(sys)
        _require_clear_time_base(sys)

        n = sys.nstates
        at_trim = self._evaluate(np.concatenate([self.states, self.inputs]))
        if not np.isfinite(at_trim).all():
            raise ValueError("The trim is infeasible: the system gives NaN or infinity there.")
        jacobian = self._jacobian()
        self._require_equilibrium(at_trim[:n], jacobian[:n], drifting)
        linear = ct.ss(
            *(part for rows in np.split(jacobian, [n]) for part in np.split(rows, [n], axis=1)),
            dt=sys.dt,
            inputs=input_labels,
            outputs=output_labels,
            states=validation.state_labels(sys),
            remove_useless_states=False,
        )
        self._extra_bias = validation.vector(
            "bias", options.pop("bias", 0.0), sys.noutputs, "output"
        )
        self.linearized = Residual(linear, bias=at_trim[n:] + self._extra_bias, **options)
        if vectorized:
            self._vectorize()

    def _update(self, time: float, states: Floats, inputs: Floats) -> Floats:
        """Return the next states, or their rates, with one row a path."""
        if not self.sys.nstates:
            return states
        if self.vectorized:
            return self._on_columns(self.sys.updfcn, time, states, inputs)
        paths = zip(states, inputs, strict=True)
        return np.array([self._own.dynamics(time, *path) for path in paths])

    def _output(self, time: float, states: Floats, inputs: Floats) -> Floats:
        """Return the outputs, with one row a path."""
        if not self.vectorized:
            paths = zip(states, inputs, strict=True)
            return np.array([self._own.output(time, *path) for path in paths])
        if self.sys.outfcn is None:
            return states[:, : self.sys.noutputs]
        return self._on_columns(self.sys.outfcn, time, states, inputs)

    def _on_columns(self, function: Any, time: float, states: Floats, inputs: Floats) -> Floats:
        columns = function(time, states.T, inputs.T, dict(self._own.params))
        return np.asarray(columns, dtype=float).reshape(-1, len(inputs)).T

    def _evaluate(self, points: Floats) -> Floats:
        """Stack the update and the output at time 0, for states stacked on inputs."""
        states, inputs = np.split(np.atleast_2d(points).copy(), [self.sys.nstates], axis=1)
        update, output = self._update(0.0, states, inputs), self._output(0.0, states, inputs)
        if (update.shape[1], output.shape[1]) != (self.sys.nstates, self.sys.noutputs):
            raise ValueError(
                f"sys declares {self.sys.nstates} states and {self.sys.noutputs} outputs, but its "
                f"functions return {update.shape[1]} and {output.shape[1]} values."
            )
        return np.hstack([update, output]).reshape(*points.shape[:-1], -1).astype(float)

    def _jacobian(self) -> Floats:
        point = np.concatenate([self.states, self.inputs])
        states = validation.state_labels(self.sys)
        rows = [f"the update of {label!r}" for label in states]
        rows += [f"the output {label!r}" for label in self.sys.output_labels]
        jacobian = np.zeros((len(rows), len(point)))
        for index, name in enumerate(states + self.sys.input_labels):

            def moved(value: float, index: int = index) -> Floats:
                return self._evaluate(np.where(np.arange(len(point)) == index, value, point))

            found = slopes(moved, point[index])
            if found is None or found.broken.any():
                where = "the system" if found is None else rows[found.broken.argmax()]
                raise ValueError(
                    f"At the trim, {where} has no derivative by {name!r}: it has a kink or a jump "
                    "there, or its domain ends. Move the trim, or smooth the model."
                )
            # A slope no larger than its own error is a zero, which has no relative accuracy.
            sizes = np.where(np.abs(found.values) > 10 * found.errors, np.abs(found.values), np.inf)
            if (accuracy := found.errors / sizes).max() > ACCURACY:
                warn_inaccurate(
                    f"The derivative of {rows[accuracy.argmax()]} by {name!r} is only good to "
                    f"about {accuracy.max():.0e} (relative): the model is noisy or bends sharply."
                )
            jacobian[:, index] = found.values
        return jacobian

    def _require_equilibrium(
        self, update: Floats, jacobian: Floats, drifting: Signal | Iterable[Signal]
    ) -> None:
        """Refuse a drift that moving the trim by a millionth could not cancel."""
        labels, round_off = validation.state_labels(self.sys), np.zeros_like(self.states)
        if self.sys.isdtime(strict=True):
            update, jacobian = update - self.states, jacobian - np.eye(*jacobian.shape)
            round_off = 1e-14 * np.abs(self.states)
        sizes = np.maximum(np.abs(np.concatenate([self.states, self.inputs])), 1.0)
        moving = np.abs(update) > TRIM_TOLERANCE * np.abs(jacobian) @ sizes + round_off
        moving[validation.signal_indices("drifting", drifting, labels, "state")] = False
        if moving.any():
            raise ValueError(
                f"The trim is infeasible: it is not an equilibrium, as the state "
                f"{labels[moving.argmax()]!r} changes by {update[moving.argmax()]:.3g} per "
                f"{'sample' if self.sys.isdtime(strict=True) else 'second'}. Use "
                "control.find_operating_point, or name that state in drifting."
            )

    def _vectorize(self) -> None:
        """Switch to whole batches, after checking that they give what single paths give."""
        point = np.concatenate([self.states, self.inputs])
        nudges = np.sin(np.arange((len(point) + 2) * len(point))).reshape(-1, len(point))
        points = point + 1e-6 * np.where(point == 0, 1.0, point) * nudges
        singly, self.vectorized = self._evaluate(points), True
        try:
            together = self._evaluate(points)
            same = np.allclose(together, singly, rtol=1e-12, atol=1e-3 * np.ptp(singly, axis=0))
        except (ValueError, TypeError, IndexError):
            same = False
        if not same:
            raise ValueError(
                "The functions of sys do not treat each column of the states and inputs as a path "
                "of its own. Rewrite them, or drop vectorized=True."
            )

    def _table(self) -> tuple[str, Rows]:
        _, rows = self.linearized._table()
        return f"Nonlinear residual {', '.join(self.linearized.output_labels)}, at its trim", rows


def linearize(
    sys: ct.NonlinearIOSystem,
    states: ct.OperatingPoint | ArrayLike = 0.0,
    inputs: ArrayLike | None = None,
    **options: Any,
) -> Residual:
    """Linearise a nonlinear monitor around a trim point, to 1e-8 in any units.

    Parameters
    ----------
    sys : control.NonlinearIOSystem
    states, inputs, **options
        The trim and the roles of the inputs, as for `NonlinearResidual`.

    Returns
    -------
    Residual
        In deviations from the trim, with the labels of `sys`. Its bias is the output at the trim.

    Raises
    ------
    ValueError
        If the trim is not an equilibrium, or the system has no derivative there.

    Examples
    --------
    >>> import control as ct
    >>> import ltifdi as fdi
    >>> def difference(t, x, u, params):
    ...     return fdi.airdata.altitude(u[0] + u[1]) - fdi.airdata.altitude(u[0] + u[2])
    >>> monitor = ct.nlsys(None, difference, inputs=["pressure", "v1", "v2"], outputs="r", dt=0.05)
    >>> residual = fdi.linearize(monitor, inputs=[98945.33, 0, 0], known="pressure")
    >>> residual.sys.D.round(8)
    array([[ 0.        , -0.08486016,  0.08486016]])
    """
    return NonlinearResidual(sys, states, inputs, **options).linearized


def _trim_point(sys: ct.NonlinearIOSystem, states: Any, inputs: Any) -> tuple[Floats, Floats]:
    if isinstance(states, ct.OperatingPoint):
        if not getattr(states.result, "success", True):
            reason = " ".join(str(states.result.message).split())
            raise ValueError(
                f"The trim is infeasible: control.find_operating_point failed ({reason}) "
                "Relax its constraints, or give it a better first guess."
            )
        states, inputs = states.states, states.inputs if inputs is None else inputs
    if states is None:
        raise ValueError("The trim is infeasible: its states are None, as after a failed search.")
    if inputs is None and sys.ninputs is None:
        raise ValueError("sys does not declare its inputs, so pass the trim's inputs.")
    inputs = 0.0 if inputs is None else inputs
    n = np.size(states) if sys.nstates is None else sys.nstates
    m = np.size(inputs) if sys.ninputs is None else sys.ninputs
    return (
        validation.vector("states", states, n, "state"),
        validation.vector("inputs", inputs, m, "input"),
    )


def _require_clear_time_base(sys: ct.NonlinearIOSystem) -> None:
    """Refuse to guess whether noise is given per sample, as for a static gain, or as intensity."""
    if not sys.nstates and sys.isctime(strict=True) and not isinstance(sys, ct.StateSpace):
        raise ValueError(
            "sys has no states but dt=0, which control.nlsys sets by default, so its noise could "
            "be a variance per sample or an intensity. Build it with its sample time as dt, and "
            "give the variance per sample (an intensity over dt)."
        )


def _with_params(sys: ct.NonlinearIOSystem, params: dict[str, Any]) -> ct.NonlinearIOSystem:
    """Return a copy whose own parameters are `params`, in every subsystem too.

    python-control stores the parameters of each call in the system, which other threads may share.
    """
    own = copy.copy(sys)
    own.params = sys.params | params
    if isinstance(sys, ct.InterconnectedSystem):
        own.syslist = [_with_params(part, own.params) for part in sys.syslist]
    return own


def _warn_of_unknown_params(sys: ct.NonlinearIOSystem, params: dict[str, Any]) -> None:
    """Catch a misspelt name. A nonlinear system that declares no parameters may read any."""
    parts = [sys]
    for part in parts:
        parts += getattr(part, "syslist", ())
    declared = list(dict.fromkeys(name for part in parts for name in part.params))
    unknown = [name for name in params if name not in declared]
    if unknown and (declared or isinstance(sys, ct.StateSpace)):
        warnings.warn(
            f"params sets {unknown[0]!r}, which sys may never read: it declares only {declared}.",
            stacklevel=3,
        )


def _with_sizes(
    sys: ct.NonlinearIOSystem, states: Floats, inputs: Floats, params: dict[str, Any]
) -> ct.NonlinearIOSystem:
    """Take from the trim the numbers of signals that a system has not declared."""
    if None not in (sys.nstates, sys.ninputs, sys.noutputs):
        return sys
    return ct.nlsys(
        sys.updfcn,
        sys.outfcn,
        states=sys.state_labels or len(states),
        inputs=sys.input_labels or len(inputs),
        outputs=sys.output_labels or _with_params(sys, params).output(0.0, states, inputs).size,
        params=sys.params,
        dt=sys.dt,
        name=sys.name,
    )
