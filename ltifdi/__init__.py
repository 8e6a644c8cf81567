"""False-alarm, missed-detection and system-failure probabilities for python-control residuals."""

import threading

import lazy_loader

__version__ = "0.2.0"

# The names in __init__.pyi load on first use, so the command line starts without python-control.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_LOADING = threading.RLock()


def __getattr__(name: str) -> object:
    # Threads that import a package and its module at once can each be handed half of the other.
    # No module of ltifdi may import a public name from here: it could wait for this lock for ever.
    if name not in __all__:
        return _load(name)
    with _LOADING:
        globals()[name] = value = _load(name)
    return value
