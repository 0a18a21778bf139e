"""Locate: the heatmap of the shot in view, with its signals, misses or rays beside it."""

from tanklab.gui.models.app_state import AppState
from tanklab.gui.panes.heatmap.map_controls import MapControls
from tanklab.gui.panes.heatmap.pane import HeatmapPane
from tanklab.gui.panes.heatmap.shot_bar import ShotBar
from tanklab.gui.panes.rays import RaysPane
from tanklab.gui.panes.signals import SignalsPane
from tanklab.gui.panes.sweep_maps import SweepMapsPane
from tanklab.gui.views.base import View
from tanklab.gui.widgets.basic import column, row


class LocateView(View):
    def __init__(self, state: AppState) -> None:
        super().__init__()
        model = state.model
        self.controls, self.shots = MapControls(model), ShotBar(model)
        self.panes["Map"] = HeatmapPane(state)
        side = self.tabs(
            {"Signals": SignalsPane(model), "Misses": SweepMapsPane(model), "Rays": RaysPane(model)}
        )
        self.setLayout(column(self.controls, (row((self.panes["Map"], 3), (side, 2)), 1), self.shots))
