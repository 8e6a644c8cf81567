"""The rows that the results of false alarms and of misses print alike."""

from collections.abc import Mapping

from .._display import Rows


def method_rows(method: str, estimator: str, error_terms: Mapping[str, float]) -> Rows:
    """Name what ran, and the parts of the half-width that show in the printed digits."""
    shown = [f"{name} {100 * term:.2g} %" for name, term in error_terms.items() if term >= 5e-5]
    return [
        ("method", f"{method} ({estimator})" if estimator else method),
        *([("error terms", ", ".join(shown))] if shown else []),
    ]
