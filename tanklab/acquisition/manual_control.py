"""A bench kept connected between sweeps, for an operator who also checks, jogs and pings."""

import re
import threading
import time
import unicodedata
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from tanklab.acquisition.bench.checks import CheckResult, Report, check_bench, check_session
from tanklab.acquisition.bench.positioning import Positioner
from tanklab.acquisition.bench.session import NO_STAGE, BenchSession
from tanklab.acquisition.capture import Measurer, StandingStill
from tanklab.acquisition.control import Control, Ended
from tanklab.acquisition.events import Subscriber
from tanklab.acquisition.planning.checks import fixed_transducers
from tanklab.acquisition.planning.plan import Plan
from tanklab.acquisition.prompts import Operator, Prompt
from tanklab.acquisition.queue import QueueRunner
from tanklab.acquisition.runner import Runner
from tanklab.acquisition.waiting_list import WaitingList
from tanklab.config.bench import Bench
from tanklab.config.sweep import Sweep
from tanklab.errors import InputError
from tanklab.instruments.errors import InstrumentError
from tanklab.instruments.protocols import Position, Trace
from tanklab.store import Run, Shot
from tanklab.store.follower import ViewedShot
from tanklab.store.queue import Queue

__all__ = ["BenchState", "InstrumentError", "ManualControl", "Ping", "Trace", "new_run_folder"]

_PING_PERIOD = 0.1  # seconds, at least: the tank's echoes die, and the transducer rests
_HALT_AGAIN_AFTER = 0.5
_HALT_ATTEMPTS = 20
_MAX_WAITING_MOVES = 8  # more than a hand clicks on purpose; a key that is held must not run the tool away


@dataclass(frozen=True)
class BenchState:
    bench: Bench | None = None  # with whatever has been taught; None while disconnected
    identities: dict[str, str] = field(default_factory=dict)
    position: Position | None = None
    corners: int | None = None  # marked so far, while teaching
    taught: bool = False  # the bench has changed since it was connected


@dataclass(frozen=True, eq=False)
class Ping:
    viewed: ViewedShot
    raw: list[Trace]
    bench: Bench  # as it was set for this ping


class ManualControl:
    """One task at a time, on any one thread. Call ``begin`` as each is asked for, so that a ``stop``
    in the meantime cancels it. ``pause``, ``resume``, ``abort`` and ``cancel`` return at once.
    """

    def __init__(self, notify: Callable[[str], None] = lambda message: None) -> None:
        self.session: BenchSession | None = None
        self._notify = notify
        self._control = Control()
        self._positioner: Positioner | None = None
        self._runner: Runner | QueueRunner | None = None
        self._identities: dict[str, str] = {}
        self._fixed: dict[str, Position] = {}
        self._moves: deque[Callable[[Positioner], object]] = deque()
        self._not_moving = threading.Event()
        self._not_moving.set()

    def begin(self) -> None:
        self._control = Control()

    def state(self) -> BenchState:
        """Sends nothing."""
        positioner = self._positioner
        if self.session is None or positioner is None:
            return BenchState(self.session.bench, self._identities) if self.session else BenchState()
        corners = len(positioner.corners) if positioner.teaching else None
        return BenchState(
            positioner.bench,
            self._identities,
            positioner.position,
            corners,
            positioner.bench != self.session.bench,
        )

    def connect(self, bench: Bench) -> BenchSession:
        """Keeps the present connection, and so the position, if it is to the same bench."""
        if self.session is None or self.session.bench != bench:
            self.disconnect()
            session = BenchSession(bench)
            try:
                self._identities = {role: each.identify() for role, each in session.instruments.items()}
            except BaseException:
                session.close()
                raise
            self._positioner = Positioner(session, self._fixed) if bench.has_stage else None
            self.session = session
        return self.session

    def disconnect(self) -> None:
        session, self.session, self._positioner = self.session, None, None
        if session is not None:
            session.close()

    def check(self, bench: Bench, report: Report) -> None:
        """Without a connection each instrument is tried alone, which shows all that are at fault."""

        def report_unless_stopped(result: CheckResult) -> None:
            report(result)
            self._control.checkpoint()

        with self._ending_quietly():
            if self.session is None:
                check_bench(bench, report=report_unless_stopped)
            else:
                check_session(self.session, report=report_unless_stopped)

    def position(self, action: Callable[[Positioner], object], sweep: Sweep | None) -> None:
        """Act on the carriage, keeping clear of the transducers that ``sweep`` has in the tank."""
        if self._positioner is None:
            raise InputError(NO_STAGE if self.session else "The bench is not connected. Connect it first.")
        if sweep is not None:
            self._fixed.clear()
            self._fixed.update(fixed_transducers(sweep))
        self._not_moving.clear()
        try:
            with self._ending_quietly():
                self._control.checkpoint()
                action(self._positioner)
        finally:
            self._not_moving.set()

    def ping(self, plan: Plan, heard: Callable[[Ping], None], *, continuous: bool) -> None:
        """Fire the plan's waveform where the tool stands, once or until ``abort``. Nothing is stored."""
        session, sweep, control = self._connect_for(plan.bench), plan.sweep, self._control
        if session.simulation and not plan.bench.has_stage:
            session.simulation.place_tool(plan.points[0].tolist())
        elif session.simulation and session.stage.position is None:
            self._notify("The simulated tool has been put at the sweep's first point.")
            session.establish(plan.points[0].tolist())
        here = _under_water(session)
        first = plan.steps[0]
        session.arrange(plan.arrangement(0))
        settings = plan.combinations[0]
        single = settings.sweep.replace(averages=1, capture=settings.sweep.capture.replace(keep_raw=True))
        measurer = Measurer(session, single, plan.waveform, self._notify, control.sleep)
        measurer.apply(replace(settings, sweep=single))
        try:
            with self._ending_quietly():
                _, delay = measurer.set_up()
                while True:
                    due = time.monotonic() + _PING_PERIOD
                    averager = measurer.measure(StandingStill(control.checkpoint))
                    viewed = ViewedShot(
                        records=averager.records(),
                        sample_rate=averager.sample_rate,
                        t0=averager.t0,
                        scene=plan.scene.replace(receivers=[here]) if sweep.source and here else plan.scene,
                        receivers=first.receivers,
                        clipped=averager.clipped,
                        shot=Shot(0, "", sweep.source or here, (0,)),
                        transmitted=plan.waveform._replace(start=delay) if plan.bench.has_generator else None,
                    )
                    heard(Ping(viewed, averager.raw[0], settings.bench))
                    if not continuous:
                        break
                    if self._moves:
                        measurer.off()
                        try:
                            self.next_move(sweep)
                        except InputError as refusal:
                            self._notify(f"{refusal} {self.drop_moves()}".strip())
                    control.sleep(due - time.monotonic())
                    here = _under_water(session)
        finally:
            measurer.off()

    @property
    def waiting_moves(self) -> int:
        return len(self._moves)

    def add_move(self, action: Callable[[Positioner], object]) -> None:
        """From any thread. It waits its turn for ``next_move``, which ``ping`` calls between shots."""
        if len(self._moves) < _MAX_WAITING_MOVES:
            self._moves.append(action)
        else:
            self._notify(f"That move was left out, since {_MAX_WAITING_MOVES} are waiting already.")

    def next_move(self, sweep: Sweep | None) -> None:
        self.position(self._moves.popleft(), sweep)

    def drop_moves(self) -> str:
        """Forget the moves that wait, which were meant for another state. Returns what to tell of them."""
        count = len(self._moves)
        self._moves.clear()
        if count == 0:
            return ""
        return f"{count} waiting moves were not made." if count > 1 else "1 waiting move was not made."

    def run(
        self, plan: Plan, out: Path | Run, operator: Operator, on_event: Subscriber, file: Path | None = None
    ) -> None:
        """Take or continue a run."""
        ask = partial(_ask, operator, plan.bench)
        self._runner = runner = Runner(
            plan, out, session=self._connect_for(plan.bench), operator=ask, sweep_file=file
        )
        try:
            if not (self._control.aborted or self._control.stopped):
                runner.subscribe(on_event)
                runner.run()
        finally:
            self._runner = None

    def run_queue(
        self, waiting: WaitingList, bench: Bench, runs: Path, operator: Operator, on_event: Subscriber
    ) -> Queue | None:
        """Take what is waiting, and whatever joins it meanwhile. None if it was ended before it began."""
        queue = None
        try:
            plan, folder = waiting.begin(bench, new_run_folder(runs, "queue"))
            self._runner = runner = QueueRunner(
                plan,
                folder,
                partial(_ask, operator, bench),
                on_event,
                session=self._connect_for(bench),
                revise=partial(waiting.take_next, bench),
            )
            if not (self._control.aborted or self._control.stopped):
                queue = runner.run()
        finally:
            self._runner = None
            waiting.end(queue)
        return queue

    def pause(self) -> None:
        if runner := self._runner:
            runner.pause()

    def resume(self) -> None:
        if runner := self._runner:
            runner.resume()

    def abort(self) -> None:
        """End the task at its next safe point."""
        self._control.aborted = True
        if runner := self._runner:
            runner.abort()

    def cancel(self) -> None:
        """The half of ``stop`` that needs no instrument: nothing further is begun."""
        self._control.stopped = True

    def stop(self) -> None:
        """End the task now, from another thread than the task's. A move is cut short."""
        control = self._control
        control.stopped = True
        if runner := self._runner:
            runner.stop()
        # A step may have been about to begin as the halt was sent.
        for _ in range(_HALT_ATTEMPTS):
            positioner = self._positioner
            if self._not_moving.is_set() or control is not self._control or not positioner:
                return
            positioner.stop()
            self._not_moving.wait(_HALT_AGAIN_AFTER)

    def output_off(self) -> None:
        if self.session is not None:
            self.session.output_off()

    def _connect_for(self, bench: Bench) -> BenchSession:
        if self.state().taught:
            raise InputError(
                "What was taught about the bench is not saved. Save it under Set position, "
                "or disconnect to discard it."
            )
        return self.connect(bench)

    @contextmanager
    def _ending_quietly(self) -> Iterator[None]:
        try:
            yield
        except Ended:
            pass
        except InstrumentError:
            if not self._control.stopped:  # else it is the stop's own doing
                raise


def _ask(operator: Operator, bench: Bench, prompt: Prompt) -> bool:
    """A simulated tool is put at the park position without asking."""
    return (bench.simulated and prompt.kind == "position") or operator(prompt)


def _under_water(session: BenchSession) -> Position | None:
    """The tool's position, if it is known. A transducer is not driven in air."""
    if not session.bench.has_stage:
        return None
    here = session.stage.position and session.stage.confirm_position()  # the touch screen may have moved it
    if here is not None and here[2] < session.bench.tool.radius:
        raise InputError("The tool is not under water, so nothing is fired. Lower it with Down, or with Go.")
    return here


def new_run_folder(parent: Path, name: str) -> Path:
    """An unused path in ``parent``, from the time and the sweep's name."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFC", name).lower())
    stem = "-".join([time.strftime("%Y%m%d-%H%M%S"), *words])[:60].rstrip("-")
    folder, number = parent / stem, 1
    while folder.exists():
        number += 1
        folder = parent / f"{stem}-{number}"
    return folder
