"""The ways into the one pipeline: from records with ``Locator``, and from spectra with ``estimate``."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanklab.analysis.dsp.conditioning import AnalyticRecords, Spectra, condition
from tanklab.analysis.dsp.deconvolution import Transmitted
from tanklab.analysis.dsp.gating import find_onsets
from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.limits import check_overlap, check_size
from tanklab.analysis.methods.base import Search, Shot, Solution, make_method
from tanklab.analysis.methods.registry import method_given, method_info
from tanklab.analysis.methods.settings import LocateSettings
from tanklab.analysis.progress import Progress
from tanklab.analysis.quality.flags import Flag, resolution
from tanklab.analysis.results import Estimate, Located
from tanklab.analysis.scene import Scene
from tanklab.analysis.search.prediction import Prediction
from tanklab.analysis.validation import (
    Floats,
    check_not_silent,
    check_scene,
    checked_array,
    checked_bounds,
    checked_points,
    checked_spectra,
    within_walls,
)

_MAX_NAMED = 6
_MAX_COUNTED = 8  # sources
_PIECE = 1 << 20


class Locator:
    """Records in, judged estimates out: the path that ``tanklab locate`` and the application take.

    It gates and whitens the records, searches, and gives each source a sigma and a verdict. Make one for a
    scene and use it for every shot, since it keeps whatever can be prepared once. A fault in the scene or
    the settings is raised here; the preparation waits for the first shot. Several threads may share one,
    and no shot changes the result of another. ``inputs`` are for a method that needs more than a scene:
    ``replicas``, a ``Scan``, for "measured", which "auto" then takes.
    """

    def __init__(
        self,
        scene: Scene,
        settings: LocateSettings | None = None,
        progress: Progress | None = None,
        **inputs: Any,
    ) -> None:
        check_scene(scene)
        self.scene, self.settings, self._progress = scene, settings or LocateSettings(), progress
        check_size(scene.replace(band=self.settings.band or scene.band))
        gains = self.settings.gains
        info = method_info(method_given(self.settings.method, inputs))
        if unknown := sorted(inputs.keys() - set(info.inputs)):
            raise AnalysisError(
                f"Method {self.settings.method} takes no {unknown[0]}. Give settings in a LocateSettings."
            )
        if gains is not None and len(gains) != len(scene.receivers):
            raise AnalysisError(
                f"There are gains for {len(gains)} receivers, and the scene has {len(scene.receivers)}."
            )
        if not np.ptp(scene.receivers, axis=0).any():
            raise AnalysisError(
                "All the receivers are at one place. Give each its own position in the scene."
            )
        self._method = make_method(scene, self.settings, **inputs)
        self._band = self._method.band
        if scene.search is not None:
            self._method.check(self._search(None, None))

    def locate(
        self,
        records: ArrayLike,
        sample_rate: float,
        *,
        t0: float = 0.0,
        region: ArrayLike | None = None,
        clipped: ArrayLike | None = None,
        transmitted: Transmitted | None = None,
        numbers: Sequence[int] | None = None,
        progress: Progress | None = None,
        near: Sequence[Prediction] = (),
    ) -> Located:
        """Locate from (L, N) records, real or complex baseband, whose first sample is at ``t0`` seconds.

        region: (3, 2) metres to search, equal where a coordinate is known; by default the scene's.
        clipped: (L,) flags; without them, flat tops are looked for. transmitted: the samples that were sent,
        their rate, and the time of the first; no blind method sees it. numbers: what messages call each
        receiver; by default 1 to L. near: a tracker's predictions, which are tried before the whole region.
        """
        search = self._search(region, progress or self._progress)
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
        check_overlap(self.scene, search.region, signal.samples.shape[1] / signal.rate)
        onsets, info = find_onsets(signal, self.scene), self._method.info
        if info.needs_waveform and transmitted is None:
            raise AnalysisError(
                f"{info.name} is not blind: it needs the waveform that was sent. Give transmitted=, or "
                "choose a blind method, such as auto."
            )
        shot = Shot(signal, onsets, transmitted if info.needs_waveform else None)
        found = self._near(shot, search, near) or self._method.locate(shot, search)
        if len(found.estimates) < search.sources and not search.counted:
            found = found.with_note("The map has fewer separate peaks than the sources that were asked for.")
        if Flag.NO_SIGNAL in found.estimates[0].reasons:
            found = found.with_note(
                "No sound begins in the record or window, and what it holds fits no source better than noise "
                "would. If it holds echoes, start it before the first arrival."
            )
        if onsets.found and onsets.missing.any():
            found = found.with_note(f"Nothing stands out of the noise on {_named(signal, onsets.missing)}.")
        if signal.clipped.any():
            found = found.with_flag(f"{Flag.CLIPPING} on {_named(signal, signal.clipped)}")
        explained = found.explained if found.near or found.fit is None else float(found.fit.explained)
        return Located(found.estimates, found.heatmap, found.gates, found.frequencies, found.near, explained)

    def _near(self, shot: Shot, search: Search, predictions: Sequence[Prediction]) -> Solution | None:
        """Several sources are found jointly, and a new one may be anywhere: they take the whole region."""
        pulse = resolution(self.scene, np.array(self._band))
        for prediction in predictions if search.sources == 1 else ():
            if (region := prediction.region(search.region, pulse)) is None:
                continue
            try:
                found = self._method.locate_near(shot, search, region, prediction)
            except AnalysisError:  # such as a prediction outside a scan
                continue
            if found.fit and prediction.confirmed_by(found.estimates[0], found.fit.explained, pulse):
                return replace(found, near=True, explained=prediction.earlier.explained)
        return None

    def _search(self, region: ArrayLike | None, progress: Progress | None) -> Search:
        limits = self._own_limits if region is None else self._limits(region)
        sources, step = self.settings.sources, self.settings.step
        if sources == "auto":
            return Search(limits, _MAX_COUNTED, step, progress, counted=True)
        return Search(limits, sources, step, progress)

    def _limits(self, region: ArrayLike | None) -> Floats:
        return within_walls(checked_bounds(region, self.scene), self.scene)

    @cached_property
    def _own_limits(self) -> Floats:
        return self._limits(None)


def estimate(
    spectra: ArrayLike,
    frequencies: ArrayLike,
    scene: Scene,
    bounds: ArrayLike | None = None,
    method: str = "auto",
    *,
    step: ArrayLike | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Estimate:
    """Locate a source from (L, N) spectra at (N,) frequencies in Hz, taken as given.

    For records, ``Locator`` also gates, whitens and judges.
    bounds: (3, 2) metres, equal where a coordinate is known; by default the scene's search region.
    step: of the grid, in metres; by default it follows from the band and the geometry.
    Options: ``floor`` for "sbl", "ml" and "auto"; ``gains`` for "mfp3"; ``carrier`` for "mfp3" and "tank";
    ``coherent`` for "gcc-phat"; ``waveform`` and ``window`` for "ranging"; ``replicas`` for "measured".
    """
    x, f = checked_spectra(spectra, frequencies, scene)
    check_not_silent(x)
    search = Search(checked_bounds(bounds, scene), step=step, progress=progress, whole_map=step is not None)
    estimator, scale = make_method(scene, LocateSettings(method), **options), float(np.abs(x).max())
    # Squares could overflow or vanish in the caller's units.
    if not estimator.quadratic or 1e-100 < scale < 1e100:
        scale = 1.0
    found = estimator.solve(Spectra(x / scale, f), search).estimates[0]
    gains = None if found.gains is None else found.gains * scale
    return replace(found, score=found.score * scale * scale, gains=gains)


def score_map(
    spectra: ArrayLike,
    frequencies: ArrayLike,
    scene: Scene,
    points: ArrayLike,
    method: str = "sbl",
    **options: Any,
) -> Floats:
    """A method's objective at each point: (L, N) spectra, (N,) Hz and (P, 3) metres -> (P,) scores.

    Spectra are taken as given, neither gated nor whitened, and "sbl" is the paper's largest eigenvalue.
    "auto" maps "tank" if the scene has walls, else "sbl". "ml" fits the gains afresh at every point,
    which is slow. For the options, see ``estimate``.
    """
    given = Spectra(*checked_spectra(spectra, frequencies, scene))
    objective = make_method(scene, LocateSettings(method), **options).objective(given)
    if not (isinstance(points, np.ndarray) and points.shape[1:] == (3,) and points.dtype == np.float32):
        return objective(checked_points(points))
    # Converted all at once, single-precision points would triple in size.
    checked_array("points", points, ("P", 3), np.float32)
    scores = np.empty(len(points))
    for start in range(0, len(points), _PIECE):
        scores[start : start + _PIECE] = objective(points[start : start + _PIECE].astype(float))
    return scores


def _named(records: AnalyticRecords, flags: NDArray[np.bool_]) -> str:
    numbers = np.array(records.numbers)[flags].tolist()
    if len(numbers) > _MAX_NAMED:
        return f"{len(numbers)} receivers"
    return f"{'receivers' if len(numbers) > 1 else 'receiver'} {', '.join(map(str, numbers))}"
