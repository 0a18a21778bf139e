"""What defines an analysis: the scene, the settings and the choice of receivers."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.methods.registry import is_blind, method_info
from tanklab.analysis.methods.settings import LocateSettings
from tanklab.analysis.ray_fit import complex_from_dict, complex_to_dict
from tanklab.analysis.scene import Scene
from tanklab.config.scene import load_scene, scene_to_dict
from tanklab.errors import InputError
from tanklab.store import Run
from tanklab.version import __version__, source_digest

if TYPE_CHECKING:
    from tanklab.analysis.methods.measured.scan import Scan

BLIND_CURE = "Use a blind method, such as auto."
_SAME_STOP = 0.01  # metres


@dataclass(frozen=True, eq=False)
class AnalysisSpec:
    """``rows`` are the receivers to use, as rows of the scene's receivers and of any given gains, rising."""

    scene: Scene
    settings: LocateSettings
    rows: tuple[int, ...]
    replicas: "Scan | None" = None

    def settings_for(self, rows: tuple[int, ...]) -> LocateSettings:
        """The settings for a shot that only these receivers heard."""
        gains = self.settings.gains
        if gains is None:
            return self.settings
        return replace(self.settings, gains=tuple(gains[row] for row in rows))

    def in_band(self, band: tuple[float, float] | None) -> "AnalysisSpec":
        return self if band == self.scene.band else replace(self, scene=self.scene.replace(band=band))

    def to_dict(self) -> dict[str, Any]:
        settings = asdict(self.settings) | {"receivers": [row + 1 for row in self.rows]}
        if settings["gains"] is not None:
            settings["gains"] = complex_to_dict(settings["gains"])
        if self.replicas is not None:
            settings["replicas"] = {"path": self.replicas.path, "digest": self.replicas.digest}
        return json.loads(json.dumps({"settings": settings, "scene": scene_to_dict(self.scene)}))

    @classmethod
    def from_dict(cls, settings: dict[str, Any], scene: Scene) -> "AnalysisSpec":
        """Reads the scan, if there was one, from where it then lay."""
        values: Any = {key: tuple(item) if isinstance(item, list) else item for key, item in settings.items()}
        receivers, scan = values.pop("receivers"), values.pop("replicas", None)
        replicas = None
        if scan:
            from tanklab.locating.scans import load_scan

            replicas = load_scan(scan["path"], band=scene.band)
        if values.get("gains") is not None:
            values["gains"] = complex_from_dict(values["gains"])
        return make_spec(scene, LocateSettings(**values), receivers, replicas)

    def name(self, source_id: str) -> str:
        """Differs whenever the estimates could: with the source, the spec or the code."""
        spec = self.to_dict()
        spec["settings"].get("replicas", {}).pop("path", None)  # a scan may be moved
        text = json.dumps([source_id, spec, __version__, analysis_code()], sort_keys=True)
        return f"{self.settings.method}-{hashlib.sha256(text.encode()).hexdigest()[:10]}"


def analysis_code() -> str:
    """Names the code that turns records into stored estimates."""
    return source_digest("analysis", "locating")


def make_spec(
    scene: Scene,
    settings: LocateSettings | None,
    receivers: Sequence[int] | None,
    replicas: "Scan | None" = None,
) -> AnalysisSpec:
    """``receivers`` are numbered from 1; by default, all."""
    if scene.search is None:
        raise InputError("There is no region to search. Give the scene a [search] table, with x, y and z.")
    count = len(scene.receivers)
    numbers = list(range(1, count + 1) if receivers is None else receivers)
    for number in numbers:
        if number not in range(1, count + 1):
            raise InputError(f"There is no receiver {number!r}; the scene's are numbered 1 to {count}.")
    if len(set(numbers)) != len(numbers):
        raise InputError(f"The receivers {numbers} name one twice. Give each once.")
    if len(numbers) < 2:
        raise InputError(f"Too few receivers: locating needs at least 2, and there is only {numbers}.")
    settings = settings or LocateSettings()
    if replicas is not None:
        from tanklab.analysis.methods.measured.scan import check_receivers

        try:
            check_receivers(replicas.scene, scene)
        except AnalysisError as error:
            raise InputError(str(error)) from None
    elif "replicas" in method_info(settings.method).inputs:
        raise InputError(f"{settings.method} needs a scan of the tank. Give one with --replicas SCAN.")
    return AnalysisSpec(scene, settings, tuple(sorted(int(number) - 1 for number in numbers)), replicas)


def spec_for_run(
    run: Run,
    scene: Scene | str | Path | None = None,
    settings: LocateSettings | None = None,
    receivers: Sequence[int] | None = None,
    replicas: "Scan | None" = None,
) -> AnalysisSpec:
    spec = make_spec(scene_for_run(run, scene), settings, receivers, replicas)
    if not is_blind(spec.settings.method) and not run.waveforms:
        raise InputError(
            f"{spec.settings.method} needs the waveform that was sent, and {run.path} has none. {BLIND_CURE}"
        )
    return spec


def scene_for_run(run: Run, scene: Scene | str | Path | None) -> Scene:
    if scene is None:
        return run.scene
    aperture = run.sweep is not None and run.sweep.mode == "aperture"
    cure = "List them all, and choose among them with --receivers."
    return applied_scene(as_scene(scene), run.scene, aperture=aperture, cure=cure)


def applied_scene(chosen: Scene, own: Scene, *, aperture: bool, cure: str) -> Scene:
    """A scene in place of the records' own, whose band and search region it takes where it has none.

    cure: what to tell a user whose scene has the wrong number of receivers.
    """
    alike = chosen.receivers.shape == own.receivers.shape
    if aperture:
        # The receivers are the carriage's stops. A scene may correct them, but not bring another bench's.
        if not (alike and np.abs(chosen.receivers - own.receivers).max() <= _SAME_STOP):
            chosen = chosen.replace(receivers=own.receivers)
    elif not alike:
        raise InputError(
            f"The scene has {len(chosen.receivers)} receivers and the run has {len(own.receivers)}. {cure}"
        )
    return chosen.replace(
        band=chosen.band or own.band, search=own.search if chosen.search is None else chosen.search
    )


def as_scene(scene: Scene | str | Path) -> Scene:
    return scene if isinstance(scene, Scene) else load_scene(scene)
