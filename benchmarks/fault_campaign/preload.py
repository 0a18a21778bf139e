"""Imported by the fork server alone. It takes one small run, so that no child has to warm up."""

import gc
import logging
import tempfile
import threading
from pathlib import Path

from benchmarks.fault_campaign import child  # noqa: F401
from tanklab import Bench, Sweep, run_sweep
from tanklab.acquisition.api import plan_resume

_BENCH = Bench(
    simulated=True,
    tank={"x": [0, 0.25], "y": [0, 0.32], "depth": 0.15, "sound_speed": 1485},
    amplifier={"preamplifier": {"slot": 1, "gain": 2}, "options": {"gap": 0}},
    simulation={"scope": {"max_sample_rate": 1e7}},
)
_SWEEP = Sweep(receivers=[[0.05, 0.05, 0.06]], path={"kind": "points", "points": [[0.1, 0.2, 0.06]]})

logging.disable()
with tempfile.TemporaryDirectory() as _scratch:
    plan_resume(run_sweep(_SWEEP, _BENCH, Path(_scratch) / "run"))
logging.disable(logging.NOTSET)
for _thread in threading.enumerate():  # a fork would inherit any lock that one of them held
    if _thread is not threading.current_thread():
        _thread.join(5)
gc.freeze()  # else each child's collector would copy every page
