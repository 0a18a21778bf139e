"""The variables of a MATLAB or NumPy file, and what those beside an array say about its times."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.readers.labels import is_time_name, seconds_in, split_unit
from tanklab.readers.options import ReadOptions
from tanklab.readers.time_column import (
    SAMPLED_ROWS,
    contradicts,
    find_times,
    in_seconds,
    is_even,
    note_contradiction,
    time_grid,
    unit_of,
)
from tanklab.readers.waveform_file import Channel, WaveformFile, as_decimal, check_size, load_whole

Index = tuple[int | slice, ...]

# Names in lower case, without underscores.
_RATES = (
    *("samplerate", "samplingrate", "samplingfrequency", "samplefrequency", "samplingfreq", "fs", "sr"),
    *("sampleratehz", "samplingratehz", "fshz", "srate", "rate"),
)
_STEPS = ("dt", "tinterval", "sampleinterval", "samplinginterval", "xinc", "xincrement", "deltat")
_STARTS = ("t0", "tstart", "xorg", "xorigin")
_SAME_STEP = 1e-6  # relative; ten times the error of single precision
_MIN_UNNAMED_TIMES = 16  # a shorter stretch of a signal may well rise evenly


@dataclass(frozen=True)
class Variable:
    """A numeric array that is read only when asked for. ``shape`` is as its author saw it.

    ``is_ranged``: loading a part costs only that part, and works after the reader has returned.
    """

    shape: tuple[int, ...]
    load: Callable[[Index], NDArray[Any]]
    is_ranged: bool = False

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Variable":
        return cls(values.shape, values.__getitem__)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def length(self) -> int:
        return max(self.shape, default=1)

    def flat(self) -> NDArray[Any]:
        return np.asarray(self.load((slice(None),) * len(self.shape))).ravel()


def neighbours(variables: Mapping[str, Variable], name: str) -> dict[str, Variable]:
    """The variables that may describe ``name``, by their own names: its structure's first, then any other."""
    parent, stem = name.rpartition(".")[0], name.rpartition("_")[0]

    def distance(key: str) -> tuple[bool, int, bool]:
        return key.rpartition(".")[0] != parent, key.count("."), key.rpartition("_")[0] != stem

    nearest: dict[str, Variable] = {}
    for key in sorted(variables.keys() - {name}, key=lambda key: (distance(key), key)):
        nearest.setdefault(key.rpartition(".")[2], variables[key])
    return nearest


def scalar(beside: Mapping[str, Variable], names: tuple[str, ...]) -> float | None:
    return next((value for _, value in _scalars(beside, names)), None)


def _scalars(beside: Mapping[str, Variable], names: tuple[str, ...]) -> list[tuple[str, float]]:
    keys = {key.lower().replace("_", ""): key for key in reversed(list(beside)) if beside[key].size == 1}
    found = [(keys[name], beside[keys[name]].flat()[0].real) for name in names if name in keys]
    return [(key, as_decimal(value) if value.dtype == np.float32 else float(value)) for key, value in found]


def _stated_steps(beside: Mapping[str, Variable]) -> list[tuple[str, float]]:
    """Each scalar that gives a step, and that step in seconds. The first is the most telling."""
    steps = [(key, 1 / rate) for key, rate in _scalars(beside, _RATES) if rate] + _scalars(beside, _STEPS)
    return [(key, step) for key, step in steps if 0 < step < math.inf]


def time_vectors(variables: Mapping[str, Variable]) -> set[str]:
    candidates = {}
    for name, variable in variables.items():
        stem, unit = split_unit(name.rpartition(".")[2])
        if stem.lower().endswith("_time"):
            unit = unit or "s"
        if variable.size == variable.length > 1 and (is_time_name(stem) or seconds_in(unit)):
            head = np.ravel(variable.load((slice(SAMPLED_ROWS),) * len(variable.shape)))
            candidates[name] = (stem, unit, head)
    names = list(candidates)
    stated = _stated_steps(neighbours(variables, names[0])) if names else []
    return {names[place] for place in find_times(list(candidates.values()), stated[0][1] if stated else None)}


def array_timing(
    recording: WaveformFile,
    beside: Mapping[str, Variable],
    vector: tuple[str, Variable] | None,
    options: ReadOptions,
) -> tuple[float | None, float | None]:
    """``(dt, t0)`` in seconds, from the scalars beside an array and its named vector of times."""
    stated, starts = _stated_steps(beside), _scalars(beside, _STARTS)
    for other in stated[1:]:
        if not math.isclose(other[1], stated[0][1], rel_tol=_SAME_STEP):
            note_contradiction(recording, options, stated[0], other)
    dt, t0 = stated[0][1] if stated else None, starts[0][1] if starts else None
    if vector is None:
        return dt, t0
    check_size(recording.path, vector[1].size)
    name, values = vector[0], vector[1].flat()
    scale = seconds_in(split_unit(name)[1])
    if dt is not None and scale is None:  # bare times may be in any unit, or count samples
        with np.errstate(invalid="ignore", over="ignore"):
            step = float(values[-1].real - values[0].real) / (len(values) - 1)
        scale = unit_of(step, dt) or (dt if step == 1 else None)
    times, origin = in_seconds(values, scale or 1.0)
    first: float | None = float(times[0]) if np.isfinite(times[0]) else None
    if dt is None:
        (dt, first), t0 = time_grid(times, name, recording, options), None
    elif other_step := contradicts(times, dt):
        note_contradiction(recording, options, stated[0], (name, other_step))
    elif not is_even(times):
        recording.notes.append(f"{name} does not rise evenly. The rate is taken from {stated[0][0]}.")
    if first is None:
        return dt, t0
    first += origin
    if starts and dt and abs(starts[0][1] - first) > dt / 2:
        used = name if t0 is None else starts[0][0]
        recording.notes.append(
            f"{starts[0][0]} and {name} disagree: they start at {starts[0][1]:.7g} and {first:.7g} s. "
            f"{used} is used."
        )
    return dt, first if t0 is None else t0


def without_time_row(channels: list[Channel], recording: WaveformFile, options: ReadOptions) -> list[Channel]:
    """People save [t, v1, v2] as one matrix."""
    first, *others = channels
    if not others or len(first.samples) < _MIN_UNNAMED_TIMES:
        return channels
    head = first.samples[:SAMPLED_ROWS]
    if head.dtype.kind != "f" or not is_even(head.astype(float)):
        return channels
    times = load_whole(recording.path, [first])[0].samples.astype(float)
    if not is_even(times):
        return channels
    if first.dt is not None or np.all(times == np.round(times)):
        recording.leave_out(first, "rises evenly, as times or sample numbers do")
        if first.dt is None or times[1] - times[0] == 1:
            return others
        times = times * (unit_of((times[-1] - times[0]) / (len(times) - 1), first.dt) or 1.0)
        if step := contradicts(times, first.dt):
            note_contradiction(recording, options, ("The stated rate", first.dt), (first.name, step))
        return [replace(c, t0=float(times[0])) if c.t0 is None else c for c in others]
    recording.notes.append(f"{first.name} rises evenly, and is taken as the time in seconds.")
    dt, t0 = time_grid(times, first.name, recording, options)
    return [replace(channel, dt=dt, t0=t0) for channel in others]
