"""What the receivers heard from each stop of a scan, kept small."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from tanklab.analysis.dsp.conditioning import AnalyticRecords, soft_step
from tanklab.analysis.dsp.deconvolution import Transmitted, spectrum_of
from tanklab.analysis.dsp.gating import find_onsets
from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.methods.measured.lattice import Lattice
from tanklab.analysis.scene import Scene
from tanklab.analysis.validation import Complexes, Floats, checked_array

MAX_RECEIVER_SHIFT = 2.0
"""Wavelengths between the scan's receivers and the scene's. A ruler and a calibration differ by less."""

_SKIRT = 0.2  # of the bandwidth, each side
_MAX_SAMPLES, _LEAD = 320, 60  # of a record: 1.1 ms at 200 kHz of bandwidth, and of those before the sound
_STOPS_TIMED = 16


class Stop(NamedTuple):
    """position: (3,) metres. records: (L, N), real; a row of NaN is missing. t0: seconds from the trigger."""

    position: ArrayLike
    records: ArrayLike
    sample_rate: float
    t0: float = 0.0


@dataclass(frozen=True, eq=False)
class Scan:
    """Measured replicas. Make one with ``Scan.of``, and give it to ``Locator`` as ``replicas``.

    samples: (S, L, K) baseband round the middle of the scene's band, at ``rate``, from (S,) ``starts``
    seconds after the sound left the source; zero where missing. digest: identifies the records.
    path: of the run, if it came from one.
    """

    scene: Scene
    lattice: Lattice
    positions: Floats
    samples: NDArray[np.complex64]
    rate: float
    starts: Floats
    digest: str
    path: str = ""

    @classmethod
    def of(
        cls, stops: Iterable[tuple[Any, ...]], scene: Scene, transmitted: Transmitted | None = None
    ) -> "Scan":
        """From (position, records, sample_rate, t0) for each stop, as in ``Stop``, read one at a time.

        All need one waveform, sent at one time after the trigger.
        The scene gives the band, and roughly the receivers and the sound speed. With ``transmitted``, a
        long waveform such as a chirp is compressed to a pulse.
        """
        if scene.band is None:
            raise AnalysisError("The scan has no band. Give its scene one, such as band = [200e3, 400e3].")
        first = next(rest := (Stop(*stop) for stop in stops), None)
        if first is None:
            raise AnalysisError("The scan has no stops.")
        baseband, digest = _Baseband(first, scene, transmitted), hashlib.sha256()
        digest.update(np.hstack([*scene.receivers, scene.sound_speed, scene.depth, scene.band]).tobytes())
        if transmitted is not None:
            digest.update(np.asarray(transmitted[0]).tobytes())
        positions, kept, starts = [], [], []
        for stop in chain([first], rest):
            positions.append(checked_array("A stop's position", stop.position, (3,)))
            samples, start = baseband(stop)
            kept.append(samples)
            starts.append(start)
            digest.update(np.append(positions[-1], stop.t0).tobytes() + np.asarray(stop.records).tobytes())
        places = np.array(positions)
        parts = (np.array(kept), baseband.rate, np.array(starts), digest.hexdigest()[:16])
        scan = cls(scene, Lattice.through(places), places, *parts)
        if not (heard := scan.heard.any(axis=0)).all():
            raise AnalysisError(
                f"The scan has no usable record from receiver {heard.argmin() + 1}: each is missing, "
                "clipped or silent. Finish the scan, or repeat it with a wider range."
            )
        return replace(scan, starts=scan.starts - scan._time_sent())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scan) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @property
    def band(self) -> tuple[float, float]:
        assert self.scene.band is not None
        return self.scene.band

    @property
    def heard(self) -> NDArray[np.bool_]:
        """(S, L): which records are there."""
        return self.samples[:, :, self.samples.shape[2] // 2] != 0

    @property
    def direct_delays(self) -> Floats:
        """(S, L) seconds."""
        return (
            np.linalg.norm(self.positions[:, None] - self.scene.receivers, axis=-1) / self.scene.sound_speed
        )

    @cached_property
    def echo_duration(self) -> float:
        """Seconds for which every stop's records go on after the direct sound."""
        return float(
            np.min(self.starts + self.samples.shape[2] / self.rate - self.direct_delays.mean(axis=1))
        )

    def heard_by(self, rows: Sequence[int]) -> "Scan":
        """For some of the receivers, counted from 0."""
        if list(rows) == list(range(len(self.scene.receivers))):
            return self
        scene = self.scene.replace(receivers=self.scene.receivers[list(rows)])
        return replace(self, scene=scene, samples=self.samples[:, list(rows)], digest=f"{self.digest}{rows}")

    def _time_sent(self) -> float:
        """From the onsets at a spread of stops, so that neither waveform nor delay need be known."""
        heard, direct, times = self.heard, self.direct_delays, []
        fullest = np.flatnonzero(heard.sum(axis=1) == heard.sum(axis=1).max())
        for stop in fullest[:: ceil(len(fullest) / _STOPS_TIMED)]:
            rows = np.flatnonzero(heard[stop])
            samples = self.samples[stop, rows].astype(complex)
            clock = (self.rate, float(self.starts[stop]), self.band, float(np.mean(self.band)))
            records = AnalyticRecords(samples / np.abs(samples).max(), *clock, rows < 0, tuple(rows + 1))
            times += (find_onsets(records, self.scene).times - direct[stop, rows]).tolist()
        if np.isnan(times).mean() > 0.5:
            raise AnalysisError(
                "No sound begins in the scan's records. Check the source, and that the records start before "
                "the first arrival."
            )
        return float(np.nanmedian(times))


def check_receivers(scanned: Scene, scene: Scene) -> None:
    theirs, ours, band = scanned.receivers, scene.receivers, scanned.band or scene.band
    cure = "A scan serves only the receivers that heard it, in their places and their order."
    if len(theirs) != len(ours):
        raise AnalysisError(f"The scan has {len(theirs)} receivers and the scene has {len(ours)}. {cure}")
    shifts = np.linalg.norm(theirs - ours, axis=1)
    if band and shifts.max() > MAX_RECEIVER_SHIFT * scene.sound_speed / np.mean(band):
        raise AnalysisError(
            f"Receiver {shifts.argmax() + 1} is {1e3 * shifts.max():.0f} mm from its scanned place. {cure}"
        )


class _Baseband:
    """Cuts records like the first stop's down to the band, and to the time that follows their sound."""

    def __init__(self, first: Stop, scene: Scene, transmitted: Transmitted | None) -> None:
        assert scene.band is not None
        (low, high), self._rate = scene.band, float(first.sample_rate)
        self._shape = (len(scene.receivers), np.shape(first.records)[-1])
        if not high <= self._rate / 2 * (1 + 1e-6):
            raise AnalysisError(
                f"The scan's band reaches {high:g} Hz, above the Nyquist frequency of its records. Lower it."
            )
        skirt, self._carrier = _SKIRT * (high - low), (low + high) / 2
        # The padding in front takes what compression moves before the record's start.
        self._lead = ceil(2 * self._rate / skirt)
        self._size = fft.next_fast_len(self._shape[1] + 2 * self._lead, real=True)
        bins = fft.rfftfreq(self._size, 1 / self._rate)
        self._bins = np.flatnonzero((bins > low - skirt) & (bins < high + skirt))
        bins = bins[self._bins]
        self._response = soft_step((bins - low) / skirt + 1) * soft_step((high - bins) / skirt + 1) + 0j
        self._response *= np.exp(-2j * np.pi * bins * self._lead / self._rate)
        if transmitted is not None:
            sent = spectrum_of((transmitted[0], transmitted[1], 0.0), bins)
            self._response *= sent.conj() / (np.abs(sent) + 1e-3 * np.abs(sent).max())
        self.rate = len(bins) * self._rate / self._size
        self._lowest = float(bins[0])
        self._first = ceil(self._lead * len(bins) / self._size)
        self._length = min(_MAX_SAMPLES, int(self._shape[1] * len(bins) / self._size))

    def __call__(self, stop: Stop) -> tuple[NDArray[np.complex64], float]:
        """(L, K) samples, and the time of the first."""
        records: Any = np.asarray(stop.records)
        if records.shape != self._shape or records.dtype.kind not in "iuf" or stop.sample_rate != self._rate:
            raise AnalysisError(
                f"Every stop of the scan needs {self._shape[0]} real records of one length and rate. The "
                f"first has {self._shape[1]} samples at {self._rate:g} Hz, and one has shape {records.shape} "
                f"at {stop.sample_rate:g} Hz."
            )
        records = np.where(np.isfinite(records).all(axis=1, keepdims=True), records, 0.0).astype(float)
        records -= np.median(records, axis=1, keepdims=True)
        samples: Complexes = fft.ifft(fft.rfft(records, self._size)[:, self._bins] * self._response)
        first = self._first
        if self._length == _MAX_SAMPLES:
            power = (np.abs(samples) ** 2).sum(axis=0)
            first = int(
                np.clip(np.argmax(power >= power.max() / 4) - _LEAD, first, len(power) - self._length)
            )
        origin, times = stop.t0 - self._lead / self._rate, (first + np.arange(self._length)) / self.rate
        shift = np.exp(2j * np.pi * (self._lowest * times - self._carrier * (origin + times)))
        return (samples[:, first : first + self._length] * shift).astype(np.complex64), origin + times[0]
