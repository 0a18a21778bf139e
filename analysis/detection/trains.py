"""Pulse trains, whose pulses follow too closely for the noise between them to be known.

Each pulse is compared with the lull just before it, and not with the noise.
"""

from dataclasses import replace
from math import comb

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from tanklab.analysis.detection.baseband import Whitened, runs
from tanklab.analysis.detection.coincidence import DURATIONS, trailing_max, trailing_mean
from tanklab.analysis.detection.layout import Layout, majority, of_most
from tanklab.analysis.detection.transients import Transient, fading
from tanklab.analysis.validation import Floats

_LULL = 16  # cells
_DEEPEST = 1e-8  # of the greatest power: in digital silence, the filters' own ripples lie below it
_RISE = 4.0  # times the lull's power: four standard deviations of Gaussian noise, on each receiver
_MIN_PULSES = 3  # noise that all receivers share then makes a train less than once in 10^10 cells
_ECHO = 0.25  # of the power of the pulse before, below which a rise is its echo. A design choice
_PRECURSOR = 0.05  # of the power within the next hold, below which a rise is not yet the pulse. The same


def with_trains(
    sounds: list[Transient], signal: Whitened, unmasked: Floats, layout: Layout, chance: float
) -> list[Transient]:
    """``sounds``, with the trains that they missed or merged.

    unmasked: (L, N) the power, less spikes. chance: the false alarms allowed for each sample.
    """
    pulses, by_chance = _pulses(signal, unmasked, layout)
    breaks = np.flatnonzero(np.diff([pulse.onset for pulse in pulses]) > layout.longest) + 1
    for first, last in zip([0, *breaks], [*breaks, len(pulses)], strict=True):
        train = pulses[first:last]
        followed = min(by_chance * layout.longest, 1.0)
        if len(train) < _MIN_PULSES or by_chance * followed ** (len(train) - 1) > chance:
            continue
        # (pulses, sounds)
        delays = np.array([sound.onset for sound in sounds]) - np.array([[pulse.onset] for pulse in train])
        same = (delays > -layout.hold) & (delays < layout.hold + layout.lag)
        if same.any(axis=1).all():
            continue
        kept = [sound for sound, replaced in zip(sounds, same.any(axis=0), strict=True) if not replaced]
        sounds = sorted(kept + train, key=lambda sound: sound.onset)
        for index, following in enumerate(sounds[1:]):
            if following.lull is not None and sounds[index].end > following.lull:
                stop = max(following.lull, sounds[index].onset + 1)
                faded = min(sounds[index].faded, stop)
                sounds[index] = replace(sounds[index], faded=faded, end=following.onset)
    return sounds


def _pulses(signal: Whitened, unmasked: Floats, layout: Layout) -> tuple[list[Transient], float]:
    """Wherever most receivers rise out of a lull for a hold, and the chance of that at a sample of noise."""
    lull, hold, lag = layout.cells(_LULL), layout.hold, layout.lag
    power, tiny = signal.samples.real**2 + signal.samples.imag**2, np.float32(1e-20)
    before = np.maximum(trailing_mean(power, lull), _DEEPEST * power.max(axis=1, keepdims=True) + tiny)
    # A geometric mean, which no snap fills. Euler's constant makes it the plain mean of Gaussian noise.
    after = np.exp(
        trailing_mean(np.log(unmasked + tiny)[:, ::-1], hold)[:, ::-1] + np.float32(np.euler_gamma)
    )
    after[:, -hold:] = 0
    rises = after / before
    rises[:, :lull] = 0
    for place in signal.breaks:  # a gap in the recording is no lull
        rises[:, max(place - hold, 0) : place + lull] = 0
    if rises.max() <= _RISE:
        return [], 0.0
    rises[after < _PRECURSOR * trailing_max(after[:, ::-1], hold)[:, ::-1]] = 0
    rising = trailing_max(rises, lag + lull) > _RISE
    passed = rising.sum(axis=0) >= majority(len(rising))
    pulses: list[Transient] = []
    rows, loudness = np.arange(len(power)), 0.0
    for start, stop in runs(passed).tolist():
        first = max(start - lag - lull, 0)
        places = first + rises[:, first : min(stop, start + hold + lag)].argmax(axis=1)
        onset = int(places[rises[rows, places] > _RISE].min())
        loud = float(of_most(after[rows, places]))
        since = onset - pulses[-1].onset if pulses else np.inf
        if since < hold + lull or (since < layout.longest and loud < _ECHO * loudness):
            continue
        floors = before[rows, places, None]
        part = power[:, onset : onset + layout.longest] / floors
        faded, end = fading(of_most(trailing_mean(part, hold)), 1.0, hold, layout.longest)
        snr = float(of_most(trailing_mean(part[:, : hold + lag], layout.cells(DURATIONS[0])).max(axis=1)))
        pulses.append(Transient(onset, onset + faded, onset + end, snr, snr, False, onset - lull))
        loudness = loud
    return pulses, _coincidences(rising, passed, lag + lull)


def _coincidences(rising: NDArray[np.bool_], passed: NDArray[np.bool_], span: int) -> float:
    """How often, for each sample, the receivers' own noises rise together. Bursts of snaps do.

    rising: (L, N) whether each has risen within a ``span``. passed: (N,) whether most have.
    """
    alone = rising[:, ~ndimage.maximum_filter1d(passed, 2 * span + 1)]
    count, quorum = len(rising), majority(len(rising))
    return quorum * comb(count, quorum) * (alone.sum() / max(alone.size, 1)) ** quorum / span
