"""Locating the sounds, in batches that any worker can take.

A search near a prediction needs the sounds before it, so a batch is worked in order. Each begins knowing
nothing, and the sounds alone decide where it is cut: the number of workers changes no estimate.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from contextvars import ContextVar
from functools import partial

from tanklab.analysis.progress import Progress
from tanklab.analysis.tracking.guide import Guide
from tanklab.analysis.tracking.tracker import Tracker
from tanklab.locating.estimates import ShotResult
from tanklab.locating.runs import slow_phases_only
from tanklab.locating.shot import bare_result, locate_records, showing
from tanklab.locating.spec import AnalysisSpec
from tanklab.parallel.local import run_tasks
from tanklab.tracking.sounds import Heard, Sounds
from tanklab.tracking.storage import Work

MAX_BATCH_SOUNDS = 32  # a batch's first three are searched everywhere, and a kill loses at most one batch
MAX_BATCH_SAMPLES = 4_000_000

_sound_done: ContextVar[Callable[[], None] | None] = ContextVar("sound_done", default=None)


def locate_sounds(
    sounds: Sounds,
    spec: AnalysisSpec,
    work: Work,
    *,
    everywhere: bool,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> tuple[list[ShotResult], list[bool], int]:
    """Each sound's result, whether it was found near a prediction, and how many were already done."""
    batches = list(_batches(sounds.sizes))
    done = _still_valid(batches, sounds, spec, work, progress and slow_phases_only(progress))
    reused, todo = sum(map(len, done)), [batch for batch in batches if batch not in done]
    count = finished = reused

    def report(more: int = 1) -> None:
        nonlocal count
        count = max(count + more, finished)
        if progress is not None and todo:
            progress("Locating", count, len(sounds.items))

    with ExitStack() as stack:
        stack.enter_context(showing(progress and slow_phases_only(progress)))
        stack.callback(_sound_done.reset, _sound_done.set(report))
        tasks = ([sounds.load(index) for index in batch] for batch in todo)
        function = partial(locate_batch, spec, everywhere)
        outcomes = run_tasks(function, tasks, total=len(todo), workers=workers, scheduler=scheduler)
        report(0)
        for batch, outcome in zip(todo, stack.enter_context(closing(outcomes)), strict=True):
            done[batch] = outcome
            work.add_batch(*outcome)
            finished += len(batch)
            report(0)
    results = [result for batch in batches for result in done[batch][0]]
    return results, [near for batch in batches for near in done[batch][1]], reused


def locate_batch(
    spec: AnalysisSpec, everywhere: bool, batch: list[Heard]
) -> tuple[list[ShotResult], list[bool]]:
    """Runs on a worker, which needs nothing but its arguments."""
    results, near, guides = [], [], {}
    for heard in batch:
        # What one set of receivers explained in one band says nothing of another.
        kind = (heard.records.receivers, heard.band)
        if kind not in guides and not everywhere and spec.settings.sources == 1:
            guides[kind] = Guide(tracker_for(spec))
        guide = guides.get(kind)
        predictions = guide.predictions(heard.clock) if guide else []
        found = locate_records(heard.records, spec.in_band(heard.band), heard.transmitted, predictions)
        if guide and found.located:
            guide.add(heard.clock, found.located)
        results.append(found.result.without_fits())
        near.append(found.located is not None and found.located.near)
        if report := _sound_done.get():
            report()
    return results, near


def tracker_for(spec: AnalysisSpec, **motion: float | None) -> Tracker:
    """``motion`` are the tracker's own keywords."""
    band = spec.settings.band or spec.scene.band or (spec.replicas and spec.replicas.band)
    return Tracker(spec.scene.replace(band=band), **motion)


def _batches(sizes: Sequence[int]) -> Iterator[range]:
    start = samples = 0
    for stop, size in enumerate(sizes, 1):
        samples += size
        if stop - start == MAX_BATCH_SOUNDS or samples >= MAX_BATCH_SAMPLES or stop == len(sizes):
            yield range(start, stop)
            start, samples = stop, 0


def _still_valid(
    batches: list[range], sounds: Sounds, spec: AnalysisSpec, work: Work, progress: Progress | None
) -> dict[range, tuple[list[ShotResult], list[bool]]]:
    """Stored batches whose records are unchanged."""
    valid = {}
    for checked, batch in enumerate(batches, 1):
        shots = [index if (shot := sounds.items[index].shot) is None else shot for index in batch]
        if stored := work.batch(shots):
            digests = [bare_result(sounds.load(index).records, spec).digest for index in batch]
            if digests == [result.digest for result in stored[0]]:
                valid[batch] = stored
        if progress is not None:
            progress("Checking stored results", checked, len(batches))
    return valid
