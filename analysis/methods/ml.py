"""Maximum likelihood: from SBL's peaks, descend the least-squares cost of eq. (16) of Weiss et al."""

from dataclasses import replace

import numpy as np

from tanklab.analysis.dsp.conditioning import Spectra, whitened
from tanklab.analysis.methods.base import Search, Solution
from tanklab.analysis.methods.three_ray.likelihood import WHITENING_FLOOR, Likelihood
from tanklab.analysis.methods.three_ray.method import ThreeRayMethod
from tanklab.analysis.methods.three_ray.sbl_objective import SblObjective
from tanklab.analysis.quality import thresholds
from tanklab.analysis.quality.flags import ModelFit
from tanklab.analysis.results import Estimate, Heatmap
from tanklab.analysis.search.grid import Grid
from tanklab.analysis.search.peaks import Peaks, distinct, ranking
from tanklab.analysis.search.refine import Objective
from tanklab.analysis.validation import Floats, unit_scaled

_MAX_CANDIDATES = 4
_NOTHING_LEFT = 1e-14  # of the energy: a smaller residual is rounding


class Ml(ThreeRayMethod):
    quadratic = True

    def refined(self, spectra: Spectra, position: Floats, grid: Grid) -> tuple[Floats, float]:
        """The joint fit is the likelihood's peak already."""
        return position, float(self.objective(spectra)(position[None])[0])

    def mapped(self, spectra: Spectra) -> Objective:
        return SblObjective(spectra.values, spectra.frequencies, self.scene, **self.options)

    def objective(self, spectra: Spectra) -> Objective:
        return Likelihood(spectra.values, spectra.frequencies, self.scene)

    def highest_peaks(self, spectra: Spectra, search: Search) -> Solution:
        values = spectra.values
        if spectra.gating is None:
            values = whitened(unit_scaled(values)[0], WHITENING_FLOOR)
        sbl = self.mapped(replace(spectra, values=values))
        return self.from_peaks(spectra, self.peaks(sbl, spectra, search), search.sources)

    def from_peaks(self, spectra: Spectra, peaks: Peaks, sources: int) -> Solution:
        likelihood, grid = Likelihood(spectra.unwhitened, spectra.frequencies, self.scene), peaks.grid
        close = peaks.scores[:_MAX_CANDIDATES] >= thresholds.MIN_CANDIDATE_HEIGHT * peaks.scores[0]
        fits = likelihood.fit(peaks.positions[: max(sources, int(close.sum()))], grid.bounds)
        fits.sort(key=lambda fit: fit.residual)
        fits = [fits[i] for i in distinct(np.array([fit.position for fit in fits]), grid.step / 2)]
        scores = -np.array([max(fit.residual, _NOTHING_LEFT) for fit in fits])
        best = [fits[i] for i in ranking(np.array([fit.position for fit in fits]), scores)[:sources]]
        estimates = [
            likelihood.described(
                Estimate(fit.position, "ml", likelihood.explained(fit)),
                likelihood.flattened(fit, grid.bounds),
                grid.step > 0,
            )
            for fit in best
        ]
        heatmap = Heatmap(grid.axes, peaks.grid_scores, "sbl")
        fit = ModelFit(best[0].snr / thresholds.MIN_SNR_FOR_ML, 1 - best[0].residual)
        return Solution(estimates, heatmap, spectra.gates, spectra=spectra, peaks=peaks, fit=fit).unless_tied(
            scores
        )
