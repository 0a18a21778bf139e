"""LabVIEW TDMS files, through npTDMS."""

import io
import logging
import struct
import threading
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager
from nptdms.timestamp import TdmsTimestamp
from numpy.typing import NDArray

from tanklab.errors import InputError
from tanklab.readers.labels import seconds_in, split_unit
from tanklab.readers.options import ReadOptions
from tanklab.readers.stored import FileView, StoredSamples
from tanklab.readers.time_column import (
    Times,
    contradicts,
    find_times,
    in_seconds,
    note_contradiction,
    time_grid,
)
from tanklab.readers.waveform_file import (
    CODES,
    NO_LENGTH,
    Channel,
    WaveformFile,
    as_floats,
    check_size,
    cut_short,
    library_errors,
    listed,
)

_LEAD_IN = 28
_BIG_ENDIAN = 1 << 6
_LONG_CHUNK = 1 << 16  # samples
_YEAR = 366 * 86400  # seconds. LabVIEW writes a relative time as a date in 1904

log_manager.set_level(logging.ERROR)  # it prints its warnings; what matters in them is raised here


class _BoundedFile(io.BufferedReader):
    """Python allocates all that a read asks for, even if a damaged length asks for more than there is."""

    def __init__(self, path: Path) -> None:
        super().__init__(FileView(path), 1 << 16)
        self.size = path.stat().st_size

    def read(self, size: int | None = -1) -> bytes:
        return super().read(min(size, self.size) if size else size)


@dataclass(frozen=True)
class _Signal:
    """``start`` is the clock time from which the channel's t0 counts, exactly, in seconds since 1904."""

    channel: Channel
    start: Fraction | None


@dataclass(frozen=True, eq=False)
class _TimeAxis:
    name: str
    place: int  # among the group's numeric channels
    times: Times  # s, after ``origin``
    origin: float
    start: Fraction | None


def read(path: Path, options: ReadOptions) -> WaveformFile:
    recording = WaveformFile(path, "labview-tdms")
    file, lock = _BoundedFile(path), threading.Lock()
    with library_errors(path, "TDMS"):
        is_closed = _check_segments(path, file)
        tdms = TdmsFile.open(file, raw_timestamps=True)  # or they are cut to microseconds
        statuses = (tdms.file_status.channel_statuses or {}).values()
        if not is_closed:
            recording.notes.append(f"{NO_LENGTH} All its samples are read; the last may be missing.")
        elif any(status.read_length < status.expected_length for status in statuses):
            raise cut_short(path, "its last segment has fewer samples than it claims")
        groups = {group.name: group.channels() for group in tdms.groups() if group.channels()}
        every_channel = [channel for channels in groups.values() for channel in channels]
        filled = [name for name, channels in groups.items() if any(map(len, channels))]
        if options.variable is not None:
            if options.variable not in filled:
                raise InputError(
                    f"{path} has no group {options.variable!r}. Give --variable from: {listed(filled)}."
                )
            groups = {options.variable: groups[options.variable]}
        total = sum(len(channel) for channels in groups.values() for channel in channels)
        if total > file.size:
            raise cut_short(path, f"it claims {total:,} samples in {file.size:,} bytes")
        signals = []
        for name, channels in groups.items():
            prefix = f"{name}/" if len(filled) > 1 and options.variable is None else ""
            signals += _group(channels, prefix, recording, options, lock)
        _add_with_common_zero(recording, signals, every_channel)
    return recording


def _check_segments(path: Path, file: _BoundedFile) -> bool:
    """Whether the last segment has its length. npTDMS would read what is left of a truncated file."""
    start = 0
    while start < file.size:
        file.seek(start)
        lead_in = file.read(_LEAD_IN)
        if len(lead_in) < _LEAD_IN or not lead_in.startswith(b"TDSm"):
            raise cut_short(path, f"there is no whole segment at byte {start:,}")
        length, metadata = struct.unpack_from(">QQ" if lead_in[4] & _BIG_ENDIAN else "<QQ", lead_in, 12)
        left = file.size - start - _LEAD_IN
        if length == 2**64 - 1:
            break
        if not metadata <= length <= left:
            raise cut_short(path, f"a segment claims {max(length, metadata):,} bytes, but {left:,} are left")
        start += _LEAD_IN + length
    file.seek(0)
    return start == file.size


def _stored(path: Path, channel: Any, lock: threading.Lock) -> StoredSamples:
    """npTDMS reads all of each chunk that a range touches, so a long chunk is kept for the next range."""
    chunk_length = cache(lambda: len(next(channel.data_chunks())))
    chunk = lru_cache(maxsize=2)(lambda first: channel[first : first + chunk_length()])

    def load(start: int, stop: int) -> tuple[NDArray[Any], bool]:
        with lock, library_errors(path, "TDMS"):
            if stop - start in (0, len(channel)) or (length := chunk_length()) < _LONG_CHUNK:
                return as_floats(channel[start:stop]), False
            check_size(path, length)
            firsts = range(start - start % length, stop, length)
            parts = [chunk(first)[max(start - first, 0) : stop - first] for first in firsts]
            return as_floats(np.concatenate(parts)), False

    return StoredSamples(len(channel), load)


def _whole(path: Path, channel: Any) -> Any:
    check_size(path, len(channel))
    return channel[:]


def _group(
    channels: list[Any], prefix: str, recording: WaveformFile, options: ReadOptions, lock: threading.Lock
) -> list[_Signal]:
    numeric, columns, stamps = [], [], []
    for channel in channels:
        properties = channel.properties
        if not len(channel):
            recording.leave_out(prefix + channel.name, "is empty")
        elif channel.dtype.kind == "M":
            stamps.append((channel.name, _whole(recording.path, channel)))
        elif channel.dtype.kind not in "fiucb":
            recording.leave_out(prefix + channel.name, "holds no numbers")
        elif str(properties.get("wf_xunit_string")).endswith("Hz"):
            recording.leave_out(prefix + channel.name, "is a spectrum")
        else:
            name, unit_in_name = split_unit(channel.name)
            stated_unit = str(properties.get("unit_string") or properties.get("NI_UnitDescription") or "")
            numeric.append(channel)
            columns.append((name, stated_unit or unit_in_name, channel))
    # LabVIEW gives a plain array an increment of 1.
    stated = next((dt for dt, _ in map(_stated_timing, numeric) if dt not in (None, 1.0)), None)
    places = find_times(columns, stated) if len(columns) + len(stamps) > 1 else []
    axes: list[_TimeAxis] = []
    for place in places:
        _, unit, channel = columns[place]
        times, origin = in_seconds(_whole(recording.path, channel), seconds_in(unit) or 1.0)
        axes.append(_TimeAxis(numeric[place].name, place, times, origin, None))
    for name, values in stamps:
        fractions = values.second_fractions * 2.0**-64
        times = (values.seconds - values.seconds[0]) + (fractions - fractions[0])
        axes.append(_TimeAxis(name, len(columns), times, 0.0, _exact(values[0])))

    signals, grids = [], {}
    for place, (_, unit, channel) in enumerate(columns):
        if place in places:
            continue
        (dt, t0), start = _stated_timing(channel), _exact(channel.properties.get("wf_start_time"))
        axis = max(
            axes,
            key=lambda a: (len(a.times) == len(channel), a.place < place, -abs(a.place - place)),
            default=None,
        )
        if axis and (dt is None or dt == 1):
            if axis not in grids:
                grids[axis] = time_grid(axis.times, axis.name, recording, options)
            (dt, t0), start = grids[axis], axis.start
            t0 = None if t0 is None else t0 + axis.origin
        elif axis and dt and (step := contradicts(axis.times, dt)):
            note_contradiction(recording, options, ("wf_increment", dt), (prefix + axis.name, step))
        unit = unit or (CODES if channel.dtype.kind in "iu" else None)
        samples = _stored(recording.path, channel, lock)
        signals.append(_Signal(Channel(prefix + channel.name, samples, dt, t0, unit), start))
    for axis in axes:
        if axis not in grids:
            recording.leave_out(prefix + axis.name, "holds times that no channel needs")
    return signals


def _stated_timing(channel: Any) -> tuple[float | None, float | None]:
    properties = channel.properties
    if "wf_increment" not in properties:
        return None, None
    scale = seconds_in(str(properties.get("wf_xunit_string"))) or 1.0
    return float(properties["wf_increment"]) * scale, float(properties.get("wf_start_offset", 0.0)) * scale


def _exact(stamp: Any) -> Fraction | None:
    if not isinstance(stamp, TdmsTimestamp):
        return None
    return int(stamp.seconds) + Fraction(int(stamp.second_fractions), 2**64)


def _add_with_common_zero(recording: WaveformFile, signals: list[_Signal], every_channel: list[Any]) -> None:
    """Time zero is the earliest start, also of a group that was not chosen but was recorded meanwhile."""
    starts = [signal.start for signal in signals if signal.start is not None]
    dated = [start for start in starts if start > _YEAR]
    zero = first = min(dated or starts, default=Fraction(0))
    for channel in every_channel:
        start, (dt, _) = _exact(channel.properties.get("wf_start_time")), _stated_timing(channel)
        if start is not None and dt and first - start < (len(channel) - 1) * dt:
            zero = min(zero, start)
    recording.started = zero if dated else None
    for signal in signals:
        channel = signal.channel
        if signal.start is not None and signal.start >= zero and channel.t0 is not None:
            lag = round(float(signal.start - zero), 12)  # below a picosecond is LabVIEW's own rounding
            channel = replace(channel, t0=channel.t0 + lag)
        elif dated:
            recording.notes.append(f"{channel.name} has no start time, and is taken to start with the first.")
        recording.channels.append(channel)
