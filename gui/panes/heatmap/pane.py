"""The Map pane: the heatmap of the shot in view, or two side by side."""

from typing import Any

from tanklab.gui.models.app_state import AppState
from tanklab.gui.models.frames import Frame
from tanklab.gui.models.trail import Trail
from tanklab.gui.panes.heatmap.map_view import MapView
from tanklab.gui.panes.heatmap.picture import map_picture
from tanklab.gui.qt import Qt, QtWidgets
from tanklab.gui.widgets.basic import Choice, Label, column, holder, row, set_tip
from tanklab.gui.widgets.colour_scale import ColourScaleControl
from tanklab.gui.widgets.pane import Pane
from tanklab.gui.workers.pictures import Picture
from tanklab.gui.workers.tasks import MapResult


class HeatmapPane(Pane):
    """The view finds a place for ``colours``, ``extent`` and ``depth_row``."""

    def __init__(self, state: AppState) -> None:
        super().__init__()
        self._state = state
        self._model = model = state.model
        self._sliced: tuple[MapResult, ...] = ()  # the maps that the depth was chosen for
        self.colours = ColourScaleControl()
        self.extent = Choice(["auto", "whole tank", "search region"], "auto: the region, for a volume.")
        self.views = [MapView(), MapView()]
        self.views[1].hide()
        self.maps = holder(row(*((view, 1) for view in self.views)))
        self.depth = QtWidgets.QSlider(Qt.Orientation.Horizontal)
        set_tip(self.depth, "The depth of the map from above. Each new shot starts at its estimate's.")
        self.depth.valueChanged.connect(self._slide)
        self.depth_text = Label()
        self.depth_row = holder(row("Depth", (self.depth, 1), self.depth_text))
        self.depth_row.hide()
        self.setLayout(column((self.maps, 1), margin=6))
        self.watch(model.shown_changed, self.colours.changed, self.extent.currentIndexChanged)
        for signal in (model.activity_changed, state.sweep.changed):
            signal.connect(lambda: None if model.shown.maps else self.invalidate())
        state.control.changed.connect(self._show_carriage)

    def picture(self) -> Picture | None:
        return map_picture(self._model.shown.frame, self.views)

    def refresh(self) -> None:
        model, plan = self._model, self._state.sweep.plan
        frame, maps = model.shown.frame, model.shown.maps
        scene = model.options.scene or (frame and frame.viewed.scene)
        volume = bool(scene and scene.search is not None and scene.search[2, 1] > scene.search[2, 0])
        self.views[1].setVisible(frame is not None and len(model.options.methods) > 1)
        for view in self.views:
            view.colours = self.colours.scale
            view.searched_only = (volume, False, True)[self.extent.currentIndex()]
        trail, overlay = model.shown.trail or Trail(), self.views[0].plan.overlay
        overlay.trail, overlay.tracks = trail.raw, trail.tracks
        if frame is not None and maps:
            self._show(frame, maps)
            return
        self.depth_row.setEnabled(False)
        self.depth_row.setVisible(volume)
        for view in self.views:
            if frame is not None:
                view.show_waiting(frame, scene, model.activity or "Locating…")
            elif model.follower is not None:
                view.clear("No shot yet", "The map appears with the first capture.")
            else:
                view.clear("Nothing is open", "Press Start or Ping, or open a run in the Review view.")
                if plan is not None:
                    view.show_plan(plan)

    def _show_carriage(self) -> None:
        for view in self.views:
            view.show_carriage(self._state.control.position)

    def _show(self, frame: Frame, maps: tuple[MapResult, ...]) -> None:
        for view, mapped in zip(self.views, maps, strict=False):
            view.show_map(frame, mapped)
        depths = self._depths()
        self.depth_row.setEnabled(True)
        self.depth_row.setVisible(len(depths) > 1)
        if len(depths) > 1:
            if maps is not self._sliced:
                self._sliced, best = maps, next(mapped for mapped in maps if mapped.estimates).estimates[0]
                self.depth.blockSignals(True)
                self.depth.setRange(0, len(depths) - 1)
                self.depth.setValue(int(abs(depths - best.position[2]).argmin()))
                self.depth.blockSignals(False)
            self._slide(self.depth.value())

    def _depths(self) -> Any:
        return next((mapped.heatmap.axes[2] for mapped in self._model.shown.maps if mapped.heatmap), ())

    def _slide(self, index: int) -> None:
        depth, first = float(self._depths()[index]), self.views[0]
        self.depth_text.setText(f"{depth * first.plan.overlay.scale:.1f} {first.unit}")
        for view in self.views:
            view.show_depth(depth)
