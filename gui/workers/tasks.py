"""What the analysis process is asked to do. Nothing here needs Qt."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.dsp.alignment import fitted_arrivals
from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.methods.measured.scan import Scan
from tanklab.analysis.methods.registry import is_blind, method_info, sources_for, takes_replicas
from tanklab.analysis.methods.settings import LocateSettings
from tanklab.analysis.progress import Progress
from tanklab.analysis.propagation.image_sources import modelled_arrivals
from tanklab.analysis.quality.blocked_rays import RayState, ray_states
from tanklab.analysis.results import Estimate, Heatmap
from tanklab.analysis.scene import Scene
from tanklab.errors import InputError
from tanklab.store.follower import ViewedShot

_MAX_CELLS = 600  # along an axis of a plane; a volume gets a third of it
_scans: dict[tuple[Any, ...], Scan] = {}  # the last one read


@dataclass(frozen=True)
class MapOptions:
    """As for ``tanklab locate``. None leaves a value to the scene."""

    methods: tuple[str, ...] = ("auto",)
    settings: LocateSettings = field(default_factory=LocateSettings)  # but for the method and the gains
    sound_speed: float | None = None
    gains: tuple[tuple[complex, ...], ...] | None = None  # (L, 3), for mfp3
    scene: Scene | None = None
    replicas: Path | None = None  # a scan, for auto and measured


@dataclass(frozen=True, eq=False, kw_only=True)
class MapResult:
    """One method's answer. Without estimates, ``problem`` says why. Rows follow the shot's records."""

    method: str
    scene: Scene | None
    problem: str = ""
    estimates: tuple[Estimate, ...] = ()
    miss: float | None = None
    heatmap: Heatmap | None = None  # scaled to a peak of 1
    gates: NDArray[np.float64] | None = None  # (L, 2) seconds after the trigger
    arrivals: NDArray[np.float64] | None = None  # (L, rays) likewise: direct, surface, bottom, then walls
    strengths: NDArray[np.float64] | None = None  # (L, 3), as in RayFit
    rays: list[list[RayState]] | None = None  # what the strengths say, if the estimate is reliable
    warnings: tuple[str, ...] = ()
    drift: str = ""  # in words, if there is any


def prepare(scene: Scene, options: MapOptions, progress: Progress) -> None:
    """Compile the estimators and prepare ``scene`` before the first shot comes, by mapping a click."""
    count, rate = len(scene.receivers), 2.5 * (scene.band or (0.0, 1.0))[1]
    records = np.random.default_rng(0).normal(size=(count, 512))
    records[:, 200] = 100.0
    rows, clipped = tuple(range(count)), (False,) * count
    click = ViewedShot(
        records=records, sample_rate=rate, t0=0.0, scene=scene, receivers=rows, clipped=clipped
    )
    map_shot(click, options, progress)


def read_gains(path: Path, receivers: int, progress: Progress) -> tuple[tuple[complex, ...], ...]:
    from tanklab.readers.gains import given_gains

    return tuple(map(tuple, given_gains(path, receivers).tolist()))


def map_shot(viewed: ViewedShot, options: MapOptions, progress: Progress) -> list[MapResult]:
    mapped = []
    for method in options.methods:
        try:
            mapped.append(_map(viewed, method, options, progress))
        except (AnalysisError, InputError) as error:
            mapped.append(MapResult(method=method, scene=viewed.scene, problem=str(error)))
    return mapped


def _map(viewed: ViewedShot, method: str, options: MapOptions, progress: Progress) -> MapResult:
    from tanklab.locating.shot import locate_records, showing
    from tanklab.locating.spec import BLIND_CURE, make_spec

    scene = _scene(viewed, options)
    if len(viewed.receivers) < 2:
        raise InputError(
            f"A map needs two receivers; this shot has {len(viewed.receivers) or 'none'} so far."
        )
    if not is_blind(method) and viewed.transmitted is None:
        raise InputError(f"{method} needs the waveform that was sent, which is not stored here. {BLIND_CURE}")
    gains = options.gains if "gains" in method_info(method).options else None
    if gains and len(gains) != len(scene.receivers):
        raise InputError("The gains are for other receivers. Choose Analysis > Use physical gains.")
    sources = sources_for(method, options.settings.sources)
    settings = replace(options.settings, method=method, gains=gains, sources=sources)
    scan = None
    if options.replicas and takes_replicas(method):
        scan = _scan(options.replicas, scene.band, progress)
    elif "replicas" in method_info(method).inputs:
        raise InputError(f"{method} needs a scan of the tank. Choose Analysis > Locate with a scan.")
    with showing(progress):
        shot = locate_records(viewed, make_spec(scene, settings, None, scan), viewed.transmitted)
    if shot.located is None:
        return MapResult(method=method, scene=scene, problem=shot.result.problem or "")
    best, fit, gates = shot.located.estimates[0], shot.result.estimates[0].fit, shot.located.gates
    arrivals = _arrivals(viewed, shot.scene, best.position, gates)
    heard = arrivals[:, :3] <= (np.inf if gates is None else gates[:, 1:])
    return MapResult(
        method=method,
        scene=scene,
        estimates=tuple(shot.located.estimates),
        miss=shot.result.estimates[0].error,
        heatmap=for_display(shot.located.heatmap),
        gates=gates,
        arrivals=arrivals,
        strengths=fit.strengths if fit else None,
        rays=ray_states(fit, shot.scene, best.position, heard) if fit and best.reliable else None,
        warnings=shot.result.warnings,
        drift=_drift_text(best),
    )


def _scan(path: Path, band: tuple[float, float] | None, progress: Progress) -> Scan:
    """Read once, and again only when it has gained captures."""
    from tanklab.locating.scans import load_scan, open_scan
    from tanklab.store import is_run

    if not is_run(path):
        raise InputError(f"There is no scan at {path}. Choose Analysis > Locate with a scan, or without.")
    run = open_scan(path)
    key = (run.manifest["id"], len(run.stored()), run.scene.band or band)
    if key not in _scans:
        _scans.clear()
        _scans[key] = load_scan(run, band=band, progress=progress)
    return _scans[key]


def _drift_text(found: Estimate) -> str:
    from tanklab.locating.drift import advice, drift_text

    if not (found.reliable and found.drift and (found.drift.sound_speed or found.drift.level)):
        return ""
    return f"Drift: {drift_text(found.drift)}. {advice(found.drift, found.method) or ''}".strip()


def _scene(viewed: ViewedShot, options: MapOptions) -> Scene:
    from tanklab.locating.spec import applied_scene

    scene, own = options.scene or viewed.scene, viewed.scene
    if scene is None:
        raise InputError("A map needs the receivers' positions. Choose Analysis > Apply a scene file.")
    if own is not None:
        cure = "Apply another, or choose Analysis > Use the run's own scene."
        scene = applied_scene(scene, own, aperture=viewed.aperture, cure=cure)
    elif len(scene.receivers) != len(viewed.receivers):
        raise InputError(
            f"The scene has {len(scene.receivers)} receivers and this shot has {len(viewed.receivers)}. "
            "Apply another."
        )
    return scene.replace(sound_speed=options.sound_speed or scene.sound_speed)


def _arrivals(
    viewed: ViewedShot, scene: Scene, position: NDArray[np.float64], gates: NDArray[np.float64] | None
) -> NDArray[np.float64]:
    """When each ray's pulse should peak. If the emission time is not known, it is fitted to the records."""
    delays = modelled_arrivals(scene, position)
    if viewed.transmitted is not None:
        samples, rate, start = viewed.transmitted
        return delays + start + np.average(np.arange(len(samples)), weights=samples**2) / rate + scene.delay
    return fitted_arrivals(viewed.records, viewed.sample_rate, viewed.t0, delays, scene.band, gates)


def for_display(heatmap: Heatmap) -> Heatmap:
    """No finer than a screen, by maxima so that a narrow peak survives, and scaled to a peak of 1."""
    scores: Any = heatmap.scores
    axes = list(heatmap.axes)
    most = _MAX_CELLS // 3 if min(scores.shape) > 1 else _MAX_CELLS
    for axis, values in enumerate(heatmap.axes):
        if (factor := -(-len(values) // most)) > 1:
            starts = np.arange(0, len(values), factor)
            scores = np.maximum.reduceat(scores, starts, axis=axis)
            axes[axis] = values[starts] + (factor - 1) / 2 * (values[1] - values[0])
    scaled = np.nan_to_num(scores / (abs(float(np.nanmax(scores))) or 1.0)).astype(np.float32)
    return Heatmap((axes[0], axes[1], axes[2]), scaled, heatmap.method)
