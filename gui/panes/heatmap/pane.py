"""The Heatmap pane: one map or two, and the settings that they follow."""

from typing import Any

from tanklab.gui.models.app_state import AppState
from tanklab.gui.models.frames import Frame
from tanklab.gui.panes.heatmap.map_view import MapView
from tanklab.gui.qt import Qt, QtWidgets
from tanklab.gui.widgets.basic import Label, Legend, OneLine, column, holder, row, set_tip
from tanklab.gui.widgets.overlay import legend
from tanklab.gui.widgets.pane import Pane
from tanklab.gui.workers.tasks import MapResult


class HeatmapPane(Pane):
    def __init__(self, state: AppState) -> None:
        super().__init__()
        self._state = state
        self._model = model = state.model
        self.note = Label("", "warning", wrap=True)
        self.note.hide()
        self.views = [MapView(), MapView()]
        self.views[1].hide()
        self.maps = holder(row(*((view, 1) for view in self.views)))
        self.depth = QtWidgets.QSlider(Qt.Orientation.Horizontal)
        set_tip(self.depth, "The depth of the upper map. Each new shot starts at its estimate's.")
        self.depth.valueChanged.connect(self._slide)
        self.depth_text = Label()
        self._depth_row = holder(row("Depth", (self.depth, 1), self.depth_text))
        self._depth_row.hide()
        self.readout = OneLine("", "muted")
        self._legend = Legend(legend)
        self.setLayout(
            column(
                self.note,
                (self.maps, 1),
                self._depth_row,
                row((self._legend, 1), (self.readout, 1)),
                margin=6,
            )
        )
        self.readout.hide()
        for view in self.views:
            view.pointed.connect(self._read_out)
        self.watch(model.shown_changed, model.activity_changed, model.options_changed, state.sweep.changed)
        state.control.changed.connect(self._show_carriage)

    @property
    def frame(self) -> Frame | None:
        """The one whose maps are in view."""
        return self._model.shown.frame if self._model.shown.maps else None

    def refresh(self) -> None:
        model, plan = self._model, self._state.sweep.plan
        self._note_options()
        if model.shown.frame is not None and model.shown.maps:
            self._show(model.shown.frame, model.shown.maps)
            return
        self._depth_row.hide()
        for view in self.views:
            if model.shown.frame is not None:
                view.clear(model.shown.frame.title, model.activity or "Locating…")
            elif model.follower is not None:
                view.clear("No shot yet", "The map appears with the first capture.")
            elif plan is not None:
                view.show_plan(plan)
                view.clear("Nothing is open", "Press Start or Ping, or open a run in the Review view.")

    def _show_carriage(self) -> None:
        for view in self.views:
            view.show_carriage(self._state.control.position)

    def _note_options(self) -> None:
        options = self._model.options
        notes = ["These maps use an applied scene, not the run's own."] if options.scene else []
        if options.replicas:
            notes.append(f"auto and measured use the scan in {options.replicas.name}.")
        if options.gains:
            notes.append("mfp3 uses the gains that were given.")
        self.note.say(" ".join(notes))

    def leaveEvent(self, event: Any) -> None:
        self._read_out("")

    def _read_out(self, text: str) -> None:
        self.readout.say(text)
        self.readout.setVisible(bool(text))
        self._legend.setVisible(not text)

    def _show(self, frame: Frame, maps: tuple[MapResult, ...]) -> None:
        self.views[1].setVisible(len(maps) > 1)
        for view, mapped in zip(self.views, maps, strict=False):
            view.reserve_lines(*((2, 4) if len(maps) > 1 else (1, 2)))
            view.show_map(frame, mapped)
        depths = self._depths()
        self._depth_row.setVisible(len(depths) > 1)
        if len(depths) > 1:
            best = next(mapped for mapped in maps if mapped.estimates).estimates[0]
            self.depth.blockSignals(True)
            self.depth.setRange(0, len(depths) - 1)
            self.depth.setValue(int(abs(depths - best.position[2]).argmin()))
            self.depth.blockSignals(False)
            self._slide(self.depth.value())

    def _depths(self) -> Any:
        shown = (view.mapped for view in self.views if not view.isHidden())
        return next((mapped.heatmap.axes[2] for mapped in shown if mapped and mapped.heatmap), ())

    def _slide(self, index: int) -> None:
        depth, first = float(self._depths()[index]), self.views[0]
        self.depth_text.setText(f"{depth * first.plan.overlay.scale:.1f} {first.unit}")
        for view in self.views:
            view.show_depth(depth)
