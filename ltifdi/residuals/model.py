"""The `Residual`: a linear system with its inputs sorted into noise, faults and known signals."""

import warnings
from collections.abc import Iterable
from typing import Any, TypeAlias

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

from .._checks import whole_number
from .._display import Rows, Tabular
from ..numerics.arrays import Floats
from ..numerics.gaussian import realisation
from ..numerics.gaussian.process import GaussianProcess
from ..numerics.linear import Linear
from . import validation
from .sampling import sample_held, sample_noise
from .sensitivity import warn_if_sensitive
from .validation import Signal

MAX_COVARIANCE_ROWS = 5000
MAX_LAGS = 10**7


class Residual(Tabular):
    """A fault-detection residual: a linear system driven by Gaussian noise.

    ``residual[outputs, :]`` selects outputs by label or index, as in python-control.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        Discrete, continuous or static, with at most 1000 states. It need not be minimal.
    faults, known : labels or indices, optional
        The inputs that carry faults and known signals. All others are noise.
    noise_cov : float or array, optional
        Covariance of the noise inputs per sample or, for a continuous system, their intensity:
        a matrix, its diagonal, or one variance for all. The default is the identity.
    bias : float or array, optional
        Added to the output.
    dt : float, optional
        Sample time in seconds, for a system that has none. A continuous system is sampled
        exactly: noise fed straight through is averaged over the sample, and other inputs are held.
    initial_mean, initial_cov : float or array, optional
        Mean and covariance of the state at the first sample. Each keeps its steady value unless
        given, so a state known exactly needs ``initial_cov=0``. The state of a transfer function
        is that of ``control.ss(sys)``.

    Attributes
    ----------
    sys, dt, bias, noise_cov, initial_mean, initial_cov
        As given, and checked. `dt` is None if no sample time is known.
    noise, faults, known : tuple of str
        The labels of the inputs in each role.

    Examples
    --------
    >>> import control as ct
    >>> import ltifdi as fdi
    >>> residual = fdi.Residual(ct.ss(0.6, 1, 1, 0, dt=0.01), noise_cov=4.0)
    >>> round(residual.std, 6)
    2.5
    >>> residual.autocovariance(2).round(4)
    array([6.25, 3.75, 2.25])
    """

    _deviation_error = 0.0  # Relative, where sampling a stiff model has cost accuracy.

    def __init__(
        self,
        sys: ct.StateSpace | ct.TransferFunction,
        *,
        faults: Signal | Iterable[Signal] = (),
        known: Signal | Iterable[Signal] = (),
        noise_cov: ArrayLike | None = None,
        bias: ArrayLike = 0.0,
        dt: float | None = None,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | None = None,
    ) -> None:
        system = validation.matrices(sys)
        if isinstance(sys, ct.TransferFunction) and _needs_coordinates(initial_mean, initial_cov):
            system = validation.matrices(ct.ss(sys))  # The coordinates that the user can see.
        states = len(system.A)
        labels, output_labels = validation.signal_labels(sys)
        fault_inputs = validation.signal_indices("faults", faults, labels)
        known_inputs = validation.signal_indices("known", known, labels)
        if both := set(fault_inputs) & set(known_inputs):
            raise ValueError(f"The input {labels[min(both)]!r} is in both faults and known.")
        noise_inputs = [i for i in range(len(labels)) if i not in fault_inputs + known_inputs]
        noise_factor = validation.noise_factor(
            1.0 if noise_cov is None else noise_cov, len(noise_inputs)
        )
        start_factor = None
        if initial_cov is not None:
            start_factor = validation.covariance_factor("initial_cov", initial_cov, states, "state")
        start_mean = validation.vector(
            "initial_mean", 0.0 if initial_mean is None else initial_mean, states, "state"
        )
        offset = validation.vector("bias", bias, len(system.D), "output")

        _warn_if_unused("noise input", len(noise_inputs), noise_cov=noise_cov)
        _warn_if_unused("state", states, initial_mean=initial_mean, initial_cov=initial_cov)

        # Kept apart, because python-control lets a system be relabelled in place.
        self._input_labels, self._output_labels = labels, output_labels
        self._values = {
            "sys": sys,
            "dt": validation.sample_time(sys, dt, static=not states),
            "noise": tuple(labels[i] for i in noise_inputs),
            "faults": tuple(labels[i] for i in fault_inputs),
            "known": tuple(labels[i] for i in known_inputs),
            "noise_cov": noise_factor @ noise_factor.T,
            "bias": float(offset[0]) if len(offset) == 1 else offset.copy(),
            "initial_mean": None if initial_mean is None else start_mean.copy(),
            "initial_cov": None if start_factor is None else start_factor @ start_factor.T,
        }
        noise = system._replace(
            B=system.B[:, noise_inputs] @ noise_factor, D=system.D[:, noise_inputs] @ noise_factor
        )
        continuous = noise if sys.isctime(strict=True) else None
        if continuous is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                system = sample_held(system, self.dt)
            if not np.isfinite(system.A).all():
                raise ValueError("The residual is so unstable that it overflows in one sample.")
            noise = sample_noise(noise, self.dt)
        self._sampled, self._sampled_noise = system, noise
        self._channels: dict[int, Linear] = {}
        self._process = GaussianProcess.build(noise, offset, start_mean, start_factor)
        if continuous is not None:
            self._deviation_error = warn_if_sensitive(
                continuous, self.dt, self._process, start_factor
            )

    # Read-only, because the analysis would not follow an assignment.
    sys = property(lambda self: self._values["sys"])
    dt = property(lambda self: self._values["dt"])
    noise = property(lambda self: self._values["noise"])
    faults = property(lambda self: self._values["faults"])
    known = property(lambda self: self._values["known"])
    bias = property(lambda self: self._values["bias"])
    initial_mean = property(lambda self: self._values["initial_mean"])
    initial_cov = property(lambda self: self._values["initial_cov"])

    @property
    def noise_cov(self) -> Floats:
        """Covariance matrix of the noise inputs."""
        stored = self._values["noise_cov"]
        return stored.toarray() if issparse(stored) else stored

    @property
    def input_labels(self) -> list[str]:
        """Labels of all the inputs."""
        return list(self._input_labels)

    @property
    def output_labels(self) -> list[str]:
        """Labels of the outputs."""
        return list(self._output_labels)

    @property
    def variance(self) -> Any:
        """Steady variance: a float, or the covariance matrix of several outputs."""
        variance = self.autocovariance(0)[0]
        return variance if variance.ndim else float(variance)

    @property
    def std(self) -> Any:
        """Steady standard deviation: a float, or an array with one per output."""
        deviations = np.sqrt(np.diag(np.atleast_2d(self.variance)))
        return deviations if len(deviations) > 1 else float(deviations[0])

    def autocovariance(self, lags: int) -> Floats:
        """Return the steady ``cov(r[k + lag], r[k])`` for lags 0 to `lags`.

        Several outputs give one matrix per lag. This is Eq. 4 of Hu and Seiler, "Probability
        Bounds for False Alarm Analysis of Fault Detection Systems".
        """
        if whole_number("lags", lags, least=0) > MAX_LAGS:
            raise ValueError(f"lags is {lags}, above the limit of {MAX_LAGS}.")
        matrices = self._process.autocovariance(int(lags) + 1)
        return matrices[:, 0, 0] if self._process.outputs == 1 else matrices

    def covariance(self, steps: int) -> Floats:
        """Return the steady (block) Toeplitz covariance matrix of `steps` successive samples."""
        steps = whole_number("steps", steps)
        rows = steps * self._process.outputs
        if rows > MAX_COVARIANCE_ROWS:
            raise ValueError(
                f"The matrix would have {rows} rows, above the limit of {MAX_COVARIANCE_ROWS}. "
                "Use autocovariance, which holds the same numbers."
            )
        later = self._process.autocovariance(steps)
        by_lag = np.concatenate([later[:0:-1].transpose(0, 2, 1), later])
        lag = np.subtract.outer(np.arange(steps), np.arange(steps))
        return by_lag[lag + steps - 1].transpose(0, 2, 1, 3).reshape(rows, rows)

    def state_covariance(self) -> Floats:
        """Return the steady covariance of the state, in the coordinates of `initial_cov`."""
        if isinstance(self.sys, ct.TransferFunction):
            roles = {
                "faults": self.faults,
                "known": self.known,
                "noise_cov": self._noise_argument(),
            }
            return Residual(ct.ss(self.sys), dt=self.dt, **roles).state_covariance()
        A, B, _, _ = self._sampled_noise
        if not realisation.is_stable(A):
            raise ValueError(
                "The state has no steady covariance, because a mode does not decay. "
                "If the output cannot see that mode, variance and autocovariance still work."
            )
        return realisation.state_covariance(A, B)

    def __getitem__(self, key: tuple[Any, slice]) -> "Residual":
        """Select outputs by ``residual[outputs, :]``, keeping the noise, roles, bias and start."""
        if not isinstance(key, tuple) or key[1:] != (slice(None),):
            raise TypeError("Select outputs with residual[outputs, :]. All the inputs are kept.")
        labels = self.output_labels
        chosen = labels[key[0]] if isinstance(key[0], slice) else key[0]
        rows = validation.signal_indices("The selection", chosen, labels, "output")
        sys = self.sys
        if _needs_coordinates(self.initial_mean, self.initial_cov):
            sys = ct.ss(sys)
        names = "faults", "known", "dt", "initial_mean", "initial_cov"
        kept = {name: getattr(self, name) for name in names}
        kept["noise_cov"] = self._noise_argument()
        return Residual(sys[rows, :], bias=self._process.offset[rows], **kept)

    def __getstate__(self) -> dict[str, Any]:
        # A python-control system holds lambdas, which would keep residuals out of process pools.
        sys = self.sys
        if isinstance(sys, ct.StateSpace):
            recipe: tuple[Any, ...] = ct.StateSpace, (sys.A, sys.B, sys.C, sys.D, sys.dt)
            names = {"states": validation.state_labels(sys), "remove_useless_states": False}
        else:
            recipe, names = (ct.TransferFunction, (sys.num_list, sys.den_list, sys.dt)), {}
        names |= {"inputs": sys.input_labels, "outputs": sys.output_labels, "name": sys.name}
        return vars(self) | {"_values": self._values | {"sys": (*recipe, names)}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        kind, arguments, names = state["_values"]["sys"]
        vars(self).update(state, _values=state["_values"] | {"sys": kind(*arguments, **names)})

    def _noise_argument(self) -> Floats:
        """Return `noise_cov` as an argument, without forming a large diagonal matrix."""
        stored = self._values["noise_cov"]
        return stored.diagonal() if issparse(stored) else stored

    def _channel(self, signal: Signal) -> Linear:
        """Return the sampled system from one input to the outputs, without hidden modes."""
        index = validation.signal_index(signal, self.input_labels)
        if index not in self._channels:
            A, B, C, D = self._sampled
            self._channels[index] = realisation.conditioned(
                Linear(A, B[:, [index]], C, D[:, [index]])
            )
        return self._channels[index]

    def _table(self) -> tuple[str, Rows]:
        process = self._process
        deviation = "no steady state"
        if process.stable:
            deviation = ", ".join(f"{value:.6g}" for value in np.atleast_1d(self.std))
        return f"Residual {', '.join(self.output_labels)}", [
            ("sample time", "unspecified" if self.dt is None else f"{self.dt:g} s"),
            ("order", f"{process.states} (slowest pole {process.radius:.6g})"),
            ("deviation", deviation),
            ("bias", ", ".join(f"{value:.6g}" for value in process.offset)),
            ("start", "stationary" if process.stationary else "from the initial state"),
            *(
                (role, ", ".join(getattr(self, role)) or "none")
                for role in ("noise", "faults", "known")
            ),
        ]


def _warn_if_unused(kind: str, count: int, **given: ArrayLike | None) -> None:
    for name, value in given.items():
        if not count and value is not None and np.any(value):
            warnings.warn(f"{name} is not used: the system has no {kind}.", stacklevel=3)


def _needs_coordinates(*initial: ArrayLike | None) -> bool:
    """Tell whether an initial state is more than a plain zero, which suits any realisation."""
    return any(given is not None and (np.ndim(given) or given != 0) for given in initial)


System: TypeAlias = Residual | ct.StateSpace | ct.TransferFunction


def model_of(sys: Any) -> Any:
    """Return the model of a `FitResult`, which warns if its log contradicts it, or else `sys`."""
    return sys._fitted_model() if hasattr(sys, "_fitted_model") else sys


def as_residual(sys: System) -> Residual:
    """Return `sys` as a `Residual`, taking every input of a bare system for unit noise."""
    sys = model_of(sys)
    if refusal := getattr(sys, "_not_a_residual", None):
        raise TypeError(refusal)
    return sys if isinstance(sys, Residual) else Residual(sys)
