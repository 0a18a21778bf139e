"""Putting the channels of one or more files on one time base."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.errors import InputError
from tanklab.readers.formats import read_file
from tanklab.readers.labels import in_base_unit
from tanklab.readers.options import ReadOptions
from tanklab.readers.stored import StoredSamples
from tanklab.readers.waveform_file import MAX_SAMPLES, Channel, WaveformFile

_NEGLIGIBLE = 1e-3  # of a sample: a shift that turns the highest frequency by 0.2 degrees
_MEDIAN_SAMPLES = 1 << 20  # of a channel that stays in its file, from which its median is taken


@dataclass(frozen=True, eq=False)
class Records:
    """``records[l, k]`` is channel l at ``t0 + k / sample_rate`` seconds. Every value is finite."""

    records: NDArray[Any]  # (L, N)
    sample_rate: float
    t0: float
    names: tuple[str, ...]
    units: tuple[str | None, ...]
    clipped: tuple[bool, ...]
    notes: tuple[str, ...]  # for the user to see


@dataclass(frozen=True, eq=False)
class _Timed:
    label: str
    samples: Any  # an array, or StoredSamples
    rate: float
    start: float
    clipped: bool

    @property
    def end(self) -> float:
        return self.start + (len(self.samples) - 1) / self.rate

    @cached_property
    def median(self) -> float:
        return float(np.nanmedian(self.samples[:_MEDIAN_SAMPLES].real))

    @cached_property
    def extremes(self) -> list[float]:
        """The values at which the channel may be clipped."""
        low, high = self.samples.real.min(), self.samples.real.max()
        return [value for value in (low, high) if value != self.median] or [low]


def read_records(
    paths: str | Path | Sequence[str | Path],
    options: ReadOptions | None = None,
    *,
    max_rate: float | None = None,
) -> Records:
    """The channels of all the files, in order, at the lowest of their rates and ``max_rate`` (Hz)."""
    paths = [paths] if isinstance(paths, str | Path) else paths
    return on_one_time_base([read_file(path, options) for path in paths], max_rate=max_rate)


def on_one_time_base(recordings: Sequence[WaveformFile], *, max_rate: float | None = None) -> Records:
    base = TimeBase(recordings, max_rate)
    return base.records(0, base.length)


class TimeBase:
    """It spans every channel. Where one has no samples, it rests at its median."""

    def __init__(self, recordings: Sequence[WaveformFile], max_rate: float | None = None) -> None:
        if not recordings:
            raise InputError("No file was given. Give at least one waveform file.")
        notes, channels, timed = [], [], []
        for recording in recordings:
            if recording.needed_options:
                raise InputError(f"{recording.path}: {' '.join(recording.needed_options)}")
            notes += [f"{recording.path.name}: {note}" for note in recording.notes]
            for channel in map(in_base_unit, recording.channels):
                timed.append(_without_blank_ends(recording, channel))
                name = f"{recording.path.name}:{channel.name}" if len(recordings) > 1 else channel.name
                channels.append(replace(channel, name=name))

        notes += _unequal_starts(recordings, timed)
        rates = [item.rate for item in timed]
        self.rate = min(*rates, max_rate or math.inf)
        self.start, self.length = _span(timed, self.rate)
        if max(rates) > min(rates) * (1 + 1e-6):
            notes.append(f"The channels' sample rates differ; all are resampled to {self.rate:.7g} Hz.")
        if any((item.end - item.start) * self.rate < 0.99 * self.length - 2 for item in timed):
            notes.append(
                "The channels cover different times; each is padded with its median to span them all."
            )
        self.names = tuple(channel.name for channel in channels)
        self.units = tuple(channel.unit for channel in channels)
        self.notes = tuple(notes)
        _check_total(self.length * sum(not self._stays_stored(item) for item in timed))
        self._timed = [self._on_grid(item) if not self._stays_stored(item) else item for item in timed]

    def records(self, start: int, stop: int) -> Records:
        """The samples from ``start`` up to ``stop``, which lie within ``length``."""
        _check_total((stop - start) * len(self._timed))
        rows, clipped = zip(*(self._part(item, start, stop) for item in self._timed), strict=True)
        t0 = self.start + start / self.rate
        return Records(np.stack(rows), self.rate, t0, self.names, self.units, clipped, self.notes)

    def _has_rate(self, item: _Timed) -> bool:
        return abs(item.rate / self.rate - 1) * len(item.samples) <= _NEGLIGIBLE

    def _stays_stored(self, item: _Timed) -> bool:
        """Resampling, and a shift by part of a sample, need the whole channel."""
        shift = (item.start - self.start) * self.rate
        on_grid = self._has_rate(item) and abs(shift - round(shift)) < _NEGLIGIBLE
        return isinstance(item.samples, StoredSamples) and on_grid

    def _on_grid(self, item: _Timed) -> _Timed:
        samples, clipped = item.samples, item.clipped
        if isinstance(samples, StoredSamples):
            _check_total(samples.size)
            samples, clipped = samples.load(0, samples.size)
            _check_finite(samples, 0, item.label)
        dtype = samples.dtype
        if not self._has_rate(item):
            from tanklab.analysis.dsp.resampling import resample

            samples = resample(samples, item.rate, self.rate)
        shift = (item.start - self.start) * self.rate
        if shift >= _NEGLIGIBLE or len(samples) < self.length:
            from tanklab.analysis.dsp.alignment import aligned

            if abs(shift - round(shift)) < _NEGLIGIBLE:
                shift = round(shift)
            level = np.median(samples.real)  # padding an offset channel with zeros would add two steps
            samples = aligned(samples - level, 1.0, shift, to=(1.0, 0.0, self.length)) + level
        return _Timed(
            item.label, samples[: self.length].astype(dtype, copy=False), self.rate, self.start, clipped
        )

    def _part(self, item: _Timed, start: int, stop: int) -> tuple[NDArray[Any], bool]:
        """One channel's samples, and whether they are clipped."""
        if not isinstance(item.samples, StoredSamples):
            row = item.samples[start:stop]
            is_whole = len(row) == len(item.samples)
            return row, bool(item.clipped and (is_whole or np.isin(row.real, item.extremes).any()))
        shift = round((item.start - self.start) * self.rate)
        first, last = (min(max(place - shift, 0), item.samples.size) for place in (start, stop))
        row, clipped = item.samples.load(first, last)
        _check_finite(row, first, item.label)
        if len(row) < stop - start:
            before = min(max(shift - start, 0), stop - start)
            row = np.pad(row, (before, stop - start - before - len(row)), constant_values=item.median)
        return row, clipped


def _unequal_starts(recordings: Sequence[WaveformFile], timed: Sequence[_Timed]) -> list[str]:
    """Clock times of separate files are not used: two recorders seldom share a clock."""
    starts = [recording.started for recording in recordings if recording.started is not None]
    lag = float(max(starts) - min(starts)) if starts else 0.0
    if not _NEGLIGIBLE / timed[0].rate < lag < timed[0].end - timed[0].start:  # later ones are other passes
        return []
    return [f"By their clocks the files start up to {lag:.4g} s apart. Each is timed from its own start."]


def _without_blank_ends(recording: WaveformFile, channel: Channel) -> _Timed:
    assert channel.dt is not None and channel.t0 is not None  # or the file would need an option
    label = f"channel {channel.name} of {recording.path}"
    rate = float(f"{1 / channel.dt:.14g}")  # so that 1 / 1e-9 is a round number
    if isinstance(channel.samples, StoredSamples):
        return _Timed(label, channel.samples, rate, channel.t0, False)
    first, stop = 0, len(channel.samples)
    if recording.format.endswith(("csv", "lvm")):
        filled = ~np.isnan(channel.samples)
        first, stop = int(filled.argmax()), stop - int(filled[::-1].argmax())
    _check_finite(channel.samples[first:stop], first, label)
    return _Timed(label, channel.samples[first:stop], rate, channel.t0 + first * channel.dt, channel.clipped)


def _check_finite(samples: NDArray[Any], first: int, label: str) -> None:
    finite = np.isfinite(samples)
    if not finite.all():
        raise InputError(
            f"Sample {first + finite.argmin() + 1} of {label} is blank or non-finite (NaN or infinity; "
            f"{np.count_nonzero(~finite)} in all). Mend the file, or leave the channel out with --channels."
        )


def _span(timed: Sequence[_Timed], rate: float) -> tuple[float, int]:
    last_to_start = max(timed, key=lambda item: item.start)
    first_to_end = min(timed, key=lambda item: item.end)
    if last_to_start.start > first_to_end.end:
        raise InputError(
            f"The channels share no time: {first_to_end.label} ends at {first_to_end.end:.7g} s, before "
            f"{last_to_start.label} starts at {last_to_start.start:.7g} s. Give files of one shot, timed "
            "from the same trigger. If a file holds several shots, choose one with --variable or --channels."
        )
    start = min(item.start for item in timed)
    return start, math.floor((max(item.end for item in timed) - start) * rate + 0.01) + 1


def _check_total(samples: int) -> None:
    if samples > MAX_SAMPLES:
        raise InputError(
            f"On one time base these channels need {samples:,} samples, and the limit is "
            f"{MAX_SAMPLES:,}. Choose fewer with --channels, or save shorter records."
        )
