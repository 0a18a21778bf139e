"""One source of replicas, prepared for one grid: the map, its peaks, and what they are worth."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanklab.analysis._kernels.simd import WIDTH
from tanklab.analysis.dsp.conditioning import Spectra
from tanklab.analysis.methods.base import Search, Solution
from tanklab.analysis.methods.tank.drift import DriftedPeaks, DriftSearch, Stretched
from tanklab.analysis.methods.tank.interface import CachingModel, ReplicaModel, ReplicaSource, cached_scores
from tanklab.analysis.methods.tank.projected import KeptReplicas
from tanklab.analysis.methods.tank.quality import TankQuality
from tanklab.analysis.methods.tank.sizing import FIT_RECEIVERS, MAP_RECEIVERS, spread_out, wavelength
from tanklab.analysis.progress import Progress
from tanklab.analysis.propagation.water import speed_per_degree
from tanklab.analysis.quality import thresholds
from tanklab.analysis.results import Drift, Estimate, Heatmap
from tanklab.analysis.search.grid import Grid, points_allowed
from tanklab.analysis.search.peaks import Peaks, distinct, find_peaks
from tanklab.analysis.search.refine import refine
from tanklab.analysis.validation import Complexes, Floats

_STEPS_PER_WAVELENGTH = {False: 5.0, True: 3.3}  # in a plane and in a volume
_LARGE_GRID = 300_000  # points: it is mapped with fewer echoes, and more of its peaks are then tried with all
_FEWER_ECHOES = 0.7  # of the excess delay
_POINTS_PER_CANDIDATE = 500
_MAX_CANDIDATES = 2000
_SECONDS_PER_PIECE = 0.2
_MAX_SECONDS_FOR_ALTERNATIVE = 3.0
_MAX_SECONDS_FOR_LEVEL = 10.0
_MEMORY_FOR_ALTERNATIVE = 48e6
_LEADING_PEAKS, _LEADING_HEIGHT = 4, 0.6  # how many peaks a drift may favour, and their share of the best
_SCANNED = 54  # peaks of all the maps together, where the fit is poor

# Empirical, on the tanks of ``benchmarks.drift`` with seeds below 1000. Evidence is -log(1 - score).
MIN_DRIFT_EVIDENCE = 0.04
"""That a drift must add to be adopted. Noise and the model's own errors add up to half of it."""
MIN_MARGIN_WITH_DRIFT = 1.5
"""Times the evidence that a fit needs otherwise. Free to choose a drift, chance reaches 1.4."""
SLIGHT_DRIFT = 1 / 16
"""Wavelengths of level or position. A careful survey leaves receivers about this far out."""
SURE_SCORES = (0.6, 0.7, 0.9)
"""Below which a larger drift is looked for: if none was found, if a small one was, and otherwise."""


class TankSearch:
    """Keeps the grid's replicas if they need at most ``memory`` bytes. Several threads may share one."""

    starts = 8
    """Peaks to refine for one source."""

    def __init__(
        self,
        source: ReplicaSource,
        frequencies: Floats,
        max_excess_delay: float,
        region: Floats,
        step: ArrayLike | None,
        memory: float,
    ) -> None:
        self.source, receivers = source, source.scene.receivers
        self._task = (frequencies, max_excess_delay, region, step)
        self._wavelength = wavelength(source.scene, frequencies)
        self.peak_step = self._wavelength / 8
        self.rows = spread_out(receivers, FIT_RECEIVERS)
        self._map_rows = self.rows[spread_out(receivers[self.rows], MAP_RECEIVERS)]
        self.model = source.model(self.rows, frequencies, max_excess_delay)
        self._mapper = source.model(self._map_rows, frequencies, _FEWER_ECHOES * max_excess_delay)
        if step is None:
            step = self._wavelength / _STEPS_PER_WAVELENGTH[bool(np.all(region[:, 1] > region[:, 0]))]
        self.grid = Grid(region, step, max_points=points_allowed(self._mapper.seconds_per_point))
        if self.grid.size <= _LARGE_GRID:
            self._mapper = source.model(self._map_rows, frequencies, source.map_share() * max_excess_delay)
        self._memory, self._lock = memory, threading.Lock()
        self._from_cache: Callable[[Complexes], NDArray[np.float32]] | None = None
        self._quality = self.quality(source, self.model)
        self._drift = DriftSearch(source, self.rows, frequencies, max_excess_delay, region)
        self._qualities = {source: self._quality}
        # For further sources, by the level's drop. A cycle through ``self`` would delay freeing its replicas.
        at, design = self._drift.at, (self.rows, frequencies)
        self.kept = lru_cache(2)(lambda drop: KeptReplicas(at(drop)[0], *design, max_excess_delay))
        self.with_reach = lru_cache(8)(lambda drop, reach: at(drop)[0].model(*design, reach))

    @cached_property
    def alternatives(self) -> list["TankSearch"]:
        """Those of the source's that are quick to search."""
        searches = (
            TankSearch(each, *self._task, _MEMORY_FOR_ALTERNATIVE) for each in self.source.alternatives()
        )
        return [each for each in searches if each._seconds_per_map < _MAX_SECONDS_FOR_ALTERNATIVE]

    @cached_property
    def _levels(self) -> dict[float, "TankSearch"]:
        """By the level's drop, those that are worth mapping again. Each is prepared when first mapped."""
        if self._from_cache is None or not isinstance(self._mapper, CachingModel):
            return {}
        memory = self._memory / 4
        too_large = self.grid.size * self._mapper.bytes_per_point > memory
        if too_large or self._seconds_per_map > _MAX_SECONDS_FOR_LEVEL:
            return {0.0: self}
        return {0.0: self} | {
            drop: TankSearch(self.source.lowered(drop), *self._task, memory)
            for drop in self._drift.map_drops.tolist()
        }

    @property
    def _seconds_per_map(self) -> float:
        return self.grid.size * self._mapper.seconds_per_point

    def lowered(self, drop: float) -> tuple[ReplicaSource, ReplicaModel]:
        """The replicas once the surface has sunk by ``drop`` metres."""
        return self._drift.at(drop)

    def at_level(self, drop: float) -> "TankSearch":
        """The search whose map suits that best."""
        if not drop:
            return self
        self._prepare(None)
        levels = self._levels or {0.0: self}
        return levels[min(levels, key=lambda level: abs(level - drop))]

    def quality(self, source: ReplicaSource, model: ReplicaModel) -> TankQuality:
        return TankQuality(source, model, self.rows, self._task[1], self.grid)

    def map(self, spectra: Complexes, progress: Progress | None = None) -> NDArray[np.float32]:
        """(nx, ny, nz) scores of (L, M) spectra."""
        mapper, size, heard = self._mapper, self.grid.size, spectra[self._map_rows]
        self._prepare(progress)
        if self._from_cache is not None:
            return self._from_cache(heard).reshape(self.grid.shape)
        scores = np.empty(size, np.float32)
        for place, points in self._pieces("Searching", progress):
            scores[place] = mapper.scores(heard, points)
        return scores.reshape(self.grid.shape)

    def run(self, spectra: Spectra, method: str, search: Search) -> Solution:
        """The highest separate peaks, judged."""
        scores = self.map(spectra.values, search.progress)
        peaks = self.peaks(self.model, spectra.values[self.rows], scores, search.sources)
        return self._with_quality(spectra, peaks, self._quality, method, search)

    def follow(self, still: Solution, stretched: Stretched, search: Search) -> Solution:
        """What ``run`` found, or what a drift of the water explains clearly better. Each says its drift."""
        peaks = still.peaks
        assert peaks is not None
        leading = peaks.positions[peaks.scores >= _LEADING_HEIGHT * peaks.scores[0]][:_LEADING_PEAKS]
        if np.all(self.grid.step > 0):
            leading = np.vstack([leading, self._neighbours(still.spectra.values, leading[0])])
        best = self._drift.climb(stretched, leading)
        clearly_better = 1 - (1 - peaks.scores[0]) * np.exp(-MIN_DRIFT_EVIDENCE)
        sure_without, sure_with_small, sure = SURE_SCORES
        if still.holds and self._drift.is_small(best):
            sure = sure_with_small if best.scores[0] > clearly_better else sure_without
        if best.scores[0] < sure:
            maps = [
                level.map(stretched(stretch), search.progress)
                for level in self._levels.values()
                for stretch in self._drift.map_stretches
            ] or [peaks.grid_scores]
            candidates = np.vstack([find_peaks(self.grid, each, _SCANNED // len(maps)) for each in maps])
            wide = self._drift.scan(stretched, candidates, _LEADING_PEAKS)
            best = max(best, wide, key=lambda found: found.scores[0])
        if best.scores[0] > clearly_better:
            if still.holds and not self.source.calibrated and self._is_slight(best, still):
                return self._with_drift(still, float(best.stretches[0]), float(best.drops[0]))
            drifted = self._drifted(still, best, stretched, search)
            if drifted.fit and drifted.fit.margin >= MIN_MARGIN_WITH_DRIFT:
                return self._with_drift(drifted, float(best.stretches[0]), float(best.drops[0]))
        return self._with_drift(still, 0.0, 0.0) if still.holds else still

    def _prepare(self, progress: Progress | None) -> None:
        with self._lock:
            pieces, size = self._pieces("Preparing the tank's echoes", progress), self.grid.size
            self._from_cache = self._from_cache or cached_scores(
                self._mapper, pieces, size, self.grid.axes, self._memory
            )

    def _neighbours(self, spectra: Complexes, position: Floats) -> Floats:
        """(K, 3) peaks within a wavelength. A volume's grid is too coarse to show each cycle as its own."""
        grid = self.grid.around(position, self._wavelength, self._wavelength / 8)
        scores = self.model.scores(spectra[self.rows], grid.points_at(np.arange(grid.size)))
        return find_peaks(grid, scores.reshape(grid.shape), _LEADING_PEAKS)

    def _is_slight(self, found: DriftedPeaks, still: Solution) -> bool:
        """Whether slightly misplaced receivers could pass for this drift, where the fit was close without."""
        assert still.fit is not None
        moved = max(np.linalg.norm(found.positions[0] - still.estimates[0].position), abs(found.drops[0]))
        close = still.fit.explained >= thresholds.CLOSE_EXPLAINED
        return close and self._drift.is_small(found) and bool(moved < SLIGHT_DRIFT * self._wavelength)

    def _drifted(self, still: Solution, best: DriftedPeaks, stretched: Stretched, search: Search) -> Solution:
        """Searched and judged again in the water that the best peak implies."""
        assert still.peaks is not None
        spectra = replace(still.spectra, values=stretched(float(best.stretches[0])))
        source, model = self.lowered(float(best.drops[0]))
        with self._lock:
            if source not in self._qualities:
                self._qualities[source] = self.quality(source, model)
        scores = still.peaks.grid_scores
        if self._levels:
            scores = self.at_level(float(best.drops[0])).map(spectra.values, search.progress)
        peaks = self.peaks(model, spectra.values[self.rows], scores, search.sources, best.positions[:1])
        # A secondary peak counts with the drift that suits it best.
        secondary = np.minimum(best.scores[1:], 0.999 * peaks.scores[0])
        every = np.vstack([peaks.positions, best.positions[1:]]), np.append(peaks.scores, secondary)
        peaks = Peaks.ranked(every, self.grid, scores, self._wavelength / 4)
        judged = self._with_quality(spectra, peaks, self._qualities[source], still.heatmap.method, search)
        return replace(judged, gates=still.gates)

    def _with_drift(self, solution: Solution, stretch: float, drop: float) -> Solution:
        level = 0.0 - drop if self.source.max_level_change() else None
        speed = self.source.scene.sound_speed
        drift = Drift(stretch * speed, stretch * speed / speed_per_degree(speed * (1 + stretch / 2)), level)
        return replace(solution, estimates=[replace(found, drift=drift) for found in solution.estimates])

    def _with_quality(
        self, spectra: Spectra, peaks: Peaks, quality: TankQuality, method: str, search: Search
    ) -> Solution:
        values = spectra.values[self.rows]
        null = quality.null_distribution(values, peaks)
        sources = distinct(peaks.positions, quality.resolution)[: search.sources]
        found = [Estimate(peaks.positions[index], method, float(peaks.scores[index])) for index in sources]
        verdicts = [quality.verdict(values, peaks, index, sources, null) for index in sources]
        estimates = [
            verdict.applied(each, self.grid, self.source.scene)
            for each, verdict in zip(found, verdicts, strict=True)
        ]
        heatmap = Heatmap(self.grid.axes, peaks.grid_scores, method)
        return Solution(estimates, heatmap, None, spectra=spectra, peaks=peaks, fit=verdicts[0].fit)

    def peaks(
        self,
        model: ReplicaModel,
        spectra: Complexes,
        scores: NDArray[np.floating],
        count: int,
        known: ArrayLike = (),
        fewest: int = 0,
    ) -> Peaks:
        """The map's peaks and the (K, 3) ``known`` ones, refined. At least the ``fewest`` are scored."""
        grid, objective, step = self.grid, partial(model.scores, spectra), self.peak_step
        starts = self.starts * count if count < 4 else 3 * count + 2 * self.starts
        many = int(np.clip(grid.size // _POINTS_PER_CANDIDATE, 4 * starts, _MAX_CANDIDATES))
        candidates = np.vstack([np.reshape(known, (-1, 3)), find_peaks(grid, scores, max(many, fewest))])
        candidates = candidates[np.argsort(-objective(candidates), kind="stable")[:starts]]
        return Peaks.ranked(refine(objective, candidates, grid.bounds, step), grid, scores, step)

    def _pieces(self, label: str, progress: Progress | None) -> Iterator[tuple[slice, Floats]]:
        size = WIDTH * max(4, int(_SECONDS_PER_PIECE / self._mapper.seconds_per_point) // WIDTH)
        report = progress or (lambda label, done, total: None)
        report(label, 0, self.grid.size)
        for place, points in self.grid.pieces(min(size, 1 << 18)):
            yield place, points
            report(label, place.stop, self.grid.size)
