"""One task runner for reanalysis and studies: in this process, on the local cores or on a Dask cluster."""

import itertools
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from concurrent import futures
from contextlib import closing
from typing import Any, Protocol, TypeVar

from tanklab.analysis.progress import Progress
from tanklab.errors import InputError, TanklabError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

TASK_DEADLINE = 6 * 3600.0
_IMPORT_SECONDS = 1.0  # what a new process pays before its first task
_REPAID = 1.5  # times their start that workers must save, since the kernels already use several cores
_TASKS_A_WORKER = 4  # in flight: enough to keep it busy, few enough to keep memory flat
_RESTARTS = 3
_THREAD_LIMITS = (
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class Pool(Protocol):
    """A queue of tasks whose outcomes come back in the order of submission."""

    @property
    def size(self) -> int: ...

    def submit(self, task: Any) -> None: ...

    def oldest_outcome(self) -> Any: ...

    def close(self) -> None: ...


def run_tasks(
    function: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    *,
    total: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    label: str = "Working",
) -> Generator[Outcome, None, None]:
    """Yield ``function(task)`` for each task, in order. Closing the generator ends the workers.

    ``function`` is a module's function, or a partial of one, and may be run twice for a task whose worker
    was lost. Tasks are drawn as they are needed; a generator of them needs ``total``. By default the
    work starts in this process, and moves to every core once that would save time.
    """
    check_placement(workers, scheduler)
    if total is None:
        tasks = tasks if isinstance(tasks, Sized) else list(tasks)
        total = len(tasks)  # type: ignore[arg-type]
    if total == 0:
        return
    if progress is not None:
        progress(label, 0, total)  # the first task may have to compile and prepare
    with closing(_outcomes(function, iter(tasks), total, workers, scheduler)) as outcomes:
        for done, outcome in enumerate(outcomes, 1):
            if progress is not None:
                progress(label, done, total)
            yield outcome


def check_placement(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("A cluster has its own workers. Give --workers or --scheduler, not both.")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers must be a whole number from 1 up; got {workers!r}.")


def _outcomes(
    function: Callable[[Task], Outcome],
    tasks: Iterator[Task],
    total: int,
    workers: int | None,
    scheduler: str | None,
) -> Generator[Outcome, None, None]:
    pool: Pool
    if scheduler is not None:
        from tanklab.parallel.dask import ClusterPool

        pool = ClusterPool(function, scheduler, TASK_DEADLINE)
    else:
        if workers is None:
            workers, total = yield from _while_small(function, tasks, total)
        if min(workers, total) <= 1:
            yield from map(function, tasks)
            return
        pool = LocalPool(function, min(workers, total))
    with closing(pool):
        waiting = 0
        while True:
            for task in itertools.islice(tasks, max(_TASKS_A_WORKER * pool.size - waiting, 0)):
                pool.submit(task)
                waiting += 1
            if not waiting:
                return
            yield pool.oldest_outcome()
            waiting -= 1


def _while_small(
    function: Callable[[Task], Outcome], tasks: Iterator[Task], total: int
) -> Generator[Outcome, None, tuple[int, int]]:
    """Work here until processes would repay their start; return how many to start, and the tasks left."""
    first = later = 0.0
    for index, task in enumerate(tasks):
        start = time.perf_counter()
        outcome = function(task)
        if index == 0:  # it pays for one-time preparation, as each new process will
            first = time.perf_counter() - start
        else:
            later += time.perf_counter() - start
        yield outcome
        left = total - index - 1
        # One slow task among quick ones says little, so the pace is taken over a second at least.
        rest, cost = later / max(index, 1) * left, _REPAID * (_IMPORT_SECONDS + first)
        if later > 1.0 and rest > cost:
            workers = min(_affordable_workers(), left)
            if rest - rest / workers > cost:
                return workers, left
    return 1, 0


def core_count() -> int:
    """The cores that this process may use, within a container's or a batch job's limits."""
    import loky

    return int(loky.cpu_count())


def _affordable_workers() -> int:
    """Each worker will grow about as large as this process, which has done the same work."""
    import psutil

    fitting = psutil.virtual_memory().available // (1.5 * psutil.Process().memory_info().rss)
    return max(1, min(core_count(), int(fitting)))


class LocalPool:
    """Processes that, unlike the standard library's, never run the caller's script again."""

    def __init__(self, function: Callable[[Any], Any], size: int) -> None:
        self.size = min(size, 60) if os.name == "nt" else size  # Windows waits on 63 handles at most
        self._function = function
        self._queue: deque[tuple[Any, futures.Future[Any]]] = deque()
        self._executor = self._start()

    def submit(self, task: Any) -> None:
        self._queue.append((task, self._future(task)))

    def oldest_outcome(self) -> Any:
        for _ in range(_RESTARTS):
            future = self._queue[0][1]
            deadline = time.monotonic() + TASK_DEADLINE
            while not futures.wait([future], timeout=0.2).done:  # in slices, so that Windows sees Ctrl-C
                if time.monotonic() > deadline:
                    raise TanklabError("A worker process has stopped answering. Try again with --workers 1.")
            if not isinstance(future.exception(), futures.BrokenExecutor):
                return self._queue.popleft()[1].result()
            self._restart()
        raise TanklabError(
            "The worker processes keep being killed, most likely for lack of memory. Use fewer --workers."
        ) from future.exception()

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)

    def _start(self) -> Any:
        import loky

        threads = str(max(1, core_count() // self.size))
        return loky.ProcessPoolExecutor(
            self.size,
            initializer=_serve_parent,
            initargs=(os.getpid(), self._function),
            env=dict.fromkeys(_THREAD_LIMITS, threads),
        )

    def _future(self, task: Any) -> futures.Future[Any]:
        try:
            return self._executor.submit(_work, task)
        except futures.BrokenExecutor as error:
            lost: futures.Future[Any] = futures.Future()
            lost.set_exception(error)
            return lost

    def _restart(self) -> None:
        self.close()
        self._executor = self._start()
        self._queue = deque(
            (task, future if future.done() and future.exception() is None else self._future(task))
            for task, future in self._queue
        )


_function: Callable[[Any], Any]  # in a worker. It is sent once, as it may hold a whole scan


def _work(task: Any) -> Any:
    return _function(task)


def _serve_parent(pid: int, function: Callable[[Any], Any]) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    import psutil

    global _function
    _function = function
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        try:
            parent = psutil.Process(pid)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
