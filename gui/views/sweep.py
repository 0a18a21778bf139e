"""Sweep: say what to measure, in the form or on the tank's plan."""

from tanklab.gui.drawing.shapes import Axes, Drawing
from tanklab.gui.drawing.sweep_shapes import TOOLS, sweep_drawing
from tanklab.gui.models.app_state import AppState
from tanklab.gui.panes.sweep.pane import SweepPane
from tanklab.gui.panes.sweep.summary import SummaryPane
from tanklab.gui.panes.sweep.waveform import WaveformPane
from tanklab.gui.panes.tank_plan import TankPlanPane
from tanklab.gui.views.base import View, beside
from tanklab.gui.widgets.basic import Policy, column, holder, row


class SweepView(View):
    def __init__(self, state: AppState) -> None:
        super().__init__()
        self._sweep = state.sweep
        form = self.panes["Sweep form"] = SweepPane(state)
        plan = self.panes["Plan"] = TankPlanPane(state.sweep, self._drawing, TOOLS)
        summary = self.panes["Summary"] = SummaryPane(state)
        waveform = self.panes["Waveform"] = WaveformPane(state.sweep)
        right = holder(column(summary, (waveform, 1)))
        right.setSizePolicy(Policy.Ignored, Policy.Preferred)  # else its words would shift the plan in a drag
        right.setMinimumWidth(44 * self.fontMetrics().horizontalAdvance("n"))
        pictures = holder(row((plan, 2), (right, 1)))
        self.setLayout(column(beside(form, pictures, 48)))
        form.take_undo_keys(self)

    def _drawing(self, axes: Axes) -> Drawing:
        sweep = self._sweep
        if sweep.bench is None or not sweep.ever_checked:
            return Drawing()
        return sweep_drawing(sweep.document.values(), sweep.bench, axes)
