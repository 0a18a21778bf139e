"""From stored captures or waveform files to estimates: live, offline and on many cores.

Names load on first use, so that a worker process which needs only the task runner starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tanklab.locating.entry import locate
    from tanklab.locating.results import Results, SourceEstimate
    from tanklab.locating.storage import load_results

_MODULES = {"Results": "results", "SourceEstimate": "results", "load_results": "storage", "locate": "entry"}

__all__ = ["Results", "SourceEstimate", "load_results", "locate"]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
