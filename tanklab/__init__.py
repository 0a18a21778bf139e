"""Run acoustic water-tank experiments and locate the source.

Public: the names in ``__all__`` here and in ``tanklab.analysis``, ``tanklab.instruments`` and
``tanklab.sim``. Every other module may change between releases.
"""

import importlib as _importlib
from pathlib import Path as _Path
from typing import TYPE_CHECKING, Any

from tanklab.errors import InputError, TanklabError
from tanklab.version import __version__

# In a checkout, analysis/, instruments/, sim/ and gui/ sit beside this folder, not in it.
_checkout = _Path(__file__).resolve().parent.parent
if (_checkout / "pyproject.toml").is_file() and (_checkout / "analysis" / "scene.py").is_file():
    __path__.append(str(_checkout))

if TYPE_CHECKING:
    from tanklab.acquisition.experiment import plan_sweep, resume_run, run_sweep
    from tanklab.calibrating import calibrate
    from tanklab.config.bench import Bench, load_bench
    from tanklab.config.scene import load_scene, save_scene
    from tanklab.config.sweep import Sweep, load_sweep
    from tanklab.exchange.describing import describe
    from tanklab.exchange.export import export_run
    from tanklab.exchange.importing import import_run
    from tanklab.exchange.report import write_report
    from tanklab.locating import Results, load_results, locate
    from tanklab.readers import ReadOptions, read_records
    from tanklab.store import Run, open_run
    from tanklab.studies.bound_survey import map_bound
    from tanklab.studies.placing import propose_receivers
    from tanklab.studies.running import run_study

# Imported on first use, so that `tanklab --help` stays quick.
_MODULES = {
    "acquisition.experiment": ["plan_sweep", "resume_run", "run_sweep"],
    "calibrating": ["calibrate"],
    "config.bench": ["Bench", "load_bench"],
    "config.scene": ["load_scene", "save_scene"],
    "config.sweep": ["Sweep", "load_sweep"],
    "exchange.describing": ["describe"],
    "exchange.export": ["export_run"],
    "exchange.importing": ["import_run"],
    "exchange.report": ["write_report"],
    "locating": ["Results", "load_results", "locate"],
    "readers": ["ReadOptions", "read_records"],
    "store": ["Run", "open_run"],
    "studies.bound_survey": ["map_bound"],
    "studies.placing": ["propose_receivers"],
    "studies.running": ["run_study"],
}

__all__ = [
    "Bench",
    "InputError",
    "ReadOptions",
    "Results",
    "Run",
    "Sweep",
    "TanklabError",
    "__version__",
    "calibrate",
    "describe",
    "export_run",
    "import_run",
    "load_bench",
    "load_results",
    "load_scene",
    "load_sweep",
    "locate",
    "map_bound",
    "open_run",
    "plan_sweep",
    "propose_receivers",
    "read_records",
    "resume_run",
    "run_study",
    "run_sweep",
    "save_scene",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(_importlib.import_module(f"tanklab.{module}"), name)
    raise AttributeError(f"module 'tanklab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
