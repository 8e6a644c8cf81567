"""Faults that reach the residuals of other components."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..detection.faults import Fault, latency, signature
from ..detection.monitor import Monitor
from ..residuals.validation import signal_index
from .components import Component, naming


def find_leaks(parts: Sequence[Component]) -> dict[str, dict[str, Fault]]:
    """Return, by component, the other channels that its fault reaches and what they see.

    Each leak starts with the first sample of the leaking component's deadline.
    """
    monitors = {part.name: part.monitor for part in parts if isinstance(part.monitor, Monitor)}
    listeners: dict[str | None, list[str]] = {}
    for name, monitor in monitors.items():
        seen = {label for residual in monitor._residuals for label in residual.faults}
        for label in seen - {_fault_label(monitor)}:
            listeners.setdefault(label, []).append(name)
    found = {}
    for part in parts:
        own, leaks = monitors.get(part.name), part.leaks or {}
        if own and part.leaks is None and (watched := _fault_label(own)) in listeners:
            leaks = dict.fromkeys(listeners[watched], replace(own.fault, input=watched))
        with naming(part.name):
            for name, fault in leaks.items():
                if name == part.name or name not in monitors:
                    raise ValueError(
                        f"it leaks into {name!r}, which is not another component with a Monitor."
                    )
                for window in monitors[name]._windows:
                    with window.named():
                        signature(window.residual, fault, 1)
            skipped = latency(own.fault) if own else 0
            found[part.name] = {name: _advanced(fault, skipped) for name, fault in leaks.items()}
    return found


def _fault_label(monitor: Monitor) -> str | None:
    labels, signal = monitor._residuals[0].input_labels, monitor.fault.input
    return None if signal is None else labels[signal_index(signal, labels)]


def _advanced(leak: Fault, samples: int) -> Fault:
    if not samples:
        return leak
    if callable(leak.size) or leak.samples(samples).any():
        raise ValueError(
            "its fault leaks before its own first non-zero sample. Drop that fault's leading zeros."
        )
    return replace(leak, size=leak.samples(samples + np.size(leak.size))[samples:])
