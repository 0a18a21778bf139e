"""The application's rates and stalls, with 5,000 runs in its browser and with a field map live.

The whole window is painted, on the display if there is one. The emulators share the window's process,
as they do for the demo bench, which is the harder case.
"""

import argparse
import os
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from benchmarks.gui.browser import browser_stalls, make_runs
from benchmarks.gui.event_loop import report_stalls, run_until
from benchmarks.gui.maps import rate_beside_a_field_map, report_updates, sweep_stalls, updates
from benchmarks.targets import verdict
from tanklab.config.bench import load_bench
from tanklab.config.starter import TEMPLATES
from tanklab.config.toml_files import toml_text
from tanklab.gui.startup import require_working_qt, start_analysis

_TIME_SCALE = 0.15  # captures come nearly seven times as fast as on a real bench
_SWEEP = "A sweep of 24 x 4 x 1,000,000 points"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--updates", type=int, default=5000, help="fewer, for a quick look")
    parser.add_argument("--runs", type=int, default=5000)
    arguments = parser.parse_args()
    runs = max(arguments.runs, 100)
    require_working_qt(needs_display="DISPLAY" in os.environ)
    from tanklab.gui.app import open_window
    from tanklab.gui.qt import application

    with tempfile.TemporaryDirectory() as scratch:
        make_runs(folder := Path(scratch) / "runs", runs)
        starter, bench = load_bench(TEMPLATES / "bench.toml"), Path(scratch) / "bench.toml"
        paced = starter.replace(simulation=starter.simulation.replace(time_scale=_TIME_SCALE))
        bench.write_text(toml_text(paced.to_dict()), encoding="utf-8")
        with closing(start_analysis()) as analysis, open_window(analysis, bench=bench) as window:
            print(f"Painting on: {application().platformName()}")
            window.resize(1366, 768)
            run_until(lambda: window.sweep.plan and not window.busy)
            browsing = browser_stalls(window, folder, runs)
            met = [report_stalls(f"{runs:,} runs, {phase}", gaps) for phase, gaps in browsing.items()]
            for pane, signals in (("Signals", "Records"), ("Signals", "Raw"), ("Field map", "Records")):
                shown = f"the map and {signals}" if pane == "Signals" else "the field map"
                met.append(report_stalls(f"{_SWEEP}, with {shown}", sweep_stalls(window, pane, signals)))
            met.append(report_updates(*updates(window, max(arguments.updates, 10))))
            print("The same during a sweep, whose field map is live")
            met.append(verdict("maps a second", rate_beside_a_field_map(window), least=10))
            window.close_safely()
            run_until(lambda: not window.isVisible())
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
