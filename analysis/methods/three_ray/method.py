"""The gating and the verdict of the blind methods that model at most three rays."""

from dataclasses import replace

import numpy as np

from tanklab.analysis.dsp.conditioning import Gating, Spectra, rms_of, spectra_of, whitened
from tanklab.analysis.dsp.gating import (
    PULSE,
    gate_length,
    gate_weights,
    gates_after,
    noise_share,
    until_silence,
    while_sound_lasts,
)
from tanklab.analysis.methods.base import GridMethod, Search, Shot, Solution
from tanklab.analysis.methods.registry import MIN_RECEIVERS_TO_SEPARATE
from tanklab.analysis.methods.three_ray.likelihood import Likelihood
from tanklab.analysis.methods.three_ray.quality import ThreeRayQuality
from tanklab.analysis.methods.three_ray.sbl_objective import SblObjective
from tanklab.analysis.methods.three_ray.several import RaySources
from tanklab.analysis.propagation.three_ray import longest_lag, ray_delays
from tanklab.analysis.quality.flags import resolution
from tanklab.analysis.scene import Scene
from tanklab.analysis.search.grid import Grid, grid_step
from tanklab.analysis.search.peaks import find_peaks, search_grid
from tanklab.analysis.search.refine import Objective, refine
from tanklab.analysis.validation import Floats


class ThreeRayMethod(GridMethod):
    """A subclass needs only ``objective``. The three rays' likelihood judges whatever that finds."""

    normalizes_receivers = True
    """Whether the objective sees every receiver at the same power."""

    def spectra(self, shot: Shot, search: Search) -> Spectra:
        gate = self.settings.gate
        if gate is None or not shot.onsets.found:
            spectra = gated_spectra(shot, None, self.scene)
        elif gate == "auto":
            spectra = self._fitted_to_source(shot, search)
        else:
            spectra = self._after_onsets(shot, gate)
        return self.seen(spectra)

    def locate(self, shot: Shot, search: Search) -> Solution:
        if not self.separates(search):
            return super().locate(shot, search)
        alone = super().locate(shot, replace(search, sources=1))
        search = replace(self._sized(search), starts=self.starts)
        gates = None if self.settings.gate is None else self._gates_for_several(shot, search)
        return RaySources(self, gated_spectra(shot, gates, self.scene), search).judged(alone)

    def solve(self, spectra: Spectra, search: Search) -> Solution:
        if not self.separates(search):
            return self.highest_peaks(spectra, search)
        return RaySources(self, spectra, search).found(
            self.highest_peaks(spectra, replace(search, sources=1))
        )

    def separates(self, search: Search) -> bool:
        """Whether this search removes each source before it looks for the next."""
        enough = len(self.scene.receivers) >= MIN_RECEIVERS_TO_SEPARATE
        return search.sources > 1 and enough and not self.info.cannot_separate

    def highest_peaks(self, spectra: Spectra, search: Search) -> Solution:
        return super().solve(spectra, search)

    def mapped(self, spectra: Spectra) -> Objective:
        """The objective that the heatmap shows."""
        return self.objective(spectra)

    def refined(self, spectra: Spectra, position: Floats, grid: Grid) -> tuple[Floats, float]:
        """The method's own peak near a (3,) position, and its score."""
        objective, reach = self.objective(spectra), resolution(self.scene, spectra.frequencies)
        near = grid.around(position, reach, reach / 8) if self.coherent else None
        starts = position if near is None else find_peaks(near, near.evaluate(objective), self.starts)
        positions, scores = refine(objective, starts, grid.bounds, grid.step)
        return positions[scores.argmax()], float(scores.max())

    def seen(self, spectra: Spectra) -> Spectra:
        """What the objective gets of gated spectra. Those that a caller gave stay as they are."""
        if spectra.gating is None:
            return spectra
        values = spectra.values if self.normalizes_receivers else spectra.values * spectra.gating.rms
        return replace(spectra, values=whitened(values) if self.settings.whiten else values)

    def judge(self, solution: Solution, search: Search) -> Solution:
        spectra, peaks = solution.spectra, solution.peaks
        assert peaks is not None
        grid = self._sbl_grid(peaks.grid)
        others = peaks.positions if solution.heatmap.method == "sbl" else self._sbl_peaks(spectra, grid)
        estimates, fit = ThreeRayQuality(spectra, self.scene, grid).verdicts(solution.estimates, others)
        return with_rays(replace(solution, estimates=estimates, fit=fit), spectra, self.scene)

    def _after_onsets(self, shot: Shot, length: float | Floats) -> Spectra:
        return gated_spectra(shot, gates_after(shot.onsets, length, shot.records, self.scene), self.scene)

    def _gates_for_several(self, shot: Shot, search: Search) -> Floats | None:
        """All the sound, whenever each source starts. Between walls, later sound is mostly their echoes."""
        if not shot.onsets.found:
            return None
        if self.scene.walls is None and self.settings.gate == "auto":
            return while_sound_lasts(shot.onsets, shot.records)
        return self.spectra(shot, search).gates

    def _fitted_to_source(self, shot: Shot, search: Search) -> Spectra:
        """All the sound if the rays explain it; else gates that a first look fits to the source."""
        scene, records, region = self.scene, shot.records, search.region
        length = gate_length(scene, region, records.bandwidth)
        if search.sources > 1:
            length += float(np.linalg.norm(np.ptp(region, axis=1))) / scene.sound_speed
        short = self._after_onsets(shot, length)
        assert short.gates is not None and search.step is not None
        longer = until_silence(short.gates, shot.onsets, records) if scene.walls is None else None
        whole = None if longer is None else gated_spectra(shot, longer, scene)
        if search.sources > 1:
            return whole or short
        grid = self._sbl_grid(Grid(region, search.step))
        position = self._sbl_peaks(short, grid)[:1]
        if whole is not None:
            quality, gated = ThreeRayQuality(whole, scene, grid), ThreeRayQuality(short, scene, grid)
            (fit,) = quality.likelihood.fit(self._sbl_peaks(whole, grid)[:1], region)
            if quality.model_fit(fit).holds or fit.residual < gated.likelihood.fit(position)[0].residual:
                return whole
        return self._after_onsets(
            shot, np.ptp(ray_delays(scene, position[0]), axis=1) + PULSE / records.bandwidth
        )

    def _sbl_grid(self, own: Grid) -> Grid:
        """SBL finds the places that the likelihood must weigh, whatever the method and the user's step."""
        step = grid_step(np.linspace(*self.band, 64), self.scene, own.bounds)
        return Grid(own.bounds, np.maximum(step, own.step))

    def _sbl_peaks(self, spectra: Spectra, grid: Grid) -> Floats:
        sbl = SblObjective(whitened(spectra.unwhitened), spectra.frequencies, self.scene)
        return search_grid(sbl, grid, starts=self.starts, whole_map=False).positions


def gated_spectra(shot: Shot, gates: Floats | None, scene: Scene) -> Spectra:
    """What (L, 2) gates keep, with every receiver at the same power."""
    weights = None if gates is None else gate_weights(gates, shot.records)
    values, frequencies, time_bandwidth = spectra_of(shot.records, weights, longest_lag(scene))
    noise = noise_share(shot.records, shot.onsets, np.ones(1) if weights is None else weights)
    rms = rms_of(values)
    values = values / rms
    return Spectra(values, frequencies, Gating(gates, shot.onsets.found, noise, time_bandwidth, values, rms))


def with_rays(solution: Solution, spectra: Spectra, scene: Scene, *, rough: bool = False) -> Solution:
    """With the three rays' gains and the waveform that fit at each estimate, in the records' own scale."""
    assert spectra.gating is not None
    likelihood = Likelihood(spectra.unwhitened, spectra.frequencies, scene)
    positions = np.array([found.position for found in solution.estimates])
    fits = likelihood.roughly(positions) if rough else likelihood.fit(positions)
    estimates = [
        replace(found, gains=fit.gains * spectra.gating.rms, waveform=fit.waveform)
        for found, fit in zip(solution.estimates, fits, strict=True)
    ]
    return replace(solution, estimates=estimates, frequencies=spectra.frequencies)
