"""From the moments that pass the threshold to sounds, each with its echoes."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from scipy import ndimage

from tanklab.analysis.detection.coincidence import (
    DURATIONS,
    excess,
    gaussian_level,
    slot_max,
    trailing_max,
    trailing_mean,
)
from tanklab.analysis.detection.layout import Layout, of_most
from tanklab.analysis.quality.thresholds import MIN_ONSET_POWER
from tanklab.analysis.validation import Floats

# Ratios of power. Empirical, from simulated tanks and calls.
_RISE = 2.0  # over the loudest moment of the hold before, for a sound that begins during another
_ABRUPT = 10.0  # the same, if the other has not yet died down
_PRECURSOR = 1e-4  # of what follows within two holds: below it lies the band filter's own ringing
_ENDED = 1.5  # over the level before a sound, at which it has ended
_FADED = 0.01  # of a sound's greatest level: what follows adds nothing to its position
_SUSTAINED = 0.4  # of a sound's early peaks, which a continuous one keeps
_DOUBT = 1.25  # by which a raised level around a sound may have been underrated
_STEP = 2.5  # by which the noise may be underrated just after it steps up
_EARLY_ONSET = 0.02  # chance that noise passes for a first arrival, on any receiver within a lag


@dataclass(frozen=True)
class Transient:
    """Samples at which a sound begins, has faded, and is lost in what was there before it.

    snr: its greatest power over the noise, on most receivers, and contrast: over what came before it.
    sustained: it stays loud. lull: in a pulse train, the sample from which it is quiet until the onset.
    """

    onset: int
    faded: int
    end: int
    snr: float
    contrast: float
    sustained: bool
    lull: int | None = None


def find_transients(power: Floats, layout: Layout, redundancy: float, chance: float) -> list[Transient]:
    """power: (L, N), as a multiple of the noise. chance: the false alarms allowed for each sample."""
    slot = max(layout.cells(2), layout.lag // 6)
    hold, span = ceil(layout.hold / slot), ceil(layout.lag / slot) + 1
    passed = excess(power, layout, slot, redundancy, chance)
    if passed.max() <= 1:
        return []
    short = trailing_mean(power, layout.cells(DURATIONS[0]))
    peaks = of_most(trailing_max(slot_max(short, slot), span))
    levels = of_most(trailing_mean(power, layout.hold)[:, ::slot])
    # A sound must rise, and reach all its receivers, before it counts as its own past.
    rise = ceil(layout.cells(DURATIONS[1]) / slot)
    gap = span + rise
    before = np.maximum(_delayed(trailing_mean(levels, 2 * hold), gap + hold // 2, 1), 1)
    loudest = _delayed(trailing_max(peaks, max(hold - span + 1, hold // 2)), rise, 0)
    ahead = trailing_max(peaks[::-1], 2 * hold)[::-1]
    heard = (passed > 1) & (peaks > _PRECURSOR * ahead)
    during = _delayed(trailing_max(heard.astype(np.float32), 2 * hold), gap, 0) > 0
    stands_out = (passed > _doubted(np.maximum(_delayed(levels, gap, 1), 1))) & (peaks > _RISE * loudest)
    rising = np.flatnonzero(heard & np.where(during, stands_out, passed > _doubted(before)))
    starts: list[int] = []
    for start in rising[np.diff(rising, prepend=-np.inf) > hold].tolist():
        # A sound that swells is one sound: it must have died down, unless the rise is abrupt.
        swelling = (
            starts
            and during[start]
            and _RISE * loudest[start] > peaks[starts[-1] : start - rise + 1].max(initial=0)
        )
        if not swelling or peaks[start : start + gap].max() > _ABRUPT * loudest[start]:
            starts.append(start)
    found: list[Transient] = []
    arrival = gaussian_level(_EARLY_ONSET / (len(power) * gap * slot / layout.cell), DURATIONS[0])
    for start, limit in zip(starts, [*starts[1:], len(levels) + span], strict=False):
        floor, longest = float(before[start]), layout.longest // slot
        after = levels[start + longest // 2 : start + 2 * longest]
        if len(after) and passed[start : start + 2 * hold].max() < min(_doubted(np.median(after)), _STEP):
            continue  # the noise has stepped up
        level = levels[start : min(limit, start + layout.margin // slot)]
        faded, end = fading(level, floor, hold, longest)
        early, late = peaks[start : start + 2 * hold], peaks[start + 3 * longest // 4 : start + longest]
        sustained = faded >= longest and np.median(late) > _SUSTAINED * early.max()
        snr = float(peaks[start : start + min(end, longest)].max())
        earlier = peaks[max(start - gap - span, 0) : max(start - gap + 1, 0)].max(initial=0)
        least = max(arrival, _RISE * earlier) if during[start] else arrival * floor
        onset = _onset(short[:, : max(limit - span, start + 1) * slot], start * slot, slot, least, layout)
        if found and onset < found[-1].faded:  # no window may reach the next sound
            if onset < found[-1].onset + layout.cells(DURATIONS[1]):
                continue
            found[-1] = replace(found[-1], faded=onset - layout.cells(DURATIONS[0]))
        stops = (start + faded) * slot, (start + end) * slot
        found.append(Transient(onset, *stops, snr, snr / floor, bool(sustained)))
    return found


def fading(level: Floats, floor: float, hold: int, longest: int) -> tuple[int, int]:
    """Where the sound at the start of ``level`` has faded, and where it is lost in the ``floor``."""
    end = _first(level < _ENDED * floor, hold)
    top = int(level[: min(end, longest)].argmax())
    return min(end, _first(level < _FADED * level[top], top)), end


def _doubted(level: Floats | float) -> Floats:
    return level * np.minimum(level, _DOUBT)


def _delayed(values: Floats, count: int, fill: float) -> Floats:
    return ndimage.shift(values, count, order=0, cval=fill)


def _first(flags: np.ndarray, start: int) -> int:
    """The first true flag from ``start`` on, or else their count."""
    return start + int(flags[start:].argmax()) if flags[start:].any() else len(flags)


def _onset(short: Floats, passed: int, slot: int, least: float, layout: Layout) -> int:
    """The first arrival of a sound that most receivers had heard by the slot that begins at ``passed``.

    least: the power that an arrival must pass.
    """
    first = max(passed - layout.lag - layout.cells(DURATIONS[1]), 0)
    part = short[:, first : passed + slot + 2 * layout.hold]
    tops = part.max(axis=1)
    # A snap on one receiver must not hide its first arrival.
    loud = part > np.maximum(least, MIN_ONSET_POWER * np.minimum(tops, of_most(tops)))[:, None]
    arrivals = np.where(loud.any(axis=1), loud.argmax(axis=1), np.inf)
    usual = -of_most(-arrivals)
    if not np.isfinite(usual):  # too faint for any one moment to stand out
        return max(passed - layout.cells(DURATIONS[1]), 0)
    return first + int(arrivals[arrivals >= usual - layout.lag - layout.cell].min())
