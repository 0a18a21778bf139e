"""Judging the estimates of the blind three-ray methods, all by the one likelihood."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammainccinv

from tanklab.analysis.dsp.conditioning import Spectra
from tanklab.analysis.methods.three_ray.likelihood import Likelihood, MlFit
from tanklab.analysis.quality import thresholds
from tanklab.analysis.quality.flags import Flag, ModelFit, Verdict, resolution, spread_among
from tanklab.analysis.quality.jackknife import jackknife_sigma, leaving_out
from tanklab.analysis.results import Estimate
from tanklab.analysis.scene import Scene
from tanklab.analysis.search.grid import Grid
from tanklab.analysis.validation import Complexes, Floats

_MIN_GROUPS, _MAX_GROUPS = 4, 6  # of receivers, for the jackknife


class ThreeRayQuality:
    def __init__(self, spectra: Spectra, scene: Scene, grid: Grid) -> None:
        assert spectra.gating is not None
        self._spectra, self._frequencies = spectra.unwhitened, spectra.frequencies
        self.likelihood = Likelihood(self._spectra, self._frequencies, scene)
        self._scene, self._grid = scene, grid
        self._noise, self._has_onset = spectra.gating.noise, spectra.gating.has_onset
        self._receivers, bins = self._spectra.shape
        self._time_bandwidth = min(spectra.gating.time_bandwidth, bins)
        self._freedom = max((self._receivers - 1) * self._time_bandwidth - 3 * self._receivers, 1.0)
        self._padding = max((self._receivers - 1) * bins - 3 * self._receivers, 1) / self._freedom
        self._resolution = resolution(scene, self._frequencies)

    def model_fit(self, fit: MlFit) -> ModelFit:
        """It holds if the three rays leave nothing but noise."""
        left = self._unexplained(fit.residual)
        allowed = thresholds.MAX_RESIDUAL_OVER_NOISE * self._noise + thresholds.RESIDUAL_FLOOR
        return ModelFit(allowed / left, (1 - left) / max(1 - self._noise, 1e-3))

    def verdicts(self, estimates: Sequence[Estimate], peaks: Floats) -> tuple[list[Estimate], ModelFit]:
        """Each estimate judged, and the best one's fit. peaks: (K, 3) other candidates."""
        positions = np.array([found.position for found in estimates])
        fits = self.likelihood.fit(np.vstack([positions, peaks]), self._grid.bounds)
        reported = np.array([fit.position for fit in fits[: len(positions)]])
        judged = [
            self._verdict(found.position, fit, fits, np.delete(reported, index, axis=0)).applied(
                found, self._grid, self._scene
            )
            for index, (found, fit) in enumerate(zip(estimates, fits, strict=False))
        ]
        return judged, self.model_fit(fits[0])

    def _unexplained(self, residual: float) -> float:
        """From 0 to about 1. The waveform alone explains one receiver's worth of anything."""
        return max(residual / (1 - 1 / self._receivers), 1e-12)

    def _verdict(self, position: Floats, fit: MlFit, fits: list[MlFit], sources: Floats) -> Verdict:
        """fit: the likelihood's best near the position. sources: (K, 3), the other reported ones."""
        grid, left, model_fit = self._grid, self._unexplained(fit.residual), self.model_fit(fit)
        if not self._has_onset and not self._beats_noise(left):
            return Verdict(np.full(3, np.inf), [Flag.NO_SIGNAL], model_fit)

        # Unexplained echoes are not white: they mislead as much as a few independent values would.
        echoes = max(1 - thresholds.MAX_RESIDUAL_OVER_NOISE * self._noise / left, 0.0)
        echo_values = thresholds.ECHO_VALUES_PER_RECEIVER * self._receivers
        inflation = 1 + echoes * max(self._freedom / echo_values - 1, 0.0)
        local = self.likelihood.sigma(fit, grid.step > 0) * np.sqrt(self._padding * inflation)
        disagreement = np.zeros(3) if len(sources) else self._disagreement(fit)
        local = np.where(disagreement > thresholds.JACKKNIFE_EXCESS * local, disagreement, local)

        places = np.array([other.position for other in fits])
        log_odds = (
            self._freedom / inflation * np.log([self._unexplained(each.residual) / left for each in fits])
        )
        offsets = np.abs(places - fit.position)
        separate = np.any(offsets > 2 * local, axis=1) & (np.linalg.norm(offsets, axis=1) > self._resolution)
        for source in sources:
            separate &= np.linalg.norm(places - source, axis=1) > self._resolution
        spread = spread_among(fit.position, places[separate], np.exp(-log_odds[separate].clip(-30)))
        scatter = np.hypot(local, position - fit.position)

        flags = []
        ridge = np.any(local > thresholds.MAX_SIGMA_OF_REGION * np.ptp(grid.bounds, axis=1))
        if ridge or np.any(log_odds[separate] < thresholds.MIN_LOG_ODDS):
            flags.append(Flag.SECONDARY_PEAK)
        pulses = float(np.linalg.norm(scatter)) / self._resolution
        vague = not model_fit.holds and pulses > thresholds.MAX_SIGMA_AMONG_ECHOES
        # The free gains absorb an echo that overlaps a ray, so between walls a close fit proves little.
        if pulses and (self._scene.walls is not None or not model_fit.holds):
            scatter *= max(thresholds.MIN_SIGMA_AMONG_ECHOES / pulses, 1.0)
        allowed = self._resolution + thresholds.MAX_SIGMAS_FROM_FIT * np.linalg.norm(local)
        strayed = np.linalg.norm(position - fit.position) > allowed
        weak = self._has_onset and model_fit.explained < thresholds.MIN_EXPLAINED_BY_RAYS / (1 + len(sources))
        pickup = (
            self._freedom * np.log(self._left_by_pickup() / left)
            < 3 * self._receivers + thresholds.MIN_LOG_ODDS
        )
        if weak or strayed or pickup or (vague and not len(sources)):
            flags.append(Flag.MISFIT)
        return Verdict(np.hypot(scatter, spread), flags, model_fit)

    def _disagreement(self, fit: MlFit) -> Floats:
        """(3,): a jackknife over receivers, which shows errors of position that the gains would hide."""
        moved = []
        for kept in leaving_out(self._receivers, _MIN_GROUPS, _MAX_GROUPS):
            fewer = self._scene.replace(receivers=self._scene.receivers[kept])
            likelihood = Likelihood(self._spectra[kept], self._frequencies, fewer)
            moved.append(likelihood.fit(fit.position[None], self._grid.bounds)[0].position)
        return jackknife_sigma(np.reshape(moved, (-1, 3)))

    def _beats_noise(self, left: float) -> bool:
        return beats_noise(left, self._spectra, self._receivers, self._time_bandwidth, self._grid.size)

    def _left_by_pickup(self) -> float:
        """What one signal on every channel at once, such as hum or crosstalk, leaves unexplained."""
        energies = np.linalg.eigvalsh(self._spectra @ self._spectra.conj().T)
        return self._unexplained(float(1 - energies[-1] / energies.sum()))


def beats_noise(left: float, spectra: Complexes, dimensions: int, time_bandwidth: float, points: int) -> bool:
    """Whether a fit that leaves the share ``left`` is too good for noise with so many dimensions in a bin.

    In noise alone, what the fit explains is the top eigenvalue of a random matrix of 3 L rows.
    """
    power = (np.abs(spectra) ** 2).sum(axis=0)
    # A few strong bins count as few values; a broad spectrum counts in full.
    values = time_bandwidth * min(2 * power.mean() ** 2 / np.mean(power**2), 1.0)
    rows = gammainccinv(3 * len(spectra), thresholds.FALSE_ALARM_PROBABILITY / points)
    excess = ((1 + np.sqrt(rows / values)) ** 2 - 1) * np.sqrt((dimensions - 1) / (dimensions + 1))
    return bool((1 - left) * (dimensions - 1) > excess)
