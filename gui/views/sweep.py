"""Sweep: say what to measure."""

from tanklab.gui.models.app_state import AppState
from tanklab.gui.panes.sweep.pane import SweepPane
from tanklab.gui.views.base import View
from tanklab.gui.widgets.basic import column


class SweepView(View):
    def __init__(self, state: AppState) -> None:
        super().__init__()
        self.panes["Sweep form"] = SweepPane(state)
        self.setLayout(column(self.panes["Sweep form"]))
