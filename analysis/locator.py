"""The one path from records to an answer, for the commands, the application and scripts."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .conditioning import Signal, condition, levelled, spectra_of, whitened
from .conditioning_gate import find_onsets, gate_length, gate_weights, gates_after
from .errors import AnalysisError
from .estimates import Estimate, Heatmap
from .images import modelled_arrivals
from .inputs import Floats, check_scene, checked_bounds
from .locator_settings import LocateSettings
from .methods import finish, objective_for, step_for
from .rays import longest_lag
from .scene import Scene
from .search import Grid, Progress, search

__all__ = ["LocateSettings", "Located", "Locator", "modelled_arrivals"]


@dataclass(frozen=True, eq=False)
class Located:
    """estimates: best first. gates: (L, 2) seconds, the part of each record that was used; None if all."""

    estimates: list[Estimate]
    heatmap: Heatmap
    gates: Floats | None


class Locator:
    """Locates shots in one scene, and keeps whatever can be prepared once for them all."""

    def __init__(
        self, scene: Scene, settings: LocateSettings | None = None, progress: Progress | None = None
    ) -> None:
        check_scene(scene)
        self.scene, self.settings, self._progress = scene, settings or LocateSettings(), progress
        band = self.settings.band or scene.band
        if band is None:
            raise AnalysisError("There is no band. Give the scene one, such as band = [200e3, 400e3].")
        self._band = band
        self._bounds = checked_bounds(None, scene)

    def locate(
        self, records: ArrayLike, sample_rate: float, *, t0=0.0, clipped=None, transmitted=None
    ) -> Located:
        scene, settings = self.scene, self.settings
        signal: Signal = condition(
            records,
            sample_rate,
            self._band,
            len(scene.receivers),
            t0=t0,
            window=settings.window,
            clipped=clipped,
        )
        method = "sbl" if settings.method in ("auto", "tank") else settings.method
        onsets, gates, options = find_onsets(signal, scene), None, {}
        if settings.gate is not None and onsets.found and method != "ranging":
            length = (
                gate_length(scene, self._bounds, signal.bandwidth)
                if settings.gate == "auto"
                else settings.gate
            )
            gates = gates_after(onsets, length, signal, scene)
        spectra = spectra_of(
            signal, None if gates is None else gate_weights(gates, signal), longest_lag(scene)
        )
        x, f = spectra.values, spectra.frequencies
        if method == "ranging":
            if transmitted is not None:
                volts, rate, start = transmitted
                options["waveform"] = (
                    np.exp(-2j * np.pi * np.outer(f, start + np.arange(len(volts)) / rate)) @ volts
                )
            options["window"] = (signal.start, signal.end)
        elif settings.whiten:
            x = whitened(levelled(x), 0.05)
        grid = Grid(self._bounds, settings.step or step_for(method, f, scene, self._bounds) / 2)
        peaks = search(objective_for(method, x, f, scene, **options), grid, progress=self._progress)
        found = finish(method, x, f, scene, peaks, count=settings.sources)
        return Located([replace(e) for e in found], Heatmap(grid.axes, peaks.grid_scores, method), gates)
