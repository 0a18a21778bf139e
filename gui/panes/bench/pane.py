"""The Bench pane: connecting, the instruments' states, the check, jogging and pinging."""

import re
from operator import methodcaller
from typing import Any

from tanklab.acquisition.bench.positioning import Positioner
from tanklab.acquisition.confirmations import move_question
from tanklab.gui.dialogs.sweep_files import choose_and_open
from tanklab.gui.models.app_state import AppState
from tanklab.gui.panes.bench.jog_pad import JogPad, PositionEntry, confirm, position_text
from tanklab.gui.panes.bench.position_dialog import PositionDialog
from tanklab.gui.qt import QtWidgets
from tanklab.gui.widgets.basic import Label, OneLine, button, column, holder, row, scrolling, set_tip

_ROLES = ("generator", "scope", "amplifier", "stage")
_MARKS = {"ok": ("✓", ""), "warning": ("!", "warning"), "failed": ("✗", "bad"), "skipped": ("-", "muted")}


class BenchPane(QtWidgets.QWidget):
    def __init__(self, state: AppState) -> None:
        super().__init__()
        self._state = state
        self._control = control = state.control
        self.name = OneLine("", "strong")
        self.open = button("Open…", lambda: choose_and_open(self, state, "bench"), "Open a bench file.")
        self.connect_button = button("Connect", self._toggle_link, "Connecting resets the printer.")
        self.check = button("Check", control.check, "Try each instrument and the signal path. Nothing moves.")
        self.search = button(
            "Find", control.find, "Search the local network for instruments, and list ports."
        )
        self.states = {role: OneLine() for role in _ROLES}
        self.position = OneLine()
        self.set_position = button("Set position…", self._guide, "Tell the carriage where it is.")
        self.pad = JogPad(control)
        self.target = PositionEntry("Go", control, self._go)
        self.park = button("Park", lambda: control.move(Positioner.park), "Go to the park position.")
        tip = "Fire the sweep's waveform once, where the tool stands. Nothing is stored."
        self.shot = button("Single shot", lambda: state.ping(continuous=False), tip)
        self._shown_position: object = None
        self.results: list[Any] = []
        self._results = column()
        content = column(
            row((self.name, 1), self.open),
            *self.states.values(),
            row(self.connect_button, self.check, self.search),
            Label("Carriage", "heading"),
            self.position,
            row(self.set_position, self.park),
            self.pad,
            self.target,
            self.shot,
            self._results,  # last, so that no button moves under the pointer as they arrive
            None,
            margin=8,
        )
        self.setLayout(column(scrolling(holder(content))))
        state.changed.connect(self._refresh)
        control.bench_changed.connect(lambda: self._show_result(None))
        control.checked.connect(self._show_result)
        self._refresh()

    def _refresh(self) -> None:
        control = self._control
        bench, idle = control.bench, not control.task and control.bench is not None
        default = "Demo bench" if bench and bench.simulated else "The run's bench" if bench else "No bench"
        self.name.say(control.bench_path.name if control.bench_path else default)
        faults = {result.name: result.detail for result in self.results if result.status == "failed"}
        for role, label in self.states.items():
            label.setVisible(bench is not None and role in bench.instruments())
            identity = control.state.identities.get(role)
            if role in faults:
                label.say(f"✗ {role.capitalize()}: {faults[role]}", "bad")
            elif identity:
                label.say(f"● {role.capitalize()}: {_model(identity)}", "good")
                set_tip(label, identity)
            else:
                label.say(f"○ {role.capitalize()}: not connected", "muted")
        self.position.say(*position_text(control))
        self.connect_button.setText("Disconnect" if control.connected else "Connect")
        self.open.setEnabled(not control.task)
        self.search.setEnabled(not control.task)
        for widget in (self.connect_button, self.check):
            widget.setEnabled(idle)
        self.shot.setEnabled(not self._state.why_not_ping)
        self.set_position.setEnabled(idle and control.connected)
        self.park.setEnabled(idle and control.position is not None)
        self.target.setEnabled(control.can_move and control.position is not None)
        if control.position not in (None, self._shown_position):
            self._shown_position = control.position
            self.target.show_position(control.position)

    def _go(self, target: list[float]) -> None:
        control = self._control
        if (bench := control.state.bench) and (here := control.position):
            confirm(self, control, move_question(bench, here, target), methodcaller("go_to", target))

    def _toggle_link(self) -> None:
        self._show_result(None)
        if self._control.connected:
            self._control.disconnect_bench()
        else:
            self._control.connect_bench()

    def _guide(self) -> None:
        if not any(dialog.isVisible() for dialog in self.window().findChildren(PositionDialog)):
            PositionDialog(self, self._control)

    def _show_result(self, result: Any) -> None:
        if result is None:
            self.results.clear()
            while item := self._results.takeAt(0):
                item.widget().deleteLater()
        else:
            if not self.results:
                self._results.addWidget(Label("Check", "heading"))
            self.results.append(result)
            mark, role = _MARKS[result.status]
            text = f"{mark} {result.name[0].upper()}{result.name[1:]}: {result.detail}"
            brief = result.status == "ok" and result.name in _ROLES
            self._results.addWidget(OneLine(text) if brief else Label(text, role, wrap=True))
        self._refresh()


def _model(identity: str) -> str:
    """The maker and the model, from a reply to *IDN?; the first part of any other."""
    parts = [part.strip() for part in identity.split(",")]
    return f"{re.split('[ _]', parts[0])[0].title()} {parts[1]}" if len(parts) == 4 else parts[0]
