"""Locating one shot. Reanalysis, files and the GUI all come through here."""

import hashlib
import json
import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from tanklab.analysis._kernels.small_jobs import small_job
from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.methods.registry import is_blind
from tanklab.analysis.methods.settings import LocateSettings
from tanklab.analysis.progress import Progress
from tanklab.analysis.ray_fit import RayFit
from tanklab.analysis.results import Located
from tanklab.analysis.scene import Scene
from tanklab.analysis.search.prediction import Prediction
from tanklab.config.scene import scene_from_dict, scene_to_dict
from tanklab.errors import InputError
from tanklab.locating.estimates import ShotResult, SourceEstimate
from tanklab.locating.spec import AnalysisSpec
from tanklab.store import Run, Shot, ShotRecords, Transmitted

if TYPE_CHECKING:
    from tanklab.analysis.locator import Locator
    from tanklab.analysis.methods.measured.scan import Scan

_FEW_SHOTS = 3  # NumPy locates that many sooner than the kernels compile

_progress: ContextVar[Progress | None] = ContextVar("progress", default=None)
_preparing = threading.Lock()


@dataclass(frozen=True, eq=False)
class LocatedShot:
    """``records`` and ``scene`` hold only the receivers used. Without an estimate, see ``result.problem``."""

    records: ShotRecords
    scene: Scene
    located: Located | None
    result: ShotResult


def locate_shot(run: Run, shot: Shot | int, spec: AnalysisSpec) -> LocatedShot:
    """Locate from whichever of the shot's captures are stored and sound, from two receivers on."""
    records = load_records(run, shot, spec)
    sent, band = waveform_for(run, spec, records.shot), band_for(run, spec, records.shot)
    return locate_records(records, spec.in_band(band), sent)


def load_records(run: Run, shot: Shot | int, spec: AnalysisSpec) -> ShotRecords:
    """The shot as the spec's receivers heard it."""
    records = run.load_shot(shot)
    wanted = set(spec.rows)
    kept = [place for place, row in enumerate(records.receivers) if row in wanted]

    def matters(capture: int) -> bool:
        return not wanted.isdisjoint(run.steps.receivers[capture].tolist())

    return replace(
        records,
        records=records.records[kept],
        receivers=tuple(records.receivers[place] for place in kept),
        clipped=tuple(records.clipped[place] for place in kept),
        missing=tuple(filter(matters, records.missing)),
        damaged={index: why for index, why in records.damaged.items() if matters(index)},
    )


def waveform_for(run: Run, spec: AnalysisSpec, shot: Shot) -> Transmitted | None:
    """Blind methods are never handed what was sent."""
    return None if is_blind(spec.settings.method) else run.transmitted_in(shot)


def band_for(run: Run, spec: AnalysisSpec, shot: Shot) -> tuple[float, float] | None:
    """Where the waveform varies each shot has a band of its own, unless the scene brings another."""
    return run.band_for(shot.captures[0]) if spec.scene.band == run.scene.band else spec.scene.band


def locate_records(
    records: ShotRecords, spec: AnalysisSpec, transmitted: Transmitted | None, near: Sequence[Prediction] = ()
) -> LocatedShot:
    shot, rows = records.shot, records.receivers
    result = bare_result(records, spec)
    if result.problem:
        return LocatedShot(records, spec.scene, None, result)
    scene = spec.scene.replace(receivers=spec.scene.receivers[list(rows)])
    locator = None
    try:
        locator = _locator(scene, spec.settings_for(rows), spec.replicas and spec.replicas.heard_by(rows))
        # The locator gets arrays only: the shot's true position stays on this side.
        located = locator.locate(
            records.records,
            records.sample_rate,
            t0=records.t0,
            # Many formats cannot flag clipping. Without flags, the locator looks for flat tops.
            clipped=records.clipped if any(records.clipped) else None,
            transmitted=transmitted,
            numbers=[row + 1 for row in rows],
            progress=_progress.get(),
            near=near,
        )
    except AnalysisError as error:
        if locator is None and rows == spec.rows:
            raise InputError(str(error)) from None  # no shot would fare better
        return LocatedShot(records, scene, None, replace(result, problem=str(error)))
    estimates = tuple(
        SourceEstimate.of(
            found,
            shot=shot.index,
            condition=shot.condition or None,
            rank=rank,
            truth=shot.truth,
            rows=rows,
            values=shot.values,
            fit=RayFit.of(found, scene, located.frequencies),
        )
        for rank, found in enumerate(located.estimates, 1)
    )
    return LocatedShot(records, scene, located, replace(result, estimates=estimates))


def bare_result(records: ShotRecords, spec: AnalysisSpec) -> ShotResult:
    """What can be said of a shot before any estimator has seen it."""
    warnings, problem = list(records.damaged.values()), None
    if len(records.receivers) < 2:
        problem = "Fewer than two receivers have a capture that can be read."
    elif len(records.receivers) < len(spec.rows):
        warnings.append(f"Located from {len(records.receivers)} of the {len(spec.rows)} receivers.")
    digest = hashlib.sha256(np.ascontiguousarray(records.records).tobytes())
    shot = records.shot
    facts = [records.sample_rate, records.t0, records.receivers, records.clipped, shot.truth, shot.condition]
    digest.update(json.dumps(facts).encode())
    return ShotResult(
        shot=shot.index,
        digest=digest.hexdigest()[:16],
        heard=len(records.receivers) + len(records.damaged) * max(len(spec.rows) // len(shot.captures), 1),
        warnings=tuple(warnings),
        problem=problem,
    )


@contextmanager
def showing(progress: Progress | None) -> Iterator[None]:
    """Where this thread reports to. A task cannot carry a callback, since it may go to another process."""
    token = _progress.set(progress)
    try:
        yield
    finally:
        _progress.reset(token)


def numpy_if_quicker(spec: AnalysisSpec, shots: int) -> AbstractContextManager[None]:
    """Not for ``auto``: it is what a bench repeats all day, so its kernels are best compiled at once."""
    return small_job() if shots <= _FEW_SHOTS and spec.settings.method != "auto" else nullcontext()


def _locator(scene: Scene, settings: LocateSettings, replicas: "Scan | None") -> "Locator":
    with _preparing:  # two threads would otherwise each prepare the same scene
        return _cached_locator(json.dumps(scene_to_dict(scene)), settings, replicas)


@lru_cache(maxsize=2)  # few, as each may hold a tank's replicas
def _cached_locator(scene_text: str, settings: LocateSettings, replicas: "Scan | None") -> "Locator":
    from tanklab.analysis.locator import Locator

    inputs: dict[str, Any] = {} if replicas is None else {"replicas": replicas}
    return Locator(scene_from_dict(json.loads(scene_text)), settings, **inputs)
