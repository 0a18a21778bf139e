"""The options that ``locate`` and ``track`` share: what to read, and how to locate in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.methods.registry import is_blind, sources_for, takes_replicas
from tanklab.analysis.methods.settings import LocateSettings
from tanklab.analysis.progress import Progress
from tanklab.analysis.scene import Scene
from tanklab.errors import InputError
from tanklab.locating.runs import choose_shots, slow_phases_only
from tanklab.locating.spec import BLIND_CURE, AnalysisSpec, as_scene, make_spec, scene_for_run, spec_for_run
from tanklab.quantities import parse_option
from tanklab.readers.gains import given_gains
from tanklab.store import Run, Shot, is_run, layout

if TYPE_CHECKING:
    from tanklab.analysis.methods.measured.scan import Scan
    from tanklab.readers import ReadOptions

Quantity = float | str


@dataclass(frozen=True, eq=False)
class Request:
    """Checked options. ``shots`` are a run's, and ``read_options`` are for files."""

    source: Run | list[Path]
    spec: AnalysisSpec
    shots: list[Shot]
    read_options: "ReadOptions | None" = None


def read_request(
    source: Run | str | Path | Sequence[str | Path],
    *,
    scene: Scene | str | Path | None,
    method: str,
    band: Sequence[Quantity] | None,
    gate: Quantity | None,
    whiten: bool,
    window: Sequence[Quantity] | None,
    sources: int | str | None,
    step: Quantity | None,
    gains: ArrayLike | str | Path | None,
    replicas: "Run | Scan | str | Path | None",
    receivers: Sequence[int] | None,
    condition: str | None,
    shots: Sequence[int] | None,
    progress: Progress | None,
    read_options: dict[str, Any],
) -> Request:
    """The keywords are those of ``tanklab.locate``."""
    opened = _run_or_files(source)
    try:
        scene = scene_for_run(opened, scene) if isinstance(opened, Run) else _scene_for_files(opened, scene)
        given = None if gains is None else given_gains(gains, len(scene.receivers))
        count = _sources(sources, opened, method)
        settings = _settings(method, band, gate, whiten, window, count, step, given)
    except AnalysisError as error:
        raise InputError(str(error)) from None
    scan = _scan(replicas, opened, settings, scene, progress)
    if isinstance(opened, Run):
        refuse(read_options, "applies to waveform files, not to a run")
        spec = spec_for_run(opened, scene, settings, receivers, scan)
        return Request(opened, spec, choose_shots(opened, condition, shots))

    from tanklab.readers import ReadOptions

    refuse({"condition": condition, "shots": shots}, "applies to a run, not to files")
    spec = make_spec(scene, settings, receivers, scan)
    if receivers is not None and list(receivers) != sorted(receivers):
        raise InputError("List the receivers in the scene's order; --channels puts channels in another.")
    if not is_blind(settings.method):
        raise InputError(
            f"{settings.method} needs the waveform that was sent, which only a run holds. {BLIND_CURE}"
        )
    return Request(opened, spec, [], ReadOptions(**read_options))


def _run_or_files(source: Run | str | Path | Sequence[str | Path]) -> Run | list[Path]:
    if isinstance(source, Run):
        return source
    try:
        paths = [Path(item) for item in ([source] if isinstance(source, str | PathLike) else source)]
    except TypeError:
        raise InputError(
            "Give a run, a path or a list of paths. For arrays, use tanklab.analysis.Locator."
        ) from None
    if not paths:
        raise InputError("There is nothing to locate. Give a run's folder, or waveform files.")
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist. Give a run's folder, or waveform files.")
        if path.is_dir() and len(paths) > 1:
            raise InputError(f"{path} is a folder. Give one run by itself, or the files of one shot.")
        if path.is_dir() and not is_run(path):
            raise InputError(
                f"{path} is not a run: it has no {layout.MANIFEST}. Give a run's folder, or the waveform "
                "files of one shot. `tanklab import` makes a run from the files of many."
            )
        if path.suffix in (".h5", ".json") and (run := next(filter(is_run, path.parents[:2]), None)):
            raise InputError(f"{path} is part of a run. Give the run's folder, {run}.")
    return Run(paths[0]) if paths[0].is_dir() else paths


def _sources(given: int | str | None, source: Run | list[Path], method: str) -> int | str:
    """A sweep's "auto" does not bar the methods that cannot count."""
    if given is not None:
        return int(given) if isinstance(given, str) and given.isdecimal() else given
    stated = source.sweep.analysis.sources if isinstance(source, Run) and source.sweep else 1
    return sources_for(method, stated)


def _scan(
    given: "Run | Scan | str | Path | None",
    source: Run | list[Path],
    settings: LocateSettings,
    scene: Scene,
    progress: Progress | None,
) -> "Scan | None":
    if not takes_replicas(settings.method):
        refuse({"replicas": given}, f"is for the method measured, not for {settings.method}")
        return None
    if given is None and isinstance(source, Run) and source.sweep is not None:
        given = source.sweep.analysis.replicas
    if given is None:
        return None
    # These load SciPy, which a finished analysis can be repeated without.
    from tanklab.analysis.methods.measured.scan import Scan
    from tanklab.locating.scans import load_scan

    if isinstance(given, Scan):
        return given
    return load_scan(
        given, band=settings.band or scene.band, progress=progress and slow_phases_only(progress)
    )


def _scene_for_files(paths: list[Path], scene: Scene | str | Path | None) -> Scene:
    if scene is not None:
        return as_scene(scene)
    beside = paths[0].with_name("scene.toml")
    example = beside if beside.is_file() else "FILE"
    raise InputError(f"Waveform files do not say where the receivers are. Add --scene {example}.")


def _settings(
    method: str, band: Any, gate: Any, whiten: bool, window: Any, sources: Any, step: Any, gains: Any
) -> LocateSettings:
    if gate is None or gate is False or gate == "off":
        gate = None
    else:
        gate = "auto" if gate is True or gate == "auto" else parse_option("gate", gate, "s")
    return LocateSettings(
        method=method,
        band=_pair("band", band, "Hz"),
        gate=gate,
        whiten=bool(whiten),
        window=_pair("window", window, "s"),
        sources=sources,
        step=None if step is None else parse_option("step", step, "m"),
        gains=gains,
    )


def _pair(name: str, values: Any, unit: str) -> tuple[float, float] | None:
    if values is None:
        return None
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != 2:
        raise InputError(f"{name} must be a pair, low and high; got {values!r}.")
    return parse_option(name, values[0], unit), parse_option(name, values[1], unit)


def check_keywords(function: str, read_options: dict[str, Any]) -> None:
    if unknown := read_options.keys() - {"sample_rate", "variable", "time_axis", "channels", "segment"}:
        raise TypeError(f"{function}() got an unexpected keyword argument {min(unknown)!r}")


def refuse(options: dict[str, Any], why: str) -> None:
    for key, value in options.items():
        if value is not None:
            raise InputError(f"--{key.replace('_', '-')} {why}. Leave it out.")
