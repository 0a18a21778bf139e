"""The miss of each of a run's shots, as far as it is known."""

import numpy as np
from numpy.typing import NDArray

from tanklab.gui.workers.tasks import MapResult


class ShotStatistics:
    def __init__(self, shots: int) -> None:
        self.miss = np.full(shots, np.nan)  # metres
        self.unreliable = np.zeros(shots, bool)
        self._captures = np.zeros(shots, np.int64)  # that each entry rests on

    def record(self, shot: int, captures: int, mapped: MapResult | None) -> None:
        self._captures[shot] = captures
        self.miss[shot] = np.nan if mapped is None or mapped.miss is None else mapped.miss
        self.unreliable[shot] = bool(mapped and mapped.estimates and mapped.estimates[0].reliable is False)

    def next_shot(self, captures: NDArray[np.int64]) -> int | None:
        """The first shot whose entry rests on fewer than its stored ``captures``."""
        behind = self._captures < captures
        return int(behind.argmax()) if behind.any() else None

    def forget_misses(self) -> None:
        self.miss[:], self.unreliable[:], self._captures[:] = np.nan, False, 0
