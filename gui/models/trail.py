"""Where the recent pings were located, and the tracks that link them."""

import time
from collections import deque
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.results import Estimate
from tanklab.analysis.tracking.tracker import Tracker
from tanklab.gui.workers.tasks import MapResult

_PINGS = 150  # kept at least; smoothing takes longer with each


@dataclass(frozen=True, eq=False)
class Trail:
    """raw: (P, 3) metres, the reliable estimates. tracks: the (P, 3) smoothed positions of each."""

    raw: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 3)))
    tracks: tuple[NDArray[np.float64], ...] = ()


class PingTracker:
    """For one thread, which is not the GUI's."""

    def __init__(self) -> None:
        self._pings: deque[tuple[float, tuple[Estimate, ...]]] = deque()
        self._tracker: Tracker | None = None

    def add(self, mapped: MapResult) -> Trail:
        if mapped.estimates and mapped.scene and mapped.scene.band and mapped.scene.search is not None:
            self._pings.append((time.perf_counter(), mapped.estimates))
            if self._tracker is None or len(self._pings) > 1.5 * _PINGS:
                while len(self._pings) > _PINGS:
                    self._pings.popleft()
                self._tracker = Tracker(mapped.scene)
                for when, estimates in list(self._pings)[:-1]:
                    self._tracker.add(when, *estimates)
            self._tracker.add(self._pings[-1][0], *mapped.estimates)
        raw = [found.position for _, estimates in self._pings for found in estimates if found.reliable]
        tracks = self._tracker.tracks() if self._tracker else []
        return Trail(np.reshape(raw, (-1, 3)), tuple(track.positions for track in tracks))
