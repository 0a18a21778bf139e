"""Measuring any record of a run, with what the run knows of its waveform, geometry and receivers."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.field import DirectPath, DirectPulse, Drive, Sensitivity, direct_path, measure_pulse
from tanklab.errors import InputError
from tanklab.field.options import FieldOptions
from tanklab.quantities import quantity_text
from tanklab.store import Capture, DamagedFileError, Run, ShotRecords
from tanklab.store.arrays import NO_UNIT

SURVEYED = 24  # captures, spread over a run that lacks a waveform or a trusted geometry
MIN_AGREEING = 0.25  # of them must hear the pulse when the geometry says; a narrow beam misses the others
MAX_CROSSTALK_SPREAD = 0.3  # quartile range over median: crosstalk hardly changes from stop to stop


@dataclass(frozen=True, eq=False)
class Record:
    """One channel of a capture. ``column`` is its place among the capture's channels."""

    capture: int
    column: int
    samples: NDArray[Any]
    sample_rate: float
    t0: float


@dataclass(frozen=True)
class _Survey:
    """What a sample of the records shows. ``delay`` is None if the geometry does not fit them."""

    delay: float | None = 0.0
    crosstalk: bool | None = None
    frequency: float | None = None
    duration: float | None = None
    warning: str = ""


def records_of(capture: Capture) -> Iterator[Record]:
    for column, samples in enumerate(capture.records):
        yield Record(capture.index, column, samples, capture.sample_rate, capture.t0)


class Meter:
    """``unit`` is that of its levels. It is made once a capture is stored, and suits all later ones."""

    def __init__(self, run: Run, options: FieldOptions | None = None) -> None:
        self.run, self.options = run, options or FieldOptions()
        first = next(self._captures(run.stored()), None)
        if first is None:
            raise InputError(f"{run.path} holds no capture that can be read. `tanklab info` shows its state.")
        self.channels = first.channels
        self.warnings: list[str] = []
        self.sensitivities = self._sensitivities(first.unit)
        self.unit = "Pa" if self.sensitivities else first.unit
        self._drives: dict[int, Drive | None] = {}

    def measure(self, record: Record) -> DirectPulse:
        """Raises OutsideCalibrationError, or AnalysisError if the record is unfit."""
        return measure_pulse(
            record.samples,
            record.sample_rate,
            record.t0,
            transmitted=self.drive(record.capture),
            path=self.path(record),
            frequency=self.frequency(record),
            sensitivity=self.sensitivity(record),
            gain=self.gain(record),
            gate=self.options.gate,
            crosstalk=self.survey.crosstalk,
            duration=self.survey.duration,
        )

    def shot_levels(self, shot: ShotRecords) -> NDArray[np.float64]:
        """(L,) the peak-to-peak level of each of a shot's records; NaN where there is none."""
        heard = self.run.steps.receivers[list(shot.shot.captures)]
        places = {row: divmod(place, heard.shape[1]) for place, row in enumerate(heard.ravel().tolist())}
        levels = np.full(len(shot.receivers), np.nan)
        for row, receiver in enumerate(shot.receivers):
            capture, column = places[receiver]
            record = Record(shot.shot.captures[capture], column, shot.records[row], shot.sample_rate, shot.t0)
            with suppress(AnalysisError):
                levels[row] = self.measure(record).peak_to_peak
        return levels

    def drive(self, capture: int) -> Drive | None:
        combination = int(self.run.steps.combination[capture])
        if combination not in self._drives:
            sent = self.run.transmitted_for(capture)
            timed = sent is not None and sent.samples.any() and not self._sound_triggers
            self._drives[combination] = Drive.of(sent) if sent and timed else None
        return self._drives[combination]

    def channel(self, record: Record) -> int:
        return self.channels[record.column]

    def sensitivity(self, record: Record) -> Sensitivity | None:
        return self.sensitivities.get(self.channel(record))

    def gain(self, record: Record) -> float:
        return self.options.gain or self.run.amplifier_gain(record.capture, self.channel(record))

    def frequency(self, record: Record) -> float | None:
        """The user's; or else the one that the sweep names, if the record can hold it."""
        steps, sweep = self.run.steps, self.run.sweep
        values = steps.combinations[steps.combination[record.capture]]
        named = values.get("waveform.frequency", getattr(sweep and sweep.waveform, "frequency", None))
        if "waveform.kind" in values:
            named = None
        usual = named or self.survey.frequency
        return self.options.frequency or (usual if usual and usual < record.sample_rate / 2 else None)

    def path(self, record: Record) -> DirectPath | None:
        path, delay = self._geometric_path(record), self.survey.delay
        if path is None or delay is None:
            return None
        if self._sound_triggers:
            return replace(path, tolerance=inf)
        return replace(path, travel=path.travel + delay, enclosed=False) if delay else path

    @cached_property
    def survey(self) -> _Survey:
        """A sweep's trigger and geometry are known. Those of imported records are tested against them."""
        crosstalk = self.options.crosstalk
        if self._sound_triggers:
            crosstalk = False
        elif self.run.sweep is not None and self.run.waveforms:
            return _Survey(crosstalk=crosstalk)
        stored = self.run.stored()
        captures = self._captures(stored[:: -(-len(stored) // SURVEYED)])
        records = [each for capture in captures for each in records_of(capture) if _is_fit(each)]
        if crosstalk is None and not self.run.waveforms:
            crosstalk = self._shows_crosstalk(records)
        heard = [(each, pulse) for each in records if (pulse := self._blind(each, crosstalk)).gate.heard]
        if not heard:
            return _Survey(crosstalk=crosstalk)
        record, loudest = max(heard, key=lambda pair: np.nan_to_num(pair[1].peak_to_peak))
        drive = self.drive(record.capture)
        frequency = None if drive and drive.carrier else float(f"{loudest.frequency:.3g}")
        delay, warning = (0.0, "") if self._sound_triggers else self._delay(heard)
        if delay is not None and delay < 0:
            crosstalk = False  # the trigger came after the firing
        return _Survey(delay, crosstalk, frequency, loudest.duration, warning)

    @property
    def _sound_triggers(self) -> bool:
        """Whether a receiver triggers the scope, so that times do not count from the firing."""
        return self.run.bench is not None and self.run.bench.scope.trigger_channel in self.channels

    def _captures(self, indices: list[int]) -> Iterator[Capture]:
        for index in indices:
            with suppress(DamagedFileError):  # told of when the whole run is measured
                yield self.run.capture(index)

    def _geometric_path(self, record: Record) -> DirectPath | None:
        steps, scene = self.run.steps, self.run.scene
        source = steps.source[record.capture]
        if not self.options.geometry or not np.isfinite(source).all():
            return None
        return direct_path(scene, source, scene.receivers[steps.receivers[record.capture, record.column]])

    def _blind(self, record: Record, crosstalk: bool | None) -> DirectPulse:
        sent, gate = self.drive(record.capture), self.options.gate
        return measure_pulse(
            record.samples, record.sample_rate, record.t0, transmitted=sent, crosstalk=crosstalk, gate=gate
        )

    def _shows_crosstalk(self, records: list[Record]) -> bool:
        """Whether a pulse at the trigger, with sound after it, is the same wherever the stop."""
        pairs = [(each.column, self._blind(each, False), self._blind(each, None)) for each in records]
        for column in range(len(self.channels)):
            both = [(first, later) for own, first, later in pairs if own == column]
            levels = [first.peak_to_peak for first, later in both if later.gate.start > first.gate.start]
            if len(levels) >= max(1, MIN_AGREEING * len(both)):
                low, middle, high = np.nanpercentile(levels, [25, 50, 75])
                if high - low < MAX_CROSSTALK_SPREAD * middle:
                    return True
        return False

    def _delay(self, heard: list[tuple[Record, DirectPulse]]) -> tuple[float | None, str]:
        """By how much the pulses come later than the geometry says, if by too much; and a warning."""
        timed = [(path, pulse) for each, pulse in heard if (path := self._geometric_path(each))]
        rows = [(pulse.arrival - path.travel, path.tolerance, pulse.duration) for path, pulse in timed]
        rows = [row for row in rows if np.isfinite(row[0])]
        if not rows:
            return 0.0, ""
        late, tolerance, duration = np.array(rows).T
        if np.mean((late > -tolerance / 2) & (late < tolerance / 3 + duration / 2)) >= MIN_AGREEING:
            return 0.0, ""
        delay = float(np.median(late))
        if np.mean(np.abs(late - delay) < tolerance / 3) > 1 - MIN_AGREEING:
            amount = f"{quantity_text(float(f'{abs(delay):.3g}'), 's')} {'later' if delay > 0 else 'sooner'}"
            return delay, (
                f"The pulses arrive {amount} than the positions say, and the gate follows them. Unless the "
                "trigger is that far from the firing, check the positions and the speed of sound."
            )
        return None, (
            "The pulses do not arrive when the positions say, so the gate was set without the geometry. "
            "Check the source's position and the speed of sound."
        )

    def _sensitivities(self, recorded_unit: str) -> dict[int, Sensitivity]:
        given, bench = self.options.sensitivities, self.run.bench
        names = ", ".join(map(str, self.channels))
        if unknown := [channel for channel in given if channel not in (None, *self.channels)]:
            raise InputError(f"The run has no channel {unknown[0]!r} to calibrate. Its channels are {names}.")
        if given and recorded_unit not in ("V", NO_UNIT):
            raise InputError(f"The records are in {recorded_unit}, not volts. Leave out --sensitivity.")
        if self.options.volts:
            return {}
        stored = {table.channel: table.build() for table in (bench.sensitivity if bench else ())}
        found = {
            channel: given.get(channel, given.get(None, stored.get(channel))) for channel in self.channels
        }
        known = {channel: each for channel, each in found.items() if each is not None}
        if known and (lacking := [channel for channel in self.channels if channel not in known]):
            text = f"Channel {lacking[0]} has no sensitivity"
            if given:
                raise InputError(
                    f"{text}. Add --sensitivity {lacking[0]}=VALUE, or give one for all channels."
                )
            self.warnings.append(f"{text}, so all levels are in volts. Add --sensitivity {lacking[0]}=VALUE.")
            return {}
        return known


def _is_fit(record: Record) -> bool:
    return len(record.samples) >= 16 and bool(np.isfinite(record.samples).all())
