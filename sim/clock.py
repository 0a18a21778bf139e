"""The bench's time, which may run faster than the wall clock."""

import threading
import time
from collections import Counter

_SHORTEST_SLEEP = 2e-4  # real seconds; a shorter sleep would overshoot by more than its length


class Clock:
    """``scale`` is real seconds for each simulated one. Every argument and result is in simulated seconds."""

    def __init__(self, scale: float) -> None:
        if not scale > 0:
            raise ValueError(f"time_scale must be above 0 (1 is real time); got {scale!r}.")
        self.scale = scale
        self.stopped = threading.Event()
        self._start = time.perf_counter()
        self._spent: Counter[str] = Counter()
        self._lock = threading.Lock()

    def now(self) -> float:
        return (time.perf_counter() - self._start) / self.scale

    def sleep(self, seconds: float) -> None:
        if seconds * self.scale >= _SHORTEST_SLEEP:
            self.stopped.wait(seconds * self.scale)

    def account(self, activity: str, seconds: float) -> None:
        """Add to the instruments' own time, which no host could save."""
        with self._lock:
            self._spent[activity] += seconds  # type: ignore[assignment]

    def spent(self) -> dict[str, float]:
        with self._lock:
            return dict(self._spent)
