"""The sizes that a tank search takes from the scene: echoes, bins and receivers."""

from functools import lru_cache
from math import ceil

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis._kernels.tank import FADE
from tanklab.analysis.dsp.conditioning import soft_step
from tanklab.analysis.scene import Scene
from tanklab.analysis.search.peaks import first_highest
from tanklab.analysis.validation import Floats

MAX_BINS = 256
MAP_RECEIVERS = 8  # more add little to a map but cost
FIT_RECEIVERS = 48
# In sides of a cube of the tank's volume: 2 brings in about a hundred images, and 3.2 over three hundred.
_EXCESS_PATH_IN_SIDES = (2.0, 3.2)
WANTED_TIME_BANDWIDTH = 180  # summed over all receivers but one
SHARE_OF_RECORD = 0.7
# Of the excess delay, and of the time-bandwidth product that is wanted. Empirical, in tanks with seeds below
# 1000: with this much, under 0.5% of a volume outscored a source behind the cylinder; with 0.3, up to 4%.
_EARLY_SHARE = 0.45
_MAX_EARLY_SHARE = 0.7  # of the excess delay: more would save too little


def wavelength(scene: Scene, frequencies: Floats) -> float:
    return scene.sound_speed / float(np.sqrt(np.mean(frequencies**2)))


@lru_cache(maxsize=8)
def max_excess_delay(scene: Scene, bandwidth: float, duration: float = np.inf) -> float:
    """Seconds after the direct ray for which to follow echoes, in records that last ``duration``."""
    side = float(np.prod(np.ptp(scene.water(), axis=1))) ** (1 / 3) / scene.sound_speed
    wanted = WANTED_TIME_BANDWIDTH / (len(scene.receivers) - 1) / bandwidth
    return min(float(np.clip(wanted, *np.multiply(_EXCESS_PATH_IN_SIDES, side))), SHARE_OF_RECORD * duration)


def early_delay(receivers: int, bandwidth: float, excess_delay: float) -> float | None:
    """Seconds of echoes that single out a few places in a volume; None if that takes most of them."""
    early = _EARLY_SHARE * max(excess_delay, WANTED_TIME_BANDWIDTH / (receivers - 1) / bandwidth)
    return early if early <= _MAX_EARLY_SHARE * excess_delay else None


def echo_gate(times: Floats, start: float | Floats, end: float | Floats, edge: float) -> Floats:
    """Weights that have risen by ``start``, in ``edge`` seconds, and fade out as the model's echoes do."""
    return soft_step((times - start) / edge + 1) * soft_step((end - times) / (FADE * (end - start)))


def bin_count(band: tuple[float, float], duration: float) -> int:
    """As many frequencies as ``duration`` seconds of sound hold independent values, within limits."""
    return min(max(2 * ceil(0.6 * duration * (band[1] - band[0]) - 1e-9), 16), MAX_BINS)


def frequency_grid(band: tuple[float, float], duration: float) -> Floats:
    count = bin_count(band, duration)
    return band[0] + (np.arange(count) + 0.5) / count * (band[1] - band[0])


def spread_out(receivers: Floats, count: int) -> NDArray[np.intp]:
    """Rising rows of up to ``count`` receivers, each as far from the earlier ones as can be."""
    if len(receivers) <= count:
        return np.arange(len(receivers))
    chosen: list[int] = []
    gaps = np.linalg.norm(receivers - receivers.mean(axis=0), axis=1)
    for _ in range(count):
        chosen.append(first_highest(gaps))
        distances = np.linalg.norm(receivers - receivers[chosen[-1]], axis=1)
        gaps = distances if len(chosen) == 1 else np.minimum(gaps, distances)
        gaps[chosen] = -1
    return np.sort(chosen)
