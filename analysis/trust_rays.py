"""Judging the estimates of the blind three-ray methods, all by the one likelihood."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammainccinv

from . import trust
from .estimates import Estimate
from .inputs import Complexes, Floats
from .likelihood import Fit, Likelihood
from .scene import Scene
from .search import Grid

_CLEAR_LEAD = 4.6  # log odds of a hundred to one
_NEAR_NOISE = 2.0  # a residual up to this many times the noise may be nothing else
_VALUES_PER_RECEIVER = 3
_NEAR_NOTHING = 0.002  # of the energy: gating and band limits alone leave this much


class RayJudge:
    """spectra: (L, N), levelled. cells: how many bins are independent. noise: its share of their energy."""

    def __init__(
        self, spectra: Complexes, frequencies: Floats, scene: Scene, grid: Grid, cells: float, noise: float
    ) -> None:
        self.likelihood = Likelihood(spectra, frequencies, scene)
        self._grid, self._cells, self._noise = grid, min(cells, len(frequencies)), noise
        self._receivers, self._bins = spectra.shape
        self._resolution = trust.resolution(scene, frequencies)

    def exact(self, fit: Fit) -> bool:
        """Whether the three rays leave nothing but noise."""
        return fit.residual <= (_NEAR_NOISE * self._noise + _NEAR_NOTHING) * (1 - 1 / self._receivers)

    def verdicts(
        self, estimates: Sequence[Estimate], peaks: Floats, heard: bool
    ) -> list[tuple[Estimate, Fit]]:
        """peaks: (K, 3) other places where the source might be. heard: whether the records have an onset."""
        positions = np.array([found.position for found in estimates])
        fits = self.likelihood.fit(positions)
        others = self.likelihood.fit(peaks, self._grid.bounds)
        return [
            (self._verdict(found, fit, others, np.delete(positions, index, axis=0), heard), fit)
            for index, (found, fit) in enumerate(zip(estimates, fits, strict=True))
        ]

    def _verdict(
        self, found: Estimate, fit: Fit, others: list[Fit], sources: Floats, heard: bool
    ) -> Estimate:
        grid, receivers = self._grid, self._receivers
        # The waveform alone explains one receiver's worth of anything.
        left = max(fit.residual / (1 - 1 / receivers), 1e-12)
        cells = (receivers - 1) * self._cells
        needed = gammainccinv(3 * receivers, trust.FALSE_ALARMS / grid.size)
        if not heard and (1 - left) ** 2 * (receivers - 1) * cells < 2 * needed:
            return trust.judged(found, trust.anywhere(found.position, grid), [trust.NO_SIGNAL], grid)

        # Unexplained echoes are not white: they mislead as much as a few independent values would.
        freedom = max(cells - 3 * receivers, 1.0)
        echoes = 0.0 if self.exact(fit) else max(1 - self._noise / left, 0.0)
        inflation = 1 + echoes * max(freedom / (_VALUES_PER_RECEIVER * receivers) - 1, 0.0)
        padding = max((receivers - 1) * self._bins - 3 * receivers, 1) / freedom
        local = self.likelihood.sigma(fit, grid.step > 0) * np.sqrt(padding * inflation)

        places = np.array([other.position for other in others])
        residuals = np.array([max(other.residual, 1e-12) for other in others])
        behind = freedom / inflation * np.log(residuals / max(fit.residual, 1e-12))
        distances = np.linalg.norm(places - found.position, axis=1)
        theirs = (
            np.linalg.norm(places[:, None] - sources, axis=-1)
            < np.minimum(distances, self._resolution)[:, None]
        ).any(axis=1)
        separate = (
            ~theirs
            & (distances > self._resolution)
            & np.any(np.abs(places - found.position) > 3 * local, axis=1)
        )
        odds = np.exp(-behind[separate].clip(-30))
        sigma = np.hypot(local, trust.spread_among(found.position, places[separate], odds))

        reasons = [trust.RIVAL] * any(behind[separate] < _CLEAR_LEAD)
        explained = (1 - left) / max(1 - self._noise, 1e-3) if heard else 1.0
        vague = echoes > 0 and 2 * np.linalg.norm(local) > self._resolution
        if explained < 0.5 / (1 + len(sources)) or vague:
            reasons.append(trust.MISFIT)
        elif not np.all(local < np.ptp(grid.bounds, axis=1) / 4 + (grid.step == 0)):
            reasons = [trust.RIVAL]
        return trust.judged(found, sigma, reasons, grid)
