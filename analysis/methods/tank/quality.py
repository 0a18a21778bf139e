"""Judging a tank peak against what the same records score where there is no source.

Scores become evidence, -log(1 - score), which grows without limit as the fit becomes perfect.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy.special import gammainccinv, ndtr

from tanklab.analysis.methods.tank.interface import ReplicaModel, ReplicaSource, Rows
from tanklab.analysis.methods.tank.kept import cached_scores
from tanklab.analysis.methods.tank.sizing import wavelength
from tanklab.analysis.quality import thresholds
from tanklab.analysis.quality.flags import Flag, ModelFit, Verdict, resolution, spread_among
from tanklab.analysis.quality.jackknife import peak_jackknife
from tanklab.analysis.search.grid import Grid
from tanklab.analysis.search.peaks import Peaks, count_tied, interpolated
from tanklab.analysis.search.polish import polish
from tanklab.analysis.validation import Complexes, Floats

_PROBES, _MISMATCHED_PROBES = 2048, 1024
_MIN_PROBED_WIDTH = 16  # wavelengths
_BLOCKS = 12  # of bins, for the jackknife


@dataclass(frozen=True)
class NullDistribution:
    """The evidence at places without a source. threshold: a lead that no peak reaches by chance.

    mismatched: the mean evidence of the mismatched tanks at the best peak.
    """

    mean: float
    deviation: float
    threshold: float
    mismatched: float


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
        distances = np.sqrt(((points - best[:, None]) ** 2 @ np.ones(3)).min(axis=0))
        if 2 * np.count_nonzero(away := distances >= self.resolution) <= len(points):
            away = distances >= min(self.resolution, np.median(distances))
        values = _evidence(scores_of(spectra))
        mean = float(values @ away) / np.count_nonzero(away)
        at_best = self._mismatched_evidence(spectra, peaks.positions[0])
        null = self._null(mean, values[away], at_best)
        height = _evidence(peaks.scores[0]) - mean
        if height >= thresholds.CLEAR_MARGIN * null.threshold or not self._mismatched:
            return null
        wrong = np.mean([_evidence(each(spectra)) for each in self._mismatched_probes], axis=0)
        leads = (values[: len(wrong)] - wrong)[away[: len(wrong)]]
        return min(null, self._null(mean, leads, at_best), key=lambda each: each.threshold)

    def fit(self, peaks: Peaks, null: NullDistribution) -> ModelFit:
        """The best peak's margin and explained share, as in its ``verdict``, which costs far more."""
        return _model_fit(float(_evidence(peaks.scores[0])), null.mismatched, null)

    def verdict(
        self, spectra: Complexes, peaks: Peaks, index: int, sources: Sequence[int], null: NullDistribution
    ) -> Verdict:
        """Of peak ``index``. The peaks in ``sources`` are reported, so they do not count against it."""
        positions, position, evidence = peaks.positions, peaks.positions[index], _evidence(peaks.scores)
        wrong = self._mismatched_evidence(spectra, position) if index else null.mismatched
        height, lead = evidence[index] - null.mean, evidence[index] - max(null.mean, wrong)
        by_echoes = 1 - float(np.exp(-lead))

        distances = np.linalg.norm(positions[:, None] - positions[list(sources)], axis=-1)
        own = distances[:, list(sources).index(index)] <= self.resolution
        unreported = distances.min(axis=1) > self.resolution
        unit = max(null.deviation, thresholds.MIN_MARGIN_OF_HEIGHT / thresholds.MIN_MARGIN_SIGMAS * height)
        margins = (evidence[index] - evidence) / unit
        # A small error of the model decides between peaks a cycle apart, so only a clear lead counts.
        margins[own] = np.maximum(margins[own] - thresholds.MIN_MARGIN_SIGMAS, 0)
        odds = ndtr(-margins.clip(-5)) / ndtr(margins.clip(-5))

        fit = _model_fit(evidence[index], wrong, null)
        probability = min(fit.margin, 1.0) / (1 + odds[unreported].sum())
        if not fit.holds and by_echoes < thresholds.MIN_EXPLAINED_BY_ECHOES:
            probability = 0.0
        fit = replace(fit, probability=probability)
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

    def _mismatched_evidence(self, spectra: Complexes, position: Floats) -> float:
        scores = [model.scores(spectra, position[None])[0] for model in self._mismatched]
        return float(_evidence(np.array(scores)).sum()) / len(scores) if scores else 0.0

    def _null(self, mean: float, values: Floats, mismatched: float) -> NullDistribution:
        """A gamma distribution with the skew of the values gives the tail."""
        centred = values - values.sum() / len(values)
        deviation = max(float(centred @ centred / len(values)) ** 0.5, 1e-9)
        skew = float(centred**2 @ centred) / len(values) / deviation**3
        shape = 4 / max(skew, thresholds.MIN_NULL_SKEW) ** 2
        needed = gammainccinv(shape, thresholds.FALSE_ALARM_PROBABILITY / self._trials) - shape
        return NullDistribution(mean, deviation, deviation * float(needed / np.sqrt(shape)), mismatched)

    def _scatter(self, spectra: Complexes, position: Floats) -> Floats:
        """Leaving out receivers shows their own errors of position; leaving out bins shows the noise."""

        def left_out(points: Floats) -> tuple[Floats, list[Floats]]:
            waveforms = self._model.waveforms(spectra, points)
            edges = [-(-block * spectra.shape[1] // _BLOCKS) for block in range(_BLOCKS + 1)]
            parts = [waveforms[..., first:last] for first, last in pairwise(edges) if last > first]
            products = np.array([part @ part.conj().swapaxes(1, 2) for part in parts])
            total = products.sum(axis=0)
            pairs, by_bins = np.abs(total), np.abs(total - products).sum(axis=(2, 3))
            whole = pairs.sum(axis=(1, 2))
            by_receiver = whole - 2 * pairs.sum(axis=2).T + pairs.diagonal(0, 1, 2).T
            return whole, [by_bins, by_receiver] if len(spectra) > 2 else [by_bins]

        return peak_jackknife(left_out, position, np.where(self._grid.step > 0, self._wavelength / 40, 0.0))

    def _shared_error(self, explained: float) -> Floats:
        """(3,) metres. A compact array's receivers share the scene's errors, so no jackknife shows them.

        Echoes with an RMS error of phase p explain a share exp(-p^2) of the sound.
        """
        searched = self._grid.step > 0
        if self._aperture > thresholds.COMPACT_APERTURE * self._wavelength or not searched.any():
            return np.zeros(3)
        path = np.sqrt(-np.log(explained)) * self._wavelength / (2 * np.pi)
        return np.where(searched, thresholds.SHARED_PATH_ERROR * path / np.sqrt(searched.sum()), 0.0)

    def _model_error(self, spectra: Complexes, position: Floats) -> Floats:
        """(3,) metres: the RMS move of the peak under the perturbed models."""
        grid = self._grid.around(position, self._wavelength, self._wavelength / 4)
        points, moves = grid.points(), []
        for model in self._perturbed:
            objective = partial(model.scores, spectra)
            scores = objective(points)
            start = interpolated(grid, scores, points[[scores.argmax()]])
            moves.append(polish(objective, start, grid.bounds, self._wavelength / 8)[0][0] - position)
        return np.sqrt(np.mean(np.square(moves), axis=0))

    @cached_property
    def _trials(self) -> float:
        cells = 1 + np.ptp(self._grid.bounds, axis=1) / (self._wavelength / 2)
        return float(np.prod(cells) * thresholds.MODELS_TRIED)

    @cached_property
    def _aperture(self) -> float:
        return float(np.linalg.norm(np.ptp(self._source.scene.receivers, axis=0)))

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


def _model_fit(evidence: float, mismatched: float, null: NullDistribution) -> ModelFit:
    lead = evidence - max(null.mean, mismatched)
    return ModelFit(lead / null.threshold, 1 - float(np.exp(null.mean - evidence)))


def _scores_at(model: ReplicaModel, points: Floats) -> Callable[[Complexes], np.ndarray]:
    from_cache = cached_scores(model, [(slice(0, len(points)), points)], len(points), points)
    return from_cache or (lambda spectra: model.scores(spectra, points))


def _evidence(scores: Floats) -> Floats:
    return -np.log1p(-np.minimum(scores, 1 - 1e-6, dtype=float))
