"""The worst miss of an oscillation, and the smallest one detected, across a band."""

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import positive_number, probability_value, warn_if_wide, whole_number
from ..._work import may_sample
from ...numerics.arrays import Floats
from ...numerics.montecarlo.replicates import Seed, seed_sequence
from ...residuals.model import System, as_residual
from ...residuals.validation import Signal, real_array
from ...rules.limits import RuleLike
from ..solver import bind
from .result import OscillationResponse
from .wave import ROUGH_RTOL, Case, Setting, Wave

MAX_DEADLINE = 20_000
MAX_FREQUENCIES = 1000
_BAND_POINTS, _SCANNED_POINTS = 8, 200


@may_sample
def oscillation_response(
    sys: System,
    rule: RuleLike,
    input: Signal | None,
    hertz: ArrayLike,
    *,
    periods: float,
    amplitude: float | None = None,
    probability: float | None = None,
    onset: int = 1,
    method: str = "auto",
    rtol: float = 0.1,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> OscillationResponse:
    """Return how well a sinusoidal fault of unknown phase is detected, frequency by frequency.

    Give an `amplitude` for its worst miss, or a `probability` for the smallest amplitude that is
    missed no more often. The worst phase comes from a search, and the interval is for that phase.

    Parameters
    ----------
    sys : Residual, StateSpace or TransferFunction
        The residual, with a sample time.
    rule : float or rule
        A threshold or any decision rule.
    input : str, int or None
        Where the oscillation enters, as for `Fault`.
    hertz : float or array
        Frequencies below half the sample rate, at most 1000. Exactly two are the ends of a band,
        which gets eight on a logarithmic scale, and a ninth if the fault is weaker between them.
    periods : float
        The deadline: ``round(periods / (hertz dt))`` samples, at most 20,000.
    amplitude : float, optional
        The fault's amplitude, in the units of `input`.
    probability : float, optional
        The requirement on missed detection instead, between 0 and 1.
    rtol : float, optional
        The accuracy of the miss at the worst frequency. The others are sampled to about 30 %, and
        with a tenth of the work limit if `amplitude` is given.
    onset, method, rng, effort, progress : optional
        As for `missed_detection`.

    Returns
    -------
    OscillationResponse

    Examples
    --------
    >>> import ltifdi as fdi
    >>> white, rule = fdi.ar1(0.0, dt=0.01), fdi.OscillationCounter(3.2, 4, gap=0.2)
    >>> response = fdi.oscillation_response(white, rule, None, 5.0, periods=3, probability=1e-6)
    >>> print(f"{response.amplitude[0]:.1f}")
    5.1
    """
    residual = as_residual(sys)
    if residual.dt is None:
        raise ValueError("An oscillation in hertz needs a sample time. Give the residual a dt.")
    if (amplitude is None) == (probability is None):
        raise ValueError(
            "Give either amplitude, for its worst miss, or probability, for the smallest amplitude."
        )
    if amplitude is None:
        probability = probability_value("probability", probability, strict=True)
    else:
        amplitude = positive_number("amplitude", amplitude)
    rtol, onset = probability_value("rtol", rtol, strict=True), whole_number("onset", onset)
    periods, seed = positive_number("periods", periods), seed_sequence(rng)
    detector = bind(residual, rule)
    setting = Setting(
        residual, rule, detector, input, periods, amplitude, probability, onset, method, seed
    )
    frequencies = _frequencies(hertz, setting, residual.dt)
    cases = _worst_cases([Wave(setting, each) for each in frequencies], rtol)
    steps = np.array([setting.deadline(each) for each in frequencies])
    amplitudes, phases, missed, lower, upper, _ = np.transpose(cases)
    response = OscillationResponse(
        frequencies, steps, amplitudes, phases, missed, lower, upper, periods, probability
    )
    if np.isfinite((worst := cases[response.worst]).amplitude):
        warn_if_wide("the worst miss", worst.missed, worst.lower, worst.upper, rtol)
    return response


def _worst_cases(waves: list[Wave], rtol: float) -> list[Case]:
    """Solve every frequency roughly, and then to `rtol` whichever looks worst."""
    cases, refined = [wave.worst_case(max(rtol, ROUGH_RTOL)) for wave in waves], set()

    def severity(index: int) -> tuple[float, float]:
        case = cases[index]  # A wide interval may hide a miss that is worse than it looks.
        return case.amplitude, max(case.missed, case.upper / 2)

    while (worst := max(range(len(cases)), key=severity)) not in refined:
        cases[worst] = waves[worst].refined(cases[worst], rtol)
        refined.add(worst)
    return cases


def _frequencies(hertz: ArrayLike, setting: Setting, dt: float) -> Floats:
    """Check the frequencies asked for, and fill in a band."""
    given = np.atleast_1d(real_array("hertz", hertz))
    if given.ndim > 1 or not 1 <= len(given) <= MAX_FREQUENCIES:
        raise ValueError(
            f"hertz must be a band or 1 to {MAX_FREQUENCIES} frequencies, "
            f"but has shape {given.shape}."
        )
    low, high = given.min(), given.max()
    if not 0 < low <= high < 0.5 / dt:
        raise ValueError(
            f"hertz must lie above 0 and below half the sample rate, {0.5 / dt:g} Hz, "
            f"but reaches {low if low <= 0 else high:g}."
        )
    shortest, longest = setting.deadline(high), setting.deadline(low)
    if not 1 <= shortest <= longest <= MAX_DEADLINE:
        raise ValueError(
            f"periods={setting.periods:g} gives deadlines of {shortest} to {longest} samples, "
            f"but they must be from 1 to {MAX_DEADLINE}."
        )
    if len(given) != 2 or low == high:
        return np.unique(given)

    def least_peak(frequency: float) -> float:
        shifts = setting.shifts(frequency)  # Its first half may hold the onset's transient.
        return float(np.abs(shifts[len(shifts) // 2 :]).max(axis=(0, 2)).min())

    grid, scanned = (np.geomspace(low, high, n) for n in (_BAND_POINTS, _SCANNED_POINTS))
    # A notch in the fault's path, or samples that straddle every crest, can hide between them.
    weakest = min(scanned, key=least_peak)
    hidden = least_peak(weakest) < 0.98 * min(map(least_peak, grid))
    return np.union1d(grid, [weakest]) if hidden else grid
