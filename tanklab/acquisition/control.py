"""Requests to pause or end a run, and waits that notice them."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")
_SLICE = 0.02


class Ended(Exception):
    """Unwinds a run that the operator has ended."""


class Control:
    """Plain flags, not events: a signal handler must be able to set them without taking a lock."""

    def __init__(self) -> None:
        self.paused = False
        self.aborted = False  # end at the next safe point
        self.stopped = False  # end now

    def checkpoint(self) -> None:
        if self.aborted or self.stopped:
            raise Ended

    def sleep(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        self.checkpoint()
        while (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, _SLICE))
            self.checkpoint()


def result_of(future: "Future[T]", timeout: float) -> T:
    """Wait in slices, since Windows does not deliver Ctrl-C during one long wait."""
    deadline = time.monotonic() + timeout
    while not future.done() and time.monotonic() < deadline:
        wait([future], timeout=0.1)
    return future.result(0)


@contextmanager
def on_interrupt(handler: Callable[[], None]) -> Iterator[None]:
    """Call ``handler`` for Ctrl-C, a request to terminate or a closed terminal. Main thread only."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [
        getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
    ]
    # Under nohup the hang-up is ignored, and must stay so.
    numbers = [n for n in numbers if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]
    previous = {number: signal.signal(number, lambda *_: handler()) for number in numbers}
    try:
        yield
    finally:
        for number, before in previous.items():
            signal.signal(number, before if before is not None else signal.SIG_DFL)
