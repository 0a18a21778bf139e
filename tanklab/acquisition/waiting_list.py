"""The sweeps of a queue that may still change: added, moved and removed while it runs, and kept on disk."""

import itertools
import re
import threading
import tomllib
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tanklab.acquisition.api import bench_for_resume, plan_resume
from tanklab.acquisition.planning.plan import Plan, make_plan
from tanklab.acquisition.planning.queue import QueuePlan, have_one_arrangement
from tanklab.config.bench import Bench
from tanklab.config.model import parse_model
from tanklab.config.sweep import Sweep
from tanklab.config.toml_files import toml_text
from tanklab.errors import InputError, TanklabError
from tanklab.store import Run, is_run
from tanklab.store.listing import summarise_run
from tanklab.store.queue import Queue, is_folder_name
from tanklab.store.waiting import WaitingFile

_LONGEST_NAME = 50  # characters, which leaves room in Windows' 260 for a capture's path


@dataclass(frozen=True, eq=False)
class Check:
    """How a sweep stands, and its plan on ``bench``. One that is complete or has a mistake has no plan."""

    bench: Bench
    status: str  # "waiting", or its run's
    stored: int = 0
    planned: int = 0
    sweep: Sweep | None = None
    plan: Plan | None = None
    mistake: Exception | None = None

    @property
    def share_left(self) -> float:
        return 1 - self.stored / max(self.planned, 1)


@dataclass(eq=False)
class Item:
    """A sweep file's ``text``, as it was when it was added. The files that it names lie beside ``source``."""

    name: str  # of its run's folder
    text: str
    source: Path
    is_saved: bool  # whether ``source`` held this text
    run: Path | None = None  # once its turn has come
    error: str = ""  # why its last attempt failed
    is_complete: bool = False  # for good, even if its run is then moved away
    check: Check | None = None

    def sweep(self) -> Sweep:
        return parse_model(Sweep, tomllib.loads(self.text), self.source)

    def movable_text(self) -> str:
        """For a file in any folder: the text itself, unless it names other files by their relative paths."""
        with suppress(InputError):
            if (sweep := self.sweep()) != parse_model(Sweep, tomllib.loads(self.text), self.source / "moved"):
                return toml_text(sweep.to_dict())
        return self.text


class WaitingList:
    """For any thread. ``move`` and ``remove`` touch no file, so call ``save`` after them.

    The list is kept in ``home``, in a file that no other open list uses; None keeps nothing.
    """

    def __init__(self, home: Path | None) -> None:
        self.items: tuple[Item, ...] = ()
        self.folder: Path | None = None  # the queue's, until all of it has been taken
        self.current: Item | None = None
        self.running = False
        self._home = home
        self._tried: tuple[Item, ...] = ()  # since ``begin``
        self._editing, self._saving = threading.Lock(), threading.Lock()
        self._file: WaitingFile | None = None

    def ahead(self) -> list[Item]:
        """What is still to be taken, in order, whether or not it can be."""
        return [item for item in self.items if not (item.is_complete or item in self._tried)]

    def place(self) -> tuple[int, int]:
        """Which sweep is being taken, from 1, and of how many."""
        items, ahead = self.items, self.ahead()
        behind = sum(item not in ahead for item in items)
        return max(behind, 1), behind + sum(not (item.check and item.check.mistake) for item in ahead)

    def operator_needs(self, bench: Bench) -> dict[str, list[str]]:
        """For each sweep ahead that has been checked, what it will stop and wait for."""
        current, ahead = self.current, self.ahead()
        needs = self._plan(bench, [current, *ahead] if current else ahead, []).operator_needs()
        return {item.name: needs[item.name] for item in ahead if item.name in needs}

    def add(self, name: str, text: str, source: Path, *, is_saved: bool) -> Item:
        """``name`` is made into that of a folder, which no other sweep of the queue has."""
        words = re.findall(r"[\w.]+", unicodedata.normalize("NFC", name))
        stem = "-".join(words)[:_LONGEST_NAME].strip("-.") or "sweep"
        taken = {item.name.casefold() for item in self.items}
        if folder := self.folder:
            with suppress(InputError, TanklabError, OSError):
                taken |= {path.name.casefold() for path in folder.iterdir()}
                taken |= {listed.casefold() for listed in Queue(folder).sweeps}
        names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        free = next(each for each in names if is_folder_name(each) and each.casefold() not in taken)
        item = Item(free, text, source.absolute(), is_saved)
        with self._editing:
            self.items += (item,)
        self.save()
        return item

    def move(self, item: Item, places: int) -> None:
        with self._editing:
            if item in self.items:
                items = [each for each in self.items if each is not item]
                items.insert(max(self.items.index(item) + places, 0), item)
                self.items = tuple(items)

    def remove(self, items: Iterable[Item]) -> None:
        """Their runs stay on the disk. The sweep that is being taken stays in the list."""
        unwanted = set(items)
        with self._editing:
            self.items = tuple(each for each in self.items if each is self.current or each not in unwanted)

    def check(self, bench: Bench, *, afresh: bool = False) -> None:
        """Bring each item's check up to date. ``afresh`` also reads again the files that the sweeps name."""
        for item in self.items:
            if item is not self.current:
                folder = self.folder
                if folder and not item.is_complete and is_run(folder / item.name):
                    item.run = folder / item.name  # `tanklab resume` may have taken it
                item.check = check = _check(item, bench, None if afresh else item.check)
                item.is_complete |= check.status == "complete"
        with self._editing:
            if not (self.running or self.ahead()):
                self.folder = None

    def begin(self, bench: Bench, new_folder: Path) -> tuple[QueuePlan, Path]:
        """Check every sweep, and choose the folder: that of a queue that was cut short, or the new one."""
        self.running = True
        self.check(bench, afresh=True)
        ahead = self.ahead()
        if mistakes := [f"{i.name}: {i.check.mistake}" for i in ahead if i.check and i.check.mistake]:
            raise InputError("\n".join([*mistakes, "Nothing was started."]))
        if not ahead:
            raise InputError("No sweep is waiting. Add one to the queue.")
        if begun := next((item.run for item in ahead if item.run and is_run(item.run)), None):
            self.folder = Queue(begun.parent).path
        elif not (self.folder and self.folder.parent == new_folder.parent and _suits(self.folder, bench)):
            self.folder = new_folder
        return self._plan(bench, ahead, []), self.folder

    def take_next(self, bench: Bench, queue: Queue) -> QueuePlan:
        """The sweeps that lie ahead and can be taken. The first becomes ``current``."""
        self._note_outcome(queue)
        begun = [sweep for name, sweep in queue.sweeps.items() if is_run(queue.path / name)]
        plan = None
        while plan is None:
            self.check(bench)
            with self._editing:
                ahead = self.ahead()
                if not all(item.check and item.check.bench is bench for item in ahead):
                    continue  # one has just been added
                plan = self._plan(bench, ahead, begun)
                if first := next((item for item in ahead if item.name in plan.plans), None):
                    first.run, first.error = queue.path / first.name, ""
                    self.current, self._tried = first, (*self._tried, first)
        self.save()
        return plan

    def end(self, queue: Queue | None) -> None:
        """After ``begin``, however it went."""
        self._note_outcome(queue)
        self._tried, self.running = (), False
        self.save()

    def load(self) -> None:
        """Call once, before anything is added."""
        if self._home is not None:
            self._file = WaitingFile(self._home)
            self.folder, self.items = self._file.read(_parse) or (None, ())

    def save(self) -> None:
        with self._saving:
            if self._file is not None:
                items = [{key: v for key, v in vars(item).items() if key != "check"} for item in self.items]
                self._file.write({"folder": self.folder, "items": items})

    def close(self) -> None:
        self.save()
        with self._saving:
            if self._file is not None:
                self._file.close()

    def _note_outcome(self, queue: Queue | None) -> None:
        if self.current is not None and queue is not None:
            self.current.error = queue.errors.get(self.current.name, "")
        self.current = None

    def _plan(self, bench: Bench, ahead: list[Item], begun: list[Sweep]) -> QueuePlan:
        """Whatever an earlier sweep needed may still stand in the tank, so those count too."""
        plans = {item.name: item.check.plan for item in ahead if item.check and item.check.plan}
        earlier = [i.check.sweep for i in self.items if i.is_complete and i.check and i.check.sweep]
        sweeps = [*begun, *earlier, *(plan.sweep for plan in plans.values())]
        files = {item.name: item.source for item in ahead if item.is_saved}
        return QueuePlan(bench, plans, have_one_arrangement(sweeps), files)


def _check(item: Item, bench: Bench, last: Check | None) -> Check:
    run = summarise_run(item.run) if item.run and is_run(item.run) else None
    status, stored, planned = (run.status, run.stored, run.planned) if run else ("waiting", 0, 0)
    if item.is_complete and status != "complete":
        return Check(bench, "complete")
    if last and last.bench is bench and (last.status, last.stored) == (status, stored):
        return last
    try:
        if run is None:
            plan = make_plan(item.sweep(), bench)
        elif status == "complete":
            return Check(bench, status, stored, planned, Run(run.path).sweep)
        else:
            begun = Run(run.path)
            plan = plan_resume(begun, sweep=begun.sweep, bench=bench)
    except Exception as error:  # of whatever kind, it must not end the queue for the other sweeps
        return Check(bench, status, stored, planned, mistake=error)
    return Check(bench, status, stored, len(plan.steps) + plan.further_steps, plan.sweep, plan)


def _suits(folder: Path, bench: Bench) -> bool:
    """Whether the queue there can go on with this bench."""
    try:
        bench_for_resume(Queue(folder).bench, bench)
    except (InputError, TanklabError, OSError):
        return False
    return True


def _path(text: str | None) -> Path | None:
    return None if text is None else Path(text)


def _parse(kept: Any) -> tuple[Path | None, tuple[Item, ...]]:
    return _path(kept["folder"]), tuple(map(_item, kept["items"]))


def _item(kept: dict[str, Any]) -> Item:
    name, text, error = kept["name"], kept["text"], kept["error"]
    if not (all(isinstance(each, str) for each in (name, text, error)) and is_folder_name(name)):
        raise TypeError("a key has the wrong type")
    source, run = Path(kept["source"]), _path(kept["run"])
    return Item(name, text, source, bool(kept["is_saved"]), run, error, bool(kept["is_complete"]))
