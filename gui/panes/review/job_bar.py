"""The progress of the work on a run, and then where its output went."""

from tanklab.gui.models.review.job import JobModel
from tanklab.gui.qt import QtCore, QtGui, QtWidgets
from tanklab.gui.widgets.basic import Label, button, row
from tanklab.gui.widgets.pane import Pane

_LONGEST_TEXT = 500  # characters; the log has the rest


class JobBar(Pane):
    def __init__(self, job: JobModel) -> None:
        super().__init__()
        self._job = job
        self.text, self.progress = Label(wrap=True), QtWidgets.QProgressBar()
        self.cancel = button("Cancel", job.cancel, "Results that are stored by then are kept.")
        self.reveal = button("Show", self._show_output, "Open it with the desktop's own program.")
        self.setLayout(row((self.text, 2), (self.progress, 1), self.cancel, self.reveal))
        self.watch(job.changed)

    def refresh(self) -> None:
        job, (label, done, total) = self._job, self._job.progress
        self.progress.setRange(0, max(total, 1))
        self.progress.setValue(done)
        self.progress.setFormat(f"{label}: {done} of {total}" if total else f"{label}…")
        for widget in (self.progress, self.cancel):
            widget.setVisible(bool(job.doing))
        self.cancel.setEnabled(not job.cancelled)
        self.reveal.setVisible(job.outcome is not None)
        if job.doing:
            text, role = f"{job.doing}…", ""
        elif job.outcome:
            text = "\n".join([job.outcome.text, *job.outcome.warnings[:2]])
            role = "warning" if job.outcome.warnings else "good"
        else:
            text, role = ("Cancelled.", "muted") if job.cancelled else (job.problem, "bad")
        self.text.say(text if len(text) < _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]} ...", role)

    def _show_output(self) -> None:
        if outcome := self._job.outcome:
            # An exported file may have no program of its own.
            path = outcome.path.parent if outcome.path.suffix in (".nc", ".mat") else outcome.path
            QtGui.QDesktopServices.openUrl(QtCore.QUrl.fromLocalFile(str(path)))
