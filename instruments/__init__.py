"""Drivers for the bench's instruments, and the protocols that another driver must follow.

Each driver connects when it is constructed and is a context manager. Wire traffic is logged to
"tanklab.wire" at DEBUG level.
"""

import lazy_loader as _lazy_loader

# Imported on first use, so that reading a run does not load the drivers.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
