"""A simulated bench: the tank's acoustics, and emulators that speak each instrument's wire protocol."""

from .bench import SimulatedBench
from .collisions import Obstacle
from .options import AmplifierOptions, GeneratorOptions, PrinterOptions, ScopeOptions
from .tank import Cylinder, Tank

__all__ = [
    "AmplifierOptions",
    "Cylinder",
    "GeneratorOptions",
    "Obstacle",
    "PrinterOptions",
    "ScopeOptions",
    "SimulatedBench",
    "Tank",
]
