"""The semi-blind objective, eq. (23) of Weiss et al., on its fast path."""

from contextlib import suppress

import numpy as np

from tanklab.analysis._kernels.jit import KernelError
from tanklab.analysis._kernels.sbl import INEXACT, Limits, Scratch, sbl_kernel
from tanklab.analysis._kernels.sbl_bins import BinsScratch, sbl_bins_kernel
from tanklab.analysis._kernels.simd import WIDTH
from tanklab.analysis._kernels.small_jobs import left_to_numpy
from tanklab.analysis._kernels.tables import FINE_OVERSAMPLING, correlation_tables
from tanklab.analysis._kernels.threads import score_in_threads, thread_count
from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.methods.reference import COINCIDENT, sbl_scores
from tanklab.analysis.propagation.three_ray import longest_lag, mirrored_receivers
from tanklab.analysis.scene import Scene
from tanklab.analysis.validation import Complexes, Floats, checked_array, unit_scaled

# The pivot of two rays is the square of their RMS phase difference across the band.
_CLOSE_PIVOT = 2e-3
_MAX_MAGNIFICATION = 1600
_NUMPY_SECONDS_PER_VALUE = 2e-7  # for each point
_MAX_BYTES_FOR_BINS = 80 * 2**20  # for all threads together


class SblObjective:
    """The paper's largest eigenvalue at (P, 3) points.

    ``floor`` is the share of a ray's energy that must be its own for it to count in full. The default
    gives the paper's objective; about 0.1 also fades rays that the band can barely tell apart.
    """

    def __init__(
        self, spectra: Complexes, frequencies: Floats, scene: Scene, *, floor: float = COINCIDENT
    ) -> None:
        floor = float(checked_array("floor", floor, ()))
        if not COINCIDENT <= floor <= 1:
            raise AnalysisError(f"floor must be a number from {COINCIDENT:g} to 1; got {floor!r}.")
        self._frequencies, self._scene, self._floor = frequencies, scene, floor
        self._spectra, self._scale = unit_scaled(spectra)
        receivers = len(spectra)
        rows = np.vstack([np.ones(len(frequencies)), self._spectra])
        pairs = np.vstack([[0, 0], np.transpose(np.tril_indices(receivers)) + 1])
        self._tables = correlation_tables(rows, pairs, frequencies, longest_lag(scene), centred=True)
        self._images = mirrored_receivers(scene)
        if self._tables is None:
            return
        # A coarser table needs close rays further apart; here its error and that of moving them are equal.
        oversampling = self._tables.oversampling
        coarseness = min(max(FINE_OVERSAMPLING / oversampling, 1.0), 2.0)
        close_pivot = _CLOSE_PIVOT * coarseness
        pivots = [floor * 1e-4, floor * 10, close_pivot] if floor < _CLOSE_PIVOT else [0.0, 0.0, 0.0]
        coincident, fading, close = np.sqrt(pivots) * scene.sound_speed / (2 * np.pi * np.std(frequencies))
        self._limits = Limits(
            periods_per_metre=1 / (self._tables.period * scene.sound_speed),
            coincident_gap=coincident,
            fading_gap=fading,
            close_gap=close,
            min_pivot=max(floor, 1e-6),
            max_magnification=_MAX_MAGNIFICATION / coarseness * min(1.0, oversampling / 16) ** 4,
        )

    def __call__(self, points: Floats) -> Floats:
        scores = self._compiled(points)
        if scores is None:
            scores = sbl_scores(self._spectra, self._frequencies, self._scene, points, self._floor)
        with np.errstate(over="ignore"):
            scores *= self._scale
            scores *= self._scale
        return scores

    def _compiled(self, points: Floats) -> Floats | None:
        """None if the kernel cannot be compiled, or if that would not pay."""
        size, receivers = self._spectra.size, len(self._spectra)
        if self._tables is None:
            kernel, work, seconds = sbl_bins_kernel, self._by_bins, 2e-9 * size * receivers
        else:
            kernel, work, seconds = sbl_kernel, self._by_tables, 2e-8 * receivers**2
        if not left_to_numpy(kernel, len(points) * size * _NUMPY_SECONDS_PER_VALUE):
            with suppress(KernelError):
                return score_in_threads(work, points, seconds)
        return None

    def _by_tables(self, coordinates: Floats, scores: Floats) -> None:
        tables, scratch = self._tables, Scratch.for_receivers(len(self._spectra))
        assert tables is not None
        sbl_kernel(coordinates, scores, self._images, tables.coefficients, tables.bits, self._limits, scratch)
        inexact = np.flatnonzero(scores == INEXACT)
        if len(inexact):
            padded = np.resize(inexact, -(-len(inexact) // WIDTH) * WIDTH)
            exact = np.empty(len(padded))
            self._by_bins(coordinates.take(padded, axis=1), exact)
            scores[padded] = exact

    def _by_bins(self, coordinates: Floats, scores: Floats) -> None:
        spectra, frequencies = self._spectra, self._frequencies
        if BinsScratch.bytes_for(*spectra.shape) * thread_count() > _MAX_BYTES_FOR_BINS:
            scores[:] = sbl_scores(spectra, frequencies, self._scene, coordinates.T, self._floor)
            return
        cycles_per_metre = (frequencies - frequencies.mean()) / self._scene.sound_speed
        data = np.ascontiguousarray(spectra), cycles_per_metre, self._floor
        scratches = Scratch.for_receivers(len(spectra)), BinsScratch.for_spectra(*spectra.shape)
        sbl_bins_kernel(coordinates, scores, self._images, *data, *scratches)
