"""The queue in the window: its sweeps, each checked against the bench, and what they will cost."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from tanklab.acquisition import events
from tanklab.acquisition.planning.costs import free_bytes
from tanklab.acquisition.waiting_list import Check, Item, WaitingList
from tanklab.gui.forms.document import SweepDocument
from tanklab.gui.models.bench_model import BenchModel
from tanklab.gui.models.sweep_model import SweepModel
from tanklab.gui.qt import QtCore, Signal
from tanklab.gui.workers.thread import Worker

logger = logging.getLogger(__name__)

_SAVE_DEADLINE = 10.0  # seconds that a closed window's process waits for the list to be written


@dataclass(frozen=True)
class Outlook:
    """Of the sweeps that lie ahead. ``needs`` are what each will stop and wait for, by its name."""

    needs: dict[str, list[str]] = field(default_factory=dict)
    free: int | None = None  # bytes, on the disk that they go to


class QueueModel(QtCore.QObject):
    """``home`` is the folder in which the waiting sweeps outlast the window. It is read when first needed."""

    changed = Signal()
    failed = Signal(object)

    def __init__(self, control: BenchModel, sweep: SweepModel, home: Path | None) -> None:
        super().__init__()
        self.waiting = WaitingList(home)
        self.outlook = Outlook()
        self.loaded = False
        self._control, self._sweep = control, sweep
        self._worker = Worker("queue", self.failed.emit)
        self._used = self._sweeping = False
        control.bench_changed.connect(self._check)
        control.run_event.connect(self._follow_run)
        control.changed.connect(self._follow_bench)

    @property
    def busy(self) -> bool:
        return self._worker.busy

    @property
    def running(self) -> bool:
        return self._control.queue is not None

    @property
    def why_not_start(self) -> str:
        ahead = self.waiting.ahead()
        checks = [self.check_of(item) for item in ahead]
        if self._control.task:
            return "The queue is running." if self.running else "The bench is busy."
        if self._control.bench is None:
            return "No bench is open."
        if not ahead:
            return "No sweep is waiting."
        if None in checks:
            return "The sweeps are being checked."
        if any(check and check.mistake for check in checks):
            return "A sweep has a mistake. Click it to see why."
        if self.outlook.free is not None and self.costs()[2] > self.outlook.free:
            return "The disk is too small for these sweeps."
        return ""

    def check_of(self, item: Item) -> Check | None:
        """None until it has been checked against the present bench."""
        check = item.check
        return check if check and check.bench is self._control.bench else None

    def costs(self) -> tuple[int, float, float]:
        """Of the sweeps ahead that can be taken: their number, seconds on a real bench, and most bytes."""
        checks = filter(None, map(self.check_of, self.waiting.ahead()))
        plans = [(check.share_left, check.plan) for check in checks if check.plan]
        seconds = sum(share * plan.duration for share, plan in plans)
        return len(plans), seconds, sum(share * plan.disk_bytes for share, plan in plans)

    def look(self) -> None:
        """Check again, since files and runs may have changed behind the window's back."""
        self._load()
        self._check(afresh=not self.running)

    def add_form(self) -> None:
        """The sweep in the form, as it stands."""
        document = self._sweep.document
        text, path, is_saved = document.text, document.path, bool(document.path and not document.modified)
        name = str(document.values().get("name") or (path.stem if path else ""))
        self._add(lambda: self.waiting.add(name, text, path or Path("sweep.toml"), is_saved=is_saved))

    def add_files(self, paths: Sequence[Path]) -> None:
        def add(path: Path) -> Item:
            return self.waiting.add(path.stem, SweepDocument.read(path).text, path, is_saved=True)

        for path in paths:
            self._add(partial(add, path))

    def move(self, item: Item, places: int) -> None:
        self.waiting.move(item, places)
        self._edited()

    def remove(self, items: Sequence[Item]) -> None:
        self.waiting.remove(items)
        self._edited()

    def start(self) -> None:
        self._control.start_queue(self.waiting, self._sweep.runs_folder)

    def close(self) -> None:
        self._worker.submit(self.waiting.close)
        self._worker.close(grace=_SAVE_DEADLINE)

    def _load(self) -> None:
        if not self._used:
            self._used = True
            self._worker.submit(self.waiting.load, self._loaded)

    def _loaded(self, _: None) -> None:
        self.loaded = True
        self.changed.emit()

    def _add(self, add: Callable[[], Item]) -> None:
        def added(item: Item) -> None:
            logger.info("%s is in the queue, in the Review view.", item.name)
            self._check()
            self.changed.emit()

        self._load()
        self._worker.submit(add, added)

    def _edited(self) -> None:
        self._worker.submit(self.waiting.save, key="save")
        self._check()
        self.changed.emit()

    def _check(self, *, afresh: bool = False) -> None:
        bench, waiting, runs = self._control.bench, self.waiting, self._sweep.runs_folder
        if bench is None or not self._used:
            return

        def check() -> Outlook:
            waiting.check(bench, afresh=afresh)
            try:
                free = free_bytes(waiting.folder or runs.expanduser())
            except (OSError, RuntimeError):  # starting will say what is wrong with the folder
                free = None
            return Outlook(waiting.operator_needs(bench), free)

        self._worker.submit(check, self._checked, key="look" if afresh else "check")
        self.changed.emit()

    def _checked(self, outlook: Outlook) -> None:
        self.outlook = outlook
        self.changed.emit()

    def _follow_run(self, event: events.Event) -> None:
        if isinstance(event, events.Started):
            self._check()

    def _follow_bench(self) -> None:
        """Any sweep's end matters, since a run of the queue can also be resumed by itself."""
        was_sweeping, self._sweeping = self._sweeping, self._control.task == "sweep"
        if was_sweeping and not self._sweeping:
            self._check()
