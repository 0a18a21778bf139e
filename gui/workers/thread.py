"""Running blocking work off the GUI thread."""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from tanklab.gui.qt import Qt, QtCore, Signal

Job = tuple[Callable[[], Any], Callable[[Any], object] | None, Callable[[Exception], object]]
_GRACE = 5.0  # seconds


class Worker(QtCore.QObject):
    """One thread that takes jobs in order. ``done`` and ``failed`` are called on the GUI thread."""

    _posted = Signal(object)

    def __init__(self, name: str, failed: Callable[[Exception], object]) -> None:
        super().__init__()
        self._failed = failed
        self._waiting: dict[object, Job] = {}
        self._wake = threading.Condition()
        self._unfinished = 0
        self._closed = False
        self._posted.connect(self._call, Qt.ConnectionType.QueuedConnection)
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    @property
    def busy(self) -> bool:
        return self._unfinished > 0

    def submit(
        self,
        work: Callable[[], Any],
        done: Callable[[Any], object] | None = None,
        failed: Callable[[Exception], object] | None = None,
        *,
        key: str | None = None,
    ) -> None:
        """A job with a ``key`` takes the place of a waiting one with the same key."""
        with self._wake:
            self._unfinished += key not in self._waiting
            self._waiting[key or object()] = (work, done, failed or self._failed)
            self._wake.notify()

    def post(self, action: Callable[..., object], *arguments: object) -> None:
        """From any thread: call ``action`` on the GUI thread."""
        with suppress(RuntimeError):  # the window has gone
            self._posted.emit(partial(action, *arguments))

    def close(self, grace: float = _GRACE) -> None:
        """Finish the jobs already submitted, without reporting on them.

        Returns at once, but the program does not end before they do, or ``grace`` seconds have passed.
        """
        threading.Thread(target=self._see_out, args=(grace,), daemon=False).start()
        with self._wake:
            self._closed = True
            self._wake.notify()

    def _see_out(self, grace: float) -> None:
        self._thread.join(grace)
        if self._thread.is_alive() and not threading.main_thread().is_alive():
            os._exit(0)  # Python's own ending would wait for ever if the thread holds h5py's lock

    def _work(self) -> None:
        while True:
            with self._wake:
                self._wake.wait_for(lambda: self._waiting or self._closed)
                if not self._waiting:
                    return
                job = self._waiting.pop(next(iter(self._waiting)))
            self._run(*job)
            del job

    def _run(self, work: Callable[[], Any], done: Any, failed: Any) -> None:
        try:
            self.post(self._finish, done, work())
        except Exception as error:
            self.post(self._finish, failed, error)

    def _finish(self, callback: Callable[[Any], object] | None, outcome: object) -> None:
        self._unfinished -= 1
        if callback is not None:
            callback(outcome)

    def _call(self, action: Callable[[], object]) -> None:
        if not self._closed:
            action()
