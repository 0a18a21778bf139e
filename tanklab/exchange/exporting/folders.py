"""A run as a folder with a CSV or WAV file for each shot, which `tanklab import` reads again."""

import csv
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.config.scene import save_scene
from tanklab.config.vary import varied_unit
from tanklab.exchange.exporting.spreadsheet import Verbatim, write_table
from tanklab.locating.results import Results
from tanklab.store import Run, Shot
from tanklab.store.arrays import NO_UNIT, Extent, ShotValues, played_waveforms, run_attributes, varied_name

POSITIONS = "positions.csv"
SCENE = "scene.toml"
ABOUT = "about.csv"
TRANSMITTED = "transmitted.csv"

_XYZ = ["x (m)", "y (m)", "z (m)"]
_SHOT_COLUMNS = ["file", "shot", "condition", *_XYZ, "receivers", "clipped_receivers", "recorded_at"]
_SHOT_COLUMNS += ["sample_rate (Hz)", "t0 (s)", "unit"]
_BLOCK = 1 << 14


def write_folder(
    folder: Path,
    run: Run,
    extent: Extent,
    shots: Iterable[ShotValues],
    analyses: Sequence[Results],
    kind: str,
) -> None:
    folder.mkdir()
    varied = _varied_columns(run)
    rows = (
        _write_shot(folder / f"shot-{shot.index:06d}.{kind}", shot, values)
        + [column[shot.captures[0]] for column in varied.values()]
        for shot, values in zip(run.shots(), shots, strict=True)
        if values.recorded_rows
    )
    write_table(folder / POSITIONS, [*_SHOT_COLUMNS, *varied], rows)
    receivers = ([number, *place] for number, place in enumerate(run.scene.receivers.tolist(), 1))
    write_table(folder / "receivers.csv", ["receiver", *_XYZ], receivers)
    write_table(folder / ABOUT, ["key", "value"], run_attributes(run).items())
    save_scene(run.scene, folder / SCENE)
    for number, (samples, rate, start) in enumerate(played_waveforms(run)):
        name = TRANSMITTED if run.transmitted else _waveform_name(number)
        _write_columns(folder / name, ["transmitted (V)"], samples[None], rate, start)
    if analyses:
        estimates = (
            [analysis.name, e.method, e.shot, e.condition, e.rank, *e.position.tolist(), e.error, e.reliable]
            + ([None] * 3 if e.sigma is None else e.sigma.tolist())
            + [e.blind, e.level]
            for analysis in analyses
            for e in analysis.estimates
        )
        header = ["analysis", "method", "shot", "condition", "rank", *_XYZ, "error (m)", "reliable"]
        header += [f"sigma_{axis}" for axis in _XYZ] + ["blind", "level (dB)"]
        write_table(folder / "estimates.csv", header, estimates)


write_csv = partial(write_folder, kind="csv")
write_wav = partial(write_folder, kind="wav")


def _waveform_name(number: int) -> str:
    return f"transmitted-{number:04d}.csv"


def _varied_columns(run: Run) -> dict[str, list[Any]]:
    """By heading, a value for each capture."""
    columns = {}
    for key, values in run.steps.values.items():
        name, unit = varied_name(key), f" ({varied_unit(key)})" if varied_unit(key) else ""
        if values.ndim == 1:
            columns[name + unit] = values.tolist()
        else:
            columns[f"{name}_low{unit}"], columns[f"{name}_high{unit}"] = values.T.tolist()
    if len(run.waveforms) > 1:
        columns["transmitted"] = list(map(_waveform_name, run.waveform_numbers[run.steps.combination]))
    return columns


def _write_shot(path: Path, shot: Shot, values: ShotValues) -> list[Any]:
    """Write the shot's file, and return its row of the position table."""
    records, unit = values.records[list(values.recorded_rows)], "" if values.unit == NO_UNIT else values.unit
    if path.suffix == ".wav":
        _write_wav(path, records, values.sample_rate, values.t0, unit)
    else:
        names = [f"receiver {row + 1}" + (f" ({unit})" if unit else "") for row in values.recorded_rows]
        _write_columns(path, names, records, values.sample_rate, values.t0)
    moment = datetime.fromtimestamp(float(np.nanmin(values.recorded_at)), UTC)
    return [
        path.name,
        shot.index,
        shot.condition,
        *(shot.truth or [None] * 3),
        Verbatim(" ".join(str(row + 1) for row in values.recorded_rows)),
        Verbatim(" ".join(str(row + 1) for row in np.flatnonzero(values.clipped))),
        Verbatim(moment.isoformat(timespec="milliseconds")),
        values.sample_rate,
        values.t0,
        unit,
    ]


def _write_columns(path: Path, names: list[str], records: NDArray[Any], rate: float, t0: float) -> None:
    line = ",".join(["%.15g"] + ["%.9g" if records.dtype == np.float32 else "%r"] * len(records)) + "\r\n"
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerow(["time (s)", *names])
        for start in range(0, records.shape[1], _BLOCK):
            block = records[:, start : start + _BLOCK]
            table = np.vstack([t0 + np.arange(start, start + block.shape[1]) / rate, block])
            file.write(line * block.shape[1] % tuple(table.T.ravel().tolist()))


def _write_wav(path: Path, records: NDArray[Any], rate: float, t0: float, unit: str) -> None:
    """Floating-point samples, unscaled, so that a sample of 1 is one volt."""
    import soundfile

    from tanklab.readers.audio import comment_for, header_rate

    subtype = "FLOAT" if records.dtype == np.float32 else "DOUBLE"
    try:
        with soundfile.SoundFile(path, "w", header_rate(rate), len(records), subtype, format="WAV") as sound:
            sound.comment = comment_for(rate, t0, unit)
            for start in range(0, records.shape[1], _BLOCK):
                sound.write(records[:, start : start + _BLOCK].T)
    except (soundfile.LibsndfileError, AssertionError) as error:  # it asserts that all was written
        raise OSError(f"{path.name} could not be written ({error})") from error
