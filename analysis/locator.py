"""The one path from records to an answer, for the commands, the application and scripts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from . import trust
from .conditioning import Signal, condition
from .conditioning_gate import Onsets, find_onsets
from .errors import AnalysisError
from .estimates import Estimate, Heatmap
from .images import modelled_arrivals
from .inputs import Floats, check_scene, checked_bounds
from .locator_ranging import RangingLocator, Transmitted
from .locator_rays import RayLocator
from .locator_settings import LocateSettings
from .locator_tank import TankLocator
from .scene import Scene
from .search import Progress
from .tank import DOES_NOT_FIT
from .tank_design import within_walls

__all__ = ["LocateSettings", "Located", "Locator", "modelled_arrivals"]


@dataclass(frozen=True, eq=False)
class Located:
    """estimates: best first. gates: (L, 2) seconds, the part of each record that was used; None if all.

    frequencies: (N,) Hz of the estimates' waveforms, if they have any.
    """

    estimates: list[Estimate]
    heatmap: Heatmap
    gates: Floats | None
    frequencies: Floats | None = None


class Locator:
    """Locates shots in one scene, and keeps whatever can be prepared once for them all.

    A fault in the scene or the settings is raised here; the preparation waits for the first shot.
    Several threads may share one locator, and no shot changes the result of another.
    """

    def __init__(
        self, scene: Scene, settings: LocateSettings | None = None, progress: Progress | None = None
    ) -> None:
        check_scene(scene)
        self.scene, self.settings, self._progress = scene, settings or LocateSettings(), progress
        method, gains, band = self.settings.method, self.settings.gains, self.settings.band or scene.band
        if band is None:
            raise AnalysisError("There is no band. Give the scene one, such as band = [200e3, 400e3].")
        if gains is not None and len(gains) != len(scene.receivers):
            raise AnalysisError(
                f"There are gains for {len(gains)} receivers, and the scene has {len(scene.receivers)}."
            )
        if not np.ptp(scene.receivers, axis=0).any():
            raise AnalysisError(
                "All the receivers are at one place. Give each its own position in the scene."
            )
        self._band = band
        task = (scene, self.settings, band, within_walls(checked_bounds(None, scene), scene))
        in_tank = method == "tank" or (method == "auto" and scene.walls is not None)
        self._tank = TankLocator(*task) if in_tank else None
        self._ranging = RangingLocator(*task) if method == "ranging" else None
        self._rays = RayLocator("sbl" if in_tank or self._ranging else method, *task)

    def locate(
        self,
        records: ArrayLike,
        sample_rate: float,
        *,
        t0: float = 0.0,
        clipped: ArrayLike | None = None,
        transmitted: Transmitted | None = None,
        numbers: Sequence[int] | None = None,
    ) -> Located:
        """Locate from (L, N) records, real or complex baseband, whose first sample is at ``t0`` seconds.

        clipped: (L,) flags; without them, flat tops are looked for. transmitted: only ranging reads it.
        numbers: what messages call each receiver; by default 1 to L.
        """
        signal = condition(
            records,
            sample_rate,
            self._band,
            len(self.scene.receivers),
            t0=t0,
            window=self.settings.window,
            clipped=clipped,
            numbers=numbers,
        )
        onsets = find_onsets(signal, self.scene)
        if self._ranging is not None:
            located = Located(*self._ranging.locate(signal, onsets, transmitted, self._progress), None)
        elif self._tank is not None:
            located = self._in_tank(self._tank, signal, onsets)
        else:
            rays = self._rays.locate(signal, onsets, self._progress)
            located = Located(rays.estimates, rays.heatmap, rays.view.gates, rays.view.spectra.frequencies)
        return replace(
            located, estimates=[self._checked(found, signal, located) for found in located.estimates]
        )

    def _in_tank(self, tank: TankLocator, signal: Signal, onsets: Onsets) -> Located:
        result, gates = tank.locate(signal, onsets, self._progress)
        if result.fit.holds:
            view = self._rays.view(signal, onsets)
            return Located(
                self._rays.described(result.estimates, view), result.heatmap, gates, view.spectra.frequencies
            )
        if self.settings.method == "tank":
            estimates = [
                trust.noted(found, DOES_NOT_FIT)
                if onsets.found
                else replace(found, reasons=(trust.NO_SIGNAL,))
                for found in result.estimates
            ]
            return Located(estimates, result.heatmap, gates)
        rays = self._rays.locate(signal, onsets, self._progress)
        estimates = []
        for found in rays.estimates:
            if trust.NO_SIGNAL in found.reasons:
                estimates.append(
                    trust.noted(found, "No echoes stand out of the noise, so this is SBL's estimate.")
                )
                continue
            # If the walls are wrong, the receivers may be too; only a fit down to the noise clears them.
            found = found if rays.exact and onsets.found else trust.doubted(found, trust.MISFIT)
            kind = "SBL" if rays.view.gates is None else "gated SBL"
            estimates.append(trust.noted(found, f"{DOES_NOT_FIT} This is {kind}'s estimate."))
        return Located(estimates, rays.heatmap, rays.view.gates, rays.view.spectra.frequencies)

    def _checked(self, found: Estimate, signal: Signal, located: Located) -> Estimate:
        if signal.clipped.any():
            numbers = ", ".join(str(number) for number in np.array(signal.numbers)[signal.clipped])
            found = trust.doubted(found, f"{trust.CLIPPING} on receiver{'s' * (',' in numbers)} {numbers}")
        if len(located.estimates) < self.settings.sources:
            found = trust.noted(
                found, "The map has fewer separate peaks than the sources that were asked for."
            )
        return found
