"""What there is to locate: a run's shots, or the sounds of a recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from tanklab.errors import InputError
from tanklab.locating.shot import band_for, load_records, waveform_for
from tanklab.locating.spec import AnalysisSpec
from tanklab.store import DamagedFileError, Run, Shot, ShotRecords, Transmitted


@dataclass(frozen=True, slots=True)
class Sound:
    """time: seconds, on a recording's clock or since a run's first shot; None if that is not known.

    Only a run's has a ``shot``. Only a recording's has the ``window`` in seconds that is located, and an
    ``snr`` in dB.
    """

    time: float | None
    shot: int | None = None
    window: tuple[float, float] | None = None
    snr: float | None = None
    continuous: bool = False

    @property
    def clock(self) -> float:
        """The motion model's time. A carriage moves by stops, however long each one takes."""
        clock = self.time if self.shot is None else self.shot
        assert clock is not None
        return float(clock)


class Heard(NamedTuple):
    """All that a worker needs of one sound."""

    clock: float
    records: ShotRecords
    transmitted: Transmitted | None
    band: tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Sounds:
    """In order of their clock. load: reads the one at an index. sizes: about how many samples each has."""

    items: list[Sound]
    load: Callable[[int], Heard]
    sizes: Sequence[int]


def sounds_of_run(run: Run, spec: AnalysisSpec, shots: list[Shot]) -> Sounds:
    def load(index: int) -> Heard:
        shot = shots[index]
        records = load_records(run, shot, spec)
        return Heard(float(shot.index), records, waveform_for(run, spec, shot), band_for(run, spec, shot))

    moments = np.array([_taken(run, shot) for shot in shots])
    times = moments - min(moments[np.isfinite(moments)], default=0.0)
    items = [
        Sound(round(float(time), 6) if np.isfinite(time) else None, shot.index)
        for time, shot in zip(times, shots, strict=True)
    ]
    return Sounds(items, load, [load(0).records.records.size] * len(shots))


def _taken(run: Run, shot: Shot) -> float:
    """Seconds since 1970 of the shot's first capture that can be read, or NaN."""
    for index in shot.captures:
        try:
            return datetime.fromisoformat(run.capture(index).time).timestamp()
        except (InputError, DamagedFileError, ValueError):
            continue
    return np.nan
