"""Starting the application, or drawing one picture of it."""

import gc
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from tanklab.acquisition.control import on_interrupt
from tanklab.errors import TanklabError
from tanklab.gui.analyst import Analyst
from tanklab.gui.pictures import save_picture
from tanklab.gui.qt import QtCore, application
from tanklab.gui.theme import apply_theme
from tanklab.gui.window import Window

logger = logging.getLogger(__name__)

_SCREENSHOT_SIZE = (1366, 768)
_MAP_DEADLINE = 600.0
_SURVEY_SECONDS = 10.0


@contextmanager
def open_window(settings: object = None) -> Iterator[Window]:
    """A shown window, with the interpreter tuned for it."""
    previous = QtCore.qInstallMessageHandler(lambda kind, place, text: logger.debug("Qt: %s", text))
    apply_theme(application())
    interval = sys.getswitchinterval()
    # A paint calls into Python many times, and each call may wait this long for a busy thread.
    sys.setswitchinterval(0.0005)
    try:
        with closing(Analyst()) as analyst:
            window = Window(analyst, settings)
            window.show()
            gc.freeze()  # else each full collection would walk every imported module, and stall the window
            yield window
    finally:
        sys.setswitchinterval(interval)
        gc.unfreeze()
        QtCore.qInstallMessageHandler(previous)


def run_application(run: Path | None) -> None:
    app = application()
    settings = QtCore.QSettings(
        QtCore.QSettings.Format.IniFormat, QtCore.QSettings.Scope.UserScope, "tanklab", "gui"
    )
    with open_window(settings) as window:
        interrupts = 0

        def interrupt() -> None:
            nonlocal interrupts
            interrupts += 1
            QtCore.QTimer.singleShot(0, window.close_safely if interrupts == 1 else window.control.stop)

        if run is not None:
            window.viewer.open_run(run)
        else:
            window.sweep.planned.connect(
                lambda: (plan := window.sweep.plan) and window.viewer.warm_up(plan.scene)
            )
        # PyQt would abort on an error in a slot, in the middle of a sweep.
        hook, sys.excepthook = (
            sys.excepthook,
            lambda _, error, __: QtCore.QTimer.singleShot(0, lambda: window.fail(error)),
        )
        try:
            with on_interrupt(interrupt):
                app.exec()
                # The desktop's session may end the loop without a question.
                window.close_safely()
                wait_until(lambda: not window.control.task, _MAP_DEADLINE)
        finally:
            sys.excepthook = hook
    settings.sync()


def take_screenshot(run: Path | None, picture: Path) -> None:
    """Of the window in its first layout; with a run, once its newest shot has been mapped."""
    errors: list[Exception] = []
    with open_window() as window:
        try:
            window.resize(*_SCREENSHOT_SIZE)
            window.reset_layout()
            viewer = window.viewer
            viewer.failed.connect(errors.append)
            if run is not None:
                viewer.open_run(run)

            def drawn() -> bool:
                empty = viewer.state is not None and viewer.state.newest is None
                return bool(errors) or (
                    not (window.control.busy or window.sweep.worker.busy)
                    and (run is None or empty or window.heatmap.frame is not None)
                )

            if not wait_until(drawn, _MAP_DEADLINE):
                raise TanklabError(f"The map of {run} took over {_MAP_DEADLINE:g} s. Try `tanklab locate`.")
            if errors:
                raise errors[0]
            wait_until(lambda: run is None or not viewer.busy, _SURVEY_SECONDS)
            window.sweep_maps.redraw()
            for _ in range(3):  # layouts settle a level at a time
                application().processEvents()
            save_picture(window, picture)()
        finally:
            window.close_safely()
            wait_until(lambda: not window.isVisible(), _SURVEY_SECONDS)


def wait_until(condition: Callable[[], bool], seconds: float) -> bool:
    """Keep the window alive meanwhile. False if the time ran out."""
    app, deadline = application(), time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
        app.processEvents()
    return True
