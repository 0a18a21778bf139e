"""Finding when the sound reaches each receiver, and keeping only what follows closely."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.dsp.conditioning import AnalyticRecords, soft_step
from tanklab.analysis.propagation.three_ray import longest_lag, ray_delays
from tanklab.analysis.quality.thresholds import (
    MIN_LATE_ENERGY,
    MIN_ONSET_POWER,
    MIN_POWER_FOR_GATE,
    ONSET_FALSE_ALARM_PROBABILITY,
)
from tanklab.analysis.scene import Scene
from tanklab.analysis.validation import Floats

# Times are in cells of 1 / bandwidth, the length of the shortest pulse.
PULSE = 3.0
EDGE = 2.0
_NOISE_BLOCK = 8.0


@dataclass(frozen=True, eq=False)
class Onsets:
    """times: (L,) seconds, NaN where nothing stands out of the noise. noise: (L,) power of the samples."""

    times: Floats
    noise: Floats

    @cached_property
    def found(self) -> bool:
        return bool(np.isfinite(self.times).sum() * 2 >= len(self.times))

    @property
    def missing(self) -> NDArray[np.bool_]:
        return np.isnan(self.times)

    @cached_property
    def first(self) -> float:
        return float(np.fmin.reduce(self.times))

    @cached_property
    def mean(self) -> float:
        heard = self.times[~self.missing]
        return float(heard.sum() / len(heard))


def find_onsets(signal: AnalyticRecords, scene: Scene) -> Onsets:
    """Where each record first rises out of its noise, in the record's strongest event."""
    cell = signal.rate / signal.bandwidth
    power = _running_mean(np.abs(signal.samples) ** 2, max(1, round(cell)))
    noise = _noise_power(power, round(_NOISE_BLOCK * cell))
    # Noise power is exponential; the factor allows for a noise level taken from a few cells.
    rare = 1.5 * np.log(power.shape[1] / cell / ONSET_FALSE_ALARM_PROBABILITY)
    peaks = power.max(axis=1)
    heard = peaks > rare * noise
    times = np.full(len(power), np.nan)
    if not heard.any():
        return Onsets(times, noise)
    thresholds = np.maximum(rare * noise, MIN_ONSET_POWER * peaks)
    loud = (power >= thresholds[:, None]) & heard[:, None]
    strength = (power[heard] / peaks[heard, None]).sum(axis=0)
    first, last = _strongest_event(
        loud.any(axis=0), strength, longest_lag(scene) * signal.rate + PULSE * cell
    )
    for row in np.flatnonzero(loud[:, first:last].any(axis=1)):
        onset = first + int(loud[row, first:last].argmax())
        if onset > cell:  # else the sound was there before the record began
            times[row] = signal.start + onset / signal.rate
    return Onsets(times, noise)


def gate_length(scene: Scene, bounds: Floats, bandwidth: float) -> float:
    """Seconds after the direct ray by which the surface's and the bottom's typically have arrived.

    Waiting for the latest of all would let in more echoes from elsewhere than it adds of these two.
    """
    probes = np.array(list(product(*(np.unique(np.linspace(low, high, 7)) for low, high in bounds))))
    delays = ray_delays(scene, probes)
    return float(np.median(np.ptp(delays, axis=-1))) + PULSE / bandwidth


def gates_after(onsets: Onsets, length: float | Floats, signal: AnalyticRecords, scene: Scene) -> Floats:
    """(L, 2) seconds. A receiver without an onset keeps every time at which its onset could have been."""
    heard = np.isfinite(onsets.times)
    apart = np.linalg.norm(scene.receivers[:, None] - scene.receivers[heard], axis=-1) / scene.sound_speed
    limits = np.stack([(onsets.times[heard] - apart).max(axis=1), (onsets.times[heard] + apart).min(axis=1)])
    earliest, latest = np.where(heard, onsets.times, np.sort(limits, axis=0))
    gates = np.stack([earliest - EDGE / signal.bandwidth, latest + length], axis=1)
    return gates.clip(signal.start, signal.end)


def gates_from(position: Floats, onsets: Onsets, signal: AnalyticRecords, scene: Scene) -> Floats:
    """(L, 2) seconds round the three rays from a known position, also where the first of them is blocked."""
    delays = ray_delays(scene, position)
    sent = np.fmin.reduce(onsets.times - delays[:, 0])
    margins = np.array([-EDGE, PULSE]) / signal.bandwidth
    gates = sent + np.column_stack([delays[:, 0], delays.max(axis=1)]) + margins
    return gates.clip(signal.start, signal.end)


def until_silence(gates: Floats, onsets: Onsets, signal: AnalyticRecords) -> Floats | None:
    """The gates held open as long as the sound lasts; None if they keep nearly all of it as they are."""
    sound = np.abs(signal.samples) ** 2 - 1.5 * onsets.noise[:, None]
    sound /= np.abs(signal.samples).max(axis=1, keepdims=True) ** 2
    energy = np.cumsum(sound.sum(axis=0) * (signal.times >= gates[:, 0].min()))
    if np.sum(sound * gate_weights(gates, signal) ** 2) > (1 - MIN_LATE_ENERGY) * energy.max():
        return None
    end = signal.times[np.argmax(energy >= 0.9999 * energy.max())] + PULSE / signal.bandwidth
    return np.column_stack([gates[:, 0], np.maximum(gates[:, 1], min(end, signal.end))])


def while_sound_lasts(onsets: Onsets, signal: AnalyticRecords) -> Floats:
    """(L, 2) seconds from the first sound to the last, however faint beside the strongest."""
    block = _NOISE_BLOCK / signal.bandwidth
    power = _running_mean(_over_noise(signal, onsets)[None], max(1, round(block * signal.rate)))[0]
    times = np.append(signal.times[power > MIN_POWER_FOR_GATE], onsets.first)
    gate = np.array([times.min() - block, times.max() + block])
    return np.tile(gate.clip(signal.start, signal.end), (len(onsets.times), 1))


def other_starts(onsets: Onsets, signal: AnalyticRecords, length: float, most: int) -> Floats:
    """Seconds at which to open gates of this ``length``, for sounds that do not begin at the onset.

    They lie a third of a gate apart, wherever there is sound. Those where it grows most come first.
    """
    hop, origin = length / 3, onsets.first - EDGE / signal.bandwidth
    cells = np.floor((signal.times - origin) / hop).astype(int)
    first = int(cells[0])
    levels = np.bincount(cells - first, _over_noise(signal, onsets)) / (hop * signal.rate)
    starts = origin + (first + np.arange(len(levels))) * hop
    wanted = (levels > MIN_POWER_FOR_GATE) & (starts != origin) & (starts + length / 2 < signal.end)
    growth = levels / np.maximum(np.append(1.0, levels[:-1]), 1.0)
    return starts[wanted][np.argsort(-growth[wanted], kind="stable")[:most]]


def noise_share(signal: AnalyticRecords, onsets: Onsets, weights: Floats) -> float:
    """The mean over receivers of the noise's share in what (L, N) or (N,) weights keep."""
    squares = weights**2
    total = squares.sum(axis=-1) * (signal.samples.shape[1] / squares.shape[-1])
    power = (np.abs(signal.samples) ** 2 * squares).sum(axis=1) / np.maximum(total, 1e-30)
    return float((onsets.noise / np.maximum(power, onsets.noise)).sum() / len(power))


def gate_weights(gates: Floats, signal: AnalyticRecords) -> Floats:
    """(L, N): 1 within the gates, with soft edges."""
    edge, times = EDGE / signal.bandwidth, signal.times
    return soft_step((times - gates[:, :1]) / edge + 1) * soft_step((gates[:, 1:] - times) / (2 * edge) + 0.5)


def _running_mean(rows: Floats, width: int) -> Floats:
    """(L, N), as ``scipy.ndimage.uniform_filter1d`` gives it, whose package is slow to import."""
    places = np.arange(-(width // 2) - 1, rows.shape[1] + (width - 1) // 2) % (2 * rows.shape[1])
    padded = rows[:, np.minimum(places, 2 * rows.shape[1] - 1 - places)]  # mirrored at both ends
    padded[:, 0] = 0
    sums = padded.cumsum(axis=1, dtype=float)
    return (sums[:, width:] - sums[:, :-width]) / width


def _over_noise(signal: AnalyticRecords, onsets: Onsets) -> Floats:
    """(N,): the power as a multiple of the noise's, averaged over the receivers."""
    return (np.abs(signal.samples) ** 2 / onsets.noise[:, None]).mean(axis=0)


def _noise_power(power: Floats, block: int) -> Floats:
    """(L,): from the quietest stretches, leaving out any that only pad a record to the others' length."""
    block = max(1, min(block, power.shape[1] // 2))
    means = _running_mean(power, block)[:, block // 2 :: max(1, block // 2)]
    noise = np.empty(len(power))
    for row, levels in enumerate(np.sort(means, axis=1)):
        real = levels[levels > 1e-4 * levels[len(levels) // 2]]
        quiet = levels if len(real) < 0.5 * len(levels) or levels[0] > 1e-9 * levels[-1] else real
        quietest = quiet[quiet <= 4 * quiet[len(quiet) // 50]]
        noise[row] = quietest.sum() / len(quietest)
    return np.maximum(noise, 1e-30)


def _strongest_event(loud: np.ndarray, strength: Floats, gap: float) -> tuple[int, int]:
    """The span of loud samples, with no silence longer than ``gap``, that holds the most ``strength``."""
    places = np.flatnonzero(loud)
    breaks = (places[1:] - places[:-1] > gap).nonzero()[0] + 1
    if not len(breaks):
        return int(places[0]), int(places[-1]) + 1
    starts = np.append(0, breaks)
    best = int(np.add.reduceat(strength[places], starts).argmax())
    return int(places[starts[best]]), int(places[np.append(starts, len(places))[best + 1] - 1]) + 1
