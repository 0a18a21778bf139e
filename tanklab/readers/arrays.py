"""Finding the samples, their axes and their timing among the variables of a MATLAB or NumPy file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.errors import InputError
from tanklab.readers.array_times import (
    Index,
    Variable,
    array_timing,
    neighbours,
    scalar,
    time_vectors,
    without_time_row,
)
from tanklab.readers.options import ReadOptions, split_list
from tanklab.readers.stored import StoredSamples
from tanklab.readers.waveform_file import (
    CODES,
    MAX_LIKELY_CHANNELS,
    Channel,
    WaveformFile,
    as_floats,
    at_full_scale,
    check_size,
    listed,
    load_whole,
    with_overrange_clipped,
)

_CHANNEL_VARIABLE = re.compile(r"(?:c|ch|chan|channel)_?\d+(?:[._](?:data|y|v))?", re.IGNORECASE)
# Ratios of lengths, by judgement: records are long, and what describes them is short.
_MIN_TIME_AXIS_RATIO = 4  # of the time axis to any other, for it to need no --time-axis
_MAX_RECORD_RATIO = 8  # of the longest array to another that may be a record too


def add_channels(recording: WaveformFile, variables: Mapping[str, Variable], options: ReadOptions) -> None:
    """Parts of structures and cells are named as MATLAB writes them: "s.v", "s(2).v", "c{2}"."""
    variables = {name: variable for name, variable in variables.items() if variable.size}
    times = time_vectors(variables)
    arrays = {name: v for name, v in variables.items() if v.size > 1 and name not in times}
    if options.variable:
        recording.notes.clear()  # what else the file holds is of no concern then
        requests = [p for whole in split_list(options.variable) for p in _parts(recording, arrays, whole)]
    else:
        requests = _likely_samples(recording, arrays, "Tinterval" in variables)
    for request in requests:
        recording.channels += _channels(recording, variables, times, request, options)
        in_memory = [c.samples for c in recording.channels if not isinstance(c.samples, StoredSamples)]
        check_size(recording.path, sum(map(len, in_memory)))
    lengths = {channel.samples.size for channel in recording.channels}
    used = {*requests, *(name for name in times if variables[name].size in lengths)}
    unused = {name: v for name, v in variables.items() if v.size > 1 and name not in used}
    if unused and not options.variable:
        recording.notes.append(f"These arrays are left out: {_inventory(unused)}. --variable chooses others.")


def _parts(recording: WaveformFile, arrays: Mapping[str, Variable], request: str) -> list[str]:
    """A cell array or a structure stands for the samples in it."""
    inside = {n: v for n, v in arrays.items() if n.startswith((f"{request}.", f"{request}{{", f"{request}("))}
    return _likely_samples(recording, inside, chosen=True) if inside and request not in arrays else [request]


def clear_time_axis(shape: tuple[int, ...]) -> int | None:
    """The longest axis, if no other could as well be time."""
    *others, longest = sorted(shape)
    second = max(others, default=1)
    clear = second == 1 or (second <= MAX_LIKELY_CHANNELS and longest >= _MIN_TIME_AXIS_RATIO * second)
    return shape.index(longest) if clear else None


def _likely_samples(
    recording: WaveformFile,
    arrays: Mapping[str, Variable],
    from_picoscope: bool = False,
    *,
    chosen: bool = False,
) -> list[str]:
    if not arrays:
        raise InputError(
            f"{recording.path} holds no array of samples. Save them as a numeric matrix; tables, "
            "time series and other objects are not read."
        )
    longest = max(variable.length for variable in arrays.values())
    names = [name for name, variable in arrays.items() if variable.length * _MAX_RECORD_RATIO > longest]
    is_picoscope = from_picoscope and all(re.fullmatch("[A-H]", name) for name in names)
    stems = {re.sub(r"\d+", "", name) for name in names}
    is_series = chosen and len(names) <= MAX_LIKELY_CHANNELS and len(stems) == 1
    if len(names) > 1 and not (is_picoscope or is_series or all(map(_CHANNEL_VARIABLE.fullmatch, names))):
        alike = [name for name in names if arrays[name].shape == arrays[names[0]].shape]
        raise InputError(
            f"{recording.path} holds several arrays: {_inventory(arrays)}. Choose with --variable, as in "
            f'--variable "{",".join(alike[:MAX_LIKELY_CHANNELS])}".'
        )
    return sorted(names, key=lambda name: (len(name), name))


def _inventory(variables: Mapping[str, Variable]) -> str:
    return listed(f"{name} ({' x '.join(map(str, v.shape or (1,)))})" for name, v in variables.items())


def _channels(
    recording: WaveformFile,
    variables: Mapping[str, Variable],
    times: set[str],
    request: str,
    options: ReadOptions,
) -> list[Channel]:
    name, index = _parse_request(recording, variables, request)
    variable = variables[name]
    shape = tuple(n if isinstance(i, slice) else 1 for n, i in zip(variable.shape, index, strict=True))
    beside = neighbours(variables, name)
    vectors = [variables[key] for key in times]
    clocks = {key: v for key, v in beside.items() if v.size in shape and any(v is t for t in vectors)}
    time_axis = _time_axis(recording, name, shape, [v.size for v in clocks.values()], options.time_axis)
    others = [a for a, n in enumerate(shape) if n > 1 and a != time_axis]
    positions, channel_axis = others[:-1], others[-1] if others else None
    index = tuple(
        i if a in (time_axis, channel_axis) or isinstance(i, int) else 0 for a, i in enumerate(index)
    )
    if positions:
        recording.needed_options.append(
            f"{_inventory({name: variable})} holds many records. Choose one with --variable, as in "
            f'--variable "{_label(recording, name, index)}".'
        )
    count = 1 if channel_axis is None else shape[channel_axis]
    path, length = recording.path, shape[time_axis]
    check_size(path, 0, count)

    @lru_cache(maxsize=1)  # for all the channels
    def rows(start: int, stop: int) -> NDArray[Any]:
        check_size(path, count * (stop - start))
        part = tuple(slice(start, stop) if a == time_axis else i for a, i in enumerate(index))
        values = np.asarray(variable.load(part))
        return values.T if channel_axis is not None and channel_axis > time_axis else np.atleast_2d(values)

    scale = _Scale.beside(beside)

    def load(number: int, start: int, stop: int) -> tuple[NDArray[Any], bool]:
        return scale.applied(rows(start, stop)[number], number)

    unit = scale.unit(rows(0, 1 if variable.is_ranged else length).dtype)
    clock = next(((key, v) for key, v in clocks.items() if v.size == length), None)
    dt, t0 = array_timing(recording, beside, clock, options)
    channels = []
    for number in range(count):
        place = tuple(number if a == channel_axis else i for a, i in enumerate(index))
        label = name if variable.size == length else _label(recording, name, place)
        channels.append(Channel(label, StoredSamples(length, partial(load, number)), dt, t0, unit))
    return without_time_row(
        channels if variable.is_ranged else load_whole(path, channels), recording, options
    )


def _parse_request(
    recording: WaveformFile, variables: Mapping[str, Variable], text: str
) -> tuple[str, Index]:
    """ "scan(3,4,:,:)" counts from 1, as in MATLAB; "scan[2,3,:,:]" from 0, as in Python."""
    match = None if text in variables else re.fullmatch(r"(.*?)\s*([(\[])([^()\[\]]*)[)\]]", text)
    name = match[1] if match else text
    if not name and len(variables) == 1:
        (name,) = variables
    if name not in variables:
        raise InputError(
            f"{recording.path} has no array {name!r}. Give --variable from: {_inventory(variables)}."
        )
    shape = variables[name].shape
    if variables[name].size < 2:
        raise InputError(f"{name} in {recording.path} is one number. Give --variable an array of samples.")
    if match is None:
        return name, (slice(None),) * len(shape)
    first = int(match[2] == "(")
    parts = [part.strip() for part in match[3].split(",")]
    fits = len(parts) == len(shape) and all(
        part == ":" or (re.fullmatch("[0-9]{1,12}", part) and 0 <= int(part) - first < n)
        for part, n in zip(parts, shape, strict=True)
    )
    if not fits or ":" not in parts:
        raise InputError(
            f"--variable {text} does not fit {_inventory({name: variables[name]})} in {recording.path}. For "
            f"each axis give a number from {first}, or a colon for time and for the channels."
        )
    return name, tuple(slice(None) if part == ":" else int(part) - first for part in parts)


def _label(recording: WaveformFile, name: str, index: Index) -> str:
    first = int(recording.format.startswith("mat"))
    inside = ",".join(":" if isinstance(i, slice) else str(i + first) for i in index)
    return f"{name}({inside})" if first else f"{name}[{inside}]"


def _time_axis(
    recording: WaveformFile, name: str, shape: tuple[int, ...], clock_lengths: list[int], wanted: int | None
) -> int:
    size = " x ".join(map(str, shape))
    if wanted is not None:
        if not -len(shape) <= wanted < len(shape) or shape[wanted] < 2:
            raise InputError(
                f"--time-axis {wanted} does not fit {name} ({size}) in {recording.path}. Axes count from 0."
            )
        return wanted % len(shape)
    timed = [axis for axis, n in enumerate(shape) if n in clock_lengths]
    axis = clear_time_axis(shape)
    if axis is None and len(timed) == 1:
        axis = timed[0]
    if axis is None or shape[axis] < 2:
        raise InputError(
            f"{recording.path} does not say along which axis of {name} ({size}) time runs. "
            "Give --time-axis: 0 for the first, -1 for the last."
        )
    return axis


@dataclass(frozen=True)
class _Scale:
    """What scopes' own exports say about range and scale."""

    is_picoscope: bool
    overflow: float  # PicoScope's drivers: one bit for each channel
    step: float | None  # Infiniium
    origin: float

    @classmethod
    def beside(cls, variables: Mapping[str, Variable]) -> "_Scale":
        overflow, step, origin = (scalar(variables, (name,)) for name in ("overflow", "yinc", "yorg"))
        return cls("Tinterval" in variables, overflow or 0.0, step, origin or 0.0)

    def unit(self, stored: np.dtype) -> str | None:
        return CODES if stored.kind in "iu" and not (self.is_picoscope or self.step) else None

    def applied(self, stored: NDArray[Any], number: int) -> tuple[NDArray[Any], bool]:
        """The samples of channel ``number``, and whether they are clipped."""
        samples = as_floats(stored)
        if self.is_picoscope:
            channel = with_overrange_clipped(Channel("", samples))
            return channel.samples, channel.clipped
        clipped = 0 < self.overflow < 256 and bool(int(self.overflow) >> number & 1)
        if stored.dtype.kind in "iu":
            limits = np.iinfo(stored.dtype)
            clipped |= at_full_scale(stored, limits.min or -1, limits.max)  # an unsigned 0 may be silence
            if self.step:
                samples = samples.astype(float) * self.step + self.origin
        return samples, clipped
