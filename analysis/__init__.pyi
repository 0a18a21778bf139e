from .boundaries import Plate, Reflection
from .bounds.crlb import Ellipsoid, UnidentifiableError, bound_map, confidence_region, crlb
from .bounds.placement import Placement, place_receivers
from .dsp.resampling import decimate, resample
from .errors import AnalysisError
from .field.pulse import DirectPulse, measure_pulse
from .field.sensitivity import Sensitivity
from .locator import Locator, estimate, score_map
from .methods.measured.scan import Scan
from .methods.registry import METHODS
from .methods.settings import LocateSettings
from .results import Drift, Estimate, Heatmap, Located
from .scene import Scene
from .tracking.tracker import Tracker
from .tracking.tracks import Track

__all__ = [
    "METHODS",
    "AnalysisError",
    "DirectPulse",
    "Drift",
    "Ellipsoid",
    "Estimate",
    "Heatmap",
    "LocateSettings",
    "Located",
    "Locator",
    "Placement",
    "Plate",
    "Reflection",
    "Scan",
    "Scene",
    "Sensitivity",
    "Track",
    "Tracker",
    "UnidentifiableError",
    "bound_map",
    "confidence_region",
    "crlb",
    "decimate",
    "estimate",
    "measure_pulse",
    "place_receivers",
    "resample",
    "score_map",
]
