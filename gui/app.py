"""Starting the application, or drawing one picture of it."""

import gc
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from tanklab.acquisition.control import on_interrupt
from tanklab.errors import TanklabError
from tanklab.gui.models.frames import files_frame, read_files
from tanklab.gui.qt import QtCore, application
from tanklab.gui.widgets.screenshot import save_screenshot, screenshot_format
from tanklab.gui.window import Window
from tanklab.gui.workers.process import AnalysisProcess
from tanklab.readers import ReadOptions

logger = logging.getLogger(__name__)

_SCREENSHOT_SIZE = (1366, 768)
_MAP_DEADLINE = 600.0
_BACKFILL_SECONDS = 20.0


@dataclass(frozen=True)
class Opening:
    """What the command line names. ``path`` is a run or a waveform file."""

    path: Path | None = None
    scene: Path | None = None
    bench: Path | None = None
    sweep: Path | None = None
    reading: ReadOptions = field(default_factory=ReadOptions)


@contextmanager
def open_window(
    analysis: AnalysisProcess, settings: object = None, bench: Path | None = None, sweep: Path | None = None
) -> Iterator[Window]:
    """A shown window, with the interpreter tuned for it."""
    previous = QtCore.qInstallMessageHandler(lambda kind, place, text: logger.debug("Qt: %s", text))
    application()
    interval = sys.getswitchinterval()
    # A paint calls into Python many times, and each call may wait this long for a busy thread.
    sys.setswitchinterval(0.0005)
    try:
        window = Window(analysis, settings, bench, sweep)
        window.show()
        gc.freeze()  # else each full collection would walk every imported module, and stall the window
        gc.collect()  # costs nothing now, and is the one that the command's start has put off
        yield window
    finally:
        sys.setswitchinterval(interval)
        gc.unfreeze()
        QtCore.qInstallMessageHandler(previous)


def run_application(analysis: AnalysisProcess, opening: Opening) -> None:
    settings = QtCore.QSettings(
        QtCore.QSettings.Format.IniFormat, QtCore.QSettings.Scope.UserScope, "tanklab", "gui"
    )
    with open_window(analysis, settings, opening.bench, opening.sweep) as window:
        interrupts = 0

        def interrupt() -> None:
            nonlocal interrupts
            interrupts += 1
            QtCore.QTimer.singleShot(
                0, window.close_safely if interrupts == 1 else partial(window.control.stop, "Ctrl-C")
            )

        def show_bug(kind: object, error: BaseException, trace: object) -> None:
            QtCore.QTimer.singleShot(0, lambda: window.fail(error))

        # PyQt would abort on an error in a slot, in the middle of a sweep.
        hook, sys.excepthook = sys.excepthook, show_bug
        _open(window, opening)
        try:
            with on_interrupt(interrupt):
                application().exec()
                # The desktop's session may end the loop without a question.
                window.close_safely()
                wait_until(lambda: not window.control.task, _MAP_DEADLINE)
        finally:
            sys.excepthook = hook
    settings.sync()


def take_screenshot(analysis: AnalysisProcess, opening: Opening, picture: Path) -> None:
    """Of the Locate view, once the newest shot has been mapped.

    With nothing to open, the demo bench fires one shot, which is not stored.
    """
    screenshot_format(picture)
    errors: list[Exception] = []
    path, demo = opening.path, opening == Opening()
    with open_window(analysis, None, opening.bench, opening.sweep) as window:
        model = window.model

        def settle(condition: Callable[[], bool]) -> None:
            if not wait_until(lambda: bool(errors) or condition(), _MAP_DEADLINE):
                raise TanklabError(f"The map took over {_MAP_DEADLINE:g} s. Try `tanklab locate`.")
            if errors:
                raise errors[0]

        try:
            window.resize(*_SCREENSHOT_SIZE)
            window.reveal("Locate")
            window.state.failed.connect(errors.append)
            if demo:
                _open(window, opening)
            settle(lambda: not (window.control.busy or window.sweep.busy))
            if demo:
                window.state.ping(continuous=False)
            elif path is not None and path.is_file():
                read = partial(model.analysis.call, read_files, [path], opening.scene, opening.reading)
                model.show_files(lambda: files_frame([path], read()))
            elif path is not None:
                _open_run(window, path, opening.scene)
            if demo or path is not None:
                settle(lambda: bool(model.shown.maps) or bool(model.state and not model.state.stored))
            settle(lambda: not window.control.busy)
            wait_until(lambda: not model.busy, _BACKFILL_SECONDS)
            for _ in range(3):  # layouts settle a level at a time
                application().processEvents()
            save_screenshot(window.grab().toImage(), picture)
        finally:
            window.close_safely()
            wait_until(lambda: not window.isVisible(), _BACKFILL_SECONDS)


def _open(window: Window, opening: Opening) -> None:
    if opening.path is None:
        window.sweep.changed.connect(
            lambda: window.model.warm_up(plan.scene) if (plan := window.sweep.plan) else None
        )
    elif opening.path.is_file():
        dialog = window.menus.open_files()  # which stays if the file needs an option
        dialog.fill(opening.path, opening.scene, opening.reading)
        dialog.read()
    else:
        _open_run(window, opening.path, opening.scene)


def _open_run(window: Window, run: Path, scene: Path | None) -> None:
    window.state.open_run(run)
    if scene is not None:
        window.state.load_scene(scene)


def wait_until(condition: Callable[[], bool], seconds: float) -> bool:
    """Keep the window alive meanwhile. False if the time ran out."""
    app, deadline = application(), time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
        app.processEvents()
    return True
