"""What the Calibrate and Scan steps share: a sweep of their own, taken while the form keeps its sweep."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from tanklab.acquisition import events
from tanklab.acquisition.planning.costs import free_bytes
from tanklab.acquisition.planning.plan import Plan
from tanklab.config.bench import Bench
from tanklab.config.model import ConfigError, Problem, parse_model
from tanklab.config.sweep import Sweep
from tanklab.gui.errors import explain
from tanklab.gui.forms.sweep_fields import SWEEP
from tanklab.gui.forms.wording import remark_on
from tanklab.gui.models.app_state import AppState
from tanklab.gui.qt import QtCore, Signal
from tanklab.gui.workers.thread import Worker

_REVIEW_AFTER_MS = 150
_ANY_PATH = {"kind": "points", "points": [[0, 0, 0]]}


@dataclass(frozen=True)
class Experiment:
    """The form and the bench at one moment, for another thread."""

    values: dict[str, Any]
    file: Path | None
    bench: Bench
    plan: Plan | None

    def sweep(self) -> Sweep:
        """Without the form's path, which need not be right yet."""
        return parse_model(Sweep, self.values | {"path": _ANY_PATH}, self.file)

    def named(self, key: str) -> Path | None:
        """The file that a key of [analysis] names."""
        table = self.values.get("analysis")
        name = table.get(key) if isinstance(table, dict) else None
        if not name or not isinstance(name, str):
            return None
        return ((self.file.parent if self.file else Path()) / Path(name).expanduser()).absolute()


@dataclass(frozen=True)
class Proposal:
    """The step's sweep, with its seconds and the disk's free bytes; or else why there is none."""

    plan: Plan | None = None
    duration: float = 0.0
    free: int = 0
    warnings: tuple[str, ...] = ()
    problem: str = ""


class TankStep(QtCore.QObject):
    """It works only while ``watched``. ``proposal`` and ``standing`` are None until they are up to date."""

    changed = Signal()
    failed = Signal(object)

    def __init__(self, state: AppState) -> None:
        super().__init__()
        self.state = state
        self.proposal: Proposal | None = None
        self.standing: Any = None
        self.run: Path | None = None  # the one that was taken or chosen
        self.taking = self.watched = False
        self.worker = Worker("tank step", self.failed.emit)
        self._own_run: Path | None = None  # that is being taken, or can be resumed
        self._displaced: Path | None = None  # the run that was open before it
        self._on_opening: tuple[Path, Callable[[], object]] | None = None
        self._version = 0
        self._soon = QtCore.QTimer(self, interval=_REVIEW_AFTER_MS, singleShot=True, timeout=self._review)
        state.add_part(self)
        state.sweep.changed.connect(self.outdate)
        state.control.run_event.connect(self._watch_run)
        state.control.changed.connect(self._watch_bench)
        state.model.opened.connect(self._opened)

    @property
    def busy(self) -> bool:
        return self.worker.busy or self._soon.isActive()

    @property
    def why_not_take(self) -> str:
        """Empty if the proposal can be taken."""
        if self.state.control.task:
            return "The bench is busy."
        if self.proposal is None or self.proposal.plan is None:
            return "There is no sweep to take."
        return "The disk is too small." if self.proposal.plan.disk_bytes > self.proposal.free else ""

    def planner(self, experiment: Experiment) -> Callable[[], Plan]:
        """What makes the step's sweep, on any thread."""
        raise NotImplementedError

    def judge(self, experiment: Experiment) -> Callable[[], Any]:
        """What makes ``standing``, on any thread."""
        raise NotImplementedError

    def choose(self, run: Path) -> None:
        """A run has been taken for this step, or the user has picked one."""
        raise NotImplementedError

    def set_watched(self, on: bool) -> None:
        self.watched = on
        if on:
            self.outdate()  # the files may have changed too

    def outdate(self, *, standing: bool = True) -> None:
        self._version += 1
        self.proposal = None
        if standing:
            self.standing = None
        if self.watched:
            self._soon.start()
        self.changed.emit()

    def take(self) -> None:
        if self.why_not_take or self.proposal is None or (plan := self.proposal.plan) is None:
            return
        follower = self.state.model.follower
        if follower is None or follower.path != self._own_run:
            self._displaced = follower.path if follower else None
        self.taking, self._own_run = True, None
        self.state.control.start(lambda: plan, self.state.sweep.runs_folder, None)

    def with_maps(self, action: Callable[[], object]) -> None:
        """Do ``action`` to the maps: those of the run that the step's own displaced, if it did."""
        model, back = self.state.model, self._displaced
        if back and model.follower and model.follower.path == self._own_run and not self.state.control.task:
            self._on_opening, self._displaced = (back, action), None
            model.open_run(back)
        else:
            action()

    def close(self) -> None:
        self._soon.stop()
        self.worker.close()

    def _review(self) -> None:
        sweep, bench, version = self.state.sweep, self.state.control.bench, self._version
        if bench is None:
            self._reviewed(
                version, "proposal", Proposal(problem="No bench is open. Press Open, on the left.")
            )
        if bench is None or not sweep.checked:  # its check will call again
            return
        experiment = Experiment(sweep.document.values(), sweep.document.path, bench, sweep.plan)
        planner, runs = self.planner(experiment), sweep.runs_folder

        def propose() -> Proposal:
            try:
                plan = planner()
                warnings = tuple(map(_in_words, plan.warnings))
                return Proposal(plan, plan.duration, free_bytes(runs.expanduser()), warnings)
            except ConfigError as error:
                return Proposal(problem="\n".join(map(_in_words, error.problems[:3])))
            except Exception as error:
                return Proposal(problem=explain(error))

        for name, work in (("standing", self.judge(experiment)), ("proposal", propose)):
            self.worker.submit(work, partial(self._reviewed, version, name), key=name)

    def _reviewed(self, version: int, name: str, outcome: Any) -> None:
        if version == self._version:
            setattr(self, name, outcome)
            self.changed.emit()

    def _watch_run(self, event: events.Event) -> None:
        if isinstance(event, events.Started):
            path = event.path.resolve()
            if self.taking or path == self._own_run:
                self.taking, self._own_run = True, path
        elif isinstance(event, events.Finished) and self.taking and self._own_run:
            self.taking = False
            if event.status == "complete":
                self.choose(self._own_run)

    def _watch_bench(self) -> None:
        self.taking = self.taking and self.state.control.task == "sweep"
        self.changed.emit()

    def _opened(self) -> None:
        waiting, self._on_opening, follower = self._on_opening, None, self.state.model.follower
        if waiting and follower and follower.path == waiting[0]:
            waiting[1]()


def _in_words(problem: Problem) -> str:
    """The path is the step's own. Any other setting comes from the form."""
    remark = remark_on(problem, SWEEP)
    if problem.key.startswith("path") or not remark.key:
        text = remark.text if problem.key.startswith("path") else str(remark)
        return f"{text[:1].upper()}{text[1:].rstrip('.')}."
    return f"In the Sweep view, {remark}."
