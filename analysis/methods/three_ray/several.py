"""Several sources of three rays each, fitted together: docs/theory/several-sources.md."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from tanklab.analysis.dsp.conditioning import Gating, Spectra, whitened
from tanklab.analysis.methods.base import Search, Solution
from tanklab.analysis.methods.joint import (
    Freedom,
    JointFit,
    combined_map,
    no_sources,
    position_sigmas,
    refined,
    with_levels,
)
from tanklab.analysis.methods.reference import phases_of
from tanklab.analysis.methods.three_ray.likelihood import WHITENING_FLOOR, Likelihood
from tanklab.analysis.methods.three_ray.quality import ThreeRayQuality, beats_noise
from tanklab.analysis.methods.three_ray.sbl_objective import SblObjective
from tanklab.analysis.propagation.three_ray import longest_lag, ray_delays, steering
from tanklab.analysis.quality import thresholds
from tanklab.analysis.quality.flags import Flag, ModelFit, not_detected, resolution, with_flag
from tanklab.analysis.results import Estimate
from tanklab.analysis.scene import Scene
from tanklab.analysis.search.grid import Grid, grid_step
from tanklab.analysis.search.peaks import Peaks, count_tied, search_grid
from tanklab.analysis.search.refine import Objective
from tanklab.analysis.validation import Complexes, Floats, unit_scaled

_CANDIDATES = 4  # peaks of what is left that are tried as the next source
_TRIAL_ROUNDS = 5  # of the joint fit, for each of them
_SWEEPS = 2  # of seeking each source afresh
_DOUBTFUL_HEIGHT = 0.6  # in the heatmap, of a peak that did not stand
_BETTER = 0.98  # share of the residual below which another place replaces a source's


class RayMethod(Protocol):
    """The parts of a ``ThreeRayMethod`` that give each source the method's own map and peak."""

    scene: Scene

    def from_peaks(self, spectra: Spectra, peaks: Peaks, sources: int) -> Solution: ...

    def seen(self, spectra: Spectra) -> Spectra: ...

    def mapped(self, spectra: Spectra) -> Objective: ...

    def refined(self, spectra: Spectra, position: Floats, grid: Grid) -> tuple[Floats, float]: ...


class RaySources:
    """One search for several sources, in spectra that are not whitened. ``alone`` is the answer for one."""

    def __init__(self, method: RayMethod, spectra: Spectra, search: Search) -> None:
        self._method, self._spectra, self._search, self._scene = method, spectra, search, method.scene
        self._values, self._scale = unit_scaled(spectra.values)
        frequencies, region = spectra.frequencies, search.region
        self._grid = Grid(region, grid_step(frequencies, self._scene, region))
        self._resolution = resolution(self._scene, frequencies)
        self._freedom = Freedom(self._rays, region, 1e-4 * self._resolution)
        self._time_bandwidth = min(
            spectra.gating.time_bandwidth if spectra.gating else np.inf, len(frequencies)
        )
        self._most = min(search.sources, len(self._values) - 1)

    def found(self, alone: Solution) -> Solution:
        """As many sources as were asked for, with no verdicts."""
        fit, peaks = self._first(alone), alone.peaks
        assert peaks is not None
        while len(fit.positions) < self._most and (more := self._grown(fit)):
            # Mirror images sound alike, so removing one removes them all.
            if count_tied(peaks.scores) >= self._search.sources and not self._beats_noise(more, fit):
                return self._method.from_peaks(self._spectra, peaks, self._search.sources)
            fit = more
        return self._completed(self._joint(alone, fit), fit)

    def judged(self, alone: Solution) -> Solution:
        """The most sources that each stand; or ``alone`` if no two do."""
        fit = best = self._first(alone)
        # With a third source still in it, what two leave does not yet look like noise.
        while len(fit.positions) < self._most and (more := self._grown(fit)) and self._beats_noise(more, fit):
            fit, needed = more, self._explains(more, fit)
            may_list = needed and (not self._search.counted or self._rules_out_echoes(fit))
            if may_list and all(self._stands(fit, index) for index in range(len(fit.positions))):
                best = fit
        if len(best.positions) == 1:
            return self._completed(replace(alone, estimates=with_levels(alone.estimates, [1.0])), best)
        joint = self._joint(alone, best)
        if not self._rules_out_echoes(best):
            joint = joint.with_flag(Flag.MISFIT).with_note("One source may be an echo of another.")
        return self._completed(joint, best)

    @property
    def _gating(self) -> Gating:
        assert self._spectra.gating is not None
        return self._spectra.gating

    def _margin(self, fit: JointFit) -> float:
        """A ``ModelFit``'s, as for a lone source."""
        if self._spectra.gating is None:
            return (1 / self._left(fit) - 1) / thresholds.MIN_SNR_FOR_ML
        allowed = thresholds.MAX_RESIDUAL_OVER_NOISE * self._gating.noise + thresholds.RESIDUAL_FLOOR
        return allowed / self._left(fit)

    def _rules_out_echoes(self, fit: JointFit) -> bool:
        """Three rays can imitate most of an echo. So only noise may be left or, where the noise's level is
        not known, no waveform may be a copy of another."""
        if self._gating.has_onset:
            return self._margin(fit) >= 1
        phases, bins = phases_of(fit.waveforms), fit.waveforms.shape[1]
        first, second = np.triu_indices(len(phases), 1)
        likeness = np.abs(np.fft.fft(phases[first] * phases[second].conj(), 4 * bins)).max() / bins
        return bool(likeness < thresholds.MAX_LIKENESS_OF_WAVEFORMS)

    def _rays(self, points: Floats) -> Complexes:
        """Without the carrier, which the gains absorb."""
        frequencies = self._spectra.frequencies
        return steering(ray_delays(self._scene, points), frequencies - frequencies.mean())

    def _carrier(self, position: Floats) -> Complexes:
        return np.exp(-2j * np.pi * self._spectra.frequencies.mean() * ray_delays(self._scene, position))

    def _first(self, alone: Solution) -> JointFit:
        (fit,) = self._trials(no_sources(self._values, 3), alone.estimates[0].position[None])
        return refined(fit, self._freedom)

    def _trials(self, fit: JointFit, places: Floats) -> list[JointFit]:
        """The fit with one more source at each of (K, 3) places, whose gains suit what was left."""
        singles = Likelihood(fit.left, self._spectra.frequencies, self._scene).roughly(places, rounds=6)
        return [
            fit.plus(place, single.gains * self._carrier(place), self._rays)
            for place, single in zip(places, singles, strict=True)
        ]

    def _candidates(self, fit: JointFit, count: int = _CANDIDATES) -> Floats:
        """(K, 3): SBL's peaks in what is left, but for those on a known source."""
        sbl = SblObjective(whitened(fit.left, WHITENING_FLOOR), self._spectra.frequencies, self._scene)
        starts, step = 2 * count + len(fit.positions), self._grid.step
        places = search_grid(sbl, self._grid, starts=starts, separation=step, whole_map=False).positions
        return places[[self._apart(place, fit.positions) for place in places]][:count]

    def _apart(self, place: Floats, others: Floats) -> bool:
        return bool(np.all(np.linalg.norm(others - place, axis=1) > self._resolution))

    def _with_next(self, fit: JointFit) -> JointFit | None:
        places = self._candidates(fit) if fit.left.any() else np.empty((0, 3))
        if not len(places):
            return None
        trials = [refined(each, self._freedom, _TRIAL_ROUNDS) for each in self._trials(fit, places)]
        return refined(min(trials, key=lambda each: each.residual), self._freedom)

    def _grown(self, fit: JointFit) -> JointFit | None:
        """With one more source. An earlier one may have been a false peak, so each is then sought again."""
        grown = self._with_next(fit)
        if grown is None or not self._beats_noise(grown, fit):
            return grown
        count, unchanged = len(grown.positions), 0
        for _ in range(_SWEEPS * count):
            again = self._with_next(grown.others(0))
            if again is not None and again.residual < _BETTER * grown.residual:
                grown, unchanged = again, 0
            else:
                grown, unchanged = grown.only([*range(1, count), 0]), unchanged + 1
            if unchanged == count - 1:
                break
        return grown

    def _left(self, fit: JointFit) -> float:
        """The share that is not explained. A waveform alone explains one receiver's worth of anything."""
        return max(fit.residual / (1 - len(fit.positions) / len(self._values)), 1e-12)

    def _beats_noise(self, fit: JointFit, without: JointFit) -> bool:
        dimensions, values = len(self._values) - len(without.positions), self._time_bandwidth
        return beats_noise(
            self._left(fit) / self._left(without), without.left, dimensions, values, self._grid.size
        )

    def _explains(self, fit: JointFit, without: JointFit) -> bool:
        noise = self._gating.noise if self._gating.has_onset else 0.0
        gained, wanting = self._left(without) - self._left(fit), self._left(without) - noise
        return gained >= thresholds.MIN_EXPLAINED_BY_FURTHER_RAYS * wanting

    def _faintest(self) -> float:
        """The share of the strongest source's energy that another must have.

        A record's ends cut a lasting sound's rays at different points, for half the longest lag on average.
        What that leaves looks like a source.
        """
        duration = self._time_bandwidth / float(np.ptp(self._spectra.frequencies))
        cut = 0.0 if self._gating.has_onset else longest_lag(self._scene) / 2 / duration
        return max(10 ** (thresholds.MIN_LEVEL_BY_RAYS / 10), cut)

    def _stands(self, fit: JointFit, index: int) -> bool:
        """Whether the source is neither noise, nor an echo or an error of another's."""
        energies, without = self._energies(fit), refined(fit.others(index), self._freedom)
        return (
            self._beats_noise(fit, without)
            and self._explains(fit, without)
            and energies[index] > energies.max() * self._faintest()
            # Two fitted sources can be loud and nearly cancel, to mend a small error of the scene.
            and self._left(without) - self._left(fit) > 10 ** (thresholds.MIN_LEVEL_BY_RAYS / 10)
            and self._apart(fit.positions[index], fit.others(index).positions)
        )

    def _energies(self, fit: JointFit) -> Floats:
        gating = self._spectra.gating
        return fit.energies(np.ones((1, 1)) if gating is None else gating.rms)

    def _as_spectra(self, values: Complexes) -> Spectra:
        values, gating = values * self._scale, self._spectra.gating
        return Spectra(values, self._spectra.frequencies, gating and replace(gating, unwhitened=values))

    def _joint(self, alone: Solution, fit: JointFit) -> Solution:
        """Strongest first. Each has the method's own peak, in the spectra less the other sources."""
        assert alone.peaks is not None
        fit = fit.only(np.argsort(-self._energies(fit), kind="stable").tolist())
        grid, gating, count = alone.peaks.grid, self._spectra.gating, len(fit.positions)
        sigmas, estimates, maps = position_sigmas(fit, self._freedom), [], []
        for index in range(count):
            own = self._as_spectra(fit.alone(index))
            position, score = self._method.refined(self._method.seen(own), fit.positions[index], grid)
            norm = float(np.linalg.norm(fit.waveforms[index])) or 1.0
            gains = fit.gains[index] / self._carrier(fit.positions[index]) * norm * self._scale
            sigma = np.hypot(sigmas[index], position - fit.positions[index])
            found = Estimate(position, alone.estimates[0].method, score, sigma)
            if gating is not None:
                found, gains = self._with_verdict(found, own, fit, index), gains * gating.rms
            estimates.append(replace(found, gains=gains, waveform=fit.waveforms[index] / norm))
            if self._search.whole_map:
                maps.append(self._map(fit.others(index), grid))
        return replace(
            alone,
            estimates=with_levels(estimates, self._energies(fit).tolist()),
            heatmap=replace(alone.heatmap, scores=combined_map(maps, [1.0] * count))
            if maps
            else alone.heatmap,
            gates=self._spectra.gates,
            frequencies=self._spectra.frequencies,
            spectra=self._spectra,
            fit=ModelFit(self._margin(fit), 1 - self._left(fit)),
        )

    def _with_verdict(self, found: Estimate, own: Spectra, fit: JointFit, index: int) -> Estimate:
        """As for a lone source, with the joint fit's sigma where that is larger, and its rivals."""
        gating, others = own.gating, fit.others(index)
        assert gating is not None and found.sigma is not None
        share = float(np.linalg.norm(fit.alone(index)) / np.linalg.norm(self._values)) ** 2
        own = replace(own, gating=replace(gating, noise=min(gating.noise / share, 1.0)))
        rivals = self._candidates(others)
        (judged,), _ = ThreeRayQuality(own, self._scene, self._grid).verdicts([found], rivals)
        assert judged.sigma is not None
        values = self._time_bandwidth
        sigma = np.maximum(judged.sigma, found.sigma * np.sqrt(self._values.shape[1] / values))
        judged = replace(judged, sigma=sigma)
        # Those spectra lean towards this place, so a rival gets a joint fit of its own.
        freedom = (len(self._values) - len(fit.positions)) * values
        for trial in self._trials(others, rivals) if len(rivals) else ():
            rival = refined(trial, self._freedom, _TRIAL_ROUNDS)
            offset = rival.positions[-1] - fit.positions[index]
            elsewhere = np.any(np.abs(offset) > 2 * sigma) and np.linalg.norm(offset) > self._resolution
            if elsewhere and freedom * np.log(self._left(rival) / self._left(fit)) < thresholds.MIN_LOG_ODDS:
                judged = with_flag(
                    replace(judged, sigma=np.hypot(sigma, offset / np.sqrt(2))), Flag.SECONDARY_PEAK
                )
        return judged

    def _map(self, removed: JointFit, grid: Grid) -> Floats:
        objective = self._method.mapped(self._method.seen(self._as_spectra(removed.left)))
        return grid.evaluate(objective, self._search.progress)

    def _completed(self, solution: Solution, fit: JointFit) -> Solution:
        """With the highest peaks of what is left, to make up the number that was asked for."""
        missing = self._search.sources - len(solution.estimates)
        if self._search.counted or not missing or not fit.left.any():
            return solution
        assert solution.peaks is not None
        grid, spare = (
            solution.peaks.grid,
            fit.only(np.argsort(-self._energies(fit))[: len(self._values) - 2].tolist()),
        )
        places = self._candidates(spare, missing + len(fit.positions))
        places = places[[self._apart(place, fit.positions) for place in places]][:missing]
        objective, extras = self._method.mapped(self._method.seen(self._as_spectra(spare.left))), []
        for trial in self._trials(spare, places) if len(places) else ():
            place, energies = trial.positions[-1], self._energies(refined(trial, rounds=_TRIAL_ROUNDS))
            found = Estimate(place, solution.estimates[0].method, float(objective(place[None])[0]))
            extras.append(not_detected(with_levels([found] * len(energies), energies.tolist())[-1], grid))
        maps = [solution.heatmap.scores, self._map(spare, grid)]
        heatmap = replace(solution.heatmap, scores=combined_map(maps, [1.0, _DOUBTFUL_HEIGHT]))
        return replace(solution, estimates=[*solution.estimates, *extras], heatmap=heatmap)
