"""What every estimator is. docs/development/adding-an-estimator.md walks through it.

The pipeline has three stages: ``spectra`` gates and whitens, ``solve`` searches, and ``judge`` gives each
estimate its sigma and verdict. ``Locator`` runs them all. ``estimate`` runs ``solve`` on spectra as given.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tanklab.analysis.dsp.conditioning import AnalyticRecords, Spectra
from tanklab.analysis.dsp.deconvolution import Transmitted
from tanklab.analysis.dsp.gating import Onsets
from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.methods.registry import MIN_RECEIVERS_TO_SEPARATE, method_given, method_info
from tanklab.analysis.methods.settings import LocateSettings
from tanklab.analysis.progress import Progress
from tanklab.analysis.quality.flags import Flag, ModelFit, with_flag, with_note
from tanklab.analysis.results import Estimate, Heatmap, Located
from tanklab.analysis.scene import Scene
from tanklab.analysis.search.grid import Grid, grid_step, points_allowed
from tanklab.analysis.search.peaks import Peaks, count_tied, search_grid
from tanklab.analysis.search.prediction import Prediction
from tanklab.analysis.search.refine import Objective
from tanklab.analysis.validation import Floats

# A map is made finer than the search needs, for the eye, while it stays within all of these.
_FINE_MAP_POINTS, _FINE_MAP_SECONDS, _FINE_MAP_FACTOR = 40_000, 0.02, 4


@dataclass(frozen=True, eq=False)
class Shot:
    """Conditioned records. ``transmitted`` reaches only the methods that are not blind."""

    records: AnalyticRecords
    onsets: Onsets
    transmitted: Transmitted | None = None


@dataclass(frozen=True, eq=False)
class Search:
    """What one call looks for. region: (3, 2) metres. step: of the grid; None leaves it to the method.

    starts: how many of the grid's peaks to refine. separation: metres within which two peaks are one, as
    for ``distinct``. Without ``whole_map``, a large grid is worked from coarse to fine.
    counted: the method decides how many sources there are, and ``sources`` is only the most.
    """

    region: Floats
    sources: int = 1
    step: ArrayLike | None = None
    progress: Progress | None = None
    starts: int = 8
    separation: ArrayLike = 0.0
    whole_map: bool = True
    counted: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(Located):
    """All of one shot's sources, with the spectra and peaks that they came from.

    fit: how well the method's model explains the best source, once that has been tested.
    """

    spectra: Spectra
    peaks: Peaks | None = None
    fit: ModelFit | None = None

    @property
    def holds(self) -> bool:
        return self.fit is not None and self.fit.holds

    @property
    def detected(self) -> list[Estimate]:
        """The estimates, but for those that only make up the number that was asked for."""
        return [found for found in self.estimates if Flag.NOT_DETECTED not in found.reasons]

    def with_note(self, note: str) -> Self:
        return replace(self, estimates=[with_note(found, note) for found in self.estimates])

    def with_flag(self, flag: str) -> Self:
        return replace(self, estimates=[with_flag(found, flag) for found in self.estimates])

    def unless_tied(self, scores: Floats) -> Self:
        """Flagged if more peaks share the highest score than are reported, even where no verdict follows."""
        return self.with_flag(Flag.SECONDARY_PEAK) if count_tied(scores) > len(self.estimates) else self


class Method(ABC):
    """Built once for a scene and settings. Threads share it, so no shot may change another's result."""

    coherent = False
    """Whether the objective follows the carrier's phase, which takes a finer grid."""

    quadratic = False
    """Whether scores are in the spectra's units squared, and not normalized."""

    def __init__(self, scene: Scene, settings: LocateSettings, **options: Any) -> None:
        self.scene, self.settings, self.options = scene, settings, options
        self.info = method_info(settings.method)

    @property
    def band(self) -> tuple[float, float]:
        band = self.settings.band or self.scene.band
        if band is None:
            raise AnalysisError("There is no band. Give the scene one, such as band = [200e3, 400e3].")
        return band

    def step(self, frequencies: Floats, region: Floats) -> Floats:
        """(3,) metres: the coarsest grid on which the peak is safe."""
        return grid_step(frequencies, self.scene, region, coherent=self.coherent)

    @abstractmethod
    def objective(self, spectra: Spectra) -> Objective:
        """The function that ``score_map`` maps."""

    @abstractmethod
    def solve(self, spectra: Spectra, search: Search) -> Solution:
        """Find the sources in spectra as they are given."""

    @abstractmethod
    def check(self, search: Search) -> None:
        """Refuse, before any shot, a search that ``locate`` could not do."""

    @abstractmethod
    def locate(self, shot: Shot, search: Search) -> Solution:
        """Find and judge the sources in records."""

    def locate_near(self, shot: Shot, search: Search, region: Floats, prediction: Prediction) -> Solution:
        """One source, in a small (3, 2) part of the search's region. The caller allows for distant rivals."""
        return self.locate(shot, replace(search, region=region))


class GridMethod(Method):
    """Maps one objective of one set of spectra, and refines its highest peaks."""

    starts = 6
    """Peaks to refine for one source; each further source adds three."""

    separation = 0.5
    """Pulse lengths within which two peaks are one."""

    cost_exponent = 2.0
    """A point's cost grows as this power of the number of receivers."""

    @abstractmethod
    def spectra(self, shot: Shot, search: Search) -> Spectra:
        """The method's gating and whitening."""

    @abstractmethod
    def judge(self, solution: Solution, search: Search) -> Solution:
        """With each estimate's sigma and verdict, and the model's fit."""

    def locate(self, shot: Shot, search: Search) -> Solution:
        search = self._sized(search)
        return self.judge(self.solve(self.spectra(shot, search), search), search)

    def locate_near(self, shot: Shot, search: Search, region: Floats, prediction: Prediction) -> Solution:
        """No map is shown, so the grid is no finer than the search needs."""
        step = self.step(np.linspace(*self.band, 64), region) if search.step is None else search.step
        return self.locate(shot, replace(search, region=region, step=step))

    def _sized(self, search: Search) -> Search:
        return replace(
            search,
            step=self._map_step(search),
            starts=self.starts + 3 * (search.sources - 1),
            separation=self.separation * self.scene.sound_speed / np.ptp(self.band),
        )

    def solve(self, spectra: Spectra, search: Search) -> Solution:
        return self.from_peaks(spectra, self.peaks(self.objective(spectra), spectra, search), search.sources)

    def peaks(self, objective: Objective, spectra: Spectra, search: Search) -> Peaks:
        step = self.step(spectra.frequencies, search.region) if search.step is None else search.step
        return search_grid(
            objective,
            Grid(search.region, step),
            starts=search.starts,
            separation=search.separation,
            whole_map=search.whole_map,
            progress=search.progress,
        )

    def from_peaks(self, spectra: Spectra, peaks: Peaks, sources: int) -> Solution:
        """The highest peaks as they stand. A method with a last step of its own extends this."""
        name, blind = self.info.name, not self.info.needs_waveform
        estimates = [
            Estimate(position, name, score, blind=blind)
            for position, score in zip(peaks.positions[:sources], peaks.scores.tolist(), strict=False)
        ]
        heatmap = Heatmap(peaks.grid.axes, peaks.grid_scores, name)
        return Solution(estimates, heatmap, spectra.gates, spectra=spectra, peaks=peaks).unless_tied(
            peaks.scores
        )

    def check(self, search: Search) -> None:
        self._map_step(search)

    def _map_step(self, search: Search) -> ArrayLike:
        """From the band, so that every shot's map has the same grid."""
        seconds = 3e-8 * len(self.scene.receivers) ** self.cost_exponent
        step = self.step(np.linspace(*self.band, 64), search.region) if search.step is None else search.step
        grid = Grid(search.region, step, max_points=points_allowed(seconds))
        axes = np.count_nonzero(grid.step)
        if search.step is not None or not axes:
            return step
        spare = min(_FINE_MAP_POINTS, _FINE_MAP_SECONDS / seconds) / grid.size
        return np.where(grid.step > 0, grid.step / np.clip(spare ** (1 / axes), 1, _FINE_MAP_FACTOR), 1.0)


def make_method(scene: Scene, settings: LocateSettings, **options: Any) -> Method:
    """The method that the settings name."""
    settings = replace(settings, method=method_given(settings.method, options))
    info = method_info(settings.method)
    if settings.gains is not None:
        options["gains"] = np.array(settings.gains)
    valid = (*info.inputs, *info.options)
    if unknown := sorted(options.keys() - set(valid)):
        raise AnalysisError(
            f"Method {info.name} has no option {unknown[0]!r}; it takes {', '.join(valid) or 'none'}."
        )
    if missing := [name for name in info.inputs if name not in options]:
        raise AnalysisError(f"Method {info.name} needs {missing[0]}. Give {missing[0]}=, or use auto.")
    if settings.sources == "auto" and len(scene.receivers) < MIN_RECEIVERS_TO_SEPARATE:
        raise AnalysisError(
            f"Counting sources needs at least {MIN_RECEIVERS_TO_SEPARATE} receivers, since removing a source "
            f"uses one up; there are {len(scene.receivers)}. Add a receiver, or give the number of sources."
        )
    if info.needs_walls and scene.walls is None:
        raise AnalysisError(
            f"The {info.name} method needs the tank's walls. Add [walls] with x and y to the scene, or "
            "choose another method, such as auto."
        )
    module, name = info.implementation.split(":")
    return getattr(import_module(f".{module}", __package__), name)(scene, settings, **options)
