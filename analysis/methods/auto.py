"""Which method answers when the user names none. That is decided here and nowhere else."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import erf

from tanklab.analysis.dsp.conditioning import Spectra, rms_normalized, whitened
from tanklab.analysis.dsp.gating import until_silence
from tanklab.analysis.methods.base import Method, Search, Shot, Solution
from tanklab.analysis.methods.ml import Ml
from tanklab.analysis.methods.registry import method_info
from tanklab.analysis.methods.sbl import Sbl
from tanklab.analysis.methods.settings import LocateSettings
from tanklab.analysis.methods.tank.method import Tank
from tanklab.analysis.quality.flags import Flag, resolution
from tanklab.analysis.scene import Scene
from tanklab.analysis.search.prediction import Prediction
from tanklab.analysis.search.refine import Objective
from tanklab.analysis.validation import Floats, unit_scaled, within_walls


class Auto(Method):
    """``tank`` in a scene with walls and ``ml`` in one without, if that model fits.

    Otherwise ``sbl``, unless the tank's doubtful peak is still the likelier one.
    """

    def __init__(self, scene: Scene, settings: LocateSettings, **options: Any) -> None:
        super().__init__(scene, settings, **options)

        def candidate(kind: type[Method], name: str) -> Any:
            own = {key: options[key] for key in options.keys() & method_info(name).options}
            return kind(scene, replace(settings, method=name), **own)

        self._first: Ml | Tank = candidate(Ml, "ml") if scene.walls is None else candidate(Tank, "tank")
        self._sbl: Sbl = candidate(Sbl, "sbl")
        self.quadratic = self._first.quadratic

    def objective(self, spectra: Spectra) -> Objective:
        return (self._sbl if isinstance(self._first, Ml) else self._first).objective(spectra)

    def check(self, search: Search) -> None:
        self._first.check(search)

    def solve(self, spectra: Spectra, search: Search) -> Solution:
        first = self._first.solve(spectra, search)
        if first.holds:
            return first
        if isinstance(self._first, Ml):
            several = self._sbl.separates(search)
            rays = self._sbl.solve(spectra, search) if several else self._at_same_peaks(first, search)
            return rays.with_note(
                "The three rays explain too little of the signal for ml to help, so this is SBL's estimate."
            )
        flat = replace(spectra, values=whitened(rms_normalized(unit_scaled(spectra.values)[0])))
        rays = self._sbl.solve(flat, replace(search, region=within_walls(search.region, self.scene)))
        rays = rays.with_flag(Flag.MISFIT).with_note(f"{Tank.misfit_note} This is SBL's estimate.")
        return self._likelier(first, rays)

    def locate(self, shot: Shot, search: Search) -> Solution:
        first = self._first.locate(shot, search)
        if first.holds:
            return first
        if isinstance(self._first, Ml):
            if self._sbl.separates(search):
                rays = self._sbl.locate(shot, search)
            else:
                rays = self._sbl.judge(self._at_same_peaks(first, search), search)
            return rays.with_note(
                "The three rays leave more than noise, which ml would chase, so this is SBL's estimate."
            )
        rays = self._sbl.locate(shot, search)
        if Flag.NO_SIGNAL in rays.estimates[0].reasons:
            return rays.with_note("The walls' echoes were not found, so this is SBL's estimate.")
        gates = rays.gates
        # Where the walls are wrong, so may the receivers be, and SBL would not notice.
        if gates is None or not rays.holds or until_silence(gates, shot.onsets, shot.records) is not None:
            rays = rays.with_flag(Flag.MISFIT)
        which = "SBL" if gates is None else "gated SBL"
        return self._likelier(first, rays.with_note(f"{Tank.misfit_note} This is {which}'s estimate."))

    def locate_near(self, shot: Shot, search: Search, region: Floats, prediction: Prediction) -> Solution:
        if isinstance(self._first, Tank):  # if its model fails here, the whole region is searched anyway
            return self._first.locate_near(shot, search, region, prediction)
        step = self._first.step(np.linspace(*self.band, 64), region) if search.step is None else search.step
        return self.locate(shot, replace(search, region=region, step=step))

    def _likelier(self, tank: Solution, rays: Solution) -> Solution:
        """A reliable answer, or else the one more likely to lie within a pulse length of the source."""
        if rays.estimates[0].reliable or self._probability(rays) >= self._probability(tank):
            return rays
        return tank.with_note("No method is sure, and this is the likeliest place.")

    def _probability(self, solution: Solution) -> float:
        if solution.fit is not None and solution.fit.probability is not None:
            return solution.fit.probability
        sigma, pulse = solution.estimates[0].sigma, resolution(self.scene, solution.spectra.frequencies)
        assert sigma is not None
        return float(np.prod(erf(pulse / np.sqrt(2) / sigma[sigma > 0])))

    def _at_same_peaks(self, ml: Solution, search: Search) -> Solution:
        """``ml`` starts from SBL's peaks, so there is no need to search again."""
        assert ml.peaks is not None
        return self._sbl.from_peaks(ml.spectra, ml.peaks, search.sources)
