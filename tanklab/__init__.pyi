from .acquisition.api import plan_sweep, resume_run, run_sweep
from .acquisition.events import Event, Finished, Moved, Notice, Started, StateChanged, Stored
from .acquisition.planning.plan import Plan
from .acquisition.planning.queue import QueuePlan
from .acquisition.prompts import Prompt
from .acquisition.queue import plan_queue, resume_queue, run_queue
from .analysis.calibration.result import Calibration
from .calibration import calibrate
from .config.bench import Bench, load_bench
from .config.scene import load_scene, save_scene
from .config.sweep import Sweep, load_sweep
from .design.bound_map import BoundMap, map_bound
from .design.placement import Proposal, propose_receivers
from .errors import InputError, TanklabError
from .exchange.describing import describe
from .exchange.exporting.api import Export, export_run
from .exchange.importing.api import Import, import_run
from .field.api import measure_field
from .field.result import Field
from .locating import Results, load_results, load_scan, locate
from .locating.estimates import SourceEstimate
from .readers import ReadOptions, read_records
from .readers.time_base import Records
from .report.page import write_report
from .store import Run, open_run
from .store.queue import Queue
from .studies.results import StudyResults
from .studies.running import run_study
from .tracking.api import track
from .tracking.events import TrackEvent
from .tracking.results import TrackResults
from .version import __version__

__all__ = [
    "Bench",
    "BoundMap",
    "Calibration",
    "Event",
    "Export",
    "Field",
    "Finished",
    "Import",
    "InputError",
    "Moved",
    "Notice",
    "Plan",
    "Prompt",
    "Proposal",
    "Queue",
    "QueuePlan",
    "ReadOptions",
    "Records",
    "Results",
    "Run",
    "SourceEstimate",
    "Started",
    "StateChanged",
    "Stored",
    "StudyResults",
    "Sweep",
    "TanklabError",
    "TrackEvent",
    "TrackResults",
    "__version__",
    "calibrate",
    "describe",
    "export_run",
    "import_run",
    "load_bench",
    "load_results",
    "load_scan",
    "load_scene",
    "load_sweep",
    "locate",
    "map_bound",
    "measure_field",
    "open_run",
    "plan_queue",
    "plan_sweep",
    "propose_receivers",
    "read_records",
    "resume_queue",
    "resume_run",
    "run_queue",
    "run_study",
    "run_sweep",
    "save_scene",
    "track",
    "write_report",
]
