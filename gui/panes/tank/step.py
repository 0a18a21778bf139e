"""What the Calibrate and Scan panes share: their sweep on the tank's plan, its cost, and taking it."""

from pathlib import Path
from typing import Any

from tanklab.formatting import duration_text, size_text
from tanklab.gui.dialogs.messages import choose_path
from tanklab.gui.models.tank_step import TankStep
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.basic import Label, Legend, button, column, holder, row, scrolling, set_tip
from tanklab.gui.widgets.overlay import Overlay
from tanklab.gui.widgets.pane import Pane
from tanklab.gui.widgets.plots import Canvas, new_plot, show_region

_SIDE = 52  # letters


class StepPane(Pane):
    """``noun`` names its sweep on the buttons."""

    def __init__(self, step: TankStep, noun: str) -> None:
        super().__init__()
        self._step = step
        self.cost = Label(wrap=True)
        self.take = button(f"Take the {noun}", step.take, role="primary")
        self.open_run = button("The open run", self._choose_open_run)
        self.stored_run = button("A stored run…", self._choose_stored_run)
        self._plot = new_plot(equal=True)
        self._plot.setLabels(bottom="x (mm)", left="y (mm)")
        self.overlay = Overlay(self._plot)
        self._framed: object = None
        self.watch(step.changed, step.state.model.opened)

    def beside_plan(self, *items: Any) -> Any:
        """A page with ``items`` in a column, and the plan."""
        side = scrolling(holder(column(*items, None, margin=4)))
        side.setFixedWidth(_SIDE * self.fontMetrics().horizontalAdvance("n"))
        return holder(row(side, (column((Canvas(self._plot), 1), Legend(_legend)), 1)))

    def showEvent(self, event: Any) -> None:
        self._step.set_watched(True)
        super().showEvent(event)

    def hideEvent(self, event: Any) -> None:
        self._step.set_watched(False)

    def refresh(self) -> None:
        step, state = self._step, self._step.state
        refusal, follower = step.why_not_take, state.model.follower
        self.take.setEnabled(not refusal)
        set_tip(self.take, refusal or "The carriage moves. The sweep in the Sweep view stays as it is.")
        self.open_run.setEnabled(follower is not None and not step.taking)
        set_tip(self.open_run, follower.path.name if follower else "No run is open.")
        self.stored_run.setEnabled(not step.taking)
        self._show_cost()
        plan, overlay = step.proposal.plan if step.proposal else None, self.overlay
        tank = plan or state.sweep.plan
        overlay.scene_shown, overlay.bench = (tank.scene, tank.bench) if tank else (None, None)
        overlay.path, overlay.truth = (plan.points, plan.sweep.source) if plan else (None, None)
        overlay.heard = () if tank and tank.sweep.source else None
        overlay.carriage = state.control.position
        if tank and self._framed != (region := overlay.region()).tolist():
            self._framed = region.tolist()
            show_region(self._plot, region)
        overlay.update()

    def _show_cost(self) -> None:
        proposal = self._step.proposal
        if proposal is None or (plan := proposal.plan) is None:
            self.cost.say(*((proposal.problem, "bad") if proposal else ("Planning…\n", "muted")))
            return
        passes = f" in each of {plan.passes} passes" if plan.passes > 1 else ""
        pace = " on a real bench" if plan.bench.simulated else ""
        lines = [
            f"{len(plan.points):,} stops{passes}: about {duration_text(proposal.duration)}{pace}.",
            f"{size_text(plan.disk_bytes)} on disk, of {size_text(proposal.free)} free.",
            *proposal.warnings,
        ]
        full = plan.disk_bytes > proposal.free
        self.cost.say("\n".join(lines), "bad" if full else "warning" if plan.warnings else "")

    def _choose_open_run(self) -> None:
        if follower := self._step.state.model.follower:
            self._step.choose(follower.path)

    def _choose_stored_run(self) -> None:
        start: Path = self._step.state.sweep.runs_folder
        choose_path(self, "Choose a run's folder", start, self._step.choose, kind="folder")


def _legend() -> list[tuple[str, str, str]]:
    return [
        ("—", theme.ACCENT, "path, from above"),
        ("▼", theme.receiver_colour(0), "receiver"),
        ("□", theme.CARRIAGE, "carriage"),
        ("▨", theme.WARNING, "keep-out"),
    ]
