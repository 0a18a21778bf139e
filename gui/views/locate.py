"""Locate: the heatmap of the shot in view, with its signals, misses or rays beside it or in its place."""

from functools import partial
from typing import Any

from tanklab.gui.models.app_state import AppState
from tanklab.gui.panes.bench.jog_pad import JogPad, position_text
from tanklab.gui.panes.heatmap.map_controls import MapControls
from tanklab.gui.panes.heatmap.pane import HeatmapPane
from tanklab.gui.panes.heatmap.shot_bar import ShotBar
from tanklab.gui.panes.heatmap.verdict import wants_calibration
from tanklab.gui.panes.misses import MissesPane
from tanklab.gui.panes.rays import RaysPane
from tanklab.gui.panes.signals.pane import SignalsPane
from tanklab.gui.qt import Qt, QtWidgets
from tanklab.gui.views.base import View, beside
from tanklab.gui.widgets.basic import Label, Legend, OneLine, button, column, form, holder, row, scrolling
from tanklab.gui.widgets.overlay import legend

_ROOM_FOR_THREE = 1700  # pixels across, for two maps and another pane
_NO_SCENE = "A map needs the receivers' positions. Choose Analysis > Apply a scene file."


class LocateView(View):
    """``toggles`` show each pane. One other at most is beside the map."""

    def __init__(self, state: AppState) -> None:
        super().__init__()
        self._state, model = state, state.model
        heatmap = HeatmapPane(state)
        self.panes = {
            "Map": heatmap,
            "Signals": SignalsPane(model),
            "Misses": MissesPane(model),
            "Rays": RaysPane(model),
        }
        remembered = state.recall("locate panes", "Map Signals")
        self._chosen = set(remembered.split()) & set(self.panes) or {"Map"}
        self._folded = False  # the other pane has given way to a second map
        self._crowded = False
        self.toggles = {title: button(title, partial(self._toggle, title)) for title in self.panes}
        self._main = QtWidgets.QSplitter(Qt.Orientation.Horizontal)
        self._main.setChildrenCollapsible(False)
        for title, pane in self.panes.items():
            self.toggles[title].setCheckable(True)
            self._main.addWidget(pane)
        self._main.setSizes([3000, *[2000] * (len(self.panes) - 1)])
        self.controls, self.shots = MapControls(model), ShotBar(model)
        self.note = Label("", "warning", wrap=True)
        tip = "Measure the tank and the receivers by sound. A ruler is too coarse for the walls' echoes."
        self.calibrate = button("Calibrate…", partial(state.wanted.emit, "Calibrate"), tip)
        self.pad, self._position = JogPad(state.control), OneLine()
        self.clear_trail = button(
            "Clear the trail", model.clear_trail, "Forget where earlier pings were located."
        )
        self._jogging = holder(column(Label("Carriage", "heading"), self._position, self.pad))
        toggles = list(self.toggles.values())
        side = column(
            *(row(*toggles[first : first + 2]) for first in range(0, len(toggles), 2)),
            Label("Estimator", "heading"),
            self.controls,
            Label("Map", "heading"),
            form(("Colours", heatmap.colours), ("Shows", heatmap.extent)),
            heatmap.depth_row,
            Legend(legend),
            self._jogging,
            self.clear_trail,
            self.note,  # last, so that no button moves under the pointer as these come and go
            self.calibrate,
            None,
            margin=8,
        )
        main = holder(column((self._main, 1), self.shots))
        self.setLayout(column(beside(scrolling(holder(side)), main, 32)))
        for signal in (model.shown_changed, state.changed):
            signal.connect(self._refresh)
        self._refresh()

    def reveal(self, title: str) -> None:
        if self.panes[title].isHidden():
            self._toggle(title)

    def resizeEvent(self, event: Any) -> None:
        self._refresh()

    def _toggle(self, title: str) -> None:
        if not self.panes[title].isHidden():
            self._chosen = self._chosen - {title} or {"Signals" if title == "Map" else "Map"}
        elif title == "Map":
            self._chosen |= {title}
        else:
            self._chosen, self._folded = self._chosen & {"Map"} | {title}, False
        self._state.remember("locate panes", " ".join(sorted(self._chosen)))
        self._refresh()

    def _refresh(self) -> None:
        control, model = self._state.control, self._state.model
        options, frame = model.options, model.shown.frame
        crowded = len(options.methods) > 1 and self.width() < _ROOM_FOR_THREE
        if crowded != self._crowded:
            self._crowded = self._folded = crowded
        sceneless = frame is not None and frame.viewed.scene is None and options.scene is None
        shown = {"Map"} if self._folded and "Map" in self._chosen else self._chosen
        if sceneless:
            shown = {"Signals"}
        for title, pane in self.panes.items():
            pane.setVisible(title in shown)
            self.toggles[title].setChecked(title in shown)
            self.toggles[title].setEnabled(not sceneless)
        notes = [_NO_SCENE] if sceneless else []
        if options.scene:
            notes.append("These maps use an applied scene, not the run's own.")
        if options.replicas:
            notes.append(f"auto and measured use the scan in {options.replicas.name}.")
        if options.gains:
            notes.append("mfp3 uses the gains that were given.")
        self.note.say(" ".join(notes))
        self.clear_trail.setVisible(model.shown.trail is not None)
        self.calibrate.setVisible(any(map(wants_calibration, model.shown.maps)))
        self._position.say(*position_text(control))
        self._jogging.setVisible(control.position is not None and control.task != "sweep")
