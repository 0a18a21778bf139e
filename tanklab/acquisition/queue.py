"""Taking several sweeps one after another, over one connection."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from tanklab.acquisition.api import bench_for_resume, plan_resume, plan_sweep, warn_of
from tanklab.acquisition.bench.session import BenchSession
from tanklab.acquisition.control import on_interrupt
from tanklab.acquisition.events import Notice, Subscriber, on_carriage_warning
from tanklab.acquisition.planning.costs import require_disk_space
from tanklab.acquisition.planning.plan import Plan
from tanklab.acquisition.planning.queue import QueuePlan, have_one_arrangement, run_names
from tanklab.acquisition.prompts import Operator, Prompt, arrangement_prompt, require_operator
from tanklab.acquisition.runner import SAME_PLACE, Runner
from tanklab.config.bench import Bench, load_bench
from tanklab.config.model import ConfigError
from tanklab.config.sweep import Sweep
from tanklab.errors import InputError, TanklabError
from tanklab.instruments.errors import InstrumentError, MotionError
from tanklab.store import Run, is_run
from tanklab.store.queue import Queue, create_queue, holding_queue, is_queue, require_no_queue, revise_queue


def plan_queue(sweeps: Sequence[Sweep | str | Path], bench: Bench | str | Path) -> QueuePlan:
    """Check every sweep against the bench without touching it. One error tells the mistakes of all."""
    bench = bench if isinstance(bench, Bench) else load_bench(bench)
    given = dict(zip(run_names(sweeps), sweeps, strict=True))
    plans, mistakes = {}, []
    for name, sweep in given.items():
        try:
            plans[name] = plan_sweep(sweep, bench)
        except InputError as error:
            if isinstance(error, ConfigError):
                error.source = error.source or name
            mistakes.append(str(error))
    if mistakes:
        raise InputError("\n".join([*dict.fromkeys(mistakes), "Nothing was started."]))
    files = {name: Path(sweep) for name, sweep in given.items() if not isinstance(sweep, Sweep)}
    return QueuePlan(bench, plans, have_one_arrangement([plan.sweep for plan in plans.values()]), files)


def plan_queue_resume(queue: Queue, bench: Bench | str | Path | None = None) -> QueuePlan:
    """The sweeps that are not complete, as the queue stored them."""
    chosen, runs, plans = bench_for_resume(queue.bench, bench), queue.runs, {}
    for name, sweep in queue.sweeps.items():
        try:
            if name not in runs:
                plans[name] = plan_sweep(sweep, chosen)
            elif runs[name].status != "complete":
                plans[name] = plan_resume(runs[name], sweep=sweep, bench=chosen)
        except ConfigError as error:
            error.source = error.source or queue.path / name
            raise
    return QueuePlan(chosen, plans, have_one_arrangement(list(queue.sweeps.values())))


def run_queue(
    sweeps: Sequence[Sweep | str | Path],
    bench: Bench | str | Path,
    out: str | Path,
    *,
    operator: Operator | None = None,
    on_event: Subscriber | None = None,
) -> Queue:
    """Take the sweeps in turn, each into its own folder in ``out``. See the result's ``status``.

    After a sweep has failed the next is tried, unless the fault bears on safety.
    """
    plan = plan_queue(sweeps, bench)
    for name, each in plan.plans.items():
        warn_of(each, f"{name}: ")
    require_no_queue(Path(out))
    return QueueRunner(plan, Path(out), operator, on_event).run()


def resume_queue(
    path: str | Path,
    *,
    bench: Bench | str | Path | None = None,
    operator: Operator | None = None,
    on_event: Subscriber | None = None,
) -> Queue:
    """Take whatever a queue lacks. ``bench`` may give new addresses."""
    return QueueRunner(plan_queue_resume(Queue(path), bench), Path(path), operator, on_event).run()


class QueueRunner:
    """One attempt at a queue. ``path`` is a vacant folder, or the queue to continue.

    Pause, resume, abort and stop may come from any thread; the last two end the whole queue. Without a
    ``session`` it connects for as long as it runs. ``revise`` is asked before each sweep, and after the last,
    for the sweeps that then lie ahead.
    """

    def __init__(
        self,
        plan: QueuePlan,
        path: Path,
        operator: Operator | None,
        on_event: Subscriber | None,
        *,
        session: BenchSession | None = None,
        revise: Callable[[Queue], QueuePlan] | None = None,
    ) -> None:
        self._session, self._revise = session, revise
        self._plan, self._path, self._operator, self._on_event = plan, path, operator, on_event
        self._runner: Runner | None = None
        self._ended = self._paused = self._position_known = False
        self._carriage_warnings: list[str] = []  # given while no runner was listening

    def pause(self) -> None:
        """Wait after this capture, even if the next is another sweep's."""
        self._paused = True
        if runner := self._runner:
            runner.pause()

    def resume(self) -> None:
        self._paused = False
        if runner := self._runner:
            runner.resume()

    def abort(self) -> None:
        self._ended = True
        if runner := self._runner:
            runner.abort()

    def stop(self) -> None:
        self._ended = True
        if runner := self._runner:
            runner.stop()

    def run(self) -> Queue:
        plan, path = self._plan, self._path
        if not plan.plans:
            return Queue(path)
        require_operator(plan.bench, self._operator)
        runs = Queue(path).runs if is_queue(path) else {}
        stored = sum(
            len(runs[name].stored()) * plan.plans[name].capture_bytes for name in runs.keys() & plan.plans
        )
        require_disk_space(path, plan.disk_bytes - stored)
        with on_interrupt(self.abort), ExitStack() as stack:  # a runner that has begun handles Ctrl-C itself
            stack.callback(self._pass_on_warnings)
            stack.enter_context(on_carriage_warning(self._overhear))
            if is_queue(path):
                stack.enter_context(holding_queue(path))
            session = self._session or stack.enter_context(BenchSession(plan.bench))
            session.arrangement = None  # whatever an earlier task noted, nobody has confirmed it for this one
            if not is_queue(path):
                create_queue(path, *_listed(plan))
                stack.enter_context(holding_queue(path))
            queue, tried = Queue(path), set[str]()
            while not (self._ended or queue.stopped_by) and (name := self._next(queue, tried)) is not None:
                tried.add(name)
                self._take(name, session, queue)
        return queue

    def _next(self, queue: Queue, tried: set[str]) -> str | None:
        if self._revise is None:
            return next((name for name in self._plan.plans if name not in tried), None)
        self._plan = self._revise(queue)
        revise_queue(queue, *_listed(self._plan))
        return next(iter(self._plan.plans), None)

    def _take(self, name: str, session: BenchSession, queue: Queue) -> None:
        folder = self._path / name
        runner = Runner(
            self._plan.plans[name],
            Run(folder) if is_run(folder) else folder,
            session=session,
            operator=partial(self._answer, queue),
            sweep_file=self._plan.files.get(name),
            prompt_for=partial(self._prompt, name, session),
        )
        if self._on_event is not None:
            runner.subscribe(self._on_event)
        self._runner = runner
        if self._paused:
            runner.pause()
        while self._carriage_warnings:
            runner.log.notify(self._carriage_warnings.pop(0), logged=True)
        try:
            if not self._ended:
                run = runner.run()
                self._ended |= run is None or run.status != "complete"
        except (TanklabError, InstrumentError, OSError) as error:
            queue.errors[name] = str(error)
            if isinstance(error, MotionError):
                queue.stopped_by = str(error)
        finally:
            self._runner = None
        self._position_known |= runner.reached_park
        self._ended |= runner.was_ended  # also if Ctrl-C came during its last capture
        if not (self._ended or queue.stopped_by):
            queue.stopped_by = _hazard(session, must_be_parked=self._position_known)

    def _answer(self, queue: Queue, prompt: Prompt) -> bool:
        if prompt.kind == "position" and self._position_known:
            queue.stopped_by = "The carriage lost its position between two sweeps. Check the printer."
            return False
        return self._operator is None or self._operator(prompt)

    def _prompt(self, name: str, session: BenchSession, plan: Plan, index: int) -> Prompt | None:
        """A path was checked against its own sweep's transducers only, so no others may be left standing."""
        if session.arrangement == plan.arrangement(index):
            return None
        prompt = arrangement_prompt(plan, index, whole=not self._plan.one_arrangement)
        return prompt and replace(prompt, text=f"Sweep {name}. {prompt.text}")

    def _overhear(self, warning: str) -> None:
        if self._runner is None:
            self._carriage_warnings.append(warning)

    def _pass_on_warnings(self) -> None:
        for warning in self._carriage_warnings:
            if self._on_event is not None:
                self._on_event(Notice(warning, logged=True))


def _listed(plan: QueuePlan) -> tuple[dict[str, Sweep], dict[str, int], Bench]:
    sweeps = {name: each.sweep for name, each in plan.plans.items()}
    return sweeps, {name: len(each.steps) for name, each in plan.plans.items()}, plan.bench


def _hazard(session: BenchSession, must_be_parked: bool) -> str | None:
    """Why no sweep may follow. The next needs the output off, and the tool known to be parked."""
    try:
        session.output_off()
        if must_be_parked and math.dist(session.stage.confirm_position(), session.bench.park) > SAME_PLACE:
            return "The carriage did not return to its park position. `tanklab jog` takes it there."
    except (TanklabError, InstrumentError) as error:
        return str(error)
    return None
