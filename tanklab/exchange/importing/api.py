"""Building a run from waveform files and a table of positions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from tanklab.analysis.progress import Progress
from tanklab.analysis.scene import Scene
from tanklab.config.scene import load_scene
from tanklab.errors import InputError
from tanklab.exchange.exporting.api import whole_or_nothing
from tanklab.exchange.exporting.folders import ABOUT, POSITIONS, SCENE, TRANSMITTED
from tanklab.exchange.importing.plan import Folder, PlannedShot, plan_import, steps_for
from tanklab.exchange.importing.positions import Entry, read_positions
from tanklab.exchange.origin import read_about
from tanklab.readers import ReadOptions, WaveformFile, read_file, read_records
from tanklab.readers.options import parse_rate
from tanklab.readers.time_base import on_one_time_base
from tanklab.readers.waveform_file import listed
from tanklab.store import Capture, Run, RunWriter, Transmitted, create_run, require_vacant
from tanklab.store.arrays import NO_UNIT

_COMPANIONS = (POSITIONS, ABOUT, TRANSMITTED, "receivers.csv", "estimates.csv")


@dataclass(frozen=True)
class Import:
    run: Run
    warnings: list[str]


def import_run(
    folder: str | Path,
    out: str | Path,
    *,
    positions: str | Path | None = None,
    scene: Scene | str | Path | None = None,
    transmitted: str | Path | None = None,
    analysis_rate: float | str | None = None,
    progress: Progress | None = None,
    sample_rate: float | str | None = None,
    variable: str | None = None,
    time_axis: int | None = None,
    channels: str | Sequence[str | int] | None = None,
    segment: int | None = None,
) -> Import:
    """Make the run ``out`` from the files in ``folder``. The keywords are the options of ``tanklab import``.

    ``positions``, ``scene`` and ``transmitted`` default to positions.csv, scene.toml and transmitted.csv in
    the folder. Without a table, each file is a shot whose position is unknown. See docs/guide/files.md.
    """
    files, out = Folder(Path(folder)), Path(out)
    require_vacant(out)
    options = ReadOptions(
        sample_rate=sample_rate, variable=variable, time_axis=time_axis, channels=channels, segment=segment
    )
    max_rate = None if analysis_rate is None else parse_rate(analysis_rate, "--analysis-rate")
    if not isinstance(scene, Scene):
        scene = load_scene(_given_or_beside(scene, files, SCENE) or _no_scene(files))
    sent = _given_or_beside(transmitted, files, TRANSMITTED)
    entries, warnings = _entries(files, _given_or_beside(positions, files, POSITIONS), sent)
    scene, shots = plan_import(entries, scene)
    if max_rate and scene.band and max_rate * 0.4 < scene.band[1]:
        raise InputError(
            f"--analysis-rate would cut into the band. Give at least {2.5 * scene.band[1]:g} Hz."
        )
    steps = steps_for(shots, scene)
    about = _about(files) | {"imported_from": str(files.path.resolve())}

    with whole_or_nothing(out) as partial:
        create_run(partial, steps=steps, scene=scene, transmitted=_transmitted(sent), about=about)
        with RunWriter(partial) as writer:
            writer.begin()
            index, width = 0, steps.receivers.shape[1]
            for done, shot in enumerate(shots, 1):
                whole, notes = _capture(shot, scene, files, options, max_rate)
                for part in _in_parts(whole, width):
                    writer.add(replace(part, index=index))
                    index += 1
                warnings += notes
                if progress:
                    progress("Importing shots", done, len(shots))
            warnings = list(dict.fromkeys(warnings))
            for warning in warnings:
                writer.log(warning)
            writer.finish("complete")
    return Import(Run(out), warnings)


def _given_or_beside(given: str | Path | None, files: Folder, name: str) -> Path | None:
    if given is None:
        return next((path for path in files.path.iterdir() if path.name.lower() == name), None)
    inside = files.path / given
    return inside if not Path(given).exists() and inside.exists() else Path(given)


def _no_scene(files: Folder) -> Path:
    raise InputError(f"{files.path} has no {SCENE} to say where the receivers are. Add --scene FILE.")


def _entries(files: Folder, table: Path | None, sent: Path | None) -> tuple[list[Entry], list[str]]:
    others = {path.resolve() for path in (table, sent) if path}
    present = [
        p for p in files.waveform_files() if p.name.lower() not in _COMPANIONS and p.resolve() not in others
    ]
    if table is None:
        if not present:
            raise InputError(
                f"{files.path} holds no waveform files. For those in its folders, add --positions."
            )
        warnings = ["There is no table of positions, so each file is one shot from an unknown position."]
        if copies := sorted(path.name for path in files.copies if path.parent == files.path):
            warnings.append(f"Left out, as a file of the same name has another format: {listed(copies, 8)}.")
        return [Entry(str(path), (path.name,)) for path in present], warnings
    entries, warnings = read_positions(table)
    used = {files.find(name, entry.where) for entry in entries for name in entry.files}
    endings = {path.suffix.lower() for path in used}
    if unused := [path.name for path in present if path not in used and path.suffix.lower() in endings]:
        warnings.append(f"Not in {table.name}, and so left out: {listed(unused, 8)}.")
    return entries, warnings


def _about(files: Folder) -> dict[str, Any]:
    """The name and notes that an export left, and whether its data are simulated."""
    about: dict[str, Any] = {"name": files.path.resolve().name}
    if path := _given_or_beside(None, files, ABOUT):
        left = read_about(path)
        about |= {key: left[key] for key in ("name", "notes") if key in left}
        if left.get("simulated") == "1":
            about["simulated"] = True
    return about


def _transmitted(path: Path | None) -> Transmitted | None:
    if path is None:
        return None
    found = read_records(path)
    if len(found.records) != 1 or np.iscomplexobj(found.records):
        raise InputError(f"{path} must hold one real channel: the waveform that was sent, with its times.")
    return Transmitted(found.records[0].astype(float), found.sample_rate, found.t0)


def _read(entry: Entry, files: Folder, options: ReadOptions) -> list[WaveformFile]:
    own = {key: getattr(entry, key) for key in ("variable", "channels", "segment", "sample_rate")}
    options = replace(options, **{key: value for key, value in own.items() if value is not None})
    return [read_file(files.find(name, entry.where), options) for name in entry.files]


def _capture(
    shot: PlannedShot, scene: Scene, files: Folder, options: ReadOptions, max_rate: float | None
) -> tuple[Capture, list[str]]:
    """All of a shot's records as one capture, and warnings."""
    recordings = []
    for entry, rows in zip(shot.entries, shot.rows, strict=True):
        recordings += (own := _read(entry, files, options))
        if rows:
            _check_count(entry, own, len(rows), "the row")
    found = on_one_time_base(recordings, max_rate=max_rate)
    receivers = shot.receivers(scene)
    _check_count(shot.entries[0], recordings, len(receivers), "the scene")
    first = recordings[0].path
    if np.iscomplexobj(found.records):
        raise InputError(
            f"{first} holds complex samples, and a run holds real signals. Save the real signal."
        )
    notes, units = list(found.notes), set(found.units)
    if len(units) > 1:
        notes.append("The channels of a shot have different units, so the run states none.")
    marked = {number - 1 for entry in shot.entries for number in entry.clipped_receivers}
    modified = datetime.fromtimestamp(first.stat().st_mtime, UTC).isoformat(timespec="milliseconds")
    capture = Capture(
        index=0,
        records=found.records,
        sample_rate=found.sample_rate,
        t0=found.t0,
        channels=tuple(range(1, len(receivers) + 1)),
        clipped=tuple(flag or row in marked for flag, row in zip(found.clipped, receivers, strict=True)),
        time=shot.entries[0].recorded_at or modified,
        unit=(found.units[0] if len(units) == 1 else None) or NO_UNIT,
        details={"files": [name for entry in shot.entries for name in entry.files], "names": found.names},
    )
    return capture, notes


def _check_count(entry: Entry, recordings: list[WaveformFile], wanted: int, whose: str) -> None:
    names = [channel.name for recording in recordings for channel in recording.channels]
    if len(names) != wanted:
        cure = (
            "Choose channels with --channels, or in a column named channels"
            if len(names) > wanted
            else "If a shot is spread over several files, add a column named shot or receiver to the table"
        )
        raise InputError(
            f"{entry.where}: {whose} has {_counted(wanted, 'receiver')}, but "
            f"{listed(r.path.name for r in recordings)} has {_counted(len(names), 'channel')} "
            f"({listed(names)}). {cure}."
        )


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _in_parts(whole: Capture, width: int) -> Iterator[Capture]:
    for start in range(0, len(whole.channels), width):
        rows = slice(start, start + width)
        yield replace(
            whole, records=whole.records[rows], channels=whole.channels[rows], clipped=whole.clipped[rows]
        )
