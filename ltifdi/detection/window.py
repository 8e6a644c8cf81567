"""The length of an analysis window."""

from .._checks import positive_number, whole_number

HOUR = 3600.0
MAX_STEPS = 10**15


def window_seconds(duration: float | None) -> float:
    """Return the length of the window, which is one hour by default."""
    return HOUR if duration is None else positive_number("duration", duration)


def window_steps(dt: float | None, duration: float | None, steps: int | None) -> int:
    """Return the number of samples in the window, which is one hour by default."""
    if steps is None:
        seconds = window_seconds(duration)
        if dt is None:
            raise ValueError(
                "The system has no sample time (dt=True or dt=None), so a duration cannot be "
                "counted in samples. Pass steps, or give the system or the Residual a dt."
            )
        steps = round(min(seconds / dt, 2.0 * MAX_STEPS))
        if steps < 1:
            raise ValueError(f"duration ({seconds:g} s) is less than one sample ({dt:g} s).")
    elif duration is not None:
        raise ValueError("Give duration or steps, not both.")
    if whole_number("steps", steps) > MAX_STEPS:
        raise ValueError(f"The window has more than {MAX_STEPS:.0e} steps, which is the limit.")
    return int(steps)


def window_text(dt: float | None, steps: int) -> str:
    """Describe a window, as in ``360000 samples (1 h)``."""
    samples = f"{steps} sample{'' if steps == 1 else 's'}"
    if dt is None:
        return samples
    seconds = steps * dt
    length = f"{seconds / HOUR:.4g} h" if seconds >= 0.999 * HOUR else f"{seconds:.4g} s"
    return f"{samples} ({length})"
