"""The commands that work on logs: fit, replay and signals."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from ...detection import false_alarm, threshold_for
from ...detection.replays import replay
from ...residuals.fitting import FitResult, fit_residual
from ..files import write_atomically
from ..logs import log_signals
from ..report.figures import png_bytes
from ..runner.inputs import arma_arguments
from ..runner.results import FalseAlarmResult, Verdict
from ..runner.store import plain
from ..runner.summaries import (
    summarise_check,
    summarise_probability,
    summarise_replay,
    tails_of,
)
from .answer import Answer
from .options import flag_of, logs_from, rule_from, rule_options


def fit_command(options: Namespace) -> Answer:
    """Fit a model to logs, and say whether they support it."""
    asks = options.threshold is not None or options.probability is not None
    for key in (*rule_options(options), *["confidence"] * bool(options.confidence)):
        if not asks:
            raise ValueError(
                f"{flag_of(key)} does not change the fit. Add --threshold or --probability."
            )
    if options.order and (unused := sorted({"--max-order", "--criterion"} & options.given)):
        warnings.warn(f"--order fixes the order, so {unused[0]} is not used.", stacklevel=1)
    search = ("max_order", "criterion") * (not options.order)
    fit = fit_residual(
        logs_from(options),
        order=options.order and tuple(options.order),
        threshold=None if rule_options(options) else options.threshold,
        **{key: getattr(options, key) for key in ("tails", "law", *search)},
    )
    std = (fit.residual if fit.tails is None else fit.residual.sys).std
    data = {"order": fit.order, **arma_arguments(fit), "std": std, "tails": tails_of(fit)}
    data |= {"kurtosis": fit.check.kurtosis, **plain(summarise_check(fit.check))}
    alarms = _false_alarm_of(fit, options) if asks else Answer([], {})
    _draw(fit, options)
    verdict = _strictly(fit.check.consistent, options)
    return Answer([fit, *alarms.blocks], data | alarms.data, verdict)


def replay_command(options: Namespace) -> Answer:
    """Run a rule over logs."""
    found = replay(rule_from(options, options.threshold), logs_from(options))
    data = plain(summarise_replay(found))
    data |= {"logs": found.to_pandas()["log"].tolist(), "rule": found.rule._describe(found.dt, "")}
    _draw(found, options)
    return Answer([found], data, _strictly(not len(found.alarms), options))


def signals_command(options: Namespace) -> Answer:
    """List the signals of a log."""
    text = {key: getattr(options, key) for key in ("decimal", "separator", "encoding")}
    signals = log_signals(options.log, **text)
    return Answer([signals.to_string()], {"signals": signals.to_dict("index")})


def _false_alarm_of(fit: FitResult, options: Namespace) -> Answer:
    """Give a fit's false alarm in one hour, at the threshold given or at the one for a budget."""
    sys, confidence = fit if options.confidence else fit.residual, options.confidence
    rule = rule_from(options, 1.0 if options.threshold is None else options.threshold)
    blocks: list[Any] = []
    if options.probability is not None:
        rule = rule.at_level(
            threshold_for(sys, options.probability, rule=rule, confidence=confidence)
        )
        limit = f"{options.probability:g}"
        blocks.append(f"Threshold for a false alarm of at most {limit}: {float(rule.level)!r}")
    alarm, words = (
        false_alarm(sys, rule, confidence=confidence),
        rule._describe(fit.residual.dt, ""),
    )
    data = {"threshold": rule.level, "rule": words}
    data["false_alarm"] = summarise_probability(FalseAlarmResult, alarm)
    return Answer([f"Rule: {words}", alarm, *blocks], data)


def _draw(result: Any, options: Namespace) -> None:
    if options.plot is not None:
        write_atomically({Path(options.plot): png_bytes(result.plot())})


def _strictly(holds: bool, options: Namespace) -> Verdict | None:
    return None if not options.strict else "met" if holds else "not met"
