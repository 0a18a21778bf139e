"""The window's hold on the bench: runs the operator's tasks on a thread, and signals what happens."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from tanklab.acquisition import events
from tanklab.acquisition.api import plan_resume
from tanklab.acquisition.bench.checks import search
from tanklab.acquisition.bench.positioning import Positioner
from tanklab.acquisition.manual_control import BenchState, ManualControl, Ping, new_run_folder
from tanklab.acquisition.planning.plan import Plan
from tanklab.acquisition.prompts import Prompt
from tanklab.acquisition.waiting_list import WaitingList
from tanklab.config.bench import Bench, load_bench
from tanklab.config.starter import TEMPLATES
from tanklab.config.sweep import Sweep
from tanklab.errors import InputError, TanklabError
from tanklab.gui.errors import refuse_record_of_run
from tanklab.gui.qt import QtCore, Signal
from tanklab.gui.workers.thread import Worker
from tanklab.store import Run

logger = logging.getLogger(__name__)

_DEMO_TIME_SCALE = 0.1  # slow enough to watch
_SAME_PRESS = 0.2  # seconds; one key can arrive by several ways


class BenchModel(QtCore.QObject):
    """``task`` is "" when idle. During a "sweep", ``phase`` is "starting" or the runner's state.

    A queue is one "sweep" task, throughout which ``queue`` is set. Its sweeps end in the phase "parking".
    """

    changed = Signal()
    bench_changed = Signal()
    failed = Signal(object)
    checked = Signal(object)  # each CheckResult; None as a check begins
    pinged = Signal(object)
    run_event = Signal(object)
    prompted = Signal(object)  # a Prompt; None when it is withdrawn

    def __init__(self) -> None:
        super().__init__()
        self.bench: Bench | None = None
        self.bench_path: Path | None = None  # None unless the user opened it
        self.sweep: Sweep | None = None  # whose transducers the jogs avoid
        self.state = BenchState()
        self.position: tuple[float, float, float] | None = None
        self.task = self.phase = ""
        self.progress: events.Started | events.Stored | None = None  # of the sweep in hand
        self.queue: WaitingList | None = None
        self.stopped_by = ""  # the key or the button, until the next task
        self.manual = ManualControl(lambda message: logger.warning("%s", message))
        self._worker = Worker("bench", self.failed.emit)
        self._answered = threading.Event()
        self._answer = self._ending = False
        self._stopped_at = 0.0
        self._newest_ping: list[Ping] = []

    @property
    def connected(self) -> bool:
        return self.state.bench is not None

    @property
    def can_move(self) -> bool:
        """Also in turn, between pings or after other steps, provided that the limits are known."""
        in_turn = self.task in ("pinging", "jogging") and self.phase != "ending" and self.position is not None
        return self.connected and (not self.task or in_turn)

    @property
    def busy(self) -> bool:
        return self._worker.busy

    def open_bench(self, path: Path | None) -> None:
        """Without a path, the simulated bench that tanklab comes with."""

        def load() -> None:
            bench = load_bench(path or TEMPLATES / "bench.toml")
            if path is None:
                bench = bench.replace(simulation=bench.simulation.replace(time_scale=_DEMO_TIME_SCALE))
            if bench != self.state.bench or self.state.taught:
                self.manual.disconnect()
            self._worker.post(self._adopt, bench, path)

        self._begin("opening", load)

    def connect_bench(self) -> None:
        if bench := self.bench:
            self._begin("connecting", lambda: self.manual.connect(bench))

    def disconnect_bench(self) -> None:
        self._begin("disconnecting", self.manual.disconnect)

    def check(self) -> None:
        if (bench := self.bench) and not self.task:
            self.checked.emit(None)
            self._begin(
                "checking", lambda: self.manual.check(bench, partial(self._worker.post, self.checked.emit))
            )

    def find(self) -> None:
        """Search for instruments. It broadcasts, so only its own button calls this."""
        library = self.bench.visa_library if self.bench else "@py"

        def report_all() -> None:
            for result in search(library):
                self._worker.post(self.checked.emit, result)

        if not self.task:
            self.checked.emit(None)
            self._begin("searching", report_all)

    def move(self, action: Callable[[Positioner], object]) -> None:
        if self.task and self.can_move:
            self.manual.add_move(action)
        else:
            self._begin("moving", partial(self.manual.position, action, self.sweep))

    def jog(self, offset: Sequence[float]) -> None:
        """One step, in metres. Further ones may be asked for while it is made."""
        if self.can_move:
            self.manual.add_move(lambda positioner: positioner.jog(offset))
            if not self.task:
                self._begin("jogging", partial(self.manual.next_move, self.sweep))

    def save_taught(self, path: Path) -> None:
        def save(positioner: Positioner) -> None:
            refuse_record_of_run(path)
            if self.bench_path is None:
                path.write_bytes((TEMPLATES / "bench.toml").read_bytes())
            positioner.save(path)
            self.manual.disconnect()  # the stage's driver takes its frame as it connects
            self._worker.post(self._adopt, load_bench(path), path)

        self._begin("saving", partial(self.manual.position, save, self.sweep))

    def ping(self, make_plan: Callable[[], Plan], *, continuous: bool) -> None:
        task = "pinging" if continuous else "firing"
        self._begin(task, lambda: self.manual.ping(make_plan(), self._heard, continuous=continuous))

    def start(self, make_plan: Callable[[], Plan], runs: Path, file: Path | None) -> None:
        def run() -> None:
            plan = make_plan()
            self.manual.run(
                plan, new_run_folder(runs.expanduser(), plan.sweep.name), self._ask, self._event, file
            )

        self._begin("sweep", run)

    def start_queue(self, waiting: WaitingList, runs: Path) -> None:
        def run(bench: Bench) -> None:
            queue = self.manual.run_queue(waiting, bench, runs.expanduser(), self._ask, self._event)
            if queue is None:
                return
            failures = [f"{name} failed: {error}" for name, error in queue.errors.items()]
            if queue.stopped_by:
                failures = [each for each in failures if not each.endswith(queue.stopped_by)]
                raise TanklabError(
                    "\n\n".join([f"A safety fault stopped the queue. {queue.stopped_by}", *failures])
                )
            if failures and not self._ending:  # the last sweep's "complete" must not be all that is seen
                raise TanklabError("\n\n".join(["Not every sweep of the queue is complete.", *failures]))

        if self.bench is not None:
            if not self.task:
                self.queue = waiting
            self._begin("sweep", partial(run, self.bench))

    def continue_run(self, path: Path) -> None:
        """On the bench that the user opened, which may have new addresses; else on the run's own."""
        chosen, chosen_path = (self.bench if self.bench_path else None), self.bench_path

        def run() -> None:
            stored = Run(path)
            plan = plan_resume(stored, sweep=stored.sweep, bench=chosen)
            self._worker.post(self._adopt, plan.bench, chosen_path)
            self.manual.run(plan, stored, self._ask, self._event)

        self._begin("sweep", run)

    def pause_or_resume(self) -> None:
        if self.phase == "running":
            self.manual.pause()
            self._set_phase("pausing")
        elif self.phase in ("pausing", "paused"):
            self.manual.resume()
            self._set_phase("running")

    def abort(self) -> None:
        self.manual.abort()
        self._end()

    def stop(self, cause: str) -> None:
        """Halt the carriage and turn the output off, whatever is going on. ``cause`` is a key or a button."""
        self.manual.cancel()
        self._end()
        if self.task:
            threading.Thread(target=self._halt, name="stop", daemon=True).start()
        else:
            self._begin("stopping", self.manual.output_off)
        if time.monotonic() - self._stopped_at > _SAME_PRESS:
            logger.warning("Stopped by %s.", cause)
        self.stopped_by, self._stopped_at = cause, time.monotonic()
        self.changed.emit()

    def answer(self, agreed: bool) -> None:
        if not self._answered.is_set():
            self._answer = agreed
            self._answered.set()

    def close(self) -> None:
        self._worker.close()

    def _begin(self, task: str, work: Callable[[], object]) -> None:
        if self.task:
            self.failed.emit(InputError("The bench is busy. Wait for it, or press Abort."))
            return
        self.task, self.phase, self._ending = task, "starting", False
        self.progress, self.stopped_by = None, ""
        self.manual.begin()
        self._worker.submit(work, lambda _: self._finish(None), self._finish)
        self.changed.emit()

    def _finish(self, error: Exception | None) -> None:
        go_on = self.task == "jogging" and self.manual.waiting_moves and not (error or self._ending)
        self.task = self.phase = ""
        self.queue = None
        self.state = self.manual.state()
        self.position = self.state.position
        if go_on:
            self._begin("jogging", partial(self.manual.next_move, self.sweep))
            return
        if dropped := self.manual.drop_moves():
            logger.warning("%s", dropped)
        self.changed.emit()
        if error is not None:
            self.failed.emit(error)

    def _adopt(self, bench: Bench, path: Path | None) -> None:
        self.bench, self.bench_path = bench, path
        self.bench_changed.emit()

    def _end(self) -> None:
        self._ending = True
        self.answer(False)
        self.prompted.emit(None)
        if self.task:
            self._set_phase("ending")

    def _set_phase(self, phase: str) -> None:
        self.phase = phase
        self.changed.emit()

    def _halt(self) -> None:
        try:
            self.manual.stop()
        except Exception as error:
            error.add_note("The carriage may still be moving. Switch the printer off if it is.")
            self._worker.post(self.failed.emit, error)

    def _ask(self, prompt: Prompt) -> bool:
        self._answered.clear()
        self._worker.post(lambda: self._ending or self.prompted.emit(prompt))
        while not self._ending and not self._answered.wait(0.1):
            pass
        return self._answer and not self._ending

    def _heard(self, ping: Ping) -> None:
        self._newest_ping[:] = [ping]  # a slow window skips pings; it does not queue them
        self._worker.post(self._announce_ping)

    def _announce_ping(self) -> None:
        if self._newest_ping:
            self.state = self.manual.state()
            self.position = self.state.position
            self.pinged.emit(self._newest_ping.pop())
            self.changed.emit()

    def _event(self, event: events.Event) -> None:
        self._worker.post(self._announce, event)

    def _announce(self, event: Any) -> None:
        match event:
            case events.Started():
                logger.info("Writing %s", event.path)
                self.progress = event
                self.state = self.manual.state()
                self.phase = "ending" if self._ending else "running"
            case events.StateChanged() if not self._ending and self.phase != "starting":
                # Abort must stay within reach, since another sweep may follow.
                self.phase = "parking" if self.queue and event.state == "ending" else event.state
            case events.Stored():
                self.progress = event
            case events.Moved():
                self.position = event.position
            case events.Notice(logged=False):
                logger.warning("%s", event.message)
            case events.Finished():
                logger.info("The sweep has ended: %s.", event.status)
                if self.queue and event.error:
                    logger.warning("%s", event.error)
                if self.queue and not self._ending:
                    self.progress, self.phase = None, "starting"
        self.run_event.emit(event)
        self.changed.emit()
