"""One run, taken to its end through faults, kills and resumes. Each attempt is a child process."""

import errno
import itertools
import logging
import multiprocessing
import os
import random
import signal
import sys
import threading
import time
import traceback
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from benchmarks.fault_campaign_audit import Ledger, audit_captures
from benchmarks.fault_campaign_scenarios import plant_fault, random_plan
from tanklab import Bench, Run, Sweep, TanklabError, resume_run, run_sweep
from tanklab.acquisition.events import Stored
from tanklab.acquisition.simulation import serve_simulation
from tanklab.instruments.errors import InstrumentError
from tanklab.sim import SimulatedBench
from tanklab.store import layout

_FAULTY_ATTEMPTS = 5
_CLEAN_ATTEMPTS = 2
_HANG = 90.0  # real seconds; an attempt takes about one
_BLOWS = ["kill", "kill", "kill", "disk full", "reset button", None, None]
_BLOWS += ["ctrl-c", "ctrl-c twice"] * (sys.platform != "win32")

if "forkserver" in multiprocessing.get_all_start_methods():  # saves each child the imports
    _PROCESSES: Any = multiprocessing.get_context("forkserver")
    _PROCESSES.set_forkserver_preload([__name__, "pyvisa_py.tcpip", "tanklab.instruments.ender5"])
else:
    _PROCESSES = multiprocessing.get_context("spawn")


@dataclass
class Outcome:
    seed: str
    faults: Counter[str] = field(default_factory=Counter)
    problems: list[str] = field(default_factory=list)
    history: list[str] = field(default_factory=list)
    attempts: int = 0
    captures: int = 0


def run_episode(seed: str, folder: Path) -> Outcome:
    """The seed fixes the plan and the faults; where a kill lands also depends on the machine's timing."""
    choose, outcome, path = random.Random(seed), Outcome(seed), folder / "run"
    folder.mkdir(parents=True, exist_ok=True)
    plan = random_plan(choose)
    ledger = Ledger(path)
    with serve_simulation(plan.bench) as (emulators, server):
        bench = plan.bench.replace(simulation=plan.bench.simulation.replace(server=server))
        while outcome.attempts < _FAULTY_ATTEMPTS + _CLEAN_ATTEMPTS and _status(path) != "complete":
            attempt = _Attempt(choose, emulators, outcome)
            attempt.run(plan.sweep, bench, path, faulty=outcome.attempts < _FAULTY_ATTEMPTS)
            outcome.attempts += 1
            problems = [*attempt.problems(_status(path)), *ledger.check(attempt.announced)]
            outcome.problems += [f"{problem} (attempt {outcome.attempts})" for problem in problems]
            attempt.tidy_up()
        if _status(path) != "complete":
            outcome.problems.append("unfinished: attempts without faults did not complete the run")
        if _status(path):
            outcome.captures = len(Run(path).stored())
            outcome.problems += audit_captures(Run(path), emulators.shots)
    return outcome


def _status(path: Path) -> str | None:
    return Run(path).status if (path / layout.MANIFEST).exists() else None


class _Attempt:
    def __init__(self, choose: random.Random, emulators: SimulatedBench, outcome: Outcome) -> None:
        self._choose, self._emulators, self._outcome = choose, emulators, outcome
        self._shots_before, self._collisions_before = len(emulators.shots), len(emulators.collisions)
        self._output_was_on = emulators.output_on
        self._struck: Counter[str] = Counter()
        self._messages: dict[str, str] = {}
        self.announced: list[int] = []

    def run(self, sweep: Sweep, bench: Bench, path: Path, *, faulty: bool) -> None:
        choose, emulators = self._choose, self._emulators
        roles = list(bench.instruments())
        planted = [plant_fault(choose, emulators.faults, roles) for _ in range(choose.randint(2, 6) * faulty)]
        blow = choose.choice(_BLOWS) if faulty else None
        syncs_left = choose.randrange(20) if blow == "disk full" else None
        # Most blows land among the shots; the others while connecting and setting up.
        moment = (choose.randint(1, 8), choose.uniform(0, 0.03))
        moment = choose.choice([moment, moment, moment, (0, choose.uniform(0, 0.5))])
        reader, writer = _PROCESSES.Pipe(duplex=False)
        child = _PROCESSES.Process(
            target=_take_run, args=(sweep, bench, path, syncs_left, writer), daemon=True
        )
        child.start()
        writer.close()
        try:
            deadline = time.monotonic() + _HANG
            reader.poll(_HANG)  # the child has begun
            if blow and blow != "disk full" and self._await_moment(child, *moment, deadline):
                self._strike(blow, child)
            child.join(max(0.0, deadline - time.monotonic()))
            if child.is_alive():
                self._messages["hang"] = ""
        finally:
            child.kill()
            child.join()
            self._read_messages(reader)
        emulators.faults.clear()
        emulators.wait_until_idle(30)
        for fault in planted:
            self._struck += Counter({f"{fault.instrument} {fault.kind}": fault.hits})
        self._outcome.faults += self._struck
        aims = [f"{fault.instrument} {fault.kind} on {fault.on!r}" for fault in planted if fault.hits]
        self._outcome.history.append(f"{aims}, {blow if blow in self._struck else None}: {self._messages}")

    def _await_moment(self, child: BaseProcess, shots: int, delay: float, deadline: float) -> bool:
        while len(self._emulators.shots) < self._shots_before + shots:
            if not child.is_alive() or time.monotonic() > deadline:
                return False
            time.sleep(0.004)
        time.sleep(delay)
        return child.is_alive()

    def _strike(self, blow: str, child: BaseProcess) -> None:
        self._struck[blow] += 1
        if blow == "kill":
            child.kill()
        elif blow == "reset button":
            self._emulators.reset_printer()
        else:
            for _ in range(1 + (blow == "ctrl-c twice")):
                if child.pid and child.is_alive():
                    with suppress(ProcessLookupError):
                        os.kill(child.pid, signal.SIGINT)
                time.sleep(0.005)

    def _read_messages(self, reader: Connection) -> None:
        with reader, suppress(EOFError, OSError):
            while reader.poll(0):
                kind, value = reader.recv()
                if kind == "stored":
                    self.announced.append(value)
                elif kind == "disk full":
                    self._struck[kind] = 1
                elif kind != "begun":
                    self._messages[kind] = value

    def problems(self, status: str | None) -> Iterator[str]:
        emulators, struck = self._emulators, self._struck
        fired = len(emulators.shots) > self._shots_before
        if "hang" in self._messages:
            yield f"hang: still running after {_HANG:g} s"
        if "crash" in self._messages:
            yield f"crash: {self._messages['crash']}"
        if status == "running" or ("kill" in struck and fired and status == "failed" and len(struck) == 1):
            yield f"status: the run reads as {status}"
        warned = "generator outage" in struck and "may still be on" in self._messages.get("error", "")
        never_connected = self._output_was_on and not fired and bool(struck)
        if emulators.output_on and not ("kill" in struck or warned or never_connected):
            yield "output on: the program ended without turning the generator off"
        # Without a live link to a live board, nobody can power Z again.
        helpless = struck.keys() & {"kill", "stage drop", "stage halt"}
        for collision in emulators.collisions[self._collisions_before :]:
            if collision.what != "Z released":
                yield f"collision: {collision.what} at {collision.position}"
            elif not helpless and not ("reset button" in struck and status == "complete"):
                yield "Z released: the program ended with the Z motor unpowered"

    def tidy_up(self) -> None:
        """What the operator does before resuming: wait out the network, and reset a halted printer."""
        if (
            "generator outage" in self._struck
            or "scope outage" in self._struck
            or "amplifier hang" in self._struck
        ):
            time.sleep(100 * self._emulators.time_scale)
        if "stage halt" in self._struck:
            self._emulators.reset_printer()
            self._emulators.wait_until_idle()


def _take_run(sweep: Sweep, bench: Bench, path: Path, syncs_left: int | None, report: Connection) -> None:
    """The child: what `tanklab run --yes` or `tanklab resume --yes` does."""
    sending = threading.Lock()

    def send(kind: str, value: object = "") -> None:
        with sending:
            report.send((kind, value))

    def announce(event: object) -> None:
        if isinstance(event, Stored):
            send("stored", event.index)

    def sync_until_full(descriptor: int) -> None:
        if next(syncs) >= (syncs_left or 0):
            send("disk full")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    logging.disable(logging.ERROR)
    if syncs_left is not None:
        syncs, os.fsync = itertools.count(), sync_until_full  # type: ignore[assignment]
    try:
        try:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            send("begun")
            if (path / layout.MANIFEST).exists():
                resume_run(path, bench=bench, on_event=announce)
            else:
                run_sweep(sweep, bench, path, on_event=announce)
        finally:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
    except KeyboardInterrupt:
        send("error", "Ctrl-C")
    except (TanklabError, InstrumentError, OSError) as error:
        send("error", "\n".join([str(error), *getattr(error, "__notes__", [])]))
    except Exception:
        send("crash", traceback.format_exc())
