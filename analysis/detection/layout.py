"""The detector's lengths of time, which all follow from the scene's band and geometry."""

from dataclasses import dataclass
from itertools import product
from math import ceil

import numpy as np
from scipy.fft import next_fast_len

from tanklab.analysis.propagation.three_ray import longest_lag, ray_delays
from tanklab.analysis.scene import Scene
from tanklab.analysis.validation import Floats

# Lengths are in cells of 1 / bandwidth. All are design choices.
_SAMPLES_PER_CELL = 1.5  # at least: the band and its skirts then fit without folding
_MIN_HOLD = 32  # the pulses of a fish's grunt follow each other within this
_MIN_LONGEST, _LONGEST_IN_HOLDS = 512, 8
_MIN_FRAME, _MAX_FRAME = 2**16, 2**20
_FRAME_IN_LAGS = 3000  # chances of a coincidence, from which the noise's own impulses are counted
_MARGIN_IN_LONGEST = 8
_FAINT_ECHO = 20.0  # times the direct path, from which an echo is not waited for: 26 dB down
_PROBES = 21  # on each axis of the search region


@dataclass(frozen=True, eq=False)
class Layout:
    """Lengths are in samples at ``rate``, the recording's over ``factor``.

    cell: 1 / bandwidth. lag: the most by which a sound's arrivals differ. hold: within it, a louder arrival
    is the same sound's echo. longest: a sound that stays loud for this long is continuous. frame: what is
    judged with one set of thresholds, and margin: what is read on each side of it.
    apart: (L, L) the travel times between receivers.
    lags: (L, L, 2) the least and the most by which a sound reaches one receiver after another.
    equidistant: whether a sound from the search region can reach most receivers at one instant.
    """

    band: tuple[float, float]
    factor: int
    rate: float
    cell: float
    lag: int
    hold: int
    longest: int
    frame: int
    margin: int
    apart: Floats
    lags: Floats
    equidistant: bool

    def cells(self, count: float) -> int:
        """The samples in ``count`` cells."""
        return max(1, round(count * self.cell))


def layout_for(scene: Scene, band: tuple[float, float], sample_rate: float) -> Layout:
    width = band[1] - band[0]
    factor = max(1, int(sample_rate / (_SAMPLES_PER_CELL * width)))
    rate = sample_rate / factor
    cell = rate / width
    apart = np.linalg.norm(scene.receivers[:, None] - scene.receivers, axis=-1) / scene.sound_speed * rate
    lag, echoes = ceil(apart.max()), longest_lag(scene) * rate
    lags, equidistant = np.stack([-apart, apart], axis=-1), True
    if scene.search is not None:
        axes = [np.unique(np.linspace(low, high, _PROBES)) for low, high in scene.search]
        rays = ray_delays(scene, np.array(list(product(*axes)))) * rate
        direct = rays[..., 0]
        # Between probes, a difference of two ranges changes by at most twice the way to the nearest.
        slack = float(np.linalg.norm(np.ptp(scene.search, axis=1))) / (_PROBES - 1) / scene.sound_speed * rate
        most = np.array([(direct[:, [row]] - direct).max(axis=0) for row in range(len(apart))])
        most = np.minimum(most + slack, apart)
        lags = np.stack([-most.T, most], axis=-1)
        equidistant = bool(np.ptp(direct, axis=1).min() < slack + cell)
        if scene.walls is None:  # a deep bottom must not make one sound of all that comes before its echo
            heard = np.where(rays < _FAINT_ECHO * direct[..., None], rays, 0)
            echoes = max(float((heard.max(axis=(1, 2)) - direct.min(axis=1)).max()), lag)
    hold = ceil(max(_MIN_HOLD * cell, echoes))
    longest = next_fast_len(ceil(max(_MIN_LONGEST * cell, _LONGEST_IN_HOLDS * hold)))
    margin = _MARGIN_IN_LONGEST * longest
    wanted = max(np.clip(_FRAME_IN_LAGS * lag, _MIN_FRAME * cell, _MAX_FRAME * cell), 2 * margin)
    frame = ceil(wanted / longest) * longest
    return Layout(band, factor, rate, cell, lag, hold, longest, frame, margin, apart, lags, equidistant)


def majority(count: int) -> int:
    """The fewest of ``count`` receivers that must hear a sound."""
    return count // 2 + 1


def of_most(values: Floats) -> Floats:
    """(L, ...) -> (...): the value that a majority of the receivers reach."""
    return np.sort(values, axis=0)[len(values) - majority(len(values))]
