"""The application's rate of heatmaps, its longest stall during a sweep, and its memory over 5,000 updates.

The whole window is painted, on the display if there is one. The emulators share the window's process,
as they do for the demo bench, which is the harder case.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from tanklab.analysis import LocateSettings
from tanklab.gui.startup import require_working_qt, start_analysis

_CELLS = 151
_SEARCH = [[0.05, 0.20], [0.15, 0.30], [0.06, 0.06]]  # 151 x 151 at 1 mm
_STREAM_MS = 25
_DEADLINE = 3600.0


def run_until(condition: Callable[[], object]) -> None:
    """In Qt's own loop, as the application runs."""
    from tanklab.gui.qt import QtCore

    loop, deadline = QtCore.QEventLoop(), time.monotonic() + _DEADLINE
    timer = QtCore.QTimer(
        interval=50, timeout=lambda: (condition() or time.monotonic() > deadline) and loop.quit()
    )
    timer.start()
    loop.exec()
    if not condition():
        raise TimeoutError(f"The window did not finish within {_DEADLINE:g} s.")


def stalls(window: Any, view: str) -> np.ndarray:
    """Seconds between the ticks of a 2 ms timer, from the click on Start until the last map."""
    from tanklab.gui.qt import Qt, QtCore

    window.panes["Signals"].kind.setCurrentText(view)
    ticks = [time.perf_counter()]
    timer = QtCore.QTimer(interval=2, timeout=lambda: ticks.append(time.perf_counter()))
    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.start()
    window.toolbar.start.click()
    run_until(lambda: not window.busy)
    timer.stop()
    state, frame = window.model.state, window.heatmap.frame
    if state.status != "complete" or len(frame.raw(0).codes) != 1_000_000:
        raise RuntimeError("The sweep did not complete with records of 1,000,000 points.")
    return np.diff(ticks)


def updates(window: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each map painted: when its record came and when it was on the screen; and the memory of the
    window's and the analysis process's processes then.

    Fresh records come faster than they can be mapped, as from a quick ping. Those skipped do not count.
    """
    from tanklab.gui.models.frames import files_frame
    from tanklab.gui.qt import QtCore

    model, random = window.model, np.random.default_rng(0)
    shots = [model.follower.load(shot) for shot in range(model.state.stored)]
    scene = model.follower.scene.replace(search=_SEARCH)
    processes = [psutil.Process(), *psutil.Process().children()]
    times, memory, last = [], [], window.heatmap.frame

    def feed() -> None:
        shot = shots[random.integers(len(shots))]
        records = shot.records + random.normal(0, 1e-4, shot.records.shape).astype(np.float32)
        stamp = Path(f"{time.perf_counter():.6f}")  # becomes the frame's title
        model.show_unstored(partial(files_frame, [stamp], replace(shot, records=records, scene=scene)))

    class Painting(QtCore.QObject):
        def eventFilter(self, watched: Any, event: Any) -> bool:
            nonlocal last
            frame = window.heatmap.frame
            if event.type() == QtCore.QEvent.Type.Paint and frame is not None and frame is not last:
                last = frame
                QtCore.QTimer.singleShot(0, partial(painted, float(frame.title)))
            return False

    def painted(came: float) -> None:
        heatmap = window.heatmap.views[0].mapped.heatmap
        if (heatmap.method, heatmap.scores.shape) != ("sbl", (_CELLS, _CELLS, 1)):
            raise RuntimeError(f"The map is {heatmap.method} on {heatmap.scores.shape} points.")
        times.append((came, time.perf_counter()))
        memory.append([process.memory_info().rss for process in processes])

    window.panes["Signals"].kind.setCurrentText("Records")
    feed()
    model.set_options(methods=("sbl",), settings=LocateSettings(step=1e-3))
    painting, stream = Painting(), QtCore.QTimer(interval=_STREAM_MS, timeout=feed)
    viewport = window.heatmap.views[0].canvas.viewport()
    viewport.installEventFilter(painting)
    stream.start()
    run_until(lambda: len(times) >= count)
    stream.stop()
    viewport.removeEventFilter(painting)
    return np.array(times[:count]), np.array(memory[:count])


def verdict(label: str, value: float, target: str, met: bool) -> bool:
    print(f"  {label}: {value:.3g} (target: {target}){'' if met else '  MISSED'}")
    return met


def report_stalls(view: str, gaps: np.ndarray) -> bool:
    longest, usual = 1e3 * gaps.max(), 1e3 * np.percentile(gaps, 99)
    print(f"A sweep of 24 x 4 x 1,000,000 points, Signals on {view}: {gaps.sum():.0f} s")
    print(f"  99% of the event loop's turns took under {usual:.0f} ms")
    return verdict("longest stall, ms", longest, "at most 100", longest <= 100)


def report_updates(times: np.ndarray, memory: np.ndarray) -> bool:
    tenth = len(times) // 10
    rate = (len(times) - 1) / (times[-1, 1] - times[0, 1])
    print(f"{len(times):,} SBL maps of {_CELLS} x {_CELLS} points from four receivers, each with its verdict")
    print(f"  from record to painted picture: {1e3 * np.median(np.diff(times)):.0f} ms (median)")
    quick = verdict("maps a second", rate, "at least 10", rate >= 10)
    early, late = memory[:tenth].max(axis=0) / 1e6, memory[-tenth:].max(axis=0) / 1e6
    for name, first, last in zip(("window", "analysis"), early, late, strict=True):
        print(f"  {name}: {first:.0f} MB in the first tenth, {last:.0f} MB in the last")
    ratio = float((late / early).max())
    return verdict("memory ratio", ratio, "at most 1.05", ratio <= 1.05) and quick


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--updates", type=int, default=5000, help="fewer, for a quick look")
    count = max(parser.parse_args().updates, 10)
    require_working_qt(needs_display="DISPLAY" in os.environ)
    from tanklab.gui.app import open_window
    from tanklab.gui.qt import application

    with tempfile.TemporaryDirectory() as runs, open_window(start_analysis()) as window:
        print(f"Painting on: {application().platformName()}")
        window.resize(1366, 768)
        window.reset_layout()
        window.sweep.runs.setText(runs)
        run_until(lambda: window.sweep.plan and not window.busy)
        met = [report_stalls(view, stalls(window, view)) for view in ("Records", "Raw")]
        met.append(report_updates(*updates(window, count)))
        window.close_safely()
        run_until(lambda: not window.isVisible())
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
