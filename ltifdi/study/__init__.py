"""Study files, model and log readers, sweeps and the report."""

import lazy_loader

# Names load on first use, so that a sweep's worker imports only what its analysis needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
