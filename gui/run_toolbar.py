"""The strip that is always in sight: which bench this is, the sweep's buttons and progress, and Stop."""

from tanklab.gui.models.app_state import AppState
from tanklab.gui.qt import Qt, QtWidgets
from tanklab.gui.widgets.basic import Label, button, holder, row, set_tip

_START = "Take the sweep in the Sweep view into a new run."
_PING = "Fire the sweep's waveform where the tool stands, again and again. You can jog. Nothing is stored."


class RunToolbar(QtWidgets.QToolBar):
    def __init__(self, state: AppState) -> None:
        super().__init__("Sweep")
        self._state, control = state, state.control
        self.setMovable(False)
        self.toggleViewAction().setVisible(False)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        self.badge = Label()
        self.start = button("▶  Start", state.start, role="primary")
        self.pause = button("Pause", control.pause_or_resume, "Wait after this capture, with the output off.")
        self.abort = button("Abort", control.abort, "End after this shot, and park. The run can be resumed.")
        self.ping = button("Ping", lambda: control.abort() if control.task else state.ping(continuous=True))
        self.ping.setCheckable(True)
        for widget in (self.pause, self.ping):
            widget.setMinimumWidth(self.fontMetrics().horizontalAdvance("Continue") + 26)
        self.progress = QtWidgets.QProgressBar()
        self.resume = button("Resume run", state.resume, "Take the captures that the open run lacks.")
        self.stop = button("STOP  (F12)", role="stop")
        set_tip(
            self.stop, "Halt the carriage and turn the output off, now. Esc does too, if nothing is open."
        )
        self.stop.pressed.connect(lambda: control.stop("the STOP button"))
        self.stop.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        # One widget, so that a narrow window cannot fold Stop away into an overflow menu.
        buttons = (self.badge, self.start, self.pause, self.abort, self.ping)
        self.strip = holder(row(*buttons, (self.progress, 1), self.resume, self.stop))
        self.strip.layout().setSpacing(8)
        self.addWidget(self.strip)
        state.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        state, control = self._state, self._state.control
        simulated, sweeping = control.bench is None or control.bench.simulated, control.task == "sweep"
        self.badge.say("SIMULATED BENCH" if simulated else "REAL BENCH", "simulated" if simulated else "real")
        refusal, pinging = state.why_not_start, control.task == "pinging"
        self.start.setEnabled(not refusal)
        set_tip(self.start, refusal or _START)
        refusal = state.why_not_ping
        self.ping.setEnabled(pinging or not refusal)
        self.ping.setChecked(pinging)
        self.ping.setText("End ping" if pinging else "Ping")
        set_tip(self.ping, _PING if pinging or not refusal else refusal)
        self.pause.setEnabled(sweeping and control.phase in ("running", "pausing", "paused"))
        self.pause.setText("Continue" if control.phase in ("pausing", "paused") else "Pause")
        self.abort.setEnabled((sweeping or pinging) and control.phase != "ending")
        self.resume.setVisible(state.resumable and not sweeping)
        self.resume.setEnabled(not control.task)
        status = state.status()
        self.progress.setRange(0, status.planned)
        self.progress.setValue(status.done)
        self.progress.setFormat(status.text.replace("%", "%\N{ZERO WIDTH SPACE}"))  # a run may be named "5%p"
        set_tip(self.progress, status.text)
