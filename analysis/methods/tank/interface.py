"""All that the matched-field search asks of its replicas, be they modelled or measured."""

from abc import ABC, abstractmethod
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.scene import Scene
from tanklab.analysis.validation import Complexes, Floats

Rows = NDArray[np.intp]
Kept = NDArray[np.signedinteger]
"""Replicas, with the type's largest value for 1: a row of (L, M, 2, WIDTH) for each group of points."""


class ReplicaModel(Protocol):
    """What L receivers would hear from any point, at M frequencies. ``spectra`` are (L, M)."""

    @property
    def frequencies(self) -> Floats: ...

    @property
    def seconds_per_point(self) -> float:
        """A rough cost of ``scores`` on one core, for sizing the work."""

    def waveforms(self, spectra: Complexes, points: Floats) -> Complexes:
        """(P, L, M): the spectra times each point's conjugate replicas, up to a common scale."""

    def scores(self, spectra: Complexes, points: Floats) -> Floats:
        """(P,): the sum of the waveforms' ``agreement``, over the spectra's energy; from 0 to 1."""


@runtime_checkable
class CachingModel(Protocol):
    """What a model adds if it can keep a grid's replicas, which it does if it is ``compiled``."""

    @property
    def compiled(self) -> bool: ...

    @property
    def bytes_per_point(self) -> int: ...

    @property
    def cache_key(self) -> Any:
        """All that the replicas depend on, for ``cached_array``."""

    def empty_cache(self, points: int) -> Kept: ...

    def keep(self, points: Floats, cache: Kept) -> None:
        """Fill the first rows of ``cache`` with the points' replicas, which do not depend on the data."""


class ReplicaSource(ABC):
    """Makes the models for one scene. note: what to tell the user if its answer is the one given."""

    cheap_early_echoes = False
    """Whether a model of only the early echoes costs far less, to make and to score."""

    def __init__(self, scene: Scene, note: str = "") -> None:
        self.scene, self.note = scene, note

    @abstractmethod
    def model(self, rows: Rows, frequencies: Floats, max_excess_delay: float) -> ReplicaModel:
        """For these rows of the scene's receivers, with echoes up to so many seconds after the direct ray."""

    @property
    def calibrated(self) -> bool:
        """Whether the replicas were measured against the carriage, as a scan's are."""
        return True

    def map_share(self) -> float:
        """The share of the excess delay that a map uses. Its peaks are then refined with all of it."""
        return 1.0

    def extent(self) -> Floats:
        """(3, 2) metres: where there are replicas."""
        return self.scene.water()

    def max_level_change(self) -> float:
        """Metres, either way, that ``lowered`` can follow."""
        return 0.0

    def lowered(self, drop: float) -> "ReplicaSource":
        """Once the surface has sunk by ``drop`` metres. Points stay in the scene's frame."""
        raise NotImplementedError

    def mismatched(self, distance: float) -> list["ReplicaSource"]:
        """Sources that are wrong by a few times ``distance`` metres. A true peak must beat their scores."""
        return []

    def perturbed(self) -> list["ReplicaSource"]:
        """Sources that each lack a doubtful part. How far the peak then moves counts as error."""
        return []

    def alternatives(self) -> list["ReplicaSource"]:
        """Sources to try if this one fits badly."""
        return []
