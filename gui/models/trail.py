"""Where the recent pings were located, and the tracks that link them."""

import time
from collections import deque
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.results import Estimate
from tanklab.analysis.scene import Scene
from tanklab.analysis.tracking.tracker import Tracker
from tanklab.gui.workers.tasks import MapResult

_PINGS = 50  # the fewest recent ones that are tracked; smoothing takes longer with each
_PLACES = 500  # of the trail
_MOVED = 4.0  # sigmas from the last places, beyond which an estimate is a new one
_SMOOTHING_SHARE = 0.1  # of the time, at most: the maps wait for it


@dataclass(frozen=True, eq=False)
class Trail:
    """raw: (P, 3) metres, the places located reliably. tracks: the (P, 3) smoothed positions of each."""

    raw: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 3)))
    tracks: tuple[NDArray[np.float64], ...] = ()


class PingTracker:
    """For one thread, which is not the GUI's."""

    def __init__(self) -> None:
        self._pings: list[tuple[float, tuple[Estimate, ...]]] = []
        self._places: deque[NDArray[np.float64]] = deque(maxlen=_PLACES)
        self._tracker: Tracker | None = None
        self._tracks: tuple[NDArray[np.float64], ...] = ()
        self._smooth_at = 0.0

    def add(self, mapped: MapResult) -> Trail:
        last = [*self._places][-len(mapped.estimates) :]
        for found in mapped.estimates:
            blur = 0.0 if found.sigma is None else _MOVED * np.linalg.norm(found.sigma)
            if found.reliable and all(np.linalg.norm(found.position - place) > blur for place in last):
                self._places.append(found.position)
        if mapped.estimates and mapped.scene and mapped.scene.band and mapped.scene.search is not None:
            self._track(mapped.scene, mapped.estimates)
        return Trail(np.reshape(self._places, (-1, 3)), self._tracks)

    def _track(self, scene: Scene, estimates: tuple[Estimate, ...]) -> None:
        if self._tracker is None or len(self._pings) >= 2 * _PINGS:
            self._tracker, self._pings = Tracker(scene), self._pings[-_PINGS:]
            for when, earlier in self._pings:
                self._tracker.add(when, *earlier)
        self._pings.append((now := time.perf_counter(), estimates))
        self._tracker.add(now, *estimates)
        if now >= self._smooth_at:
            self._tracks = tuple(track.positions for track in self._tracker.tracks())
            self._smooth_at = now + (time.perf_counter() - now) / _SMOOTHING_SHARE
