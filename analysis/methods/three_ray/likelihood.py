"""The exact likelihood: eq. (16) of Weiss et al., least squares over position and gains.

The waveform is eliminated bin by bin.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtri

from tanklab.analysis._kernels.jit import KernelError
from tanklab.analysis._kernels.ml import descend, scratch_for
from tanklab.analysis._kernels.ray_gains import LOADING, alternate
from tanklab.analysis._kernels.small_jobs import left_to_numpy
from tanklab.analysis.bounds.fisher import position_covariance, position_derivatives
from tanklab.analysis.dsp.conditioning import whitened
from tanklab.analysis.methods.reference import sbl_blocks
from tanklab.analysis.propagation.three_ray import (
    delay_gradients,
    even_spacing,
    mirrored_receivers,
    ray_delays,
    steering,
)
from tanklab.analysis.quality.thresholds import FLAT_SPECTRUM_CONFIDENCE, MIN_SNR_FOR_FLAT
from tanklab.analysis.results import Estimate
from tanklab.analysis.scene import Scene
from tanklab.analysis.validation import Complexes, Floats, unit_scaled

_ALTERNATIONS, _ALTERNATIONS_ALONE = 3, 40
_SECONDS_PER_ALTERNATION = 7e-5  # in NumPy
WHITENING_FLOOR = 0.1  # of the mean energy in a bin
_VALUES_PER_PIECE = 200_000


@dataclass(frozen=True, eq=False)
class MlFit:
    """The model fitted at one position: ``spectra`` is about ``waveform * channel_responses(gains)``.

    residual: the share of the spectra's energy that is left. snr: the fitted signal's power over the
    residual's, for one bin of one receiver. flat: the waveform was held to one magnitude in all bins.
    """

    position: Floats
    gains: Complexes
    waveform: Complexes
    residual: float
    snr: float
    flat: bool = False


class Likelihood:
    """As an objective, the energy that the best gains and waveform explain at each of (P, 3) points."""

    def __init__(self, spectra: Complexes, frequencies: Floats, scene: Scene) -> None:
        scaled, largest = unit_scaled(spectra)
        norm = float(np.linalg.norm(scaled)) or 1.0
        self._spectra, self._norm = np.ascontiguousarray(scaled / norm, complex), largest * norm
        # Without the carrier, which the gains absorb, the cost is far smoother in position.
        self._carrier = float(frequencies.mean())
        self._frequencies, self._scene = frequencies - self._carrier, scene

    def __call__(self, points: Floats) -> Floats:
        explained = np.zeros(len(points))
        size = max(1, _VALUES_PER_PIECE // (3 * self._spectra.size))
        for start in range(0, len(points) if self._spectra.any() else 0, size):
            explained[start : start + size] = [
                self.explained(fit) for fit in self.fit(points[start : start + size])
            ]
        return explained

    def fit(self, starts: Floats, bounds: Floats | None = None) -> list[MlFit]:
        """A fit from each of (K, 3) starts, by Levenberg-Marquardt. Without ``bounds`` they do not move."""
        positions = np.array(starts, float)
        gains = self._alternated(self._rays(positions), self._first_waveforms(positions), _ALTERNATIONS)
        return self._descend(positions, gains, bounds, flat=False)

    def roughly(self, positions: Floats, rounds: int = _ALTERNATIONS_ALONE) -> list[MlFit]:
        """Fits at (K, 3) fixed positions by alternation alone: good enough to show."""
        rays = self._rays(positions)
        gains = self._alternated_quickly(rays, self._first_waveforms(positions), rounds)
        waveforms, costs = self._match(rays, gains)
        return [
            self._as_fit(False, *values) for values in zip(positions, gains, waveforms, costs, strict=True)
        ]

    def flattened(self, fit: MlFit, bounds: Floats) -> MlFit:
        """The fit again with a flat spectrum if an F-test allows one, else ``fit`` itself.

        The paper's bound is for known magnitudes, so only a fit that spends no data on them can meet it.
        """
        if fit.snr < MIN_SNR_FOR_FLAT:
            return fit
        magnitudes, rest = len(self._frequencies) - 1, 2 * self._freedom()
        allowed = fit.residual * fdtri(magnitudes, rest, FLAT_SPECTRUM_CONFIDENCE) * magnitudes / rest
        positions = fit.position[None].copy()
        carrier_phases = np.exp(-2j * np.pi * self._carrier * ray_delays(self._scene, positions))
        rays, gains = self._rays(positions), fit.gains / self._norm * carrier_phases
        if self._match(rays, gains, flat=True)[1][0] > fit.residual + 10 * allowed:
            return fit
        (flat,) = self._descend(positions, gains, bounds, flat=True)
        return flat if flat.residual <= fit.residual + allowed else fit

    def _descend(self, starts: Floats, gains: Complexes, bounds: Floats | None, *, flat: bool) -> list[MlFit]:
        frequencies, scene = self._frequencies, self._scene
        images, spacing = mirrored_receivers(scene).reshape(-1, 3), even_spacing(frequencies)
        model = (self._spectra, frequencies, spacing, images, float(scene.sound_speed), flat)
        scratch, fits = scratch_for(*self._spectra.shape), []
        for start, first in zip(starts, gains, strict=True):
            limits = np.array([start, start] if bounds is None else bounds.T, float, order="C")
            position, fitted, waveform = start.copy(), first.flatten(), np.empty(len(frequencies), complex)
            cost = descend(*model, scratch, limits, position, fitted, waveform)
            fits.append(self._as_fit(flat, position, fitted.reshape(-1, 3), waveform, cost))
        return fits

    def described(self, found: Estimate, fit: MlFit, free: np.ndarray) -> Estimate:
        """The estimate at the fit's position, with its sigma, gains and waveform."""
        sigma = self.sigma(fit, free)
        return replace(found, position=fit.position, sigma=sigma, gains=fit.gains, waveform=fit.waveform)

    def explained(self, fit: MlFit) -> float:
        return (1 - fit.residual) * self._norm * self._norm

    def sigma(self, fit: MlFit, free: np.ndarray) -> Floats:
        """(3,) metres for the ``free`` axes, taking the residual as white noise; infinite if unidentifiable.

        If the position is not the likelihood's own best, the way from there counts as error too.
        """
        if not free.any():
            return np.zeros(3)
        frequencies, gains = self._frequencies + self._carrier, fit.gains / self._norm
        rays = steering(ray_delays(self._scene, fit.position), frequencies) * fit.waveform
        gradients = delay_gradients(self._scene, fit.position)
        unit, _ = position_covariance(rays, gains, gradients, frequencies, free, flat=fit.flat)
        if not np.isfinite(unit).all():
            return np.where(free, np.inf, 0.0)
        errors = self._spectra - (gains[:, None] @ rays)[:, 0]
        slope = 2 * (
            position_derivatives(rays, gains, gradients, self._frequencies) @ errors.conj()[..., None]
        )
        # The fitted waveform holds one receiver's worth of noise, which carries no information.
        inflation = (1 + 1 / (len(self._spectra) * max(fit.snr, 1e-3))) ** 2
        variance = np.diag(unit) * max(fit.residual, 1e-30) / self._freedom(fit.flat) * inflation
        return np.sqrt(variance + (unit @ slope.real.sum(axis=(0, 2))) ** 2)

    def _freedom(self, flat: bool = False) -> float:
        """How many complex values' worth of noise a fit leaves."""
        receivers, bins = self._spectra.shape
        return max(1, (receivers - (0.5 if flat else 1)) * bins - 3 * receivers)

    def _rays(self, positions: Floats) -> Complexes:
        return steering(ray_delays(self._scene, positions), self._frequencies)

    def _match(self, rays: Complexes, gains: Complexes, *, flat: bool = False) -> tuple[Complexes, Floats]:
        """The best (K, N) waveforms for these gains, and the (K,) energy that they leave."""
        responses = (gains[..., None, :] @ rays)[..., 0, :]
        energy = np.maximum((responses.real**2 + responses.imag**2).sum(axis=1), 1e-200)
        waveforms = (responses.conj() * self._spectra).sum(axis=1) / energy
        if flat:
            waveforms = np.exp(1j * np.angle(waveforms)) / np.sqrt(waveforms.shape[1])
        errors = self._spectra - responses * waveforms[:, None]
        return waveforms, (errors.real**2 + errors.imag**2).sum(axis=(1, 2))

    def _first_waveforms(self, positions: Floats) -> Complexes:
        """(K, N), with the phases of SBL's."""
        levels = np.linalg.norm(self._spectra, axis=0)
        blocks = sbl_blocks(
            whitened(self._spectra, WHITENING_FLOOR), self._frequencies, self._scene, positions, 1e-2
        )
        top = np.linalg.eigh(blocks.conj() @ blocks.swapaxes(1, 2))[1][:, None, :, -1]
        return levels * np.exp(-1j * np.angle((top @ blocks)[:, 0]))

    def _alternated_quickly(self, rays: Complexes, waveforms: Complexes, rounds: int) -> Complexes:
        if not left_to_numpy(alternate, len(rays) * rounds * _SECONDS_PER_ALTERNATION):
            with suppress(KernelError):
                gains = np.empty(rays.shape[:-1], complex)
                for own, waveform, fitted in zip(np.ascontiguousarray(rays), waveforms, gains, strict=True):
                    alternate(own, self._spectra, rounds, waveform.copy(), fitted)
                return gains
        return self._alternated(rays, waveforms, rounds)

    def _alternated(self, rays: Complexes, waveforms: Complexes, rounds: int) -> Complexes:
        """(K, L, 3) gains, by rounds of alternating least squares from (K, N) waveforms."""
        for _ in range(rounds):
            arrivals = rays * waveforms[:, None, None]
            gram = arrivals.conj() @ arrivals.swapaxes(-1, -2)
            gram += (LOADING * gram[..., :1, :1] + 1e-200) * np.eye(3)
            gains: np.ndarray = np.linalg.solve(gram, arrivals.conj() @ self._spectra[..., None])[..., 0]
            waveforms = self._match(rays, gains)[0]
        return gains

    def _as_fit(
        self, flat: bool, position: Floats, gains: Complexes, waveform: Complexes, residual: float
    ) -> MlFit:
        gains = gains * np.exp(2j * np.pi * self._carrier * ray_delays(self._scene, position))
        factor = np.linalg.norm(waveform) * np.exp(-1j * np.angle(gains.flat[np.abs(gains).argmax()]))
        noise = max(residual, 1e-30) / self._freedom(flat) * self._spectra.size
        return MlFit(
            position, gains * factor * self._norm, waveform / factor, float(residual), 1 / noise - 1, flat
        )
