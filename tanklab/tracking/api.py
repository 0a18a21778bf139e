"""``tanklab.track``: finds the sounds, locates each, and links them."""

import json
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict, replace
from numbers import Real
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from tanklab.analysis.detection.detector import FALSE_ALARMS_PER_HOUR
from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.methods.measured.scan import Scan
from tanklab.analysis.progress import Progress
from tanklab.analysis.scene import Scene
from tanklab.errors import InputError
from tanklab.locating.estimates import ShotResult, gather_warnings
from tanklab.locating.request import Quantity, Request, check_keywords, read_request, refuse
from tanklab.locating.runs import require_an_estimate, run_warnings
from tanklab.locating.spec import AnalysisSpec
from tanklab.locating.storage import RESULTS
from tanklab.parallel.local import check_placement
from tanklab.quantities import parse_option
from tanklab.readers.recording import open_recording
from tanklab.store import Run
from tanklab.tracking.batches import locate_sounds, tracker_for
from tanklab.tracking.events import linked_events
from tanklab.tracking.recordings import Listening, sounds_of_recording
from tanklab.tracking.results import FILES, TrackResults, write_files
from tanklab.tracking.sounds import Sound, sounds_of_run
from tanklab.tracking.storage import Work
from tanklab.version import source_digest


def track(
    source: Run | str | Path | Sequence[str | Path],
    *,
    scene: Scene | str | Path | None = None,
    method: str = "auto",
    band: Sequence[Quantity] | None = None,
    gate: Quantity | None = "auto",
    whiten: bool = True,
    window: Sequence[Quantity] | None = None,
    sources: int | str | None = None,
    step: Quantity | None = None,
    gains: ArrayLike | str | Path | None = None,
    replicas: Run | Scan | str | Path | None = None,
    receivers: Sequence[int] | None = None,
    condition: str | None = None,
    shots: Sequence[int] | None = None,
    false_alarms: float | None = None,
    sliding_window: Quantity | None = None,
    interval: Quantity | None = None,
    process_noise: Quantity | None = None,
    max_gap: Quantity | None = None,
    everywhere: bool = False,
    out: str | Path | None = None,
    save: bool = True,
    pictures: bool = True,
    redo: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **read_options: Any,
) -> TrackResults:
    """Find, locate and link the sounds of a long recording, or follow a run's shots in order.

    The keywords are the options of ``tanklab track``, and most are as for ``locate``. Of a recording,
    ``window`` is the part to use, and ``false_alarms`` the events an hour that noise may give, by default 1.
    A continuous sound is located in windows that last ``sliding_window``, one every ``interval``.
    ``process_noise`` is the RMS change of velocity in one second, and a track ends after ``max_gap`` without
    an estimate; in a run, a shot counts as a second. ``everywhere`` never searches only near a prediction.
    Results go to a folder in ``out``, by default RUN/results, unless ``save`` is False; those of files are
    stored only with ``out``. A repeated call continues from what is stored.
    """
    check_keywords("track", read_options)
    check_placement(workers, scheduler)
    if out is not None and (Path(out).is_file() or Path(out).suffix.lower() in (".png", ".gif", ".csv")):
        raise InputError(f"The table and the pictures go to a folder, and {out} is none. Name one.")
    motion = {
        "process_noise": _positive("process-noise", process_noise, "m/s"),
        "max_gap": _positive("max-gap", max_gap, "s"),
    }
    request = read_request(
        source,
        scene=scene,
        method=method,
        band=band,
        gate=gate,
        whiten=whiten,
        window=window,
        sources=sources,
        step=step,
        gains=gains,
        replicas=replicas,
        receivers=receivers,
        condition=condition,
        shots=shots,
        progress=progress,
        read_options=read_options,
    )
    opened, spec, listening = request.source, request.spec, None
    if isinstance(opened, Run):
        for_files = {"false_alarms": false_alarms, "sliding_window": sliding_window, "interval": interval}
        refuse(for_files, "applies to a recording, not to a run")
        out = out or opened.path / RESULTS
    else:
        listening = _listening(false_alarms, spec.settings.window, sliding_window, interval)
        spec = replace(spec, settings=replace(spec.settings, window=None))
    choices = (asdict(listening) if listening else {}) | {"everywhere": bool(everywhere)}
    name = f"track-{spec.name(_identity(request, choices))}"
    folder = Path(out) / name if save and out is not None else None

    try:
        tracker = tracker_for(spec, **motion)
        with closing(Work(folder, redo=redo)) as work:
            if isinstance(opened, Run):
                sounds, warnings = sounds_of_run(opened, spec, request.shots), run_warnings(opened)
            else:
                assert listening is not None
                recording = open_recording(opened, request.read_options)
                sounds = sounds_of_recording(recording, spec, listening, work, workers, progress)
                warnings = list(recording.notes)
            results, near, reused = locate_sounds(
                sounds,
                spec,
                work,
                everywhere=everywhere,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
    except AnalysisError as error:
        raise InputError(str(error)) from None
    events, tracks = linked_events(tracker, sounds.items, results, near)
    kinds = ["table", "data", *(["picture", "animation"] if pictures and events else [])]
    tracked = TrackResults(
        name=name,
        title=_title(opened),
        events=events,
        tracks=tracks,
        settings=spec.to_dict()["settings"] | json.loads(json.dumps(choices | motion)),
        scene=spec.scene,
        warnings=warnings + _problems(opened, spec, sounds.items, results),
        simulated=isinstance(opened, Run) and opened.simulated,
        reused=reused,
        folder=folder,
        files={} if folder is None else {kind: folder / FILES[kind] for kind in kinds},
    )
    if folder is not None:
        write_files(tracked)
    return tracked


def _positive(name: str, value: Quantity | None, unit: str) -> float | None:
    number = None if value is None else parse_option(name, value, unit)
    if number is not None and number <= 0:
        raise InputError(f"{name} must be above zero; got {value!r}.")
    return number


def _listening(
    false_alarms: float | None,
    window: tuple[float, float] | None,
    sliding_window: Quantity | None,
    interval: Quantity | None,
) -> Listening:
    if false_alarms is not None and not isinstance(false_alarms, Real):
        raise InputError(f"false_alarms must be a number of events an hour; got {false_alarms!r}.")
    return Listening(
        FALSE_ALARMS_PER_HOUR if false_alarms is None else float(false_alarms),
        window,
        _positive("sliding-window", sliding_window, "s"),
        _positive("interval", interval, "s"),
    )


def _identity(request: Request, choices: dict[str, Any]) -> str:
    """Differs whenever the sounds could. Long files are known by name, size and date, and not read for it."""
    if isinstance(request.source, Run):
        every = len(request.shots) == len({*request.source.steps.shot[request.source.stored()].tolist()})
        source: Any = [
            request.source.manifest["id"],
            None if every else [each.index for each in request.shots],
        ]
    else:
        source = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in request.source]
        source.append(repr(request.read_options))
    return json.dumps([source, choices, source_digest("readers", "tracking")])


def _title(source: Run | list[Path]) -> str:
    if isinstance(source, Run):
        return str(source.manifest.get("name") or source.path.resolve().name)
    return source[0].name + (f" and {len(source) - 1} more" if len(source) > 1 else "")


def _problems(
    source: Run | list[Path], spec: AnalysisSpec, sounds: list[Sound], results: list[ShotResult]
) -> list[str]:
    """Warnings on the sounds that could not be located, or an error if none could."""
    if isinstance(source, Run):
        require_an_estimate(source, results)
        return gather_warnings(results)
    if not sounds:
        return [
            "Nothing stands out on most of the channels. Check that they are not silent. A recording that "
            "is loud throughout may be taken for noise: record some quiet too, or locate a part with "
            "`tanklab locate --window`."
        ]
    problems = [
        f"The sound at {sound.clock:.6f} s has no estimate. {result.problem}"
        for sound, result in zip(sounds, results, strict=True)
        if result.problem
    ]
    if problems and len(problems) == len(results):
        raise InputError(f"None of the {len(results)} sounds could be located. {problems[0]}")
    used = [result.estimates[0].receivers for result in results if result.estimates]
    for number in (row + 1 for row in spec.rows):
        if count := sum(number not in receivers for receivers in used):
            problems.append(
                f"Receiver {number} is silent in {count} of the {len(results)} sounds, which were located "
                "without it. Check its cable and range, or choose the others with --receivers."
            )
    return problems
