"""The assumptions and methods behind a set of results, in words."""

from ..runner import StudyResult
from ..runner.verdicts import ESTIMATORS

_METHODS = {
    "closed form": "Exact formulas in the lifetimes and the per-sample probabilities.",
    "markov": (
        "A deterministic absorbing chain on the residual's state and the rule's memory. Its "
        "interval covers the error of truncation and quadrature."
    ),
    "sampling": (
        "Monte Carlo from the seed below, by importance sampling, particles or splitting. Its "
        "interval holds with 99.9 % confidence."
    ),
    "bounds": (
        "Upper limits on a bank's misses, wrong names and false alarms, which hold however its "
        "residuals share their noise. The true failure probability may lie below the interval."
    ),
    "decision diagram": (
        "The exact top probability of a fault tree, with no rare-event approximation. Its "
        "interval comes from those of any monitors in it."
    ),
}


def assumptions(result: StudyResult) -> list[str]:
    """List what must hold of the real system for these results to apply to it."""
    study = result.study
    kinds = {
        table["kind"]
        for section in ("residuals", "architectures")
        for table in study.get(section, {}).values()
    }
    statements = [
        (True, "Intervals cover numerical error only. They say nothing of error in the model."),
        (
            "fit" in kinds and "confidence" in study,
            "Each figure that rests on a fit is for the model least favourable to it, of those "
            "that the logs allow at the stated confidence. That covers the fitted numbers, not the "
            "form of the model.",
        ),
        (
            result.residuals,
            "Each residual is linear and time-invariant, and its noise is Gaussian out to the "
            "threshold. Heavier tails would raise the false-alarm probability, by orders of "
            "magnitude where it is small.",
        ),
        (
            any(residual.varying for residual in result.residuals.values()),
            "Varying noise is Gaussian at each scale. The scale is drawn anew after each dwell, "
            "and each stretch counts at its steady alarm rate.",
        ),
        (
            "mission" in kinds,
            "In each phase of a mission the residual and the rule start anew. A miss is averaged "
            "over the phases by their time.",
        ),
        (
            kinds & {"kalman", "designed", "bank"},
            "A filter is judged on the plant that it was designed for, unless another is named.",
        ),
        (
            result.monitors,
            "A residual starts in its steady state unless its table says otherwise. Counters and "
            "sums start at zero, or at a stated head start.",
        ),
        (
            any(monitor.missed_detection for monitor in result.monitors.values()),
            "Faults are additive and of the stated size. A monitor's missed detection is for a "
            "fault at its first sample, or averaged over the onset where known inputs move; an "
            "architecture allows for any time of onset.",
        ),
        (
            any(kind.startswith("airdata") for kind in kinds),
            "Air-data monitors are linearised at their trim, which holds for the whole window.",
        ),
        (
            result.architectures,
            "Parts are new at the start of the window and are not repaired. They fail "
            "independently, apart from any stated common cause. Voters and switches never fail.",
        ),
        (
            "duplex" in kinds,
            "A duplex switches to its backup for good at the first alarm. It fails if a fault "
            "outlasts the deadline unseen, or if the backup is selected and fails in the window.",
        ),
        (
            "triplex" in kinds,
            "A triplex gives the mid-value of three channels, and the mean of two. A trip removes "
            "one of three for good; with two left it is loss of the function. The output misleads "
            "once two of three, or one of two, active channels stay faulty past the deadline.",
        ),
        (
            "bank" in kinds,
            "A bank names the fault that exactly its alarmed residuals see, and that selects a "
            "controller for good. Any false alarm selects a wrong one, and none survives two.",
        ),
        (
            "ftc" in kinds,
            "In a fault-tolerant system the first alarm selects, for good, the controller that "
            "survives that one failure. No controller survives two. The channels' noises are "
            "independent.",
        ),
        (result.trees, "The basic events of a fault tree are independent."),
        (
            result.sweeps,
            "A sweep speaks only for the points that it tried. Its worst point is not a bound.",
        ),
    ]
    return [text for applies, text in statements if applies]


def methods(result: StudyResult) -> dict[str, str]:
    """Explain each method that the results name."""
    used = {architecture.method for architecture in result.architectures.values()}
    for monitor in result.monitors.values():
        used |= {x.method for x in (monitor.false_alarm, monitor.missed_detection) if x}
    if result.trees:
        used.add("decision diagram")
    return {
        ESTIMATORS.get(method, method): text for method, text in _METHODS.items() if method in used
    }
