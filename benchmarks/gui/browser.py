"""The stalls of the application with 5,000 runs in its browser: as they are listed, used and added to."""

import json
import os
import shutil
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.gui.event_loop import run_until, turns
from tanklab.acquisition.api import run_sweep
from tanklab.config.bench import load_bench
from tanklab.config.starter import TEMPLATES
from tanklab.config.sweep import load_sweep
from tanklab.store import layout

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
