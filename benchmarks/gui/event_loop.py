"""Running Qt's event loop, and timing its turns."""

import time
from collections.abc import Callable

import numpy as np

from benchmarks.targets import verdict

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


def report_stalls(phase: str, gaps: np.ndarray) -> bool:
    """A longest stall far above the longest work is the doing of other threads, or of other programs."""
    (longest, work), usual = 1e3 * gaps.max(axis=0), 1e3 * np.percentile(gaps[:, 0], 99)
    print(f"{phase}: {gaps[:, 0].sum():.1f} s")
    print(f"  99% of the event loop's turns took under {usual:.0f} ms; the longest work was {work:.0f} ms")
    return verdict("longest stall, ms", longest, most=100)
