"""``tanklab.calibrate``: from a stored run to a measured scene, and the files that keep it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from tanklab.analysis.calibration.fit import fit_scene
from tanklab.analysis.calibration.result import Calibration
from tanklab.analysis.dsp.alignment import aligned
from tanklab.analysis.methods.tank.sizing import spread_out
from tanklab.analysis.progress import Progress
from tanklab.analysis.propagation.water import sound_speed_in_water
from tanklab.analysis.scene import Scene
from tanklab.atomic import write_atomically
from tanklab.config.scene import save_fit
from tanklab.config.vary import values_text
from tanklab.errors import InputError
from tanklab.locating.runs import choose_shots
from tanklab.locating.spec import as_scene
from tanklab.quantities import parse_option
from tanklab.store import DamagedFileError, Run, is_run, layout

_MAX_STOPS = 48  # more add time, and the model's own errors already outweigh the noise
_MIN_STOPS = 3


@dataclass(frozen=True, eq=False)
class _Records:
    """One row for each stop and receiver, with its repeats averaged."""

    samples: NDArray[np.float64]  # (K, N)
    sample_rate: float
    t0: float
    stops: NDArray[np.float64]  # (K, 3)
    receivers: NDArray[np.int64]  # (K,) rows of the scene's


def calibrate(
    run: Run | str | Path,
    *,
    scene: Scene | str | Path | None = None,
    temperature: float | str | None = None,
    condition: str | None = None,
    shots: Sequence[int] | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Measure the scene from a run whose positions are known. Nothing is written.

    The fit starts from ``scene``, by default the run's, and from the sound speed of fresh water at
    ``temperature`` (degrees Celsius) if that is given. A fit that fails is returned with ``ok`` False.
    """
    run = run if isinstance(run, Run) else Run(run)
    notes: list[str] = []
    captures = _captures(run, condition, shots, notes)
    source = _fixed_source(run, captures)
    start = _starting_scene(run, scene, temperature, source is not None)
    transmitted = run.transmitted_for(int(captures[0]))
    if start.band == run.scene.band:
        start = start.replace(band=run.band_for(int(captures[0])))
    records = _load(run, captures, source is not None, notes, progress)
    if transmitted is None:
        notes.append(
            "The run does not hold the waveform that was sent, so it is taken to be one short pulse, at the "
            "same time in every record. `tanklab import --transmitted FILE` supplies it."
        )
    with threadpool_limits(1):  # the matrices are too small to share out
        result = fit_scene(
            records.samples,
            records.sample_rate,
            start,
            records.stops,
            receivers=records.receivers if source is None else None,
            source=source,
            t0=records.t0,
            transmitted=transmitted,
            progress=progress,
        )
    notes += [*result.notes, *_origin_cure(run, result)]
    return replace(result, notes=tuple(notes), simulated=run.simulated)


def scene_path(run: Run, out: Path | None, overwrite: bool) -> Path:
    """Where the scene will go, settled before the fit. By default, an unused name in the run's folder."""
    if out is None:
        paths = (run.path / ("calibrated.toml" if n == 1 else f"calibrated-{n}.toml") for n in count(1))
        return next(path for path in paths if overwrite or not path.exists())
    if out.is_dir() or out.suffix.lower() != ".toml":
        raise InputError(f"--out names the scene file, such as scene.toml; got {out}.")
    if not out.parent.is_dir():
        raise InputError(f"The folder {out.parent} does not exist. Make it, or give another --out.")
    if is_run(out.parent) and out.name.lower() in (layout.SCENE, layout.SWEEP, layout.BENCH):
        raise InputError(f"{out} is the run's record of how it was taken. Give another name to --out.")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists and is left alone. Give another name to --out, or add --overwrite.")
    return out


def pictures_of(result: Calibration) -> dict[str, bytes]:
    """PNGs of the "arrivals" and the "reflection", each if there is something to draw."""
    from tanklab.figures.arrivals import arrivals_figure
    from tanklab.figures.canvas import DRAWING, png_bytes
    from tanklab.figures.reflections import reflections_figure

    with DRAWING:
        pictures = {"arrivals": png_bytes(arrivals_figure(result))} if result.arrivals else {}
        if result.reflections:
            pictures["reflection"] = png_bytes(reflections_figure(result))
    return pictures


def write_calibration(
    result: Calibration, run: Run, path: Path, save_failed: bool = False
) -> dict[str, Path]:
    """Write the "scene" to ``path`` and the pictures beside it, each if there is one; return their paths."""
    written = {}
    if (scene := result.best_scene if save_failed else result.scene) is not None:
        save_fit(scene, result.summary(), run.path, path)
        written["scene"] = path
    for kind, picture in pictures_of(result).items():
        # A failure must not replace the pictures that belong to an earlier scene.
        ending = kind if result.ok else {"arrivals": "failed"}.get(kind, f"failed-{kind}")
        written[kind] = path.with_name(f"{path.stem}-{ending}.png")
        write_atomically(written[kind], picture)
    return written


def _captures(
    run: Run, condition: str | None, shots: Sequence[int] | None, notes: list[str]
) -> NDArray[np.int64]:
    """The stored captures of one condition whose source position is known."""
    chosen = choose_shots(run, condition, shots)
    conditions = list(dict.fromkeys(shot.condition for shot in chosen))
    condition = min(conditions, key=lambda name: "cylinder" in name.lower())
    if len(conditions) > 1:
        notes.append(f"Only the condition {condition!r} is used; --condition chooses another.")
    chosen = [shot for shot in chosen if shot.condition == condition]
    values = chosen[0].values
    if any(shot.values != values for shot in chosen):  # records of different settings cannot be averaged
        notes.append(f"Only the shots with {values_text(values)} are used; --shots chooses others.")
        chosen = [shot for shot in chosen if shot.values == values]
    known = [shot for shot in chosen if shot.truth is not None]
    if not known:
        raise InputError(
            f"{run.path} does not say where the source was, and calibration needs that. Import it again "
            "with --positions, a table that has the columns file, x, y and z."
        )
    if len(known) < len(chosen):
        notes.append(f"{len(chosen) - len(known)} shot(s) from unknown positions were left out.")
    return np.intersect1d([index for shot in known for index in shot.captures], run.stored())


def _fixed_source(run: Run, captures: NDArray[np.int64]) -> NDArray[np.float64] | None:
    """The source, if it stood still and the receiver moved. An import does not say, but its table shows."""
    sources = np.unique(run.steps.source[captures], axis=0)
    if run.sweep is not None:
        return sources[0] if run.sweep.mode == "aperture" else None
    return sources[0] if len(sources) == 1 and len(run.scene.receivers) > 4 else None


def _starting_scene(
    run: Run, given: Scene | str | Path | None, temperature: float | str | None, aperture: bool
) -> Scene:
    scene = run.scene if given is None else as_scene(given)
    if given is None and run.sweep is not None and run.sweep.analysis.search is None:
        scene = scene.replace(search=None)  # it was derived from this path, and would not suit the next
    if aperture:
        scene = scene.replace(receivers=run.scene.receivers)
    elif len(scene.receivers) != len(run.scene.receivers):
        raise InputError(
            f"The scene has {len(scene.receivers)} receivers and the run has {len(run.scene.receivers)}. "
            "List them all, in the run's order."
        )
    if temperature is not None:
        celsius = parse_option("temperature", temperature, "degC")
        scene = scene.replace(sound_speed=sound_speed_in_water(celsius))
    return scene.replace(band=scene.band or run.scene.band)


def _load(
    run: Run, captures: NDArray[np.int64], aperture: bool, notes: list[str], progress: Progress | None
) -> _Records:
    rows = run.steps.receivers[captures]  # (captures, channels)
    sources = np.broadcast_to(run.steps.source[captures][:, None], (*rows.shape, 3))
    places = run.scene.receivers[rows] if aperture else sources
    stops, stop_of = np.unique(places.reshape(-1, 3), axis=0, return_inverse=True)
    stop_of = stop_of.reshape(rows.shape)
    if len(stops) < _MIN_STOPS:
        raise InputError(
            f"{run.path} gives {len(stops)} known position(s), too few to calibrate from. Take 8 or more, "
            "at several depths, as the calibration.toml from `tanklab init` does."
        )
    wanted = np.isin(stop_of, spread_out(stops, _MAX_STOPS))
    if len(stops) > _MAX_STOPS:
        notes.append(f"Of the {len(stops)} stops, {_MAX_STOPS} that lie far apart are used.")

    repeats: dict[tuple[int, int], list[NDArray[np.float64]]] = {}
    base, clipped, damaged = None, 0, 0
    needed = np.flatnonzero(wanted.any(axis=1))
    for done, place in enumerate(needed, 1):
        try:
            capture = run.capture(int(captures[place]))
        except DamagedFileError:
            damaged += 1
        else:
            base = base or (capture.sample_rate, capture.t0, capture.records.shape[1])
            records = aligned(capture.records, capture.sample_rate, capture.t0, to=base)
            for channel in np.flatnonzero(wanted[place]):
                if capture.clipped[channel] or not np.isfinite(records[channel]).all():
                    clipped += 1
                else:
                    key = (stop_of[place, channel], rows[place, channel])
                    repeats.setdefault(key, []).append(records[channel])
        if progress:
            progress("Reading captures", done, len(needed))
    if base is None or not repeats:
        raise InputError(
            f"Every record of {run.path} is {'damaged' if base is None else 'clipped'}, so none can be used. "
            + ("Restore the run from a copy." if base is None else 'Take it again with range = "auto".')
        )
    if clipped:
        notes.append(f"{clipped} clipped record(s) were left out.")
    if damaged:
        notes.append(f"{damaged} damaged capture(s) were left out.")
    keys = np.array(list(repeats))
    samples = np.array([np.mean(takes, axis=0, dtype=float) for takes in repeats.values()])
    return _Records(samples, base[0], base[1], stops[keys[:, 0]], keys[:, 1])


def _origin_cure(run: Run, result: Calibration) -> list[str]:
    if run.bench is None or not result.depth_offset:
        return []
    stage = run.bench.stage
    origin = stage.origin_mm[2] - stage.directions[2] * 1e3 * result.depth_offset
    return [f"For later runs, set the last number of the bench's stage.origin_mm to {origin:.2f}."]
