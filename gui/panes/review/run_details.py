"""The chosen run: what it is, a plan of it, and what can be done with it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.methods.registry import method_label
from tanklab.exchange.exporting.formats import FORMATS, ExportFormat
from tanklab.gui.dialogs.messages import choose_path
from tanklab.gui.forms.document import SweepDocument
from tanklab.gui.models.app_state import AppState
from tanklab.gui.models.review.browser import BrowserModel
from tanklab.gui.models.review.job import JobModel
from tanklab.gui.panes.review.run_table import date_text
from tanklab.gui.qt import Qt, QtWidgets
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.basic import Label, Legend, OneLine, button, column, row, set_tip
from tanklab.gui.widgets.overlay import Overlay
from tanklab.gui.widgets.pane import Pane
from tanklab.gui.widgets.plots import Canvas, new_plot, pen, polygon, show_region
from tanklab.gui.workers.review_tasks import sweep_text
from tanklab.store.listing import UNREADABLE, RunSummary

_FORMAT_NAMES = {"netcdf": "netCDF", "matlab": "MATLAB", "csv": "CSV", "wav": "WAV"}
_MOST_DRAWN = 2000  # estimates


class _Plan(Overlay):
    """With a small dot for each stored estimate, where the map's rings would hide each other."""

    found: NDArray[np.float64] = np.empty((0, 3))

    def draw(self, painter: Any) -> None:
        super().draw(painter)
        if self.scene_shown is not None and len(self.found):
            dot = pen(theme.ESTIMATE, 4)
            dot.setCapStyle(Qt.PenCapStyle.RoundCap)
            painter.setPen(dot)
            painter.drawPoints(polygon(self._places(self.found[:: -(-len(self.found) // _MOST_DRAWN)])))


class RunDetails(Pane):
    """``buttons`` are by caption, without any ellipsis."""

    def __init__(self, state: AppState, browser: BrowserModel, job: JobModel) -> None:
        super().__init__()
        self._state, self._browser, self._job = state, browser, job
        self.name, self.uses = OneLine("", "strong"), Label("", "muted", wrap=True)
        self.facts = QtWidgets.QPlainTextEdit(readOnly=True)
        self.facts.setPlaceholderText("Click a run to see it here.")
        self._plot = new_plot(equal=True)
        self._plot.setMouseEnabled(False, False)
        for side in ("left", "bottom"):
            self._plot.hideAxis(side)
        self.plan = _Plan(self._plot)
        self._drawn: tuple[object, object] = (None, None)
        self.buttons: dict[str, Any] = {}
        actions: list[tuple[str, Callable[[Path], object] | None, str]] = [
            ("Open", state.open_run, "Look at it in the Locate view. A double click does so too."),
            ("Resume", state.control.continue_run, "Take the captures that it lacks."),
            ("Reuse sweep", self._reuse, "Put its sweep in the form, as a new sweep."),
            ("Store results", job.store_results, "Locate every shot, and keep the results in the run."),
            ("Track", job.track, "Follow the source from shot to shot, and keep the tracks in the run."),
            ("Export", None, "Write its records and results for other programs."),
            ("Report…", self._report, "Write a web page on the run and its results."),
        ]
        for caption, action, tip in actions:
            self.buttons[caption.rstrip("…")] = button(caption, action and partial(self.act, action), tip)
        self.formats = QtWidgets.QMenu(self)
        for kind in FORMATS:
            caption = f"{_FORMAT_NAMES.get(kind.name, kind.name)} {'file' if kind.suffix else 'files'}…"
            export = partial(self._export, kind)
            self.formats.addAction(caption).triggered.connect(lambda _, export=export: self.act(export))
        self.buttons["Export"].setMenu(self.formats)
        canvas = Canvas(self._plot)
        set_tip(canvas, "The tank from above.")
        legend = Legend(
            lambda: [
                ("▼", theme.receiver_colour(0), "receiver"),
                ("•", theme.TEXT, "captured"),
                ("•", theme.ESTIMATE, "stored estimate"),
            ]
        )
        buttons = list(self.buttons.values())
        rows = (row(*buttons[:3]), row(*buttons[3:]))
        self.setLayout(column(self.name, (self.facts, 2), (canvas, 3), legend, *rows, self.uses))
        self.watch(browser.changed, job.changed, state.changed)

    def act(self, action: Callable[[Path], object]) -> None:
        if (run := self._browser.chosen) and run.status != UNREADABLE:
            action(run.path)

    def refresh(self) -> None:
        state, run, layout = self._state, self._browser.chosen, self._browser.details.layout
        self.name.say((run.name or run.path.name) if run else "No run is chosen")
        if (facts := "\n".join(self._facts(run)) if run else "") != self.facts.toPlainText():
            self.facts.setPlainText(facts)
        for caption, widget in self.buttons.items():
            widget.setEnabled(run is not None and self._possible(caption, run))
        options = state.model.options
        scene = "the run's own scene" if options.scene is None else "the applied scene"
        method = method_label(options.methods[0])
        self.uses.setText(f"Results are made as in the Locate view: by {method}, with {scene}.")
        if self._drawn != (layout, self._browser.analysis):  # it would be most of the cost of every change
            self._draw_plan()

    def restyle(self) -> None:
        self.plan.update()

    def _draw_plan(self) -> None:
        self._drawn = layout, analysis = self._browser.details.layout, self._browser.analysis
        plan = self.plan
        plan.scene_shown = layout.scene if layout else None
        if layout is not None:
            plan.bench, plan.path, plan.truth = layout.bench, layout.path, layout.source
            plan.found = analysis.positions if analysis else _Plan.found
            show_region(self._plot, plan.region())
        plan.update()

    def _possible(self, caption: str, run: RunSummary) -> bool:
        if run.status == UNREADABLE:
            return False
        needs = {
            "Open": True,
            "Resume": run.resumable and not self._state.control.task,
            "Reuse sweep": bool(run.mode),
        }
        return needs.get(caption, run.stored > 0 and not self._job.doing)

    def _facts(self, run: RunSummary) -> list[str]:
        details, lines = self._browser.details, []
        if run.status != UNREADABLE:
            bench = "a simulated bench" if run.simulated else "a real bench"
            origin = f"Taken on {bench} in {run.mode} mode" if run.mode else "Imported from files"
            lines += [f"{run.status.capitalize()}, {run.stored} of {run.planned} captures."]
            lines += [f"{origin}, {date_text(run)}."]
        lines += [run.problem if run.status != "complete" else "", details.problem]
        if layout := details.layout:
            lines.append(f"Receivers: {len(layout.scene.receivers)}")
            if len(layout.conditions) > 1:
                lines.append(f"Conditions: {', '.join(layout.conditions)}")
            if layout.varied:
                lines.append(f"Varies: {', '.join(layout.varied)}")
        lines += [run.notes and f"Notes: {run.notes}", f"Folder: {run.path}"]
        return [" ".join(line.splitlines()) for line in lines if line]

    def _reuse(self, run: Path) -> None:
        self._state.sweep.use(lambda: SweepDocument(sweep_text(run)))
        self._state.wanted.emit("Sweep")

    def _export(self, kind: ExportFormat, run: Path) -> None:
        def chosen(folder: Path) -> None:
            self._state.remember("exports", str(folder))
            self._job.export(run, kind, folder)

        start = Path(self._state.recall("exports", "") or Path.cwd())
        choose_path(self, f"The folder to export {run.name} into", start, chosen, kind="folder")

    def _report(self, run: Path) -> None:
        write, names = partial(self._job.report, run), "Web pages (*.html)"
        choose_path(self, "Save the report", run / "report.html", write, kind="save", names=names)
