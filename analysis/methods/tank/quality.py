"""Judging a tank peak against what the same records score where there is no source.

Scores become evidence, -log(1 - score), which grows without limit as the fit becomes perfect.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import gammainccinv, ndtr

from tanklab.analysis.methods.tank.interface import ReplicaModel, ReplicaSource, Rows, cached_scores
from tanklab.analysis.methods.tank.replicas import agreement
from tanklab.analysis.methods.tank.sizing import wavelength
from tanklab.analysis.quality import thresholds
from tanklab.analysis.quality.flags import Flag, ModelFit, Verdict, resolution, spread_among
from tanklab.analysis.quality.jackknife import peak_jackknife
from tanklab.analysis.search.grid import Grid
from tanklab.analysis.search.peaks import Peaks, count_tied, search_grid
from tanklab.analysis.validation import Complexes, Floats

_PROBES, _MISMATCHED_PROBES = 2048, 1024
_MIN_PROBED_WIDTH = 16  # wavelengths
_BLOCKS = 12  # of bins, for the jackknife


@dataclass(frozen=True)
class NullDistribution:
    """The evidence at places without a source. threshold: a lead that no peak reaches by chance."""

    mean: float
    deviation: float
    threshold: float


class TankQuality:
    """``model`` is the source's for these rows and this excess delay."""

    def __init__(
        self, source: ReplicaSource, model: ReplicaModel, rows: Rows, max_excess_delay: float, grid: Grid
    ) -> None:
        self._source, self._model, self._grid = source, model, grid
        self._design = (rows, model.frequencies, max_excess_delay)
        self._wavelength = wavelength(source.scene, model.frequencies)
        self.resolution = resolution(source.scene, model.frequencies)

    def null_distribution(self, spectra: Complexes, peaks: Peaks) -> NullDistribution:
        """From probes away from the best peak, and from any mirror image that ties with it.

        To a compact array every place on the source's bearing scores well, in any tank. That is no chance,
        so where it could matter, each probe is taken against what the mismatched tanks score there.
        """
        (points, scores_of), best = self._probes, peaks.positions[: count_tied(peaks.scores)]
        distances = np.linalg.norm(points[:, None] - best, axis=-1).min(axis=1)
        away = distances >= min(self.resolution, np.median(distances))
        values = _evidence(scores_of(spectra))
        mean = float(values[away].mean())
        null = self._null(mean, values[away])
        height = _evidence(peaks.scores[0]) - mean
        if height >= thresholds.CLEAR_MARGIN * null.threshold or not self._mismatched:
            return null
        wrong = np.mean([_evidence(each(spectra)) for each in self._mismatched_probes], axis=0)
        leads = (values[: len(wrong)] - wrong)[away[: len(wrong)]]
        return min(null, self._null(mean, leads), key=lambda each: each.threshold)

    def verdict(
        self, spectra: Complexes, peaks: Peaks, index: int, sources: Sequence[int], null: NullDistribution
    ) -> Verdict:
        """Of peak ``index``. The peaks in ``sources`` are reported, so they do not count against it."""
        positions, position, evidence = peaks.positions, peaks.positions[index], _evidence(peaks.scores)
        wrong = [_evidence(model.scores(spectra, position[None])) for model in self._mismatched]
        height = evidence[index] - null.mean
        lead = evidence[index] - max(null.mean, float(np.mean(wrong or 0.0)))
        by_echoes = 1 - float(np.exp(-lead))

        distances = np.linalg.norm(positions[:, None] - positions[list(sources)], axis=-1)
        own = distances[:, list(sources).index(index)] <= self.resolution
        unreported = distances.min(axis=1) > self.resolution
        unit = max(null.deviation, thresholds.MIN_MARGIN_OF_HEIGHT / thresholds.MIN_MARGIN_SIGMAS * height)
        margins = (evidence[index] - evidence) / unit
        # A small error of the model decides between peaks a cycle apart, so only a clear lead counts.
        margins[own] = np.maximum(margins[own] - thresholds.MIN_MARGIN_SIGMAS, 0)
        odds = ndtr(-margins.clip(-5)) / ndtr(margins.clip(-5))

        margin = lead / null.threshold
        probability = min(margin, 1.0) / (1 + odds[unreported].sum())
        if margin < 1 and by_echoes < thresholds.MIN_EXPLAINED_BY_ECHOES:
            probability = 0.0
        fit = ModelFit(margin, 1 - float(np.exp(-height)), probability)
        if not fit.holds:
            return Verdict(np.full(3, np.inf), [Flag.MISFIT], fit)

        others = (own | unreported) & (np.arange(len(positions)) != index)
        spread = spread_among(position, positions[others], odds[others])
        sigma = np.hypot(self._scatter(spectra, position), spread)
        # Of two receivers, none can be left out.
        if self._perturbed and (by_echoes < thresholds.CLOSE_EXPLAINED or len(spectra) == 2):
            sigma = np.maximum(sigma, self._model_error(spectra, position))
        sigma = np.maximum(sigma, self._shared_error(by_echoes))
        if self._source.calibrated:
            floor = thresholds.CARRIAGE_ERROR * self._wavelength
            sigma = np.hypot(sigma, np.where(self._grid.step > 0, floor, 0.0))
        ambiguous = any(margins[unreported] < thresholds.MIN_MARGIN_SIGMAS)
        return Verdict(sigma, [Flag.SECONDARY_PEAK] if ambiguous else [], fit)

    def _null(self, mean: float, values: Floats) -> NullDistribution:
        """A gamma distribution with the skew of the values gives the tail."""
        deviation = max(float(values.std()), 1e-9)
        skew = float(np.mean(((values - values.mean()) / deviation) ** 3))
        shape = 4 / max(skew, thresholds.MIN_NULL_SKEW) ** 2
        trials = (
            np.prod(1 + np.ptp(self._grid.bounds, axis=1) / (self._wavelength / 2)) * thresholds.MODELS_TRIED
        )
        needed = gammainccinv(shape, thresholds.FALSE_ALARM_PROBABILITY / trials) - shape
        return NullDistribution(mean, deviation, deviation * float(needed / np.sqrt(shape)))

    def _scatter(self, spectra: Complexes, position: Floats) -> Floats:
        """Leaving out receivers shows their own errors of position; leaving out bins shows the noise."""

        def left_out(points: Floats) -> tuple[Floats, list[Floats]]:
            waveforms = self._model.waveforms(spectra, points)
            pairs = agreement(waveforms)
            whole = pairs.sum(axis=(1, 2))
            blocks = np.arange(spectra.shape[1]) * _BLOCKS // spectra.shape[1]
            by_bins = np.array(
                [agreement(waveforms[..., blocks != block]).sum(axis=(1, 2)) for block in set(blocks)]
            )
            by_receiver = whole - 2 * pairs.sum(axis=2).T + np.einsum("sll->ls", pairs)
            return whole, [by_bins, by_receiver] if len(spectra) > 2 else [by_bins]

        return peak_jackknife(left_out, position, np.where(self._grid.step > 0, self._wavelength / 40, 0.0))

    def _shared_error(self, explained: float) -> Floats:
        """(3,) metres. A compact array's receivers share the scene's errors, so no jackknife shows them.

        Echoes with an RMS error of phase p explain a share exp(-p^2) of the sound.
        """
        searched = self._grid.step > 0
        aperture = np.linalg.norm(np.ptp(self._source.scene.receivers, axis=0))
        if aperture > thresholds.COMPACT_APERTURE * self._wavelength or not searched.any():
            return np.zeros(3)
        path = np.sqrt(-np.log(explained)) * self._wavelength / (2 * np.pi)
        return np.where(searched, thresholds.SHARED_PATH_ERROR * path / np.sqrt(searched.sum()), 0.0)

    def _model_error(self, spectra: Complexes, position: Floats) -> Floats:
        """(3,) metres: the RMS move of the peak under the perturbed models."""
        grid = self._grid.around(position, self._wavelength, self._wavelength / 4)
        moves = [
            search_grid(partial(model.scores, spectra), grid, starts=1).positions[0] - position
            for model in self._perturbed
        ]
        return np.sqrt(np.mean(np.square(moves), axis=0))

    @cached_property
    def _perturbed(self) -> list[ReplicaModel]:
        return [source.model(*self._design) for source in self._source.perturbed()]

    @cached_property
    def _mismatched(self) -> list[ReplicaModel]:
        return [source.model(*self._design) for source in self._source.mismatched(self.resolution)]

    @cached_property
    def _probes(self) -> tuple[Floats, Callable[[Complexes], np.ndarray]]:
        """Points all over the search region, widened if it is too small to show what chance does."""
        bounds, extent = self._grid.bounds, self._source.extent()
        widened = (bounds[:, 1] > bounds[:, 0]) | [True, True, False]
        short = np.where(
            widened, np.maximum(_MIN_PROBED_WIDTH * self._wavelength - np.ptp(bounds, axis=1), 0), 0
        )
        region = (bounds + short[:, None] * [-0.5, 0.5]).clip(extent[:, :1], extent[:, 1:])
        points = np.random.default_rng(0).uniform(region[:, 0], region[:, 1], (_PROBES, 3))
        return points, _scores_at(self._model, points)

    @cached_property
    def _mismatched_probes(self) -> list[Callable[[Complexes], np.ndarray]]:
        return [_scores_at(model, self._probes[0][:_MISMATCHED_PROBES]) for model in self._mismatched]


def _scores_at(model: ReplicaModel, points: Floats) -> Callable[[Complexes], np.ndarray]:
    from_cache = cached_scores(model, [(slice(0, len(points)), points)], len(points), points)
    return from_cache or (lambda spectra: model.scores(spectra, points))


def _evidence(scores: Floats) -> Floats:
    return -np.log1p(-np.minimum(scores, 1 - 1e-6, dtype=float))
