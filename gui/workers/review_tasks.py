"""What the Review view reads from a stored run, and does with one. Nothing here needs Qt."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.methods.registry import method_info, takes_replicas
from tanklab.analysis.progress import Progress
from tanklab.analysis.scene import Scene
from tanklab.config.bench import Bench
from tanklab.config.toml_files import toml_text
from tanklab.errors import InputError
from tanklab.gui.workers.tasks import MapOptions
from tanklab.store import Run

_NICENESS = 10  # the live maps have 5, and so get three times the share of a busy core


@dataclass(frozen=True, eq=False)
class Layout:
    scene: Scene
    bench: Bench | None
    path: NDArray[np.float64]  # (P, 3) metres: where the stored captures were taken, as far as that is known
    source: tuple[float, float, float] | None  # if it stood still
    conditions: tuple[str, ...]
    varied: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Analysis:
    """Stored results, as they are shown. Each row is an estimate, with a tab between its cells."""

    name: str
    summary: str
    warnings: tuple[str, ...]
    columns: tuple[str, ...]
    rows: tuple[str, ...]
    positions: NDArray[np.float64]  # (estimates, 3) metres


@dataclass(frozen=True)
class Outcome:
    """``text`` tells where the output went, which is ``path``."""

    text: str
    path: Path
    warnings: tuple[str, ...] = ()


def read_layout(path: Path) -> Layout:
    run = Run(path)
    steps, source = run.steps, run.sweep.source if run.sweep else None
    stops = (steps.position if source else steps.source)[run.stored()]
    known = stops[np.isfinite(stops).all(axis=1)]
    return Layout(run.scene, run.bench, known, source, steps.conditions, tuple(steps.combinations[0]))


def sweep_text(path: Path) -> str:
    """A sweep file like the run's. The manifest names files by their whole paths, so they are still found."""
    sweep = Run(path).sweep
    if sweep is None:
        raise InputError(f"{path} was imported from files, so it has no sweep.")
    return toml_text(sweep.to_dict(), f"The sweep of the run {path.name}, in SI units.")


def read_analyses(path: Path, progress: Progress) -> tuple[Analysis, ...]:
    """The newest first."""
    from tanklab.locating.storage import load_results
    from tanklab.locating.table import estimate_cells, summary_text

    found = []
    for results in reversed(load_results(path)):
        columns = estimate_cells(results.estimates, results.scene)
        rows = (
            "\t".join(" ".join(c.split()) for c in cells) for cells in zip(*columns.values(), strict=True)
        )
        outdated = ["Another version of tanklab made these results."] if results.outdated else []
        found.append(
            Analysis(
                name=results.name,
                summary=summary_text(results.summary, results.scene),
                warnings=(*results.warnings, *outdated),
                columns=tuple(columns),
                rows=tuple(rows),
                positions=np.array([each.position for each in results.estimates]).reshape(-1, 3),
            )
        )
    return tuple(found)


def in_spare_time(task: Callable[[Progress], Outcome], progress: Progress) -> Outcome:
    """Lowers the priority of this process, and of its workers, below that of the live maps."""
    import psutil

    with suppress(psutil.Error):
        psutil.Process().nice(getattr(psutil, "IDLE_PRIORITY_CLASS", _NICENESS))
    return task(progress)


def store_results(path: Path, options: MapOptions, own_scan: bool, progress: Progress) -> Outcome:
    """With ``own_scan``, any scan that the run's sweep names takes the place of the options'."""
    from tanklab.locating.api import locate

    run = Run(path)
    results = locate(run, **_keywords(run, options, own_scan), fit=False, progress=progress)
    assert results.folder is not None
    return Outcome(f"The results are in {results.folder}", results.folder, tuple(results.warnings))


def track_run(path: Path, options: MapOptions, own_scan: bool, progress: Progress) -> Outcome:
    from tanklab.tracking.api import track

    run = Run(path)
    results = track(run, **_keywords(run, options, own_scan), progress=progress)
    assert results.folder is not None
    return Outcome(f"The tracks are in {results.folder}", results.folder, tuple(results.warnings))


def export(path: Path, out: Path, format_name: str, progress: Progress) -> Outcome:
    from tanklab.exchange.exporting.api import export_run

    made = export_run(path, out, format=format_name, progress=progress)
    return Outcome(f"Exported to {made.path}", made.path, tuple(made.warnings))


def report(path: Path, out: Path, progress: Progress) -> Outcome:
    from tanklab.report.page import write_report

    page = write_report(path, out, progress=progress)
    return Outcome(f"The report is {page}", page)


def _keywords(run: Run, options: MapOptions, own_scan: bool) -> dict[str, Any]:
    """The Locate view's options as ``locate`` and ``track`` take them."""
    from tanklab.locating.spec import applied_scene

    method, scene, sweep = options.methods[0], run.scene, run.sweep
    if options.scene is not None:
        aperture = sweep is not None and sweep.mode == "aperture"
        cure = "Apply another, or choose Analysis > Use the run's own scene."
        scene = applied_scene(options.scene, scene, aperture=aperture, cure=cure)
    if options.sound_speed:
        scene = scene.replace(sound_speed=options.sound_speed)
    scan = sweep.analysis.replicas if own_scan and sweep else options.replicas
    if scan is None and "replicas" in method_info(method).inputs:
        raise InputError(f"{method} needs a scan of the tank. Choose Analysis > Locate with a scan.")
    if scan is None and sweep is not None:  # else the sweep's own would be used after all
        run.sweep = sweep.replace(analysis=sweep.analysis.replace(replicas=None))
    gains = options.gains if "gains" in method_info(method).options else None
    settings = asdict(replace(options.settings, method=method, gains=gains))
    return settings | {"scene": scene, "replicas": scan if takes_replicas(method) else None}
