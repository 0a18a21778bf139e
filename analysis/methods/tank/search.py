"""One source of replicas, prepared for one grid: the map, its peaks, and what they are worth."""

import threading
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanklab.analysis.dsp.conditioning import Spectra
from tanklab.analysis.methods.base import Search, Solution
from tanklab.analysis.methods.tank.drift import DriftedPeaks, DriftSearch, Stretched
from tanklab.analysis.methods.tank.interface import ReplicaModel, ReplicaSource
from tanklab.analysis.methods.tank.maps import GridMap, PartOfMap, ShortlistMap
from tanklab.analysis.methods.tank.peaks import NEAR_TOP, STEP, median_of, minor_below, refined_peaks
from tanklab.analysis.methods.tank.projected import KeptReplicas
from tanklab.analysis.methods.tank.quality import TankQuality
from tanklab.analysis.methods.tank.sizing import (
    FIT_RECEIVERS,
    MAP_RECEIVERS,
    early_delay,
    frequency_grid,
    spread_out,
    wavelength,
)
from tanklab.analysis.progress import Progress
from tanklab.analysis.propagation.water import speed_per_degree
from tanklab.analysis.quality import thresholds
from tanklab.analysis.quality.flags import Verdict
from tanklab.analysis.results import Drift, Estimate, Heatmap
from tanklab.analysis.search.grid import Grid, points_allowed
from tanklab.analysis.search.peaks import Peaks, distinct, find_peaks
from tanklab.analysis.validation import Complexes, Floats

_STEPS_PER_WAVELENGTH = {False: 5.0, True: 3.3}  # in a plane and in a volume
_LARGE_GRID = 300_000  # points: it is mapped with fewer echoes, and more of its peaks are then tried with all
_FEWER_ECHOES = 0.7  # of the excess delay
_NEARBY_STARTS = 3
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


@dataclass(frozen=True, eq=False, kw_only=True)
class _Unjudged(Solution):
    verdicts: Callable[[], list[Verdict]]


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
        self.peak_step = STEP * self._wavelength
        self.rows = spread_out(receivers, FIT_RECEIVERS)
        map_rows = self.rows[spread_out(receivers[self.rows], MAP_RECEIVERS)]
        self.model = source.model(self.rows, frequencies, max_excess_delay)
        mapper = source.model(map_rows, frequencies, _FEWER_ECHOES * max_excess_delay)
        if step is None:
            step = self._wavelength / _STEPS_PER_WAVELENGTH[bool(np.all(region[:, 1] > region[:, 0]))]
        self.grid = self._whole_grid = Grid(region, step, max_points=points_allowed(mapper.seconds_per_point))
        if self.grid.size <= _LARGE_GRID:
            mapper = source.model(map_rows, frequencies, source.map_share() * max_excess_delay)
        self._map, self._lock = GridMap(mapper, map_rows, self.grid, memory), threading.Lock()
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
        return [each for each in searches if each._map.seconds < _MAX_SECONDS_FOR_ALTERNATIVE]

    @cached_property
    def _levels(self) -> dict[float, "TankSearch"]:
        """By the level's drop, those that are worth mapping again. Each is prepared when first mapped."""
        if self._map.kept is None:
            return {}
        memory = self._map.memory / 4
        if not self._map.fits_in(memory) or self._map.seconds > _MAX_SECONDS_FOR_LEVEL:
            return {0.0: self}
        return {0.0: self} | {
            drop: TankSearch(self.source.lowered(drop), *self._task, memory)
            for drop in self._drift.map_drops.tolist()
        }

    @cached_property
    def early(self) -> tuple[GridMap, float] | None:
        """For a volume too large to keep: a map of every other point, and its seconds of early echoes."""
        frequencies, excess_delay, _, step = self._task
        whole, spacing = self._map, frequencies[1] - frequencies[0]
        band = frequencies[0] - spacing / 2, frequencies[-1] + spacing / 2
        delay = early_delay(len(whole.rows), band[1] - band[0], excess_delay)
        large = step is None and min(self.grid.shape) > 2 and not whole.fits_in(whole.memory)
        if not (large and delay and self.source.cheap_early_echoes):
            return None
        model = self.source.model(whole.rows, frequency_grid(band, delay), delay)
        coarse = self.grid.part([range(0, size, 2) for size in self.grid.shape])
        return GridMap(model, whole.rows, coarse, whole.memory), delay

    def shortlisted(self, coarse: NDArray[np.float32], share: float) -> tuple["TankSearch", ShortlistMap]:
        """For one shot, in the share of the volume where these scores of the ``early`` map are highest."""
        shortlist = ShortlistMap(self._map, coarse, share)
        return self._with_map(shortlist, self.starts), shortlist

    def nearby(self, region: Floats) -> "TankSearch":
        """Of a small part. It shares this one's replicas, and its test of what chance can do anywhere."""
        return self._with_map(PartOfMap(self._map, region), _NEARBY_STARTS)

    def _with_map(self, other: GridMap, starts: int) -> "TankSearch":
        search = copy(self)
        vars(search).update(_map=other, grid=other.grid, starts=starts, _levels={})
        return search

    def lowered(self, drop: float) -> tuple[ReplicaSource, ReplicaModel]:
        """The replicas once the surface has sunk by ``drop`` metres."""
        return self._drift.at(drop)

    def at_level(self, drop: float) -> "TankSearch":
        """The search whose map suits that best."""
        if not drop:
            return self
        self._map.prepare(None)
        levels = self._levels or {0.0: self}
        return levels[min(levels, key=lambda level: abs(level - drop))]

    def quality(self, source: ReplicaSource, model: ReplicaModel) -> TankQuality:
        return TankQuality(source, model, self.rows, self._task[1], self._whole_grid)

    def map(self, spectra: Complexes, progress: Progress | None = None) -> NDArray[np.float32]:
        """(nx, ny, nz) scores of (L, M) spectra."""
        return self._map.scores(spectra, progress)

    def run(self, spectra: Spectra, method: str, search: Search) -> Solution:
        """The highest separate peaks, with the model's fit. ``judged`` adds their verdicts."""
        scores = self.map(spectra.values, search.progress)
        peaks = self.peaks(self.model, spectra.values[self.rows], scores, search.sources)
        return self._with_quality(spectra, peaks, self._quality, method, search)

    def follow(self, still: Solution, stretched: Stretched, search: Search) -> Solution:
        """What ``run`` found, or what a drift of the water explains clearly better. Each says its drift."""
        peaks = still.peaks
        assert peaks is not None
        clearly_better = 1 - (1 - peaks.scores[0]) * np.exp(-MIN_DRIFT_EVIDENCE)

        def sure(found: DriftedPeaks) -> float:
            without, with_small, otherwise = SURE_SCORES
            if still.holds and self._drift.is_small(found):
                return with_small if found.scores[0] > clearly_better else without
            return otherwise

        leading = peaks.positions[peaks.scores >= _LEADING_HEIGHT * peaks.scores[0]][:_LEADING_PEAKS]
        heights = peaks.scores[: len(leading)]
        if min(self.grid.shape) > 1:
            near, scores = self._neighbours(still.spectra.values, leading[0])
            leading, heights = np.vstack([leading, near]), np.append(heights, scores / NEAR_TOP)
        best, others = self._drift.climb(stretched, leading[:1]), leading[1:]
        if best.scores[0] >= sure(best):
            others = others[heights[1:] >= minor_below(median_of(peaks.grid_scores), best.scores[0])]
        if len(others):
            best = best.joined(self._drift.climb(stretched, others, best.scores[0]))
        if best.scores[0] < sure(best):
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

    def _neighbours(self, spectra: Complexes, position: Floats) -> tuple[Floats, Floats]:
        """(K, 3) peaks within a wavelength, and their scores. A volume's grid hides some of the cycles."""
        grid = self.grid.around(position, self._wavelength, self._wavelength / 8)
        objective = partial(self.model.scores, spectra[self.rows])
        peaks = find_peaks(grid, grid.evaluate(objective), _LEADING_PEAKS)
        return peaks, objective(peaks)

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
        found = self._with_quality(spectra, peaks, self._qualities[source], still.heatmap.method, search)
        return replace(found, gates=still.gates)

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
        return _Unjudged(
            found,
            Heatmap(self.grid.axes, peaks.grid_scores, method),
            None,
            spectra=spectra,
            peaks=peaks,
            fit=quality.fit(peaks, null),
            verdicts=lambda: [quality.verdict(values, peaks, index, sources, null) for index in sources],
        )

    def judged(self, solution: Solution) -> Solution:
        """With sigmas and verdicts, which are spent only on the solution that is kept."""
        assert isinstance(solution, _Unjudged)
        verdicts = solution.verdicts()
        estimates = [
            verdict.applied(each, self.grid, self.source.scene)
            for each, verdict in zip(solution.estimates, verdicts, strict=True)
        ]
        return replace(solution, estimates=estimates, fit=verdicts[0].fit)

    def peaks(
        self,
        model: ReplicaModel,
        spectra: Complexes,
        scores: NDArray[np.floating],
        count: int,
        known: ArrayLike = (),
        fewest: int = 0,
    ) -> Peaks:
        """The map's peaks and the (K, 3) ``known`` ones, refined. At least the ``fewest`` are scored.

        A caller that names those has a map of another model, so that no peak can be called minor.
        """
        starts = self.starts * count if count < 4 else 3 * count + 2 * self.starts
        objective, lone = partial(model.scores, spectra), count == 1 and not fewest
        return refined_peaks(
            objective, self.grid, scores, self._wavelength, starts, known=known, fewest=fewest, lone=lone
        )
