from .acoustics.drift import Drift
from .acoustics.parameters import Cylinder
from .acoustics.plates import Material, Plate
from .acoustics.rods import Rod
from .acoustics.tank import Tank
from .acoustics.transducers import Piston, Transducers
from .bench import SimulatedBench
from .dso5034a.options import ScopeOptions
from .ender5.collisions import Obstacle
from .ender5.options import PrinterOptions
from .sdg2042x.options import GeneratorOptions
from .sim900.options import AmplifierOptions

__all__ = [
    "AmplifierOptions",
    "Cylinder",
    "Drift",
    "GeneratorOptions",
    "Material",
    "Obstacle",
    "Piston",
    "Plate",
    "PrinterOptions",
    "Rod",
    "ScopeOptions",
    "SimulatedBench",
    "Tank",
    "Transducers",
]
