"""The Signals pane: each receiver's record with the modelled arrivals and the gate, or its spectrum."""

from dataclasses import replace
from functools import partial
from typing import Any

from tanklab.gui.models.frames import Frame
from tanklab.gui.models.run_model import RunModel, Shown
from tanklab.gui.models.signals import KINDS, Request, Signals, read_signals
from tanklab.gui.panes.signals import readouts
from tanklab.gui.panes.signals.channels import Channels
from tanklab.gui.panes.signals.picture import signals_picture
from tanklab.gui.panes.signals.screen import Screen
from tanklab.gui.qt import QtCore, QtWidgets
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.basic import Choice, Label, Legend, OneLine, button, column, row, set_tip
from tanklab.gui.widgets.pane import Pane
from tanklab.gui.widgets.traces import ray_colours
from tanklab.gui.workers.pictures import Picture
from tanklab.gui.workers.tasks import MapResult

_LANE = 64  # pixels, at least
_LANES = (4, 12)  # on a page, at least and at most
_READ_WAIT_MS = 300  # for which the last traces stay, under their own title, while the next are read
_LONGEST_NOTES = 260  # characters; the tooltip has the rest


def _legend() -> list[tuple[str, str, str]]:
    rays = (("|", colour, name) for name, colour in ray_colours().items())
    return [*rays, ("█", theme.CHOSEN, "gate"), ("▶◀", theme.GOOD, "window")]


def _toggle(text: str, tip: str) -> Any:
    widget = button(text, tip=tip)
    widget.setCheckable(True)
    return widget


class SignalsPane(Pane):
    def __init__(self, model: RunModel) -> None:
        super().__init__()
        self._model = model
        self._asked: Request | None = None  # the newest that went to the reader
        self._source = 0  # counts what is opened, so that a late answer about another is dropped
        self._mapped: MapResult | None = None  # of the shot on the screen
        self._lanes = _LANES[0]
        self._wait = QtCore.QTimer(self, interval=_READ_WAIT_MS, singleShot=True, timeout=self._show_waiting)
        self.scope, self.channels = Screen(), Channels()
        self.traces = self.scope.traces
        self._build()
        self.cursors.toggled.connect(self.scope.show_cursors)
        self.scope.measured.connect(self._read_out)
        self.scope.dragged.connect(self._set)
        self.scope.scrolled.connect(lambda by: self.channels.bar.setValue(self.channels.bar.value() + by))
        model.opened.connect(self._opened)
        self.watch(self.kind.currentIndexChanged, self.unit.currentIndexChanged, self.overlay.toggled)
        self.watch(self.channels.changed, model.shown_changed, model.options_changed)

    @property
    def frame(self) -> Frame | None:
        """The one whose traces are on the screen."""
        return self.scope.signals.frame if self.scope.signals else None

    def picture(self) -> Picture | None:
        return signals_picture(self.scope, self._sound_speed()) if self.scope.signals else None

    def refresh(self) -> None:
        shown, settings = self._model.shown, self._model.options.settings
        frame, kind, drawn = shown.frame, self.kind.currentText(), self.scope.signals
        self.overlay.setEnabled(kind != "Spectrum")
        self.reset_gate.setVisible((settings.gate, settings.window) != ("auto", None))
        places = self.channels.page(frame, self._lanes)
        if frame is None or not places:
            self._asked = None
            self._show_empty(frame)
            return
        request = Request(frame, kind, places, self.unit.currentText() == "Pa")
        if drawn is not None and drawn.request == request:
            self._asked = None
            self._show(shown, drawn)
        elif request.quick:
            self._asked = None
            self._show(shown, read_signals(request))
        elif request != self._asked:
            self._asked = request
            if drawn is None:
                self._show_waiting()
            elif not self._wait.isActive():
                self._wait.start()
            done = partial(self._take, self._source, shown)
            self._model.reader.submit(partial(read_signals, request), done, key=f"signals {id(self)}")

    def resizeEvent(self, event: Any) -> None:
        around = 8 * self.fontMetrics().height()  # not the plot's own height, which a note would change
        lanes = min(max((self.height() - around) // _LANE, _LANES[0]), _LANES[1])
        if lanes != self._lanes:
            self._lanes = lanes
            self.invalidate()

    def _build(self) -> None:
        self.kind = Choice(KINDS, "Records: at the analysis rate. Raw: every point that the scope took.")
        self.unit = Choice(["V", "Pa"], "Volts at the scope, or pascals at the hydrophone.")
        self.overlay = _toggle("Overlay", "All channels on one axis.")
        self.cursors = _toggle("Cursors", "Two lines to drag, with the time and the distance between them.")
        tip = "Vertical zoom, as is Ctrl with the wheel. Drag the axis to shift the traces."
        self.smaller = button("\N{MINUS SIGN}", partial(self.scope.zoom, 0.5), tip)
        self.larger = button("+", partial(self.scope.zoom, 2.0), tip)
        self.fit = button(
            "Fit", self.scope.fit, "Show it all, as a double click does. The wheel zooms in time."
        )
        for each in (self.overlay, self.cursors, self.channels.button, self.smaller, self.larger, self.fit):
            each.setStyleSheet("QPushButton { padding: 4px 6px; }")  # the row must fit beside the map
        tip = "Back to the automatic gate, on the whole record."
        self.reset_gate = button("Reset gate", partial(self._set, {"gate": "auto", "window": None}), tip)
        self.title, self.between, self.readout = OneLine("", "muted"), OneLine("", "strong"), OneLine()
        self.warning, self.notes = Label("", "bad", wrap=True), Label("", "warning", wrap=True)
        legend = Legend(_legend)
        legend.setWordWrap(False)
        set_tip(
            legend, "Drag a gate's end to set its length, or a triangle to leave out a part of the records."
        )
        self._foot = QtWidgets.QStackedWidget()
        for widget in (legend, self.readout):
            self._foot.addWidget(widget)
        self._foot.setFixedHeight(self.fontMetrics().height() + 4)
        choices = (self.kind, self.unit, self.overlay, self.cursors, self.channels.button)
        lanes = row((self.scope, 1), self.channels.bar)
        lanes.setSpacing(0)
        self.setLayout(
            column(
                row(*choices, None, self.smaller, self.larger, self.fit),
                row((self.title, 1), self.reset_gate, self.channels.finder),
                self.warning,
                self.notes,
                (lanes, 1),
                self.between,
                self._foot,
                margin=6,
            )
        )

    def showEvent(self, event: Any) -> None:
        self.title.setMinimumHeight(self.reset_gate.sizeHint().height())  # so that the plot does not jump
        super().showEvent(event)

    def _opened(self) -> None:
        self._source += 1
        self.channels.reset()
        self.scope.upright.release()
        self._asked = None
        self._show_empty(None)  # also out of sight, or the last run's traces would greet the next look
        self.invalidate()

    def _take(self, source: int, shown: Shown, signals: Signals) -> None:
        """In a quick stream, the shot may have been passed. It is still drawn, under its own title."""
        asked, now = self._asked, self._model.shown
        if source != self._source or asked is None:
            return
        if (asked.kind, asked.pascals) != (signals.request.kind, signals.request.pascals):
            return
        if now.frame is signals.frame:
            shown = now
        self._show(shown, signals)
        if asked == signals.request:
            self._asked = None
        else:
            self._wait.start()

    def _show_waiting(self) -> None:
        if self._asked is not None:
            self._show_empty(self._asked.frame, "Reading…")

    def _show_empty(self, frame: Frame | None, hint: str = "") -> None:
        self._wait.stop()
        self._mapped = None
        if frame is None:
            waiting = self._model.follower is not None
            hint = "The traces appear with the first capture." if waiting else "Press Ping, or open a run."
        elif not frame.viewed.receivers:
            hint = "Nothing of this shot is stored. Choose another."
        self.title.say(frame.title if frame else "No shot yet")
        self._warn(frame, [])
        self.scope.show_nothing(hint or "Every channel is hidden. Choose Channels > Show all.")

    def _show(self, shown: Shown, signals: Signals) -> None:
        self._wait.stop()
        frame, settings = signals.frame, self._model.options.settings
        self._mapped = next(iter(shown.maps), None)
        scene = self._scene(frame)
        self.scope.band = settings.band or (scene.band if scene else None)
        self.scope.show_signals(signals, self._mapped, settings, overlaid=self.overlay.isChecked())
        parts = [frame.title, self.channels.text(frame, signals.request.places), signals.detail]
        self.title.say("  ·  ".join(filter(None, parts)))
        self._warn(frame, signals.notes)

    def _warn(self, frame: Frame | None, notes: list[str]) -> None:
        self.warning.say(readouts.clipping_text(frame) if frame else "")
        text = " ".join(filter(None, [self.channels.mistake, *notes, *(frame.viewed.notes if frame else ())]))
        self.notes.say(text if len(text) <= _LONGEST_NOTES else f"{text[:_LONGEST_NOTES]}…")
        set_tip(self.notes, text[: 20 * _LONGEST_NOTES])

    def _scene(self, frame: Frame) -> Any:
        return (self._mapped and self._mapped.scene) or self._model.options.scene or frame.viewed.scene

    def _sound_speed(self) -> float | None:
        scene = self.frame and self._scene(self.frame)
        return self._model.options.sound_speed or (scene.sound_speed if scene else None)

    def _read_out(self) -> None:
        scope, text = self.scope, self.scope.readout()
        if (places := scope.cursor_places) and scope.across:
            self.between.say(
                readouts.cursors_text(places, scope.across, scope.resolution, self._sound_speed())
            )
        self.between.setVisible(bool(places))
        timed = scope.signals is not None and not scope.signals.spectrum
        if not text and scope.signals is not None and not timed and scope.band:
            text = "The band that the map uses is shaded."
        self.readout.say(text)
        self._foot.setCurrentIndex(0 if timed and not text and scope.window_ends else 1)

    def _set(self, changes: dict[str, Any]) -> None:
        self._model.set_options(settings=replace(self._model.options.settings, **changes))
