"""Arrays in, arrays out: geometry, conditioning, estimators and bounds.

Names load on first use, so that ``Scene`` and ``decimate`` do not pay for the compiler.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .bounds import UnidentifiableError, bound_map, confidence_region, crlb
    from .decimation import decimate, resample
    from .errors import AnalysisError
    from .estimates import Estimate, Heatmap
    from .methods import METHODS, estimate, score_map
    from .placement import place_receivers
    from .scene import Reflection, Scene

_NAMES_BY_MODULE = {
    "bounds": ("UnidentifiableError", "bound_map", "confidence_region", "crlb"),
    "decimation": ("decimate", "resample"),
    "errors": ("AnalysisError",),
    "estimates": ("Estimate", "Heatmap"),
    "methods": ("METHODS", "estimate", "score_map"),
    "placement": ("place_receivers",),
    "scene": ("Reflection", "Scene"),
}

__all__ = [
    "METHODS",
    "AnalysisError",
    "Estimate",
    "Heatmap",
    "Reflection",
    "Scene",
    "UnidentifiableError",
    "bound_map",
    "confidence_region",
    "crlb",
    "decimate",
    "estimate",
    "place_receivers",
    "resample",
    "score_map",
]


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            globals()[name] = getattr(import_module(f".{module}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
