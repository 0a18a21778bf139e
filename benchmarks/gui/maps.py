"""The application's stalls during a sweep, its rate of heatmaps, and its memory over many updates."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.gui.event_loop import run_until, turns
from benchmarks.targets import verdict
from tanklab.analysis import LocateSettings

_CELLS = 151
_SEARCH = [[0.05, 0.20], [0.15, 0.30], [0.06, 0.06]]  # 151 x 151 at 1 mm
_STREAM_MS = 25


def sweep_stalls(window: Any, pane: str, signals: str = "Records") -> np.ndarray:
    """As from ``turns``, from the click on Start until the last map, with ``pane`` in sight."""
    window.reveal(pane)
    window.panes["Signals"].kind.setCurrentText(signals)
    run_until(window.toolbar.start.isEnabled)
    gaps = turns(window.toolbar.start.click, lambda: not window.busy)
    model, field = window.model, window.views["Field"].model.shown
    if model.state.status != "complete" or len(model.follower.raw(0, 0).codes) != 1_000_000:
        raise RuntimeError("The sweep did not complete with records of 1,000,000 points.")
    if pane == "Field map" and not (field and field.measured == model.state.stored):
        raise RuntimeError("The field map did not fill in.")
    return gaps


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
    processes = [psutil.Process(), psutil.Process(model.analysis._process.pid)]
    times, memory = [], []

    def feed() -> None:
        shot = shots[random.integers(len(shots))]
        records = shot.records + random.normal(0, 1e-4, shot.records.shape).astype(np.float32)
        stamp = Path(f"{time.perf_counter():.6f}")  # becomes the frame's title
        model.show_ping(partial(files_frame, [stamp], replace(shot, records=records, scene=scene)))

    class Painting(QtCore.QObject):
        def eventFilter(self, watched: Any, event: Any) -> bool:
            nonlocal last
            frame = model.shown.frame
            if event.type() == QtCore.QEvent.Type.Paint and model.shown.maps and frame is not last:
                last = frame
                QtCore.QTimer.singleShot(0, partial(painted, float(frame.title)))
            return False

    def painted(came: float) -> None:
        heatmap = window.panes["Map"].views[0].mapped.heatmap
        if (heatmap.method, heatmap.scores.shape) != ("sbl", (_CELLS, _CELLS, 1)):
            raise RuntimeError(f"The map is {heatmap.method} on {heatmap.scores.shape} points.")
        times.append((came, time.perf_counter()))
        memory.append([process.memory_info().rss for process in processes])

    window.reveal("Signals")
    window.panes["Signals"].kind.setCurrentText("Records")
    model.set_options(methods=("sbl",), settings=LocateSettings(step=1e-3))
    model.follow(False)
    run_until(lambda: not model.busy)
    last = model.shown.frame
    painting, stream = Painting(), QtCore.QTimer(interval=_STREAM_MS, timeout=feed)
    viewport = window.panes["Map"].views[0].canvas.viewport()
    viewport.installEventFilter(painting)
    stream.start()
    run_until(lambda: len(times) >= count)
    stream.stop()
    viewport.removeEventFilter(painting)
    return np.array(times[:count]), np.array(memory[:count])


def rate_beside_a_field_map(window: Any) -> float:
    """Heatmaps a second while a sweep runs and its field is measured, as if both views were in sight."""
    model, field = window.model, window.views["Field"].model
    window.reveal("Locate")
    field.set_watched(True)
    before = model.follower
    window.toolbar.start.click()
    run_until(lambda: model.follower is not before and field.shown and field.shown.measured)
    measured = field.shown.measured
    times, _ = updates(window, 100)
    if field.shown.measured == measured:
        raise RuntimeError("The field map did not fill in meanwhile.")
    run_until(lambda: not window.busy)
    return (len(times) - 1) / (times[-1, 1] - times[0, 1])


def report_updates(times: np.ndarray, memory: np.ndarray) -> bool:
    tenth = len(times) // 10
    rate = (len(times) - 1) / (times[-1, 1] - times[0, 1])
    print(f"{len(times):,} SBL maps of {_CELLS} x {_CELLS} points from four receivers, each with its verdict")
    print(f"  from record to painted picture: {1e3 * np.median(np.diff(times)):.0f} ms (median)")
    quick = verdict("maps a second", rate, least=10)
    early, late = memory[:tenth].max(axis=0) / 1e6, memory[-tenth:].max(axis=0) / 1e6
    for name, first, last in zip(("window", "analysis"), early, late, strict=True):
        print(f"  {name}: {first:.0f} MB in the first tenth, {last:.0f} MB in the last")
    ratio = float((late / early).max())
    return verdict("memory ratio", ratio, most=1.05) and quick
