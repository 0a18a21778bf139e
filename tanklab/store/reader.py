"""Reading a run, also while another process writes it."""

import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.dsp.alignment import aligned
from tanklab.analysis.progress import Progress
from tanklab.analysis.scene import Scene
from tanklab.config.model import parse_model
from tanklab.config.scene import scene_from_dict
from tanklab.errors import InputError
from tanklab.instruments.protocols import Trace
from tanklab.store import layout
from tanklab.store.capture import Capture, read_capture, read_raw
from tanklab.store.hdf5 import DamagedFileError, open_file, read_group
from tanklab.store.search import Batch, read_batches
from tanklab.store.steps import Position, Shot, Steps, position_or_none

if TYPE_CHECKING:  # slow to import, and of no use to a command that reads only waveform files
    from tanklab.config.bench import Bench
    from tanklab.config.sweep import Sweep

_PRESUMED_DEAD_AFTER = 600.0  # seconds without a capture, where the lock cannot be tried


class Transmitted(NamedTuple):
    """What the generator played."""

    samples: NDArray[np.float64]  # (N,) volts
    sample_rate: float
    start: float  # seconds from the trigger to the first sample


@dataclass(frozen=True, eq=False)
class ShotRecords:
    """The records of a shot, on one time base, in the order of the scene's receivers."""

    shot: Shot
    records: NDArray[Any]  # (L, N)
    sample_rate: float
    t0: float
    receivers: tuple[int, ...]  # rows of the scene's receivers
    clipped: tuple[bool, ...]
    missing: tuple[int, ...]  # captures not stored
    damaged: dict[int, str]  # captures that cannot be read, and why


class CaptureCheck(NamedTuple):
    stored: int
    damaged: dict[int, str]  # why, by index
    clipped: list[int]
    first: Capture | None  # that can be read


class RunReader:
    """Reads the files of a run folder."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.manifest = layout.read_manifest(self.path)
        self._combinations = self.manifest.get("combinations") or [{"values": {}, "waveform": 0}]
        self._starts: dict[int, float] = {}

    def __repr__(self) -> str:
        return f"<Run {self.path}: {self.status}, {len(self.stored())} of {self.planned} captures>"

    @property
    def status(self) -> str:
        """As of now: "running", "complete", "interrupted" or "failed". Reads the manifest again."""
        self.manifest = layout.read_manifest(self.path)
        if self.manifest["status"] == "running":
            if self._has_writer():
                return "running"
            self.manifest = layout.read_manifest(self.path)  # it may just have ended
        status = self.manifest["status"]
        if self.is_search and status == "complete" and self.peak is None:  # it may have been opened earlier
            return "interrupted" if RunReader(self.path).peak is None else "complete"
        if status == "running" or (status == "complete" and len(self.stored()) < self.planned):
            return "interrupted"
        return str(status)

    @property
    def planned(self) -> int:
        return len(self.steps)

    def stored(self) -> list[int]:
        """The indices of the captures on disk now."""
        return layout.stored_indices(self.path, self.planned)

    @property
    def steps(self) -> Steps:
        """A peak search adds to them as it goes. Open the run again to see what it has added since."""
        return self._steps_and_batches[0]

    @property
    def batches(self) -> list[Batch]:
        """What a peak search chose after its coarse grid; empty for any other run."""
        return self._steps_and_batches[1]

    @property
    def peak(self) -> Position | None:
        """Where a peak search found the highest level, once it has."""
        peak = self.batches[-1].peak if self.batches else None
        return None if peak is None else position_or_none(peak)

    @property
    def simulated(self) -> bool:
        """Whether its bench was; or, for an import, the bench of the run that was exported."""
        return bool((self.manifest.get("bench") or self.manifest).get("simulated"))

    @property
    def is_search(self) -> bool:
        return ((self.manifest.get("sweep") or {}).get("path") or {}).get("kind") == "peak"

    @cached_property
    def _steps_and_batches(self) -> tuple[Steps, list[Batch]]:
        with open_file(self.path / layout.STEPS) as file:
            columns = read_group(file)
        table = tuple(each["values"] for each in self._combinations)
        steps = Steps(conditions=tuple(self.manifest["conditions"]), combinations=table, **columns)
        return read_batches(self.path, steps)

    @cached_property
    def scene(self) -> Scene:
        scene = scene_from_dict(self.manifest["scene"], self.path / layout.MANIFEST)
        if self.is_search and self.manifest["sweep"]["mode"] == "aperture":  # each stop is a receiver
            _, firsts = np.unique(self.steps.receivers[:, 0], return_index=True)
            return scene.replace(receivers=self.steps.position[firsts])
        return scene

    @cached_property
    def sweep(self) -> "Sweep | None":
        """None in an imported run, as is ``bench``."""
        from tanklab.config.sweep import Sweep

        values = self.manifest.get("sweep")
        return parse_model(Sweep, values, self.path / layout.MANIFEST) if values else None

    @cached_property
    def bench(self) -> "Bench | None":
        from tanklab.config.bench import Bench

        values = self.manifest.get("bench")
        return parse_model(Bench, values, self.path / layout.MANIFEST) if values else None

    @cached_property
    def transmitted(self) -> Transmitted | None:
        """None if it is not known, or if it varies: ``transmitted_for`` gives each capture's."""
        return self.waveforms[0] if len(self.waveforms) == 1 else None

    @cached_property
    def waveforms(self) -> list[Transmitted]:
        """Every waveform of the plan. All have the first's ``start``; ``transmitted_for`` has each one's."""
        if not self.manifest.get("has_waveform"):
            return []
        with open_file(self.path / layout.WAVEFORM) as file:
            groups = map(layout.waveform_group, range(max(self.waveform_numbers) + 1))
            return [Transmitted(**read_group(file[group])) for group in groups]

    @cached_property
    def waveform_numbers(self) -> NDArray[np.int64]:
        """For each combination of the varied settings, its place in ``waveforms``."""
        return np.array([each["waveform"] for each in self._combinations], np.int64)

    def transmitted_for(self, index: int) -> Transmitted | None:
        """What the generator played for capture ``index``."""
        if len(self.waveforms) < 2:
            return self.transmitted
        number = int(self.waveform_numbers[self.steps.combination[index]])
        if number not in self._starts:  # the generator tells a waveform's delay only once it holds it
            with suppress(InputError, DamagedFileError, KeyError):
                self._starts[number] = self.capture(index).details["transmitted_start"]
        waveform = self.waveforms[number]
        return waveform._replace(start=self._starts.get(number, waveform.start))

    def transmitted_in(self, shot: Shot) -> Transmitted | None:
        """What the generator played for a shot, some of whose captures may be missing."""
        stored = (index for index in shot.captures if layout.capture_path(self.path, index).is_file())
        return self.transmitted_for(next(stored, shot.captures[0]))

    def band_for(self, index: int) -> tuple[float, float] | None:
        """The band in Hz that suits the waveform of capture ``index``. The scene's spans those of all."""
        band = self._combinations[self.steps.combination[index]].get("band")
        return (band[0], band[1]) if band else self.scene.band

    def sweep_for(self, index: int) -> "Sweep | None":
        """The sweep with the varied values of capture ``index`` put in."""
        return self.sweep and self.sweep.with_values(self.steps[index].values)

    def bench_for(self, index: int) -> "Bench | None":
        """The bench with the amplifier as it was set for capture ``index``."""
        from tanklab.config.vary import bench_with

        return self.bench and bench_with(self.bench, self.steps[index].values)

    def amplifier_gain(self, index: int, channel: int) -> float:
        """Of the preamplifier before a scope channel, during capture ``index``; 1 where there is none."""
        amplifier = self.bench.amplifier if self.bench else None
        if amplifier is None or amplifier.preamplifier is None or amplifier.channel != channel:
            return 1.0
        values = self.steps.combinations[self.steps.combination[index]]
        return float(values.get("amplifier.preamplifier.gain", amplifier.preamplifier.gain))

    def shots(self) -> list[Shot]:
        """Every planned shot, whether or not its captures are stored."""
        return list(self._shots)

    def capture(self, index: int) -> Capture:
        """Raises DamagedFileError if the file fails its checksum."""
        return read_capture(self._stored_path(index), self.manifest["id"], index)

    def raw(self, index: int, take: int = 0) -> list[Trace]:
        """The scope's own codes for one of the averaged acquisitions; empty if they were not kept."""
        return read_raw(self._stored_path(index), take)

    def load_shot(self, shot: Shot | int) -> ShotRecords:
        """Whichever of the shot's captures can be read. With none, ``records`` has no rows."""
        if not isinstance(shot, Shot):
            if not 0 <= shot < len(self._shots):
                raise InputError(f"{self.path} has no shot {shot}; give 0 to {len(self._shots) - 1}.")
            shot = self._shots[shot]
        captures, missing, damaged = [], [], {}
        for index in shot.captures:
            try:
                captures.append(self.capture(index))
            except InputError:
                missing.append(index)
            except DamagedFileError as error:
                damaged[index] = str(error)
        if not captures:
            return ShotRecords(
                shot, np.empty((0, 0), np.float32), np.nan, 0.0, (), (), tuple(missing), damaged
            )
        receivers = np.concatenate([self.steps.receivers[capture.index] for capture in captures])
        order = np.argsort(receivers)
        clipped = np.concatenate([capture.clipped for capture in captures])
        first = captures[0]
        rate, length = first.sample_rate, first.records.shape[1]
        rows = [aligned(c.records, c.sample_rate, c.t0, to=(rate, first.t0, length)) for c in captures]
        return ShotRecords(
            shot,
            np.concatenate(rows)[order],
            rate,
            first.t0,
            tuple(receivers[order].tolist()),
            tuple(clipped[order].tolist()),
            tuple(missing),
            damaged,
        )

    def damaged(self, *, raw: bool = True, progress: Progress | None = None) -> dict[int, str]:
        """Test every stored capture's checksums; return the failures by index."""
        return self.check_captures(raw=raw, progress=progress).damaged

    def check_captures(self, *, raw: bool, progress: Progress | None) -> CaptureCheck:
        """Read every stored capture, and with ``raw`` the scope's codes too."""
        stored, damaged, clipped, first = self.stored(), {}, [], None
        for done, index in enumerate(stored, 1):
            try:
                capture = self.capture(index)
                for take in range(capture.averages if raw else 0):
                    self.raw(index, take)
            except DamagedFileError as error:
                damaged[index] = str(error)
            else:
                first = first or capture
                if any(capture.clipped):
                    clipped.append(index)
            if progress:
                progress("Checking captures", done, len(stored))
        return CaptureCheck(len(stored), damaged, clipped, first)

    @cached_property
    def _shots(self) -> list[Shot]:
        return self.steps.shots()

    def _stored_path(self, index: int) -> Path:
        path = layout.capture_path(self.path, index)
        if not path.is_file():
            raise InputError(f"{self.path} has no capture {index}. `tanklab info` shows what it holds.")
        return path

    def _has_writer(self) -> bool:
        from filelock import FileLock, Timeout

        if not (self.path / layout.LOCK).exists():
            return False
        try:
            with FileLock(self.path / layout.LOCK, timeout=0.1, poll_interval=0.01):  # outlasts other readers
                return False
        except Timeout:
            return True
        except OSError:  # a read-only view of the folder
            folders = [path for path in (self.path, self.path / layout.CAPTURES) if path.exists()]
            return time.time() - max(path.stat().st_mtime for path in folders) < _PRESUMED_DEAD_AFTER
