"""The stalls of the application with 5,000 runs in its browser: as they are listed, used and added to."""

import argparse
import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.gui import run_until
from tanklab.acquisition.api import run_sweep
from tanklab.config.bench import load_bench
from tanklab.config.starter import TEMPLATES
from tanklab.config.sweep import load_sweep
from tanklab.gui.startup import require_working_qt
from tanklab.gui.workers.process import AnalysisProcess
from tanklab.store import layout

_LONGEST_STALL = 0.1  # seconds
_ACTION_MS = 100  # between two clicks or keys


def make_runs(folder: Path, count: int = 5000) -> None:
    """Runs that open: each has a manifest of its own, and links to the other files of one simulated run.

    Every seventh lacks a capture. They are dated an hour apart, as are their files.
    """
    folder.mkdir(parents=True, exist_ok=True)
    first, path = folder / ".first", {"kind": "points", "points": [[0.12, 0.2, 0.06], [0.13, 0.22, 0.06]]}
    sweep = load_sweep(TEMPLATES / "sweep.toml")
    sweep = sweep.replace(path=path, capture=sweep.capture.replace(keep_raw=False))
    manifest = run_sweep(sweep, load_bench(TEMPLATES / "bench.toml"), first).manifest
    shared = [layout.STEPS, layout.WAVEFORM, *(layout.capture_path(Path(), index) for index in range(2))]
    for number in range(count):
        created = datetime.now(UTC) - timedelta(hours=count - number)
        run = folder / f"{created:%Y%m%d-%H%M%S}-plane-{number}"
        (run / layout.CAPTURES).mkdir(parents=True)
        for name in shared if number % 7 else shared[:-1]:
            try:
                (run / name).hardlink_to(first / name)
            except OSError:  # the disk has no links, or a limit to their number
                shutil.copyfile(first / name, run / name)
        about = {"name": f"Plane {number}", "notes": f"Day {number // 24}", "created": created.isoformat()}
        (run / layout.MANIFEST).write_text(json.dumps(manifest | about, indent=1))
        for part in (run / layout.MANIFEST, run / layout.CAPTURES, run):
            os.utime(part, (created.timestamp(),) * 2)
    shutil.rmtree(first)


def turns(begin: Callable[[], object], ended: Callable[[], object]) -> np.ndarray:
    """(n, 2) seconds between the ticks of a 2 ms timer: by the clock, and of this thread's processor time."""
    from tanklab.gui.qt import Qt, QtCore

    ticks = [(time.perf_counter(), time.thread_time())]
    timer = QtCore.QTimer(interval=2, timeout=lambda: ticks.append((time.perf_counter(), time.thread_time())))
    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.start()
    begin()
    run_until(ended)
    timer.stop()
    return np.diff(ticks, axis=0)


def browser_stalls(window: Any, folder: Path, count: int) -> dict[str, np.ndarray]:
    """For each phase, the seconds of the event loop's turns. ``folder`` holds ``count`` of ``make_runs``."""
    from tanklab.gui.qt import Qt, QtCore

    pane, random = window.panes["Runs"], np.random.default_rng(0)
    runs, table, done = pane.runs, pane.runs.table, []
    actions: list[Callable[[], object]] = [
        lambda: runs.header.setSortIndicator(int(random.integers(8)), Qt.SortOrder.AscendingOrder),
        lambda: table.selectRow(int(random.integers(len(table.rows)))),
        lambda: runs.filter.setText("day 1"),
        lambda: table.verticalScrollBar().setValue(int(random.integers(len(table.rows)))),
        lambda: runs.filter.setText(""),
    ]
    user = QtCore.QTimer(
        interval=_ACTION_MS, timeout=lambda: done.append(actions[len(done) % len(actions)]())
    )

    def sweep_and_list_again() -> None:
        window.toolbar.start.click()
        pane.browser.pick(folder.parent / "none")
        pane.browser.pick(None)

    window.sweep.set_runs_folder(folder)
    run_until(lambda: not window.busy)
    gaps = {"listing": turns(lambda: window.reveal("Runs"), lambda: pane.browser.listed)}
    gaps["sorting, filtering and scrolling"] = turns(user.start, lambda: len(done) >= 80)
    user.stop()
    runs.filter.clear()
    gaps["listing during a sweep"] = turns(sweep_and_list_again, lambda: pane.browser.listed)
    if not window.control.task:
        run_until(window.toolbar.start.isEnabled)
        window.toolbar.start.click()
    gaps["sorting, filtering and scrolling during a sweep"] = turns(
        user.start, lambda: not window.control.task
    )
    user.stop()
    if len(pane.browser.runs) <= count or window.model.state.status not in ("running", "complete"):
        raise RuntimeError("The browser does not list every run, or the sweep has failed.")
    return gaps


def report_browser(gaps: dict[str, np.ndarray]) -> bool:
    """A longest stall far above the longest work is the doing of other threads, or of other programs."""
    for phase, both in gaps.items():
        (longest, work), usual = 1e3 * both.max(axis=0), 1e3 * np.percentile(both[:, 0], 99)
        missed = "" if longest <= 1e3 * _LONGEST_STALL else "  MISSED"
        print(f"  {phase}: {both[:, 0].sum():.1f} s; 99% of the turns took under {usual:.0f} ms")
        print(f"    longest work {work:.0f} ms; longest stall {longest:.0f} ms (target: at most 100){missed}")
    return all(both[:, 0].max() <= _LONGEST_STALL for both in gaps.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5000)
    count = max(parser.parse_args().runs, 100)
    require_working_qt(needs_display="DISPLAY" in os.environ)
    from tanklab.gui.app import open_window

    with tempfile.TemporaryDirectory() as scratch:
        make_runs(folder := Path(scratch) / "runs", count)
        with closing(AnalysisProcess()) as analysis, open_window(analysis) as window:
            window.resize(1366, 768)
            run_until(lambda: window.sweep.plan and not window.busy)
            print(f"{count:,} runs in the browser")
            met = report_browser(browser_stalls(window, folder, count))
            window.close_safely()
            run_until(lambda: not window.isVisible())
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
