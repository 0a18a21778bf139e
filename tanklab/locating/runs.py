"""Analysing a stored run: only what is not yet done, and stored shot by shot."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from tanklab.analysis.progress import Progress
from tanklab.errors import InputError, TanklabError
from tanklab.locating.drawing import start_drawing
from tanklab.locating.estimates import ShotResult, gather_warnings
from tanklab.locating.pictures import heatmap_png
from tanklab.locating.results import Results
from tanklab.locating.shot import (
    LocatedShot,
    band_for,
    bare_result,
    load_records,
    locate_records,
    numpy_if_quicker,
    showing,
    waveform_for,
)
from tanklab.locating.spec import AnalysisSpec
from tanklab.locating.stamps import Stamps
from tanklab.locating.storage import RESULTS, AnalysisWriter, read_shots, stored_heatmaps
from tanklab.parallel.local import run_tasks
from tanklab.store import Run, Shot, ShotRecords, Transmitted
from tanklab.version import __version__

_WORTH_A_BAR = 0.5  # seconds


def choose_shots(run: Run, condition: str | None, numbers: Sequence[int] | None) -> list[Shot]:
    """The shots asked for that have a stored capture."""
    shots = run.shots()
    if numbers is not None:
        for number in numbers:
            if number not in range(len(shots)):
                raise InputError(f"{run.path} has no shot {number!r}; give 0 to {len(shots) - 1}.")
        shots = [shots[number] for number in sorted(set(map(int, numbers)))]
    if condition is not None:
        if condition not in run.steps.conditions:
            names = ", ".join(map(repr, run.steps.conditions))
            raise InputError(f"{run.path} has no condition {condition!r}; choose from {names}.")
        shots = [shot for shot in shots if shot.condition == condition]
    stored = set(run.stored())
    shots = [shot for shot in shots if not stored.isdisjoint(shot.captures)]
    if not shots:
        which = "no captures yet" if not stored else "no capture of the shots asked for"
        raise InputError(f"{run.path} has {which}. `tanklab info` shows what it holds.")
    return shots


def analyse_run(
    run: Run,
    spec: AnalysisSpec,
    shots: list[Shot],
    *,
    out: Path | None,
    save: bool,
    heatmaps: int | None,
    fit: bool,
    redo: bool,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> Results:
    """``heatmaps`` is the most to draw; None draws all. Fits are stored, and with ``fit`` returned."""
    name, simulated = spec.name(run.manifest["id"]), run.simulated
    warnings = run_warnings(run)
    folder = (out or run.path / RESULTS) / name
    stored = {} if redo else read_shots(folder, fit=fit)
    inherited = {} if redo or out is None else read_shots(run.path / RESULTS / name)
    stamps = Stamps(run, spec.rows)
    done = _still_valid(run, spec, shots, inherited | stored, stamps, progress)
    reused = len(done)
    drawn = {shot for shot in stored_heatmaps(folder) if shot in done and shot in stored}
    pictured = spread(_locatable(run, spec, shots), heatmaps if save else 0)
    if save and heatmaps != 0:
        pictured |= {shot.index for shot in shots} & set(stored_heatmaps(folder))
    todo = [shot for shot in shots if shot.index not in done or shot.index in pictured - drawn]
    todo.sort(key=lambda shot: band_for(run, spec, shot) or ())  # each band's scene is prepared once
    tasks = (
        (
            load_records(run, shot, spec),
            waveform_for(run, spec, shot),
            band_for(run, spec, shot),
            shot.index in pictured,
        )
        for shot in todo
    )

    with ExitStack() as stack:
        writer = stack.enter_context(closing(AnalysisWriter(folder, run, spec)))
        stack.callback(stamps.save)
        drawing = None
        if workers is None and scheduler is None:
            count = sum(shot.index in pictured for shot in todo)
            if drawing := start_drawing(count, len(todo), simulated, writer.add_picture):
                stack.callback(drawing.close)
        stack.enter_context(showing(progress and slow_phases_only(progress)))
        stack.enter_context(numpy_if_quicker(spec, len(todo)))
        outcomes = run_tasks(
            partial(_analyse, spec, None if drawing else partial(heatmap_png, simulated=simulated)),
            tasks,
            total=len(todo),
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            label="Locating",
        )
        if save and done:
            writer.mend()
            for result in done.values():
                if result.shot not in stored:
                    writer.add(result)
        failures, by_index = [], {shot.index: shot for shot in todo}
        for result, picture in stack.enter_context(closing(outcomes)):
            done[result.shot] = result if fit else result.without_fits()
            if result.problem:
                failures.append(result)
            elif save:
                writer.add(result, picture if isinstance(picture, bytes) else None)
                if drawing and isinstance(picture, LocatedShot):
                    drawing.add(picture)
                if not result.warnings:
                    stamps.add(by_index[result.shot], result.digest)
        if drawing:
            drawing.finish()
        results = [done[shot.index] for shot in shots]
        require_an_estimate(run, results)
        # Stored last, so that settings under which every shot fails leave no analysis behind.
        for result in failures if save else []:
            if stored.get(result.shot) != result:
                writer.add(result)

    return Results(
        name=name,
        estimates=[estimate for result in results for estimate in result.estimates],
        settings=spec.to_dict()["settings"],
        scene=spec.scene,
        version=__version__,
        warnings=warnings + gather_warnings(results),
        folder=folder if save else None,
        heatmaps={shot: path for shot, path in stored_heatmaps(folder).items() if save and shot in done},
        simulated=simulated,
        reused=reused,
        _source=run.path.resolve(),
    )


def _analyse(
    spec: AnalysisSpec,
    draw: Callable[[LocatedShot], bytes] | None,
    task: tuple[ShotRecords, Transmitted | None, tuple[float, float] | None, bool],
) -> tuple[ShotResult, bytes | LocatedShot | None]:
    """Runs on a worker, which needs nothing but its arguments. Without ``draw``, returns what to draw."""
    records, transmitted, band, pictured = task
    found = locate_records(records, spec.in_band(band), transmitted)
    if not (pictured and found.located):
        return found.result, None
    return found.result, draw(found) if draw else found


def _still_valid(
    run: Run,
    spec: AnalysisSpec,
    shots: list[Shot],
    stored: dict[int, ShotResult],
    stamps: Stamps,
    progress: Progress | None,
) -> dict[int, ShotResult]:
    """Stored estimates whose records are unchanged. Contents decide, so a copied run keeps its results."""
    candidates = [shot for shot in shots if shot.index in stored and stored[shot.index].estimates]
    report = progress and slow_phases_only(progress)
    valid = {}
    for checked, shot in enumerate(candidates, 1):
        old = stored[shot.index]
        if not old.warnings and stamps.confirm(shot, old.digest):
            valid[shot.index] = old
        elif (now := bare_result(load_records(run, shot, spec), spec)).digest == old.digest:
            valid[shot.index] = replace(now, estimates=old.estimates)
            if not now.warnings:
                stamps.add(shot, now.digest)
        if report:
            report("Checking stored results", checked, len(candidates))
    return valid


def _locatable(run: Run, spec: AnalysisSpec, shots: list[Shot]) -> list[int]:
    stored = run.stored()
    counts = np.isin(run.steps.receivers[stored], spec.rows).sum(axis=1)
    heard = np.bincount(run.steps.shot[stored], counts, minlength=run.planned)
    return [shot.index for shot in shots if heard[shot.index] >= 2]


def spread(shots: list[int], count: int | None) -> set[int]:
    if count is None or count >= len(shots):
        return set(shots)
    return {shots[place] for place in np.linspace(0, len(shots) - 1, count).round().astype(int)}


def run_warnings(run: Run) -> list[str]:
    status = run.status
    if status == "complete":
        return []
    state = {"running": "is still running", "failed": "failed"}.get(status, f"was {status}")
    return [f"The run {state}: it has {len(run.stored())} of {run.planned} captures."]


def require_an_estimate(run: Run, results: list[ShotResult]) -> None:
    if any(result.estimates for result in results):
        return
    details = gather_warnings(results)
    damaged = any(result.warnings and "damaged" in result.warnings[0] for result in results)
    raise (TanklabError if damaged else InputError)(
        "\n".join([f"No shot of {run.path} could be located.", *details[:6]])
    )


def slow_phases_only(progress: Progress) -> Progress:
    """Passes on a phase, such as a scene's preparation, once it has lasted long enough to be waited for."""
    began: dict[str, float] = {}
    shown: set[str] = set()

    def report(label: str, done: int, total: int) -> None:
        if time.monotonic() - began.setdefault(label, time.monotonic()) > _WORTH_A_BAR:
            shown.add(label)
        if label in shown:
            progress(label, done, total)
        if done >= total:
            del began[label]

    return report
