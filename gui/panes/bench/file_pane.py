"""The bench file in a form, beside a plan of its tank."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from tanklab.gui.dialogs.messages import Question, choose_path
from tanklab.gui.dialogs.sweep_files import save_file, save_file_as
from tanklab.gui.drawing.bench_shapes import TOOLS, bench_drawing
from tanklab.gui.drawing.shapes import Axes, Drawing
from tanklab.gui.models.app_state import AppState
from tanklab.gui.panes.file_form import FileFormPane
from tanklab.gui.panes.tank_plan import TankPlanPane
from tanklab.gui.qt import QtWidgets
from tanklab.gui.widgets.basic import Label, button, column, holder, row

_SAVE = "Save and use"


class BenchFilePane(FileFormPane):
    def __init__(self, state: AppState) -> None:
        super().__init__(state.bench_file)
        file = self._file = state.bench_file
        self._control = state.control
        self.plan = TankPlanPane(file, self._drawing, TOOLS)
        self.status = Label(wrap=True)
        self.status.setMinimumHeight(2 * self.fontMetrics().lineSpacing() + 4)
        self.new = button("New")
        self.new.setMenu(QtWidgets.QMenu(self.new))
        for caption, simulated in (("Simulated bench", True), ("Real bench", False)):
            self.new.menu().addAction(caption, partial(file.new, simulated=simulated))
        self.new.menu().addSeparator()
        self.new.menu().addAction("Edit another file…", self._choose_file)
        self.revert = button("Revert", file.revert, "Show the bench that is in use.")
        self.save = button(_SAVE, lambda: save_file(self, file), "The file's comments are kept.")
        self.save_as = button("Save as…", lambda: save_file_as(self, file), "That file is then put into use.")
        files = row(self.new, self.revert, self.save, self.save_as)
        side = holder(column(self.heading, files, self.status, (self.form, 1), self.problem_row, margin=8))
        self._side = side
        self.setLayout(row(side, (self.plan, 1)))
        self.setMinimumWidth(0)
        self.take_undo_keys(self)
        file.confirm = self._confirm
        self.watch(state.control.changed)

    def showEvent(self, event: Any) -> None:
        least = 54 * self.fontMetrics().horizontalAdvance("n")
        self._side.setFixedWidth(max(self._side.minimumSizeHint().width(), least))
        super().showEvent(event)

    def refresh(self) -> None:
        file, control = self._file, self._control
        file.load()
        super().refresh()
        used = control.bench_path.name if control.bench_path else "the demo bench"
        if control.bench_path is None and control.bench and not control.bench.simulated:
            used = "the run's bench"
        if file.in_use:
            self.status.say("This is the bench in use.", "good")
            if control.bench_path is None:
                self.name.say(used.removeprefix("the ").capitalize())
        elif control.bench is None:
            self.status.say("No bench is in use. Open one, or choose New.", "warning")
        else:
            before = " as it was" if control.bench_path and file.document.path == control.bench_path else ""
            cure = "Save once the bench is idle." if control.task else f"Press {_SAVE}."
            if file.check.bench is None and file.check.remarks:
                cure = "It has a mistake."
            self.status.say(f"Not in use: sweeps and moves still go by {used}{before}. {cure}", "warning")
        right = file.checked and file.check.bench is not None
        self.save.setEnabled(right and not control.task and not (file.in_use and file.document.path))
        self.save_as.setEnabled(right and not control.task)
        self.revert.setEnabled(control.bench is not None and not file.in_use)

    def _choose_file(self) -> None:
        start = self._file.document.path.parent if self._file.document.path else Path.cwd()
        choose_path(
            self, "Edit a bench", start, self._file.edit_file, kind="file", names="Bench files (*.toml)"
        )

    def _drawing(self, axes: Axes) -> Drawing:
        return bench_drawing(self._file.document.values(), axes) if self._file.ever_checked else Drawing()

    def _confirm(self, risks: list[str], save: Callable[[], object]) -> None:
        text = "\n".join(f"• {risk}" for risk in risks)
        Question(self, "Use this bench?", text, [_SAVE, "Cancel"], lambda answer: answer == _SAVE and save())
