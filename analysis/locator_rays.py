"""From conditioned records to the estimates of the blind methods that model three rays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import trust
from .conditioning import Signal, Spectra, levels_of, spectra_of, whitened
from .conditioning_gate import Onsets, gate_length, gate_weights, gates_after
from .estimates import Estimate, Heatmap
from .inputs import Complexes, Floats
from .likelihood import Fit
from .locator_settings import LocateSettings
from .methods import finish, objective_for, step_for
from .rays import longest_lag
from .scene import Scene
from .search import Grid, Peaks, Progress, search
from .trust_rays import RayJudge

_STARTS = 6
_FINE_MAP = 40_000  # points: a smaller map is made finer than the search needs, for the eye
_LONGEST_SEARCH = 600.0  # seconds on one core
_MOST_POINTS = 60_000_000
_WORTH_HEARING = 0.2  # of the sound's energy


@dataclass(frozen=True, eq=False)
class View:
    """What one set of gates keeps. levels: (L, 1) RMS. noise: its share of the levelled spectra's energy."""

    spectra: Spectra
    gates: Floats | None
    levels: Floats
    noise: float

    @property
    def levelled(self) -> Complexes:
        return self.spectra.values / self.levels


@dataclass(frozen=True, eq=False)
class RayResult:
    """exact: whether the best estimate leaves nothing but noise. residual: the share that it leaves."""

    estimates: list[Estimate]
    heatmap: Heatmap
    view: View
    exact: bool
    residual: float


def grid_for(
    method: str, scene: Scene, band: tuple[float, float], bounds: Floats, step: float | None
) -> Grid:
    """Refuses a search that would take more than minutes."""
    seconds = 3e-8 * len(scene.receivers) ** (1.5 if method in ("mfp3", "ranging") else 2)
    most = int(float(f"{min(_MOST_POINTS, _LONGEST_SEARCH / seconds):.1g}"))
    grid = Grid(bounds, step or step_for(method, np.linspace(*band, 64), scene, bounds), max_points=most)
    axes = np.count_nonzero(grid.step)
    if step or not axes:
        return grid
    finer = np.clip((min(_FINE_MAP, 0.02 / seconds) / grid.size) ** (1 / axes), 1, 4)
    return Grid(bounds, np.where(grid.step > 0, grid.step / finer, 1.0))


class RayLocator:
    def __init__(
        self, method: str, scene: Scene, settings: LocateSettings, band: tuple[float, float], bounds: Floats
    ) -> None:
        self._method, self._scene, self._settings = method, scene, settings
        self._grid = grid_for(method, scene, band, bounds, settings.step)
        self._reference = (
            self._grid if method in ("auto", "sbl", "ml") else grid_for("sbl", scene, band, bounds, None)
        )
        automatic = settings.gate == "auto"
        self._gate: Any = gate_length(scene, bounds, band[1] - band[0]) if automatic else settings.gate

    def locate(self, signal: Signal, onsets: Onsets, progress: Progress | None) -> RayResult:
        """Gated; but where the rays explain all the sound that follows the onset, from all of it."""
        view = self.view(signal, onsets)
        result = self._locate(view, onsets, progress)
        if self._settings.gate == "auto" and view.gates is not None and self._scene.walls is None:
            longer = self._until_silence(signal, onsets, view.gates)
            if longer is not None:
                whole = self._locate(self._view(signal, onsets, longer), onsets, progress)
                if whole.exact or whole.residual < result.residual:
                    return whole
        return result

    def view(self, signal: Signal, onsets: Onsets) -> View:
        gated = self._gate is not None and onsets.found
        return self._view(
            signal, onsets, gates_after(onsets, self._gate, signal, self._scene) if gated else None
        )

    def described(self, estimates: list[Estimate], view: View) -> list[Estimate]:
        """With the three rays' gains and the waveform that fit at each position."""
        fits = self._judge(view).likelihood.fit(np.array([found.position for found in estimates]))
        return [_with_rays(found, fit, view) for found, fit in zip(estimates, fits, strict=True)]

    def _view(self, signal: Signal, onsets: Onsets, gates: Floats | None) -> View:
        weights = None if gates is None else gate_weights(gates, signal)
        spectra = spectra_of(signal, weights, longest_lag(self._scene))
        squares = np.ones(signal.samples.shape) if weights is None else weights**2
        power = (np.abs(signal.samples) ** 2 * squares).sum(axis=1) / squares.sum(axis=1)
        noise = float(np.mean(onsets.noise / np.maximum(power, onsets.noise)))
        return View(spectra, gates, levels_of(spectra.values), noise)

    def _until_silence(self, signal: Signal, onsets: Onsets, gates: Floats) -> Floats | None:
        """Gates that last as long as the sound does; None if the present ones hold nearly all of it."""
        sound = (np.abs(signal.samples) ** 2 / onsets.noise[:, None] - 2).mean(axis=0)
        after = signal.times >= gates[:, 0].min()
        energy = np.cumsum(sound * after)
        inside = (np.abs(signal.samples) ** 2 / onsets.noise[:, None] - 2) * gate_weights(gates, signal)
        if inside.mean(axis=0).sum() > (1 - _WORTH_HEARING) * energy.max():
            return None
        end = signal.times[np.argmax(energy >= 0.999 * energy.max())]
        return np.column_stack([gates[:, 0], np.maximum(gates[:, 1], end)])

    def _judge(self, view: View) -> RayJudge:
        spectra = view.spectra
        return RayJudge(
            view.levelled, spectra.frequencies, self._scene, self._reference, spectra.cells, view.noise
        )

    def _locate(self, view: View, onsets: Onsets, progress: Progress | None) -> RayResult:
        method, scene, settings = self._method, self._scene, self._settings
        frequencies, count = view.spectra.frequencies, settings.sources
        # mfp3 knows the gains, so it must see the receivers' levels as they are.
        plain = view.spectra.values if method == "mfp3" else view.levelled
        values = whitened(plain) if settings.whiten and method not in ("auto", "ml") else plain
        options = {} if settings.gains is None else {"gains": np.array(settings.gains)}
        objective = objective_for(method, values, frequencies, scene, **options)
        peaks = search(objective, self._grid, starts=_STARTS + 2 * (count - 1), progress=progress)
        peaks = _separate(peaks, trust.resolution(scene, frequencies) / 2)
        estimates = finish(method, values, frequencies, scene, peaks, count=count, **options)
        others = peaks.positions
        if self._reference is not self._grid:
            sbl = objective_for("sbl", whitened(view.levelled), frequencies, scene)
            others = search(sbl, self._reference, starts=_STARTS + count, whole_map=False).positions
        judge = self._judge(view)
        verdicts = judge.verdicts(estimates, others, onsets.found)
        estimates = [_with_rays(found, fit, view) for found, fit in verdicts]
        heatmap = Heatmap(self._grid.axes, peaks.grid_scores, "sbl" if method in ("auto", "ml") else method)
        return RayResult(estimates, heatmap, view, judge.exact(verdicts[0][1]), verdicts[0][1].residual)


def _separate(peaks: Peaks, distance: float) -> Peaks:
    kept = trust.apart(peaks.positions, distance)
    return replace(peaks, positions=peaks.positions[kept], scores=peaks.scores[kept])


def _with_rays(found: Estimate, fit: Fit, view: View) -> Estimate:
    return replace(found, gains=fit.gains * view.levels, waveform=fit.waveform)
