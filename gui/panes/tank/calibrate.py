"""The Calibrate pane: take a sweep, fit it, read the result and use it."""

from pathlib import Path

from tanklab.gui.dialogs.messages import choose_path
from tanklab.gui.models.app_state import AppState
from tanklab.gui.models.calibration import CalibrationModel
from tanklab.gui.panes.tank.fit_pages import FitPages
from tanklab.gui.panes.tank.step import StepPane
from tanklab.gui.qt import QtWidgets
from tanklab.gui.widgets.basic import Label, button, column, holder, row, set_tip
from tanklab.gui.workers.calibrating import Calibrated, calibration_figure
from tanklab.gui.workers.pictures import Picture

_BY_RULER = "Not calibrated: the sweep knows the tank only by ruler, so its maps may be grey and unreliable."
_PASSES = (
    "In passes mode a receiver's fitted place holds only until you move it. Unless a jig puts it back, fit "
    "the experiment's own run."
)


class CalibratePane(StepPane):
    def __init__(self, state: AppState) -> None:
        model = CalibrationModel(state)
        super().__init__(model, "calibration sweep")
        self.model = model
        self.standing = Label(wrap=True)
        self.stop_using = button("Stop using it", model.stop_using, "The scene file stays where it is.")
        self.advice, self.status = Label("", "warning", wrap=True), Label(wrap=True)
        self.progress = QtWidgets.QProgressBar()
        self.progress.setTextVisible(False)
        self.cancel = button("Cancel", model.forget, "End the fit. The run is kept.")
        first = self.beside_plan(
            Label("1  Take a sweep", "heading"),
            Label(
                "Take everything but the transducers out of the water. This sweep has the receivers and the "
                "waveform of the Sweep view, where a short pulse or a chirp is best.",
                "muted",
                wrap=True,
            ),
            self.advice,
            self.cost,
            self.take,
            row("Or fit", (self.open_run, 1), (self.stored_run, 1)),
            Label("2  Fit the tank to its echoes", "heading"),
            self.status,
            row((self.progress, 1), self.cancel),
            Label("3  Check the result, and use it", "heading"),
            Label("Its values and pictures appear here.", "muted", wrap=True),
        )
        self.verdict, self.next_step = Label(wrap=True), Label(wrap=True)
        self.use = button("", model.use, role="primary")
        self.save = button("", self._choose_file)
        self.see_maps = button("See the maps", lambda: state.wanted.emit("Locate"))
        self.again = button(
            "Calibrate again", model.forget, "Back to step 1. The run and any saved scene stay."
        )
        self.pages, self.heading = FitPages(), Label("", "heading", wrap=True)
        buttons = row(self.use, self.see_maps, self.save, self.again, None)
        result = column(self.heading, self.verdict, self.next_step, buttons, (self.pages, 1), margin=4)
        self._stack = QtWidgets.QStackedWidget()
        for page in (first, holder(result)):
            self._stack.addWidget(page)
        self.setLayout(column(row((self.standing, 1), self.stop_using), (self._stack, 1), margin=8))

    def refresh(self) -> None:
        super().refresh()
        self._show_standing()
        self._show_progress()
        outcome = self.model.outcome
        self._stack.setCurrentIndex(int(outcome is not None))
        self.pages.show_fit(outcome, self.model.images)
        if outcome is not None:
            self._show_outcome(outcome)

    def picture(self) -> Picture | None:
        outcome = self.model.outcome
        if outcome is None or not outcome.pictures:
            return None
        kind = self.pages.kind or next(iter(outcome.pictures))
        return Picture(f"Calibration {kind}", calibration_figure, (outcome.result, kind), outcome.simulated)

    def _show_standing(self) -> None:
        standing = self.model.standing
        self.stop_using.setVisible(bool(standing and standing.file))
        set_tip(self.standing, str(standing.file) if standing and standing.file else "")
        if standing is None:
            self.standing.say("Checking the sweep…", "muted")
        elif standing.file is None:
            self.standing.say(_BY_RULER, "warning")
        elif standing.file_faults:
            faults = " ".join(standing.file_faults)
            text = (
                f"The sweep's calibration, {_name(standing.file)}, no longer fits. {faults} Calibrate again."
            )
            self.standing.say(text, "bad")
        else:
            self.standing.say(f"The sweep uses the calibration {_name(standing.file)}.", "good")

    def _show_progress(self) -> None:
        model, plan = self.model, self.model.proposal and self.model.proposal.plan
        self.advice.say(_PASSES if plan and plan.sweep.mode == "passes" else "")
        for widget in (self.progress, self.cancel):
            widget.setVisible(model.progress is not None)
        if model.progress and model.run:
            label, done, total = model.progress
            self.status.say(f"{model.run.name}: {label}…", "")
            self.progress.setRange(0, total)
            self.progress.setValue(done)
        elif model.problem:
            self.status.say(model.problem, "bad")
        elif model.taking:
            self.status.say("The sweep is being taken. The fit begins when it is complete.", "")
        else:
            self.status.say("It begins by itself, once there is a run.", "muted")

    def _show_outcome(self, outcome: Calibrated) -> None:
        model, standing = self.model, self.model.standing
        stamp = " (simulated)" if outcome.simulated else ""
        self.heading.say(f"3  Check the fit to {model.run and model.run.name}{stamp}, and use it")
        self.verdict.say(outcome.verdict, "bad" if not outcome.ok else "warning" if outcome.rough else "good")
        faults = " ".join(standing.fit_faults) if standing else ""
        applied = outcome.scene is not None and model.state.model.options.scene is outcome.scene
        if not outcome.ok:
            self.next_step.say("A failed fit is not used. Look for a value far from the ruler's.", "muted")
        elif faults:
            self.next_step.say(f"This fit does not suit the sweep in the Sweep view. {faults}", "warning")
        else:
            self.next_step.say(
                "In use: new runs and pings take it from the sweep." if model.in_use else "", ""
            )
        self.use.setVisible(outcome.ok and not (applied and (model.in_use or bool(faults))))
        self.use.setEnabled(standing is not None)
        self.use.setText("Apply to the open maps" if faults or model.in_use else "Use this calibration")
        set_tip(
            self.use, "Save the scene and apply it to the open maps. If it suits the sweep, name it there."
        )
        self.see_maps.setVisible(applied)
        self.save.setVisible(outcome.scene is not None)
        self.save.setText("Save as…" if outcome.ok else "Save the failed fit…")

    def _choose_file(self) -> None:
        model = self.model
        if model.outcome is not None and model.run is not None:
            start = model.run.parent / ("scene.toml" if model.outcome.ok else "failed-scene.toml")
            fit = model.outcome

            def save(path: Path) -> None:
                if model.outcome is fit:
                    model.save(path, (lambda _: model.use()) if model.in_use else (lambda _: None))

            choose_path(self, "Save the scene", start, save, kind="save", names="Scene files (*.toml)")


def _name(file: Path) -> str:
    return str(Path(file.parent.name, file.name))
