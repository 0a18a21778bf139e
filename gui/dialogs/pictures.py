"""Save picture: which of the pictures in sight, under what name, and saving it in the background."""

import logging
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from tanklab.gui.dialogs.messages import Question, choose_path
from tanklab.gui.qt import QtCore, Signal
from tanklab.gui.widgets.pane import Pane
from tanklab.gui.widgets.screenshot import save_screenshot
from tanklab.gui.workers.pictures import Picture, write_picture
from tanklab.gui.workers.process import AnalysisProcess
from tanklab.gui.workers.thread import Worker

logger = logging.getLogger(__name__)

_WINDOW = "Whole window"
_CLOSING_DEADLINE = 30.0  # seconds that the program's end waits for a picture


def pictures_in_sight(window: Any) -> list[Picture]:
    """Of each pane that is visible and has a ``picture`` method."""
    panes = dict.fromkeys([*window.panes.values(), *window.findChildren(Pane)])
    offered = (pane.picture() for pane in panes if pane.isVisible() and hasattr(pane, "picture"))
    return [picture for picture in offered if picture is not None]


class PictureSaver(QtCore.QObject):
    """It has a process of its own, so that a figure and the live maps never wait for each other."""

    failed = Signal(object)

    def __init__(self, window: Any) -> None:
        super().__init__()
        self._window = window
        self._process, self._worker = AnalysisProcess(), Worker("pictures", self.failed.emit)
        self._folder: Path | None = None
        self._suffix = ".pdf"
        window.state.add_part(self)

    @property
    def busy(self) -> bool:
        return self._worker.busy

    def offer(self) -> None:
        """The pictures are taken at once: a live view moves on while a name is chosen."""
        pictures = {picture.name.replace("&", "&&"): picture for picture in pictures_in_sight(self._window)}
        image = self._window.grab().toImage()

        def chosen(answer: str | None) -> None:
            if answer in pictures:
                self.save(pictures[answer])
            elif answer == _WINDOW:
                self._ask("window.png", "Pictures (*.png *.jpg *.bmp)", partial(save_screenshot, image))

        text = (
            "A figure is white, and sized for a paper. End its name in .pdf, .svg or .png."
            if pictures
            else "Nothing in sight makes a figure yet. Open a run, or press Ping."
        )
        text += f"\n{_WINDOW} saves the window as it is on the screen."
        Question(self._window, "Save which picture?", text, [*pictures, _WINDOW, "Cancel"], chosen)

    def save(self, picture: Picture) -> None:
        """Asks for the file's name."""

        def write(path: Path) -> None:
            self._process.call(write_picture, picture, path)
            self._suffix = path.suffix

        stem = re.sub(r"\W+", "-", picture.name.lower()).strip("-")
        self._ask(stem + self._suffix, "Figures (*.pdf *.svg *.png *.eps *.tif *.tiff *.jpg)", write)

    def close(self) -> None:
        self._worker.submit(self._process.close)  # after any picture that is being saved
        self._worker.close(_CLOSING_DEADLINE)

    def _ask(self, name: str, names: str, write: Callable[[Path], None]) -> None:
        def chosen(path: Path) -> None:
            self._folder = path.parent
            logger.info("Saving %s…", path)
            self._worker.submit(partial(write, path), lambda _: logger.info("Saved %s", path))

        start = (self._folder or Path.cwd()) / name
        choose_path(self._window, "Save a picture", start, chosen, kind="save", names=names)
