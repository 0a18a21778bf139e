"""Finding the sounds of a long recording, stretch by stretch, and cutting each out."""

from contextlib import closing
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.detection.detector import Detection, Detector
from tanklab.analysis.progress import Progress
from tanklab.errors import InputError
from tanklab.locating.files import channel_places
from tanklab.locating.spec import AnalysisSpec
from tanklab.parallel.local import run_tasks
from tanklab.readers.recording import Recording
from tanklab.store import Shot, ShotRecords
from tanklab.tracking.sounds import Heard, Sound, Sounds
from tanklab.tracking.storage import Work

_MIN_TIME_BANDWIDTH = 8  # of a sliding window: twice what the locator takes


@dataclass(frozen=True)
class Listening:
    """How a recording becomes sounds, in seconds. window: the part to use.

    sliding_window and interval: the length and the spacing of a continuous sound's windows.
    """

    false_alarms_per_hour: float
    window: tuple[float, float] | None
    sliding_window: float | None
    interval: float | None


def sounds_of_recording(
    recording: Recording,
    spec: AnalysisSpec,
    listening: Listening,
    work: Work,
    workers: int | None,
    progress: Progress | None,
) -> Sounds:
    places = channel_places(recording.names, len(recording.paths), spec)
    rate, band = recording.sample_rate, spec.settings.band or spec.scene.band
    detector = Detector(
        spec.scene.replace(receivers=spec.scene.receivers[list(spec.rows)]),
        rate,
        recording.n_samples,
        t0=recording.t0,
        false_alarms_per_hour=listening.false_alarms_per_hour,
        band=band,
    )
    assert band is not None
    cell, length = 1 / (band[1] - band[0]), listening.sliding_window or detector.sliding_window
    shortest = _MIN_TIME_BANDWIDTH * cell
    for name, value in (("sliding window", length), ("interval", listening.interval or length)):
        if value < shortest:
            raise InputError(
                f"The {name}, {value:g} s, is too short for the band. Give {shortest:.3g} s or more."
            )
    span = _span(recording, listening.window)
    found = _detections(recording, places, detector, span, work, workers, progress)
    items = [Sound(each.time, None, each.window, each.snr) for each in found if not each.continuous]
    onsets = np.sort([each.clock for each in items])
    windows = _sliding_windows([each for each in found if each.continuous], span, length, listening.interval)
    # A window that holds another sound's onset would only locate that sound a second time.
    items += [each for each in windows if not np.ptp(np.searchsorted(onsets, each.window or ()))]
    items = [each for each in items if span[0] <= each.clock < span[1]]
    items = sorted({each.clock: each for each in items}.values(), key=lambda each: each.clock)
    if spec.scene.walls is not None or spec.replicas is not None:
        items = _in_few_lengths(items, cell, recording.t0 + recording.n_samples / rate)
    ranges = np.round((np.reshape([each.window for each in items], (-1, 2)) - recording.t0) * rate).astype(
        int
    )

    def load(index: int) -> Heard:
        first, last = ranges[index].tolist()
        read = recording.records(first, last)
        live = [index for index, place in enumerate(places) if np.ptp(read.records[place]) != 0]
        # With fewer than two, the locator names the silent ones.
        kept = live if len(live) >= 2 else range(len(places))
        records = ShotRecords(
            shot=Shot(index=index, condition="", truth=None, captures=(0,)),
            records=read.records[[places[index] for index in kept]],
            sample_rate=rate,
            t0=recording.t0 + first / rate,
            receivers=tuple(spec.rows[index] for index in kept),
            clipped=tuple(bool(read.clipped[places[index]]) for index in kept),
            missing=(),
            damaged={},
        )
        return Heard(items[index].clock, records, None, spec.scene.band)

    return Sounds(items, load, (len(places) * np.ptp(ranges, axis=1)).tolist())


def _span(recording: Recording, window: tuple[float, float] | None) -> tuple[float, float]:
    start, end = recording.t0, recording.t0 + recording.n_samples / recording.sample_rate
    if window is None:
        return start, end
    if window[0] >= end or window[1] <= start:
        raise InputError(
            f"The window, {window[0]:g} to {window[1]:g} s, holds none of the recording, which lasts from "
            f"{start:g} to {end:g} s. Bare numbers are seconds."
        )
    return max(window[0], start), min(window[1], end)


def _detections(
    recording: Recording,
    places: list[int],
    detector: Detector,
    span: tuple[float, float],
    work: Work,
    workers: int | None,
    progress: Progress | None,
) -> list[Detection]:
    """Always on this machine: the work is mostly reading, and a cluster need not see the files."""
    low, high = (np.array(span) - recording.t0) * recording.sample_rate
    stretches = [(start, stop) for start, stop in detector.stretches() if stop > low and start < high]
    found = {stretch: work.stretch(stretch) for stretch in stretches}
    todo = [stretch for stretch in stretches if found[stretch] is None]
    task = partial(_detect, recording, places, detector)
    with closing(run_tasks(task, todo, workers=workers, progress=progress, label="Listening")) as outcomes:
        for stretch, detections in zip(todo, outcomes, strict=True):
            found[stretch] = detections
            work.add_stretch(stretch, detections)
    stored = [Detection(**each) for part in found.values() for each in part or ()]
    return [replace(each, window=(each.window[0], each.window[1])) for each in stored]  # JSON has no tuples


def _detect(
    recording: Recording, places: list[int], detector: Detector, stretch: tuple[int, int]
) -> list[dict[str, Any]]:
    return [asdict(each) for each in detector.detect(partial(_read, recording, places), *stretch)]


def _read(recording: Recording, places: list[int], first: int, last: int) -> NDArray[Any]:
    return recording.read(first, last)[places]


def _sliding_windows(
    pieces: list[Detection], span: tuple[float, float], length: float, interval: float | None
) -> list[Sound]:
    """Each is timed at its middle. By default they do not overlap, so that their errors are independent."""
    joined: list[list[Detection]] = []
    for piece in pieces:
        if joined and piece.window[0] <= joined[-1][-1].window[1] + 1e-3 * length:
            joined[-1].append(piece)
        else:
            joined.append([piece])
    sounds = []
    for group in joined:
        start, end = max(group[0].window[0], span[0]), min(group[-1].window[1], span[1])
        if end - start < length / 2 and (start, end) != (group[0].window[0], group[-1].window[1]):
            continue
        starts, size = [piece.window[0] for piece in group], min(length, end - start)
        for first in (start + np.arange(0, end - start - size + 1e-6 * size, interval or length)).tolist():
            piece = group[int(np.searchsorted(starts, first + size / 2)) - 1]
            sounds.append(Sound(first + size / 2, None, (first, first + size), piece.snr, continuous=True))
    return sounds


def _in_few_lengths(sounds: list[Sound], cell: float, end: float) -> list[Sound]:
    """Windows grow to a power of two of ``cell`` seconds, short of the next sound and the recording's end.

    A tank's replicas depend on the record's length, and are slow to prepare.
    """
    grown = []
    for sound, following in zip(sounds, [*sounds[1:], None], strict=False):
        assert sound.window is not None
        start, stop = sound.window
        limit = following.window[0] if following and following.window else end
        wanted = start + cell * 2 ** np.ceil(np.log2((stop - start) / cell))
        window = (start, max(stop, min(float(wanted), limit)))
        grown.append(sound if sound.continuous else replace(sound, window=window))
    return grown
