"""Set up: connect the bench, move the tool, listen, and measure the tank."""

from tanklab.gui.models.app_state import AppState
from tanklab.gui.panes.bench.file_pane import BenchFilePane
from tanklab.gui.panes.bench.pane import BenchPane
from tanklab.gui.panes.signals.pane import SignalsPane
from tanklab.gui.panes.tank.calibrate import CalibratePane
from tanklab.gui.panes.tank.scan import ScanPane
from tanklab.gui.views.base import View, beside
from tanklab.gui.widgets.basic import column


class SetupView(View):
    def __init__(self, state: AppState) -> None:
        super().__init__()
        bench = self.panes["Bench"] = BenchPane(state)
        tabs = self.tabs(
            {
                "Listen": SignalsPane(state.model),
                "Bench file": BenchFilePane(state),
                "Calibrate": CalibratePane(state),
                "Scan": ScanPane(state),
            }
        )
        self.setLayout(column(beside(bench, tabs, 44)))
