"""One analysis at many points: over a grid, or in search of the worst."""

import lazy_loader

# Names load on first use, so that a worker starts without pandas or python-control.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
