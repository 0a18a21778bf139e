"""Locating one shot that is held in waveform files."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tanklab.analysis.progress import Progress
from tanklab.atomic import save_output
from tanklab.errors import InputError
from tanklab.locating.pictures import heatmap_png
from tanklab.locating.results import Results
from tanklab.locating.runs import slow_phases_only
from tanklab.locating.shot import LocatedShot, locate_records, numpy_if_quicker, showing
from tanklab.locating.spec import AnalysisSpec
from tanklab.store import Shot, ShotRecords
from tanklab.version import __version__

if TYPE_CHECKING:
    from tanklab.readers import ReadOptions


def channel_places(names: Sequence[str], files: int, spec: AnalysisSpec) -> list[int]:
    """Which channels to use. They are all the scene's receivers, or only the chosen ones."""
    count, wanted = len(names), len(spec.scene.receivers)
    if count not in (wanted, len(spec.rows)):
        listed = ", ".join(names[:8]) + (", ..." if count > 8 else "")
        if count < wanted:
            cure = "Add files, or name theirs with --receivers"
        elif count == wanted * files:
            cure = (
                "The files are taken as one shot: locate each by itself, or make a run with `tanklab import`"
            )
        else:
            cure = "Choose channels with --channels"
        raise InputError(
            f"The scene has {wanted} receivers, but the files hold {count} "
            f"{'channel' if count == 1 else 'channels'} ({listed}). {cure}."
        )
    return list(spec.rows if count == wanted else range(count))


def _locate_files(
    paths: Sequence[Path], spec: AnalysisSpec, options: "ReadOptions | None", progress: Progress | None
) -> tuple[LocatedShot, list[str]]:
    """The shot, and the readers' notes."""
    from tanklab.readers import read_records

    read = read_records(paths, options)
    places = channel_places(read.names, len(paths), spec)
    records = ShotRecords(
        shot=Shot(index=0, condition="", truth=None, captures=(0,)),
        records=read.records[places],
        sample_rate=read.sample_rate,
        t0=read.t0,
        receivers=spec.rows,
        clipped=tuple(bool(read.clipped[place]) for place in places),
        missing=(),
        damaged={},
    )
    with showing(progress), numpy_if_quicker(spec, 1):
        return locate_records(records, spec, None), list(read.notes)


def analyse_files(
    paths: Sequence[Path],
    spec: AnalysisSpec,
    options: "ReadOptions | None",
    out: Path | None,
    progress: Progress | None,
) -> Results:
    """``out`` is the heatmap's file or folder. Without it, nothing is written."""
    found, notes = _locate_files(paths, spec, options, progress and slow_phases_only(progress))
    if found.result.problem:
        raise InputError(found.result.problem)
    name = spec.name(found.result.digest)
    heatmaps = {}
    if out is not None:
        heatmaps[0] = out if out.suffix.lower() == ".png" else out / f"{paths[0].stem}-{name}.png"
        title = paths[0].name + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
        save_output(heatmaps[0], heatmap_png(found, title=title), "Give another --out.")
    return Results(
        name=name,
        estimates=list(found.result.estimates),
        settings=spec.to_dict()["settings"],
        scene=spec.scene,
        version=__version__,
        warnings=notes,
        heatmaps=heatmaps,
        _source=found,
    )
