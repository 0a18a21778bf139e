"""What the sweep comes to: its captures, its time and its room on the disk; or why it cannot run."""

from tanklab.formatting import duration_text, size_text
from tanklab.gui.models.app_state import AppState
from tanklab.gui.models.sweep_model import Check
from tanklab.gui.widgets.basic import Label, button, column, row
from tanklab.gui.widgets.pane import Pane


class SummaryPane(Pane):
    """``buttons`` is a layout beside the figures, for what else can be done with the sweep."""

    def __init__(self, state: AppState) -> None:
        super().__init__()
        self._state = state
        self.figures, self.note = Label(wrap=True), Label("", "warning", wrap=True)
        self.figures.setMinimumHeight(3 * self.fontMetrics().lineSpacing() + 4)
        self.queue = button(
            "Add to queue", state.queue.add_form, "Take it later, in turn. See the Review view."
        )
        self.buttons = column(self.queue)
        self.setLayout(column(row((self.figures, 1), self.buttons), self.note, margin=8))
        self.watch(state.sweep.changed, state.bench_file.changed)

    def refresh(self) -> None:
        sweep, check = self._state.sweep, self._state.sweep.check
        self.queue.setEnabled(sweep.plan is not None)
        if not sweep.checked:
            self.figures.say("Checking…", "muted")
        elif check.plan is None:
            titles = ", ".join(dict.fromkeys(each.title for each in check.remarks[:4] if each.title))
            self.figures.say("This sweep cannot run." + (f"\nSee: {titles}." if titles else ""), "bad")
        else:
            self.figures.say(_figures(check), "")
        if check.disk_problem:
            self.note.say(check.disk_problem, "bad")
        elif self._state.bench_file.document.modified:
            self.note.say("The bench file has unsaved changes, which this sweep would not use.", "warning")
        else:
            self.note.say("")


def _figures(check: Check) -> str:
    plan = check.plan
    assert plan is not None
    passes = f" in {plan.passes} passes" if plan.passes > 1 else ""
    captures = f"{len(plan.steps):,} captures" if len(plan.steps) > 1 else "1 capture"
    if plan.further_steps:
        captures = f"About {len(plan.steps) + plan.further_steps:,} captures"
    pace = " in real time" if plan.bench.simulated else ""
    return (
        f"{captures}{passes}\nAbout {duration_text(check.duration)}{pace}\n"
        f"Up to {size_text(plan.disk_bytes)} on disk, {size_text(check.free)} free"
    )
