"""A child process for the analysis. Compiling and searching there never hold this process's interpreter
lock, so neither the window nor a sweep waits for them, and a search that runs out of memory ends only itself.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import IO, Any

from tanklab.analysis.progress import Progress
from tanklab.errors import TanklabError

_SILENCE_DEADLINE = 900.0
_PROGRESS_PERIOD = 0.2


class Cancelled(Exception):
    """The call's result is no longer wanted."""


class AnalysisProcess:
    """The process starts with the first call, and again after it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._turn = threading.Lock()
        self._closed = False

    def start_with(self, *modules: str) -> None:
        """Start now, and import these while this process is busy with its own imports."""
        with self._turn:
            self._start(*modules)

    def call(
        self,
        function: Callable[..., Any],
        *arguments: Any,
        progress: Progress | None = None,
        wanted: Callable[[], bool] = lambda: True,
    ) -> Any:
        """``function(*arguments, progress)`` in the child. It is cancelled at its next report of progress
        once ``wanted`` returns False.
        """
        with self._turn:
            if self._closed or not wanted():
                raise Cancelled
            if self._process is None or self._process.poll() is not None:
                self._start()
            self._send((function, arguments))
            deadline = time.monotonic() + _SILENCE_DEADLINE
            while time.monotonic() < deadline:
                if self._closed:
                    self._kill()
                if not wanted():
                    self._send(None)
                try:
                    reply = self._replies.get(timeout=0.1)
                except queue.Empty:
                    continue
                match reply:
                    case ("progress", report):
                        deadline = time.monotonic() + _SILENCE_DEADLINE
                        if progress is not None:
                            progress(*report)
                    case ("done", result):
                        return result
                    case ("failed", error):
                        raise error
                    case _:
                        break
            self._kill()
            if self._closed:
                raise Cancelled
            raise TanklabError(
                "The analysis ended without an answer, most likely for lack of memory. "
                "Choose a larger step or a smaller search region."
            )

    def close(self) -> None:
        self._closed = True
        if process := self._process:
            process.kill()

    def _start(self, *modules: str) -> None:
        self._kill()
        self._replies = queue.SimpleQueue()
        self._process = process = subprocess.Popen(
            [sys.executable, "-c", "from tanklab.gui.workers.process import serve; serve()", *modules],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
        )
        threading.Thread(target=_collect, args=(process, self._replies), name="analysis", daemon=True).start()

    def _send(self, message: object) -> None:
        assert self._process is not None and self._process.stdin is not None
        with suppress(OSError, ValueError):  # it has died, as its replies will tell
            # Streamed: copying a long record first would hold the interpreter lock.
            pickle.dump(message, self._process.stdin, pickle.HIGHEST_PROTOCOL)
            self._process.stdin.flush()

    def _kill(self) -> None:
        if process := self._process:
            process.kill()
            process.wait(10)


def _write(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def _collect(process: "subprocess.Popen[bytes]", replies: "queue.SimpleQueue[Any]") -> None:
    with suppress(Exception), process:  # leaving the block closes the pipes and reaps the child
        assert process.stdout is not None
        while True:
            replies.put(pickle.load(process.stdout))
    replies.put(None)


def serve() -> None:
    """The child's life. It ends when its input does, so it never outlives the window."""
    import psutil

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(psutil.Error):  # acquisition comes first
        psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 10))
    # On copies, which a library's print or a grandchild cannot disturb.
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(nothing, 1)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    cancelled = threading.Event()
    reported = 0.0

    def listen_then_exit() -> None:
        try:
            while True:
                if (request := pickle.load(inbox)) is None:
                    cancelled.set()
                else:
                    cancelled.clear()
                    requests.put(request)
        except EOFError:
            pass
        except Exception:
            traceback.print_exc()
        os._exit(0)

    def progress(label: str, done: int, total: int) -> None:
        nonlocal reported
        if cancelled.is_set():
            raise Cancelled
        if time.monotonic() - reported > _PROGRESS_PERIOD:
            reported = time.monotonic()
            _write(outbox, ("progress", (label, done, total)))

    threading.Thread(target=listen_then_exit, daemon=True).start()
    for module in sys.argv[1:]:
        with suppress(Exception):  # the call that needs it will tell
            import_module(module)
    while True:
        function, arguments = requests.get()
        reported = time.monotonic()
        try:
            _write(outbox, ("done", function(*arguments, progress)))
        except Exception as error:
            error.remote_traceback = traceback.format_exc()  # type: ignore[attr-defined]
            _write(outbox, ("failed", error))
