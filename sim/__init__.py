"""A simulated bench: the tank's acoustics, and emulators that speak each instrument's wire protocol."""

import lazy_loader as _lazy_loader

# Imported on first use, so that settings need not load the emulators.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
