"""The exact Gaussian likelihood of an ARMA model, and its maximum.

A Kalman filter gives the innovations, with NaN as an unobserved sample and `NEW_LOG` between
independent logs. With the noise variance concentrated out, the likelihood is a sum of squares
(Ansley). The parameters are the inverse hyperbolic tangents of the partial autocorrelations of each
polynomial, so that every value is a stable, invertible model (Jones), and a zero appended leaves
the model as it was.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ...numerics.arrays import Floats
from ...numerics.compiled import compiled

Order = tuple[int, int]

NEW_LOG = np.inf
_LARGEST_PARAMETER = 7.0  # A partial autocorrelation of 1 - 1.7e-6.
_DIFFERENCE = 1e-6
_MOST_ITERATIONS = 100
_LONG_AUTOREGRESSION = 40


class Arma(NamedTuple):
    """The parameters of the autoregressive and the moving-average polynomial."""

    ar_parameters: Floats
    ma_parameters: Floats

    @property
    def ar(self) -> Floats:
        return _coefficients(self.ar_parameters)

    @property
    def ma(self) -> Floats:
        return -_coefficients(self.ma_parameters)

    @property
    def vector(self) -> Floats:
        return np.concatenate(self)

    def at(self, vector: Floats) -> "Arma":
        """Return the model of this order with other parameters."""
        split = len(self.ar_parameters)
        vector = np.clip(vector, -_LARGEST_PARAMETER, _LARGEST_PARAMETER)
        return Arma(vector[:split], vector[split:])

    def padded(self, order: Order) -> "Arma":
        """Return the same model as one of a higher order."""
        return Arma(
            *(np.pad(part, (0, n - len(part))) for part, n in zip(self, order, strict=True))
        )

    def state_space(self) -> tuple[Floats, Floats, Floats]:
        """Return `A`'s first column, `B` and the steady covariance. State 0 is the output."""
        ar, ma = self.ar, self.ma
        size = max(len(ar), len(ma) + 1)
        A, B = np.eye(size, k=1), np.zeros(size)
        A[: len(ar), 0], B[0], B[1 : len(ma) + 1] = ar, 1.0, ma
        # Doubling keeps the covariance positive where a direct solution would lose it.
        covariance, power = np.outer(B, B), A
        for _ in range(40):
            if not abs(power).max() > 1e-9:
                break
            covariance, power = covariance + power @ covariance @ power.T, power @ power
        return A[:, 0].copy(), B, covariance

    def log_gain(self) -> float:
        """Return the logarithm of the output's deviation for noise of unit variance."""
        return float(np.log(self.state_space()[2][0, 0])) / 2

    def innovations(self, scores: Floats) -> tuple[Floats, float]:
        """Return the innovations, scaled to the noise's variance, and the mean log scaling."""
        innovations, log_determinant = _kalman_filter(scores, *self.state_space())
        return innovations, log_determinant / (2 * len(innovations))


class Estimate(NamedTuple):
    """The likeliest model of one order."""

    model: Arma
    noise_variance: float
    log_likelihood: float


def maximise_likelihood(scores: Floats, start: Arma, tolerance: float) -> Estimate | None:
    """Climb until a step gains less than `tolerance` in log-likelihood. None if that fails."""
    count = np.isfinite(scores).sum()
    with np.errstate(all="ignore"):
        vector = start.vector
        if len(vector):
            vector = optimize.leastsq(
                lambda at: _errors(start.at(at), scores),
                vector,
                Dfun=lambda at: _jacobian(start.at(at), scores),
                col_deriv=True,
                full_output=True,  # It would otherwise warn at the limit on iterations.
                ftol=2 * tolerance / count,
                maxfev=_MOST_ITERATIONS,
                factor=1.0,
                diag=np.ones(len(vector)),
            )[0]
        model = start.at(vector)
        innovations, log_scaling = model.innovations(scores)
        variance = np.mean(innovations**2)
        log_likelihood = -count * (np.log(2 * np.pi * np.e * variance) / 2 + log_scaling)
    if not np.isfinite(log_likelihood):
        return None
    return Estimate(model, float(variance), float(log_likelihood))


def parameter_covariance(model: Arma, scores: Floats) -> Floats:
    """Return the sandwich estimate, which also holds when the noise level varies.

    A unit of information is added for each parameter: the likelihood is flat in one whose root
    lies on the unit circle or cancels another.
    """
    errors = _errors(model, scores)
    deviation = np.sqrt(np.mean(errors**2))
    slopes = _jacobian(model, scores) / deviation
    gradients, unit = slopes * (errors / deviation), np.eye(len(slopes))
    information, axes = np.linalg.eigh(slopes @ slopes.T)
    inverse = axes / (np.maximum(information, 0) + 1) @ axes.T
    return np.asarray(inverse @ (gradients @ gradients.T + unit) @ inverse)


def regression_start(scores: Floats, order: Order) -> Arma:
    """Regress on past values and on the errors of a long autoregression (Hannan and Rissanen)."""
    values = np.where(np.isfinite(scores), scores, 0.0)
    lags = min(_LONG_AUTOREGRESSION, len(values) // 4)
    products = np.array([values[k:] @ values[: len(values) - k] for k in range(lags + 1)])
    products[0] += 1e-9 * products[0] + 1e-100  # Keeps a tone or a constant solvable.
    whitening = linalg.solve_toeplitz(products[:-1], products[1:])
    errors = np.convolve(values, np.r_[1, -whitening])[: len(values)]
    columns = [
        np.r_[np.zeros(lag), series[:-lag]]
        for series, count in zip((values, errors), order, strict=True)
        for lag in range(1, count + 1)
    ]
    past = np.reshape(columns, (sum(order), len(values)))
    found = np.linalg.lstsq(past @ past.T, past @ values)[0]
    return Arma(_parameters(found[: order[0]]), _parameters(-found[order[0] :]))


def _errors(model: Arma, scores: Floats) -> Floats:
    """Return the terms whose sum of squares the likeliest model minimises."""
    innovations, log_scaling = model.innovations(scores)
    if not np.isfinite(log_scaling):  # Round-off broke the filter, so send the search back.
        return np.full(len(innovations), 1e10)
    return innovations * np.exp(log_scaling)


def _jacobian(model: Arma, scores: Floats) -> Floats:
    """Return the derivatives of `_errors`, one row a parameter."""
    vector, errors = model.vector, _errors(model, scores)
    rows = np.empty((len(vector), len(errors)))
    # Stepping toward zero stays within the bounds.
    for index, step in enumerate(np.diag(np.copysign(_DIFFERENCE, -vector))):
        rows[index] = (_errors(model.at(vector + step), scores) - errors) / step[index]
    return rows


def _coefficients(parameters: Floats) -> Floats:
    """Run the Durbin-Levinson recursion."""
    coefficients = np.tanh(parameters)
    for k in range(1, len(coefficients)):
        coefficients[:k] -= coefficients[k] * coefficients[k - 1 :: -1]
    return coefficients


def _parameters(coefficients: Floats) -> Floats:
    """Invert `_coefficients`, moving an unstable polynomial to a stable one."""
    partial = coefficients.copy()
    for k in reversed(range(len(partial))):
        last = partial[k] = np.clip(partial[k], -0.999, 0.999)
        partial[:k] = (partial[:k] + last * partial[:k][::-1]) / (1 - last**2)
    return np.arctanh(partial)


@compiled
def _kalman_filter(scores: Floats, ar: Floats, B: Floats, steady: Floats) -> tuple[Floats, float]:
    """Return the scaled innovations of the observed samples, and their log-determinant."""
    size = len(ar)
    # A last row and column of zeros stand for what is shifted in.
    state, P, first = np.zeros(size + 1), np.zeros((size + 1, size + 1)), np.zeros(size + 1)
    innovations, count, log_determinant = np.empty(len(scores)), 0, 0.0
    settled, starting = False, True
    for value in scores:
        if starting:
            for i in range(size):
                state[i] = 0.0
                for j in range(size):
                    P[i, j] = steady[i, j]
        starting = value == NEW_LOG
        if starting:
            settled = False
            continue
        missing = np.isnan(value)
        error = 0.0 if missing else value - state[0]
        output = state[0] + error
        if settled and not missing:
            innovations[count] = error
            count += 1
            for i in range(size - 1):
                state[i] = ar[i] * output + state[i + 1] + B[i + 1] * error
            state[size - 1] = ar[size - 1] * output
            continue
        for i in range(size):
            first[i] = P[0, i]
        variance, unknown = first[0], 0.0
        for i in range(size):
            gain = first[i + 1] / variance
            state[i] = ar[i] * output + state[i + 1] + gain * error
            for j in range(i, size):
                if missing:
                    change = ar[i] * (ar[j] * variance + first[j + 1]) + ar[j] * first[i + 1]
                else:
                    change = -gain * first[j + 1]
                P[i, j] = P[i + 1, j + 1] + change + B[i] * B[j]
            unknown += abs(P[i, i] - B[i] ** 2)
        settled = unknown < 1e-13
        if not missing:
            innovations[count] = error / np.sqrt(variance)
            count += 1
            log_determinant += np.log(variance)
    return innovations[:count], log_determinant
