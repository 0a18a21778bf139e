"""The field of the open run, which a process of its own measures while someone watches."""

import logging
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from tanklab.gui.errors import explain, is_expected
from tanklab.gui.models.app_state import AppState
from tanklab.gui.qt import QtCore, Signal
from tanklab.gui.workers.field.data import FieldChoice, FieldShown
from tanklab.gui.workers.field.tasks import save_field, show_field
from tanklab.gui.workers.process import AnalysisProcess
from tanklab.gui.workers.thread import Worker

logger = logging.getLogger(__name__)

_MEASURING = 0.4  # seconds between two looks at a map that is filling in
_LEAST_REST = 0.2  # seconds between updates of a map that has caught up with its sweep


class FieldModel(QtCore.QObject):
    """``shown`` is None until the present run and choice have given it. ``offered`` is its ``among``,
    which outlasts a change of choice so that the lists stay in place.
    """

    changed = Signal()
    reset = Signal()  # another run, so the choice is a new one
    failed = Signal(object)

    def __init__(self, state: AppState) -> None:
        super().__init__()
        self._runs = state.model
        self.run: Path | None = None
        self.choice = FieldChoice()
        self.shown: FieldShown | None = None
        self.offered: dict[str, tuple[list[str], str]] = {}
        self.saving = ""  # how far it is
        self.watched = False
        self._asked: object = None
        self._process, self._worker = AnalysisProcess(), Worker("field", self.failed.emit)
        self._rest = QtCore.QTimer(self, singleShot=True, timeout=self._update)
        state.add_part(self)
        state.model.opened.connect(self._opened)
        state.model.changed.connect(self._update)

    @property
    def busy(self) -> bool:
        return self._worker.busy or self._rest.isActive()

    def set_watched(self, on: bool) -> None:
        """Nothing is measured while it is off. What was missed is measured when it comes on."""
        self.watched = on
        self._update()

    def choose(self, **changes: Any) -> None:
        """Fields of FieldChoice."""
        before, self.choice = self.choice, replace(self.choice, **changes)
        if self.choice == before:
            return
        if self.shown is not None:
            same_map = replace(before, place=self.choice.place) == self.choice
            self.shown = replace(self.shown, record=None) if same_map else None
        self._rest.stop()
        self._update()
        self.changed.emit()

    def save(self, run: Path, path: Path, *, everything: bool = False) -> None:
        """The table; or with ``everything``, a folder of tables and figures. Waiting captures count too."""

        def report(label: str, done: int, total: int) -> None:
            self._worker.post(self._set_saving, f"{label} for {path.name}: {100 * done // max(total, 1)}%")

        def ended(error: Exception | None) -> None:
            self._set_saving("")
            self._update()
            if error is None:
                logger.info("Saved %s", path)
            else:
                self.failed.emit(error)

        work = partial(self._process.call, save_field, run, self.choice, path, everything, progress=report)
        self._set_saving(f"Saving {path.name}…")
        self._worker.submit(work, ended, ended)

    def close(self) -> None:
        self._rest.stop()
        self._worker.close()
        self._process.close()

    def _set_saving(self, text: str) -> None:
        self.saving = text
        self.changed.emit()

    def _opened(self) -> None:
        run = self._runs.follower.path if self._runs.follower else None
        self._asked = None
        if run != self.run:  # a peak search is opened again each time that it grows
            self.run, self.shown, self.offered = run, None, {}
            self.choice = FieldChoice(self.choice.quantity)
            self.reset.emit()
            self.changed.emit()

    def _update(self) -> None:
        run, choice, state = self.run, self.choice, self._runs.state
        if not self.watched or self.busy or run is None or state is None or not state.stored:
            return
        asked = (run, choice, state.stored, state.status)
        if asked == self._asked:
            return
        # After a new choice, answer at once with what is measured.
        seconds = _MEASURING if self.shown and (self.shown.record or not choice.place) else _MEASURING / 4
        self._asked, answered = asked, partial(self._answered, run, choice, time.monotonic())

        def failed(error: Exception) -> None:
            if not is_expected(error):
                logger.error("%s", getattr(error, "remote_traceback", error))
            answered(FieldShown(problem=explain(error)))

        self._worker.submit(partial(self._process.call, show_field, run, choice, seconds), answered, failed)

    def _answered(self, run: Path, choice: FieldChoice, began: float, shown: FieldShown) -> None:
        if (run, choice) != (self.run, self.choice):
            self._asked = None
            self._update()
            return
        # It looks for new captures only once it has none waiting, so it may have been behind the run.
        behind = (
            self.shown is None or self.shown.measured < self.shown.stored or shown.measured < shown.stored
        )
        self.shown, self.offered = shown, shown.among or self.offered
        if behind and shown.stored:
            self._asked = None
            self._update()
        else:  # leave the processor to the sweep and the heatmaps for at least half the time
            self._rest.start(round(1e3 * min(max(_LEAST_REST, time.monotonic() - began), 2.0)))
        self.changed.emit()
