"""The Sweep pane: the sweep file in a form, checked against the bench as it is typed."""

from collections.abc import Sequence
from pathlib import Path

from tanklab.config.model import Problem
from tanklab.formatting import duration_text, size_text
from tanklab.gui.dialogs.messages import choose_path
from tanklab.gui.dialogs.sweep_files import choose_and_open, save_sweep
from tanklab.gui.models.app_state import AppState
from tanklab.gui.panes.sweep.form import SweepForm
from tanklab.gui.widgets.basic import (
    Label,
    OneLine,
    button,
    column,
    holder,
    line_edit,
    row,
    scrolling,
    set_tip,
)
from tanklab.gui.widgets.overlay import Overlay
from tanklab.gui.widgets.pane import Pane
from tanklab.gui.widgets.plots import Canvas, new_plot, show_region


class SweepPane(Pane):
    def __init__(self, state: AppState) -> None:
        super().__init__()
        self._sweep = sweep = state.sweep
        self.name = OneLine("", "strong")
        self.form = SweepForm()
        self.summary, self.problems = Label(wrap=True), Label("", "bad", wrap=True)
        self.problems.hide()
        self._plot = new_plot(equal=True)
        self._plot.setMouseEnabled(False, False)
        for side in ("left", "bottom"):
            self._plot.hideAxis(side)
        self.preview = Overlay(self._plot)
        self.preview.numbered = False
        canvas = Canvas(self._plot)
        canvas.setFixedSize(112, 128)
        set_tip(canvas, "The path from above. The square is the park position.")
        self.runs = line_edit("", "Each run gets a new folder in here, named after the time and the sweep.")
        self.runs.setText(str(sweep.runs_folder))
        self._scroll = scrolling(
            holder(column(self.form, row("Runs in", self.runs, button("…", self._choose_runs))))
        )
        self.setLayout(
            column(
                row(
                    (self.name, 1),
                    button("Open…", lambda: choose_and_open(self, state, "sweep"), "Open a sweep file."),
                    button(
                        "Save",
                        lambda: save_sweep(self, sweep),
                        "Comments, and keys that the form does not show, are kept.",
                    ),
                ),
                row(canvas, (self.summary, 1)),
                self.problems,
                (self._scroll, 1),
                margin=8,
            )
        )
        self.setMinimumWidth(270)
        self.form.edited.connect(sweep.edited)
        self.runs.textChanged.connect(lambda text: sweep.set_runs_folder(Path(text.strip())))
        sweep.replaced.connect(lambda: self.form.show_document(sweep.document))
        self.watch(sweep.changed)

    def refresh(self) -> None:
        document, check = self._sweep.document, self._sweep.check
        name = document.path.name if document.path else "New sweep"
        self.name.say(f"{name} (changed)" if document.modified else name)
        plan, duration, free = check.plan, check.duration, check.free
        if plan is None:
            self._refuse(check.problems)
            return
        self.form.show_problems(plan.warnings, "warning")
        if plan.disk_bytes > free:
            self.problems.say("The disk is too small for this run.", "bad")
        else:  # the field itself may be scrolled out of sight
            self.problems.say(f"Check: {_keys(plan.warnings)}" if plan.warnings else "", "warning")
        passes = f" in {plan.passes} passes" if plan.passes > 1 else ""
        captures = f"{len(plan.steps):,} captures" if len(plan.steps) > 1 else "1 capture"
        if plan.further_steps:
            captures = f"About {len(plan.steps) + plan.further_steps:,} captures"
        pace = " in real time" if plan.bench.simulated else ""
        self.summary.say(
            f"{captures}{passes}\n"
            f"About {duration_text(duration)}{pace}\n"
            f"Up to {size_text(plan.disk_bytes)} on disk\n{size_text(free)} free",
            "",
        )
        preview = self.preview
        preview.scene_shown, preview.bench, preview.path = plan.scene, plan.bench, plan.points
        preview.carriage, preview.truth = plan.bench.park, plan.sweep.source
        show_region(self._plot, preview.region())
        preview.update()

    def _refuse(self, problems: Sequence[Problem]) -> None:
        self.preview.path = None
        self.preview.update()
        self.problems.say("\n".join(map(str, self.form.show_problems(problems)[:3])), "bad")
        keys = _keys(problems)
        self.summary.say(f"This sweep cannot run. See: {keys}." if keys else "This sweep cannot run.", "bad")

    def _choose_runs(self) -> None:
        start = self._sweep.runs_folder.parent
        choose_path(
            self, "The folder for runs", start, lambda path: self.runs.setText(str(path)), kind="folder"
        )


def _keys(problems: Sequence[Problem]) -> str:
    return ", ".join(dict.fromkeys(problem.key for problem in problems[:4] if problem.key))
