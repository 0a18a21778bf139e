"""The Queue pane: sweeps that are taken one after another, in an order that can change as they are."""

from pathlib import Path
from typing import Any

from tanklab.acquisition.waiting_list import Item
from tanklab.config.model import ConfigError
from tanklab.formatting import duration_text, size_text
from tanklab.gui.dialogs.messages import choose_path
from tanklab.gui.errors import explain
from tanklab.gui.forms.document import SweepDocument
from tanklab.gui.forms.sweep_fields import SWEEP
from tanklab.gui.forms.wording import remark_on
from tanklab.gui.models.app_state import AppState
from tanklab.gui.panes.review.run_table import STATUS_COLOURS, captures_text
from tanklab.gui.widgets.basic import Label, OneLine, button, column, row, set_tip
from tanklab.gui.widgets.pane import Pane
from tanklab.gui.widgets.table import Column, Table

_COLOURS = STATUS_COLOURS | {"mistake": "BAD", "complete": "GOOD", "checking": "MUTED"}
_EMPTY = (
    "The queue is empty.\nPress Add to queue in the Sweep view, or Add files here. Then press Start queue."
)
_START = "Take these sweeps in turn, and whatever an interrupted or failed one lacks. Abort ends the queue."
_MISTAKES_SHOWN = 3
_LONGEST_REMARK = 600  # characters


class QueuePane(Pane):
    """``buttons`` are by caption, without any ellipsis."""

    def __init__(self, state: AppState) -> None:
        super().__init__()
        self._state, self._queue = state, state.queue
        queue = state.queue
        self.table = Table(
            [
                Column("#", lambda item: str(self.table.rows.index(item) + 1), "000", numeric=True),
                Column("Sweep", lambda item: item.name, "n" * 30),
                Column(
                    "Status", self._status, "interrupted", colour=lambda i: _COLOURS.get(self._status(i), "")
                ),
                Column("Captures", self._captures, "00000 of 00000", numeric=True),
                Column("Time", self._time, "00 min 00 s", numeric=True),
                Column("Disk", self._disk, "0000.0 MB", numeric=True),
                Column("Remarks", self._remarks),
            ]
        )
        actions = [
            ("Add the form's sweep", queue.add_form, "A copy of the sweep in the Sweep view, as it stands."),
            ("Add files…", self._choose_files, "A copy of each sweep file, as it is now."),
            ("Up", lambda: queue.move(self.table.chosen, -1), "Take it sooner."),
            ("Down", lambda: queue.move(self.table.chosen, 1), "Take it later."),
            (
                "Remove",
                lambda: queue.remove([self.table.chosen]),
                "Its run, if it has one, stays on the disk.",
            ),
            ("Copy to the form", self._copy_to_form, "To mend or vary it, and add it again."),
            ("Open run", lambda: state.open_run(self.table.chosen.run), "Look at it in the Locate view."),
            ("Clear complete", lambda: queue.remove(self._complete()), "Their runs stay on the disk."),
        ]
        self.buttons = {caption.rstrip("…"): button(caption, action, tip) for caption, action, tip in actions}
        self.start = button("▶  Start queue", queue.start, role="primary")
        self.remarks, self.total = Label(wrap=True), Label("", "strong", wrap=True)
        self.refusal, self.folder = Label("", "warning"), OneLine("", "muted")
        buttons = list(self.buttons.values())
        self.setLayout(
            column(
                row(*buttons[:2], None, *buttons[2:7], None, buttons[7]),
                (self.table, 1),
                self.remarks,
                row((column(self.total, self.folder), 1), self.refusal, self.start),
                margin=8,
            )
        )
        self.watch(state.changed, self.table.picked)

    def showEvent(self, event: Any) -> None:
        self._queue.look()
        super().showEvent(event)

    def refresh(self) -> None:
        queue, items = self._queue, self._queue.waiting.items
        self.table.empty_text = _EMPTY if queue.loaded else ""
        self.table.fill(items, self.table.chosen and id(self.table.chosen))
        item = self.table.chosen
        check = item and queue.check_of(item)
        for caption, possible in {
            "Add the form's sweep": self._state.sweep.plan,
            "Up": item and item is not items[0],
            "Down": item and item is not items[-1],
            "Remove": item and item is not queue.waiting.current,
            "Copy to the form": item,
            "Open run": check and (check.stored or self._progress(item)),
            "Clear complete": self._complete(),
        }.items():
            self.buttons[caption].setEnabled(bool(possible))
        remarks = self._remarks(item)[:_LONGEST_REMARK] if item else ""
        self.remarks.say(remarks, "bad" if item and self._status(item) in ("mistake", "failed") else "")
        refusal = queue.why_not_start
        self.start.setEnabled(not refusal)
        set_tip(self.start, refusal or _START)
        self.refusal.say(refusal if queue.waiting.ahead() and not queue.running else "")
        self.total.say(self._total())
        new = f"Its runs go to a new folder in {self._state.sweep.runs_folder}"
        self.folder.say(f"Its runs go to {folder}" if (folder := queue.waiting.folder) else new)

    def _total(self) -> str:
        queue, bench = self._queue, self._state.control.bench
        count, seconds, size = queue.costs()
        if not count:
            return "No sweep is waiting." if queue.waiting.items and not queue.waiting.ahead() else ""
        pace = " in real time" if bench and bench.simulated else ""
        free = "" if queue.outlook.free is None else f" ({size_text(queue.outlook.free)} free)"
        sweeps = f"{count} {'more ' if queue.running else ''}sweep{'' if count == 1 else 's'} to take"
        return f"{sweeps}: about {duration_text(seconds)}{pace}, and up to {size_text(size)}{free}."

    def _complete(self) -> list[Item]:
        return [item for item in self._queue.waiting.items if item.is_complete]

    def _progress(self, item: Item) -> Any:
        return self._state.control.progress if item is self._queue.waiting.current else None

    def _status(self, item: Item) -> str:
        if item is self._queue.waiting.current:
            return "running"
        if (check := self._queue.check_of(item)) is None:
            return "checking"
        if check.status == "complete":
            return check.status
        return "mistake" if check.mistake else "failed" if item.error else check.status

    def _captures(self, item: Item) -> str:
        if event := self._progress(item):
            return captures_text(event.done, event.planned)
        check = self._queue.check_of(item)
        return captures_text(check.stored, check.planned) if check else ""

    def _time(self, item: Item) -> str:
        if event := self._progress(item):
            return duration_text(event.seconds_left)
        check = self._queue.check_of(item)
        return duration_text(check.share_left * check.plan.duration) if check and check.plan else ""

    def _disk(self, item: Item) -> str:
        check = self._queue.check_of(item)
        return size_text(check.share_left * check.plan.disk_bytes) if check and check.plan else ""

    def _remarks(self, item: Item) -> str:
        check = self._queue.check_of(item)
        if check is None or check.status == "complete":
            return ""
        if check.mistake is not None:
            return _mistake_text(check.mistake)
        lines = [item.error]
        if needs := self._queue.outlook.needs.get(item.name):
            lines.append(f"Needs you {', and '.join(needs)}.")
        lines += [f"Warning: {remark_on(each, SWEEP)}" for each in check.plan.warnings] if check.plan else []
        return "\n".join(filter(None, lines))

    def _choose_files(self) -> None:
        start = next((Path(path).parent for kind, path in self._state.recent if kind == "sweep"), Path.cwd())
        names = "Sweep files (*.toml)"
        choose_path(self, "Add sweeps to the queue", start, self._queue.add_files, kind="files", names=names)

    def _copy_to_form(self) -> None:
        item = self.table.chosen
        self._state.sweep.use(lambda: SweepDocument(item.movable_text()))
        self._state.wanted.emit("Sweep")


def _mistake_text(mistake: Exception) -> str:
    """In the form's words."""
    if isinstance(mistake, ConfigError):
        return "\n".join(str(remark_on(problem, SWEEP)) for problem in mistake.problems[:_MISTAKES_SHOWN])
    return explain(mistake)
