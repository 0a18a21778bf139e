"""A simulated bench: the tank's acoustics, and emulators that speak each instrument's wire protocol."""

from .options import AmplifierOptions, GeneratorOptions, PrinterOptions, ScopeOptions
from .tank import Cylinder, Tank

__all__ = ["AmplifierOptions", "Cylinder", "GeneratorOptions", "PrinterOptions", "ScopeOptions", "Tank"]
