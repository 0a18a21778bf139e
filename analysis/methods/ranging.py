"""Locating by time of flight. Not blind: it needs the waveform that was sent, and when.

Each record is deconvolved, then turned down by the energy that has already arrived, so that a position
scores well only if its rays explain the earliest sound. The rays are the direct one and one off each
boundary. Half of the score adds their powers, which forgives wrong reflection coefficients and a scene
that is a little off; the other half adds their amplitudes, which is sharper where the scene is right.
Receivers are normalized and add in power, so that their gains, signs and phases do not matter.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import ifft, next_fast_len
from scipy.special import ndtr

from tanklab.analysis._kernels.ranging import DELAYS, PHASES, ranging_kernel
from tanklab.analysis._kernels.threads import score_in_threads
from tanklab.analysis.boundaries import Plate, reflection_of
from tanklab.analysis.dsp.conditioning import Spectra, soft_step, spectra_of
from tanklab.analysis.dsp.deconvolution import inverse_filter, spectrum_of
from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.methods.base import GridMethod, Search, Shot, Solution
from tanklab.analysis.propagation.image_sources import Box, cells_to_order
from tanklab.analysis.propagation.three_ray import longest_lag
from tanklab.analysis.quality import thresholds
from tanklab.analysis.quality.flags import Flag, ModelFit, Verdict, resolution, spread_among
from tanklab.analysis.quality.jackknife import jackknife_sigma, leaving_out
from tanklab.analysis.scene import Scene
from tanklab.analysis.search.refine import Objective, refine
from tanklab.analysis.validation import (
    Complexes,
    Floats,
    checked_array,
    checked_spectra,
    unit_scaled,
    within_walls,
)

_STEPS_PER_PULSE = 4  # trial delays in 1 / bandwidth
_WATER_LEVEL = 0.03  # of the waveform's greatest power: weaker bins are not raised further
_QUIETEST_ONSET = 0.2  # of a record's greatest power: weaker sound is not raised to a first arrival
_PULSE_LENGTH = 2.5  # in 1 / bandwidth: rays further apart do not overlap
_ANGLES = 256
_SECONDS_PER_RAY = 4e-8
_MIN_GROUPS, _MAX_GROUPS = 3, 8  # of receivers, for the jackknife
_PROBES, _PROBED_MARGIN = 2048, 10.0  # points, and pulse lengths round the search region
_BLUR = 0.25  # grid steps of error for a score of zero


@dataclass(frozen=True, eq=False, kw_only=True)
class _RangingSpectra(Spectra):
    """With the (N,) spectrum of what was sent, and the records' first and last time."""

    waveform: Complexes
    window: tuple[float, float]
    has_onset: bool


class Ranging(GridMethod):
    coherent = True
    cost_exponent = 1.5
    starts = 15
    separation = 1.0

    def spectra(self, shot: Shot, search: Search) -> Spectra:
        assert shot.transmitted is not None
        records, (samples, rate, start) = shot.records, shot.transmitted
        volts = checked_array("transmitted", samples, ("N",))[: max(1, int((records.end - start) * rate))]
        values, frequencies, _ = spectra_of(records, None, max(longest_lag(self.scene), len(volts) / rate))
        return _RangingSpectra(
            values,
            frequencies,
            waveform=spectrum_of((volts, rate, start), frequencies),
            window=(records.start, records.end),
            has_onset=shot.onsets.found,
        )

    def objective(self, spectra: Spectra, rows: np.ndarray | slice = slice(None)) -> Objective:
        options = self.options
        if isinstance(spectra, _RangingSpectra):
            options = {"waveform": spectra.waveform, "window": spectra.window}
        scene = self.scene.replace(receivers=self.scene.receivers[rows])
        return RangingObjective(spectra.values[rows], spectra.frequencies, scene, **options)

    def judge(self, solution: Solution, search: Search) -> Solution:
        spectra, peaks, count = solution.spectra, solution.peaks, search.sources
        assert peaks is not None and isinstance(spectra, _RangingSpectra)
        grid, pulse = peaks.grid, resolution(self.scene, np.array(self.band))
        groups = leaving_out(len(spectra.values), _MIN_GROUPS, _MAX_GROUPS)
        partial = [self.objective(spectra, kept) for kept in groups]
        left_out = np.reshape([each(peaks.positions) for each in partial], (-1, len(peaks.scores)))
        null = self._null_score(spectra, grid.bounds + _PROBED_MARGIN * pulse * np.array([-1, 1]))
        noise = peaks.grid_scores.mean() + thresholds.RANGING_MIN_PEAK_SIGMAS * peaks.grid_scores.std()

        def verdict(index: int) -> Verdict:
            position, score = peaks.positions[index], peaks.scores[index]
            fit = ModelFit(score / max(thresholds.RANGING_MIN_PEAK_OVER_NULL * null, 1e-30), score)
            if not spectra.has_onset and score < noise:
                return Verdict(np.full(3, np.inf), [Flag.NO_SIGNAL], fit)
            # Half, because a blocked receiver differs from the others without being wrong.
            lead_sigma = jackknife_sigma(left_out[:, index, None] - left_out[:, count:]) / 2
            margins = (score - peaks.scores[count:]) / np.maximum(
                lead_sigma, thresholds.RANGING_MIN_LEAD_SIGMA * score
            )
            moved = [refine(each, position, grid.bounds, grid.step)[0][0] for each in partial]
            # What the score falls short by is about the square of the error in phase.
            blur = _BLUR * grid.step * np.sqrt(max(1 - score, 0.0))
            spread = spread_among(position, peaks.positions[count:], ndtr(-margins) / ndtr(margins))
            sigma = np.sqrt(jackknife_sigma(np.reshape(moved, (-1, 3))) ** 2 + blur**2 + spread**2)
            flags = [Flag.SECONDARY_PEAK] if any(margins < thresholds.RANGING_MIN_MARGIN_SIGMAS) else []
            vague = thresholds.RANGING_MIN_SIGMAS_PER_PULSE * np.linalg.norm(sigma) > pulse
            if not fit.holds or (vague and not flags):
                flags.append(Flag.MISFIT)
            return Verdict(sigma, flags, fit)

        verdicts = [verdict(index) for index in range(len(solution.estimates))]
        estimates = [
            each.applied(found, grid, self.scene)
            for each, found in zip(verdicts, solution.estimates, strict=True)
        ]
        return replace(solution, estimates=estimates, fit=verdicts[0].fit)

    def _null_score(self, spectra: Spectra, around: Floats) -> float:
        """A small search has no other peaks to show what a wrong place scores, so places round it do."""
        low, high = within_walls(around, self.scene).T
        probes = np.random.default_rng(0).uniform(low, high, (_PROBES, 3))
        return float(np.quantile(self.objective(spectra)(probes), thresholds.RANGING_NULL_QUANTILE))


class RangingObjective:
    """(P, 3) points -> (P,) scores from 0 to about 1.

    spectra: (L, N), neither gated nor whitened. waveform: (N,) spectrum of what was sent. Both have time
    zero at the trigger. window: the records' first and last time in seconds after the trigger; by default
    from 0 to 1 / bin spacing. A delay common to all receivers, within about 1.7 / bandwidth of
    ``scene.delay``, is fitted at each point.
    """

    def __init__(
        self,
        spectra: ArrayLike,
        frequencies: ArrayLike,
        scene: Scene,
        waveform: ArrayLike | None = None,
        *,
        window: tuple[float, float] | None = None,
    ) -> None:
        x, f = checked_spectra(spectra, frequencies, scene)
        sent = _checked_waveform(waveform, f)
        bins, spacing = _bin_numbers(f)
        steps = next_fast_len(_STEPS_PER_PULSE * (int(bins.max()) + 1))
        step = 1 / (spacing * steps)
        first, last = window or (0.0, 1 / spacing)
        # The generator's electrical crosstalk comes at the trigger, and is no arrival.
        first = max(first - scene.delay, _PULSE_LENGTH / np.ptp(f))
        length = int(np.clip((last - scene.delay - first) / step, 0, steps))

        places = (bins + 1) / (bins.max() + 2)
        shading = soft_step(np.minimum(places, 1 - places) / 0.2)  # Tukey's window
        inverse = shading * inverse_filter(sent, _WATER_LEVEL)
        centre = int(bins.max()) // 2
        x = np.array([unit_scaled(row)[0] for row in x])
        shifted = x * inverse * np.exp(2j * np.pi * f * (first + scene.delay))
        pulse = _baseband(inverse * sent, bins - centre, steps)[: steps * PHASES // 2]
        pulse /= pulse[0].real
        echoes = _early_weighted(_baseband(shifted, bins - centre, steps)[:, : length * PHASES], pulse)

        metres = step * scene.sound_speed
        self._rays = _first_order_rays(scene, f, (inverse * sent).real, f.min() + centre * spacing, step)
        self._tables = _by_phase(echoes)
        self._pulse = pulse[: int(_PULSE_LENGTH * _STEPS_PER_PULSE * PHASES)].astype(np.complex64)
        self._scales = (
            1 / metres,
            first / step - DELAYS // 2,
            2 * np.pi * (f.min() + centre * spacing) / scene.sound_speed,
        )

    def __call__(self, points: Floats) -> Floats:
        def work(coordinates: Floats, scores: Floats) -> None:
            ranging_kernel(coordinates, *self._rays, self._tables, self._pulse, *self._scales, scores)

        return score_in_threads(work, points, _SECONDS_PER_RAY * self._rays[0][..., 0].size)


def _checked_waveform(waveform: ArrayLike | None, frequencies: Floats) -> Complexes:
    if waveform is None:
        raise AnalysisError(
            "ranging is not blind: it needs the waveform that was sent. Locate a run that stored one, pass "
            "waveform=, or choose a blind method."
        )
    sent = checked_array("waveform", waveform, frequencies.shape, complex, "the spectrum of what was sent")
    if not sent.any():
        raise AnalysisError("The waveform that was sent is silent in the band. Check the band.")
    return unit_scaled(sent)[0]


def _bin_numbers(frequencies: Floats) -> tuple[np.ndarray, float]:
    """Each frequency's place on an even grid, and its spacing. Bins may be missing."""
    above = frequencies - frequencies.min()
    teeth = round(above.max() / np.diff(np.unique(above)).min())
    places = above / above.max() * teeth
    if teeth > 16 * len(places) or np.abs(places - places.round()).max() > 1e-3:
        raise AnalysisError("ranging needs evenly spaced frequencies, such as the bins of an FFT.")
    return places.round().astype(int), above.max() / teeth


def _baseband(spectra: Complexes, bins: np.ndarray, steps: int) -> Complexes:
    """(..., steps * PHASES): one period of the complex envelope."""
    padded = np.zeros((*spectra.shape[:-1], steps * PHASES), np.complex64)
    padded[..., bins] = spectra
    return ifft(padded, overwrite_x=True)


def _early_weighted(echoes: Complexes, pulse: Complexes) -> Complexes:
    """Scaled so that each arrival's power is its share of all that has come up to its end."""
    if not echoes.size:
        return echoes
    power = np.abs(echoes) ** 2
    one_pulse = 2 * np.sum(np.abs(pulse) ** 2) - 1
    ends = np.minimum(np.arange(power.shape[1]) + _STEPS_PER_PULSE * PHASES, power.shape[1] - 1)
    so_far = np.cumsum(power, axis=1, dtype=float)[:, ends] / one_pulse
    floor = _QUIETEST_ONSET * power.max(axis=1, keepdims=True)
    return echoes / np.sqrt(np.maximum(so_far + floor, 1e-30))


def _by_phase(echoes: Complexes) -> np.ndarray:
    """(L, PHASES + 1, 2, steps), with silence at both ends: a ray's trial delays lie side by side."""
    padded = np.pad(echoes, ((0, 0), (DELAYS * PHASES, (DELAYS + 1) * PHASES)))
    steps = padded.shape[1] // PHASES - 1
    tables = padded[:, np.arange(PHASES + 1)[:, None] + PHASES * np.arange(steps)]
    return np.ascontiguousarray(np.stack([tables.real, tables.imag], axis=2), np.float32)


def _first_order_rays(
    scene: Scene, frequencies: Floats, weights: Floats, centre: float, step: float
) -> tuple[np.ndarray, ...]:
    """The direct ray and one off each boundary: (L, R, 3) images, (R, 3) normals, and two (R, angles) tables.

    A plate's echo is taken as a delayed copy of the pulse, whose spectrum is ``weights``. The tables hold, by
    the cosine of incidence, that copy's complex gain at ``centre`` Hz and its delay in units of ``step``.
    """
    box, cells = Box.of(scene), cells_to_order(1, scene.walls is not None)
    met = box.bounces(cells, box.middle, box.middle)[:, 0]
    lags = np.linspace(-1, 3, 65) / np.ptp(frequencies)
    turns = weights[:, None] * np.exp(2j * np.pi * np.outer(frequencies - centre, lags)) / weights.sum()
    gains, delays = np.ones((len(cells), _ANGLES), complex), np.zeros((len(cells), _ANGLES))
    for ray, boundary in enumerate((scene.reflection.boundaries[index] for index in met[1:]), 1):
        if isinstance(boundary, Plate):
            cosines = np.linspace(0, 1, _ANGLES)
            copies = reflection_of(boundary, cosines, frequencies, scene.sound_speed) @ turns
            best = np.abs(copies).argmax(axis=1)
            gains[ray], delays[ray] = copies[np.arange(_ANGLES), best], lags[best] / step
        else:
            gains[ray] = boundary
    return box.images(scene.receivers, cells), box.normals[met], gains, delays
