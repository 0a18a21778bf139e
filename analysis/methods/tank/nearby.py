"""A small part of a prepared search."""

import numpy as np

from tanklab.analysis.methods.tank.interface import ReplicaModel, ReplicaSource
from tanklab.analysis.methods.tank.quality import TankQuality
from tanklab.analysis.methods.tank.search import TankSearch
from tanklab.analysis.progress import Progress
from tanklab.analysis.search.grid import Grid
from tanklab.analysis.validation import Floats


class NearbySearch(TankSearch):
    """Shares the whole search's models, and its test of what chance can do anywhere. It keeps nothing."""

    starts = 3

    def __init__(self, whole: TankSearch, region: Floats) -> None:
        vars(self).update(vars(whole), _levels={}, _from_cache=None)
        self._whole = whole
        self.grid = Grid(region, np.where(whole.grid.step > 0, whole.grid.step, 1.0))

    def quality(self, source: ReplicaSource, model: ReplicaModel) -> TankQuality:
        return self._whole.quality(source, model)

    def _prepare(self, progress: Progress | None) -> None:
        """So few points are quicker to compute than to keep."""
