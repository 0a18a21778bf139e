"""The way in: ``Detector`` finds the sounds in any stretch of a recording."""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.detection.baseband import Read, Whitened, band_passed, runs, whitened
from tanklab.analysis.detection.coherence import coherent_segments
from tanklab.analysis.detection.coincidence import DURATIONS, gaussian_level, trailing_mean
from tanklab.analysis.detection.layout import layout_for, of_most
from tanklab.analysis.detection.spikes import spike_power
from tanklab.analysis.detection.trains import with_trains
from tanklab.analysis.detection.transients import Transient, find_transients
from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.limits import check_size
from tanklab.analysis.scene import Scene

FALSE_ALARMS_PER_HOUR = 1.0
_CONTINUOUS_SHARE = _TRAIN_SHARE = 0.05  # of the false alarms, which each of these searches may give
_FAINT = 20.0  # times what came before, below which a sound's first arrival may have been missed. Empirical
_LEAD = 24  # cells of noise before an onset: three of the blocks from which the locator takes the noise


@dataclass(frozen=True)
class Detection:
    """One sound. Times are in seconds, on the recording's clock.

    time: its first arrival. window: what to give ``Locator``, with noise before the onset; it lies within the
    recording. snr: in dB, its greatest power over the noise in the band, on most receivers.
    continuous: it should be located in sliding windows within ``window``. Such a sound comes in pieces,
    which abut unless a short sound lies between them.
    """

    time: float
    window: tuple[float, float]
    snr: float
    continuous: bool = False


class Detector:
    """Finds the sounds in a recording of ``n_samples`` at ``sample_rate`` Hz, which starts at ``t0`` seconds.

    false_alarms_per_hour: the most events that noise alone should give, on average.
    band: (low, high) in Hz, in place of the scene's. It holds no samples, and can be sent to a worker.
    """

    def __init__(
        self,
        scene: Scene,
        sample_rate: float,
        n_samples: int,
        *,
        t0: float = 0.0,
        false_alarms_per_hour: float = FALSE_ALARMS_PER_HOUR,
        band: tuple[float, float] | None = None,
    ) -> None:
        scene = scene.replace(band=band or scene.band)
        _check(scene, sample_rate, n_samples, false_alarms_per_hour)
        assert scene.band is not None
        self.scene, self.sample_rate, self.n_samples, self.t0 = scene, sample_rate, n_samples, t0
        self.false_alarms_per_hour = false_alarms_per_hour
        self._layout = layout_for(scene, scene.band, sample_rate)
        self._length = ceil(n_samples / self._layout.factor)
        self._frames = max(1, round(self._length / self._layout.frame))

    @property
    def sliding_window(self) -> float:
        """Seconds: the length from which a sound is continuous, which suits the windows to locate it in."""
        return self._layout.longest / self._layout.rate

    def stretches(self) -> list[tuple[int, int]]:
        """The (start, stop) samples at which cutting the recording costs least. Any other cuts will do."""
        edges = [self._edge(frame) * self._layout.factor for frame in range(self._frames)]
        return list(zip(edges, [*edges[1:], self.n_samples], strict=True))

    def detect(
        self, samples: Read | NDArray[Any], start: int = 0, stop: int | None = None
    ) -> list[Detection]:
        """The sounds that belong to the samples from ``start`` up to ``stop``, in order of time.

        samples: all (L, n_samples) of them, or a function ``read(first, last)`` that gives (L, last - first).
        It is asked for short ranges, which reach beyond the stretch. Stretches that cover the recording give
        each sound once, and the same numbers wherever they are cut.
        """
        stop = self.n_samples if stop is None else stop
        read, layout, found = self._reader(samples), self._layout, []
        for frame in range(
            min(max(start, 0) // layout.factor // layout.frame, self._frames - 1), self._frames
        ):
            low, high = self._edge(frame) * layout.factor, self._edge(frame + 1) * layout.factor
            if low >= min(stop, self.n_samples):
                break
            for detection in self._in_frame(read, frame):
                place = round((detection.time - self.t0) * self.sample_rate)
                if start <= min(max(place, low), min(high, self.n_samples) - 1) < stop:
                    found.append(detection)
        return found

    def _edge(self, frame: int) -> int:
        return frame * self._layout.frame if frame < self._frames else self._length

    def _in_frame(self, read: Read, frame: int) -> list[Detection]:
        """Frames are fixed by the recording alone, which is why cuts change nothing."""
        layout = self._layout
        first = max(self._edge(frame) - layout.margin, 0)
        last = min(self._edge(frame + 1) + layout.margin, self._length)
        signal = whitened(band_passed(read, self.n_samples, first, last, layout), layout, first == 0)
        if len(signal.live) < 2:
            return []

        def raw(start: int, stop: int) -> NDArray[np.float64]:
            low, high = np.clip((first + np.array([start, stop])) * layout.factor, 0, self.n_samples).tolist()
            return read(low, high)[signal.live].astype(float)

        power = signal.samples.real**2 + signal.samples.imag**2
        power /= signal.noise + spike_power(signal, layout, raw)
        chance = self.false_alarms_per_hour / 3600 / layout.rate
        share = 1 - _CONTINUOUS_SHARE - _TRAIN_SHARE
        sounds = find_transients(power, layout, signal.redundancy, share * chance)
        sounds = with_trains(sounds, signal, power * signal.noise, layout, _TRAIN_SHARE * chance)
        snr = self._continuous(signal, sounds, _CONTINUOUS_SHARE * chance)
        # A continuous sound swells on all receivers together, so there their agreement proves nothing.
        least = gaussian_level(chance, DURATIONS[0])
        brief = [s for s in sounds if not s.sustained and (s.snr > least or not snr[s.onset])]
        low, high = (self._handover(read, edge) - first for edge in (frame, frame + 1))
        found = [self._detection(sound, first) for sound in brief if low <= sound.onset < high]
        for sound in brief:  # a sliding window that held one would locate it a second time
            snr[sound.onset : sound.faded] = 0
        own = self._edge(frame) - first, self._edge(frame + 1) - first
        for run in runs(snr > 0):
            start, stop = run.clip(*own)
            if start < stop and run[1] - run[0] >= layout.longest // 2:
                window = self._time(first + start), self._time(first + stop)
                found.append(Detection(window[0], window, _decibels(np.median(snr[start:stop])), True))
        return sorted(found, key=lambda detection: detection.time)

    def _detection(self, sound: Transient, first: int) -> Detection:
        """``sound`` counts its samples from ``first``."""
        layout = self._layout
        lead = layout.cells(_LEAD) + (layout.hold if sound.contrast < _FAINT else 0)
        start = max(sound.onset - lead, 0) if sound.lull is None else sound.lull
        stop = min(sound.faded, sound.onset + layout.longest)
        window = self._time(first + start), self._time(first + stop)
        return Detection(self._time(first + sound.onset), window, _decibels(sound.snr))

    def _continuous(self, signal: Whitened, sounds: list[Transient], chance: float) -> NDArray[np.float64]:
        """(N,): the power of continuous sound over the noise; zero where there is none."""
        free = np.ones(signal.samples.shape[1], bool)
        for sound in sounds:
            if not sound.sustained:
                free[sound.onset : sound.end] = False
        flags, coherence = coherent_segments(signal, free, self._layout, chance)
        coherence = coherence.clip(0.01, 0.999)
        snr = np.where(flags, coherence / (1 - coherence), 0).repeat(self._layout.longest)[: len(free)]
        for sound in sounds:
            if sound.sustained:
                snr[sound.onset : sound.faded] = sound.snr
        return snr

    def _handover(self, read: Read, frame: int) -> int:
        """The sample from which onsets are this frame's: the quietest near its edge.

        Two frames may put one onset a sample apart. At the edge itself, both or neither could claim it.
        """
        layout, edge = self._layout, self._edge(frame)
        if frame in (0, self._frames):
            return edge
        first = edge - layout.longest
        power = np.abs(band_passed(read, self.n_samples, first, edge + layout.longest, layout).samples) ** 2
        power /= np.maximum(power.mean(axis=1, keepdims=True), 1e-300)
        level = of_most(trailing_mean(power, 2 * layout.hold))[2 * layout.hold :]
        return first + int(level.argmin()) + layout.hold // 2

    def _time(self, place: int) -> float:
        return self.t0 + min(int(place) * self._layout.factor, self.n_samples) / self.sample_rate

    def _reader(self, samples: Read | NDArray[Any]) -> Read:
        receivers = len(self.scene.receivers)

        def read(first: int, last: int) -> NDArray[Any]:
            values = np.asarray(samples(first, last) if callable(samples) else samples[..., first:last])
            if values.dtype.kind not in "iuf":
                raise AnalysisError(f"Sounds are found in real samples only; got {values.dtype}.")
            if values.shape != (receivers, last - first):
                raise AnalysisError(
                    f"Samples {first} to {last} have shape {values.shape}, and the scene has {receivers} "
                    "receivers. Give one channel for each, in the scene's order, with time on the last axis."
                )
            if not np.isfinite(values).all():
                row, place = np.argwhere(~np.isfinite(values))[0]
                raise AnalysisError(
                    f"Channel {row + 1} holds a NaN or infinity at sample {first + place}. "
                    "Mend it, or drop the receiver."
                )
            return values

        return read


def _decibels(power: float) -> float:
    return float(10 * np.log10(power))


def _check(scene: Scene, sample_rate: float, n_samples: int, false_alarms_per_hour: float) -> None:
    if scene.band is None:
        raise AnalysisError("Finding sounds needs their band. Give band in the scene, as [low, high] in Hz.")
    check_size(scene)
    if len(scene.receivers) < 2:
        raise AnalysisError("Telling sounds from noise needs two receivers or more; the scene has one.")
    if not (0 < sample_rate < np.inf and n_samples > 0):
        raise AnalysisError(
            f"sample_rate and n_samples must be above zero; got {sample_rate!r} and {n_samples!r}."
        )
    if scene.band[1] > sample_rate / 2 * (1 + 1e-6):
        raise AnalysisError(
            f"The band reaches {scene.band[1]:g} Hz, above the Nyquist frequency of this recording, "
            f"{sample_rate / 2:g} Hz. Lower the band, or check the sample rate."
        )
    if not 0 < false_alarms_per_hour < np.inf:
        raise AnalysisError(
            f"The false alarms per hour must be above zero, such as 1 or 0.1; got {false_alarms_per_hour!r}."
        )
