"""Drawing a run's heatmaps on other cores, while this process locates its shots."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module

from tanklab.locating.pictures import heatmap_png
from tanklab.locating.shot import LocatedShot
from tanklab.parallel.local import LocalPool, core_count

_FEWEST_PICTURES, _PICTURES_A_WORKER = 10, 6  # a worker takes as long to start as five take to draw
_MOST_SHOTS = 50  # a longer run moves to workers that both locate and draw
_WAITING_A_WORKER = 4  # pictures, each with its map in memory

Store = Callable[[int, bytes], None]


def drawing_workers(pictures: int, shots: int) -> int:
    """How many would repay their start."""
    if pictures < _FEWEST_PICTURES or shots > _MOST_SHOTS:
        return 0
    return min(core_count() - 1, pictures // _PICTURES_A_WORKER)


def start_drawing(pictures: int, shots: int, simulated: bool, store: Store) -> "DrawingPool | None":
    """None if the caller had better draw, or must: a sandbox or a daemon process allows no workers."""
    if workers := drawing_workers(pictures, shots):
        with suppress(OSError, NotImplementedError, AssertionError):
            return DrawingPool(workers, simulated, store)
    return None


class DrawingPool:
    """Gives each PNG, with its shot's number, to ``store``. The workers start at once."""

    def __init__(self, workers: int, simulated: bool, store: Store) -> None:
        self._pool, self._store = LocalPool(partial(_draw, simulated), workers), store
        self._waiting: deque[int | None] = deque([None] * workers)
        for _ in range(workers):
            self._pool.submit(None)

    def add(self, found: LocatedShot) -> None:
        self._pool.submit(found)
        self._waiting.append(found.result.shot)
        self._collect(leaving=_WAITING_A_WORKER * self._pool.size)

    def finish(self) -> None:
        self._collect(leaving=0)

    def close(self) -> None:
        self._pool.close()

    def _collect(self, leaving: int) -> None:
        while len(self._waiting) > leaving:
            shot, picture = self._waiting.popleft(), self._pool.oldest_outcome()
            if shot is not None:
                self._store(shot, picture)


def _draw(simulated: bool, found: LocatedShot | None) -> bytes | None:
    """Without a shot, only gets ready."""
    if found is None:
        import_module("tanklab.figures.heatmap")
        return None
    return heatmap_png(found, simulated=simulated)
