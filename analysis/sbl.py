"""The semi-blind objective on its fast path."""

import numpy as np

from .correlation_tables import correlation_tables
from .definitions import COINCIDENT, sbl_scores
from .eigenvalue_kernel import MOST_LANCZOS_STEPS
from .errors import AnalysisError
from .inputs import Complexes, Floats, unit_scaled
from .lanes import WIDTH, storage
from .rays import longest_lag, mirrored_receivers
from .sbl_kernel import INEXACT, sbl_kernel
from .scene import Scene
from .threads import score_in_threads

# The pivot of two rays is the square of their RMS phase difference across the band.
_CLOSE_PIVOT = 2e-3
_MOST_MAGNIFICATION = 2500


class SblObjective:
    """The paper's largest eigenvalue at (P, 3) points.

    ``floor`` is the share of a ray's energy that must be its own for it to count in full. The default
    gives the paper's objective; about 0.1 also fades rays that the band can barely tell apart.
    """

    def __init__(
        self, spectra: Complexes, frequencies: Floats, scene: Scene, *, floor: float = COINCIDENT
    ) -> None:
        if not isinstance(floor, float | int) or not COINCIDENT <= floor <= 1:
            raise AnalysisError(f"floor must be a number from {COINCIDENT:g} to 1; got {floor!r}.")
        self._frequencies, self._scene, self._floor = frequencies, scene, floor
        self._spectra, self._scale = unit_scaled(spectra)
        receivers = len(spectra)
        rows = np.vstack([np.ones(len(frequencies)), self._spectra])
        pairs = np.vstack([[0, 0], np.transpose(np.tril_indices(receivers)) + 1])
        self._tables = correlation_tables(rows, pairs, frequencies, longest_lag(scene), centred=True)
        if self._tables is None:
            return
        self._images = np.hstack([scene.receivers[:, :2], mirrored_receivers(scene)[:, :, 2]])
        pivots = [floor * 1e-4, floor, _CLOSE_PIVOT] if floor < _CLOSE_PIVOT else [0.0, 0.0, 0.0]
        self._limits = np.array(
            [
                self._tables.ticks_per_second / scene.sound_speed,
                *np.sqrt(pivots) * scene.sound_speed / (2 * np.pi * np.std(frequencies)),
                max(floor, 1e-6),
                _MOST_MAGNIFICATION * min(1.0, self._tables.oversampling / 16) ** 4,
            ]
        )

    def __call__(self, points: Floats) -> Floats:
        if self._tables is None:
            scores = self._by_definition(points)
        else:
            scores = score_in_threads(self._work, points, 2e-8 * len(self._spectra) ** 2)
        with np.errstate(over="ignore"):
            scores *= self._scale
            scores *= self._scale
        return scores

    def _by_definition(self, points: Floats) -> Floats:
        return sbl_scores(self._spectra, self._frequencies, self._scene, points, self._floor)

    def _work(self, coordinates: Floats, scores: Floats) -> None:
        assert self._tables is not None
        receivers, rays = len(self._spectra), 3 * len(self._spectra)
        sbl_kernel(
            coordinates,
            scores,
            self._images,
            self._tables.coefficients,
            self._tables.bits,
            self._limits,
            np.empty((rays, WIDTH), np.int32),
            storage(2 * receivers, parts=1),
            storage(4 * receivers),
            storage(rays * (rays + 1) // 2),
            storage(3 * rays),
            storage(2 * MOST_LANCZOS_STEPS, parts=1),
        )
        inexact = scores == INEXACT
        if inexact.any():
            scores[inexact] = self._by_definition(coordinates.T[inexact])
