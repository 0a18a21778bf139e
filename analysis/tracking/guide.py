"""Predictions for ``Locator``, from what it has found so far."""

from dataclasses import replace

import numpy as np

from tanklab.analysis.results import Heatmap, Located
from tanklab.analysis.search.prediction import Prediction
from tanklab.analysis.tracking.tracker import Tracker

MAX_PREDICTIONS = 3
"""Tracks that are tried for one sound, before the whole region is. A design choice."""

_NO_MAP = Heatmap((np.zeros(0), np.zeros(0), np.zeros(0)), np.zeros((0, 0, 0)), "")


class Guide:
    """For sounds of one source each. ``tracker`` is a new one."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._found: list[Located] = []

    def predictions(self, time: float) -> list[Prediction]:
        return [
            Prediction(position, sigma, self._found[index])
            for index, position, sigma in self._tracker.predictions(time)[:MAX_PREDICTIONS]
        ]

    def add(self, time: float, found: Located) -> None:
        self._tracker.add(time, found.estimates[0])
        self._found.append(replace(found, heatmap=_NO_MAP))  # a volume's map is large
