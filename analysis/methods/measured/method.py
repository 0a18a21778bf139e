"""The tank method with a scan for its model: docs/theory/measured-replicas.md."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tanklab.analysis.dsp.conditioning import Spectra
from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.methods.base import Search, Shot, Solution
from tanklab.analysis.methods.measured.lattice import usable_band
from tanklab.analysis.methods.measured.replicas import ScanReplicas
from tanklab.analysis.methods.measured.scan import Scan, check_receivers
from tanklab.analysis.methods.settings import LocateSettings
from tanklab.analysis.methods.tank.method import Tank
from tanklab.analysis.methods.tank.sizing import SHARE_OF_RECORD, WANTED_TIME_BANDWIDTH
from tanklab.analysis.quality.flags import Flag, with_flag, with_note
from tanklab.analysis.results import Estimate
from tanklab.analysis.scene import Scene
from tanklab.analysis.search.prediction import Prediction
from tanklab.analysis.validation import Floats

MIN_TIME_BANDWIDTH = 16.0
"""Of the echoes that a scan must hold. Derived: the fewest bins that a search uses."""

NEAR_THE_EDGE, MIN_SCORE_NEAR_THE_EDGE = 0.75, 0.8
"""Wavelengths from the scan's edge, and the score that a peak there needs. Empirical: a source just outside
has a side lobe half a wavelength further in, which scores up to 0.7."""

_MIN_TIME_BANDWIDTH = 50.0  # time-bandwidth product, however many receivers there are


class Measured(Tank):
    held_open = ()  # a scan holds few later echoes, and each longer gate would need all its spectra again
    misfit_note = (
        "The sound fits nowhere in the scan. The source may be outside it or at another depth; or a "
        "receiver, the tank or the water level has moved since the scan."
    )

    def __init__(self, scene: Scene, settings: LocateSettings, **options: Any) -> None:
        super().__init__(scene, settings, **options)
        self._scan: Scan = options["replicas"]
        if not isinstance(self._scan, Scan):
            raise AnalysisError(
                f"replicas must be a Scan; got {type(self._scan).__name__}. tanklab.load_scan reads one."
            )
        check_receivers(self._scan.scene, scene)

    @property
    def band(self) -> tuple[float, float]:
        return self._band_and_note[0]

    @cached_property
    def replicas(self) -> ScanReplicas:
        return ScanReplicas(self.scene, self._scan, self.band)

    def check(self, search: Search) -> None:
        super().check(search)
        if (echoes := self._scan.echo_duration) * np.ptp(self.band) < MIN_TIME_BANDWIDTH:
            raise AnalysisError(
                f"The scan's records end {1e6 * echoes:.0f} us after the direct sound, too soon to hold its "
                "echoes. Scan with a longer capture.duration."
            )

    def solve(self, spectra: Spectra, search: Search) -> Solution:
        return self._within_scan(super().solve(spectra, search))

    def locate(self, shot: Shot, search: Search) -> Solution:
        solution = self._within_scan(super().locate(shot, search))
        for note in filter(None, [self._band_and_note[1], self._gaps_note]):
            solution = solution.with_note(note)
        return solution

    def locate_near(self, shot: Shot, search: Search, region: Floats, prediction: Prediction) -> Solution:
        return self._within_scan(super().locate_near(shot, search, region, prediction))

    def _within_scan(self, solution: Solution) -> Solution:
        return replace(solution, estimates=[self._with_quality(found) for found in solution.estimates])

    def _with_quality(self, found: Estimate) -> Estimate:
        """A hole's rim is an edge too."""
        if not found.reliable:
            return found
        lattice, near = self._scan.lattice, NEAR_THE_EDGE * self.scene.sound_speed / (sum(self.band) / 2)
        edge = np.abs(lattice.extent - found.position[:, None])[lattice.step > 0].min()
        hole = np.linalg.norm(self.replicas.holes - found.position, axis=1).min(initial=np.inf)
        if min(edge, hole) > near or (hole > near and found.score >= MIN_SCORE_NEAR_THE_EDGE):
            return found
        return with_note(with_flag(found, Flag.EDGE), "The source may be just outside what was scanned.")

    def _region(self, region: Floats) -> Floats:
        """The part that was scanned."""
        extent, slack = self._scan.lattice.extent, self._scan.lattice.step.max() / 2
        outside = (region[:, 1] < extent[:, 0] - slack) | (region[:, 0] > extent[:, 1] + slack)
        if outside.any():
            axis = int(outside.argmax())
            wanted, scanned = (
                " to ".join(f"{v:g}" for v in np.unique(each[axis])) for each in (region, extent)
            )
            raise AnalysisError(
                f"The search region is outside the scan: its {'xyz'[axis]} is {wanted} m, and the scan's is "
                f"{scanned} m. Scan where the sources are, or change the search."
            )
        return region.clip(extent[:, :1], extent[:, 1:])

    def _echoes_wanted(self, bandwidth: float, duration: float) -> float:
        wanted = max(WANTED_TIME_BANDWIDTH / (len(self.scene.receivers) - 1), _MIN_TIME_BANDWIDTH) / bandwidth
        return max(min(wanted, self._scan.echo_duration, SHARE_OF_RECORD * duration), 1 / bandwidth)

    @cached_property
    def _band_and_note(self) -> tuple[tuple[float, float], str]:
        scan = self._scan
        wanted = self.settings.band or self.scene.band or scan.band
        low, high = max(wanted[0], scan.band[0]), min(wanted[1], scan.band[1])
        if high <= low:
            raise AnalysisError(
                f"The scan covers {scan.band[0]:g} to {scan.band[1]:g} Hz, and none of the band, "
                f"{wanted[0]:g} to {wanted[1]:g} Hz. Change the band, or scan with another waveform."
            )
        return usable_band(float(scan.lattice.step.max()), (low, high), scan.scene.sound_speed)

    @cached_property
    def _gaps_note(self) -> str:
        stops = int(np.prod(self._scan.lattice.shape))
        if not (lacking := stops - np.count_nonzero(self.replicas.counts.all(axis=0))):
            return ""
        return (
            f"Of the scan's {stops} stops, {lacking} are missing or clipped. They were predicted from their "
            f"neighbours{f', but for {len(self.replicas.holes)}' if len(self.replicas.holes) else ''}."
        )
