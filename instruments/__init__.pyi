from .agilent.dso5034a import DSO5034A
from .carriage_frame import CarriageFrame
from .conformance import AmplifierRules, GeneratorRules, ScopeRules, StageRules
from .errors import (
    InstrumentError,
    LinkError,
    MotionError,
    NoTriggerError,
    PositionUnknownError,
    SettingError,
)
from .limits import AmplifierLimits, GeneratorLimits, ScopeLimits, StageLimits
from .marlin.ender5 import Ender5
from .protocols import Amplifier, Generator, Scope, ScopeSetup, Stage, Trace
from .siglent.sdg2042x import SDG2042X
from .srs.sim900 import SIM900

__all__ = [
    "DSO5034A",
    "SDG2042X",
    "SIM900",
    "Amplifier",
    "AmplifierLimits",
    "AmplifierRules",
    "CarriageFrame",
    "Ender5",
    "Generator",
    "GeneratorLimits",
    "GeneratorRules",
    "InstrumentError",
    "LinkError",
    "MotionError",
    "NoTriggerError",
    "PositionUnknownError",
    "Scope",
    "ScopeLimits",
    "ScopeRules",
    "ScopeSetup",
    "SettingError",
    "Stage",
    "StageLimits",
    "StageRules",
    "Trace",
]
