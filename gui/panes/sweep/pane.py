"""The sweep file in a form, checked against the bench as it is typed."""

from pathlib import Path

from tanklab.gui.dialogs.messages import choose_path
from tanklab.gui.dialogs.sweep_files import choose_and_open, save_file, save_file_as
from tanklab.gui.models.app_state import AppState
from tanklab.gui.panes.file_form import FileFormPane
from tanklab.gui.widgets.basic import button, column, line_edit, row


class SweepPane(FileFormPane):
    def __init__(self, state: AppState) -> None:
        runs = line_edit("", "Each run gets a new folder in here, named after the time and the sweep.")
        super().__init__(state.sweep, row("Runs in", runs, button("…", lambda: self._choose_runs())))
        self._sweep, self.runs = state.sweep, runs
        self.save = button("Save", lambda: save_file(self, self._sweep), "The file's comments are kept.")
        files = row(
            button("Open…", lambda: choose_and_open(self, state, "sweep"), "File > New sweep has examples."),
            self.save,
            button("Save as…", lambda: save_file_as(self, self._sweep)),
        )
        self.setLayout(column(self.heading, files, (self.form, 1), self.problem_row, margin=8))
        runs.textEdited.connect(lambda text: self._sweep.set_runs_folder(Path(text.strip())))

    def refresh(self) -> None:
        super().refresh()
        if Path(self.runs.text().strip()) != self._sweep.runs_folder:
            self.runs.setText(str(self._sweep.runs_folder))

    def _choose_runs(self) -> None:
        start = self._sweep.runs_folder.parent
        choose_path(self, "The folder for runs", start, self._sweep.set_runs_folder, kind="folder")
