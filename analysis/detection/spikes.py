"""Electrical spikes, which reach all channels at one instant and in one shape."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from tanklab.analysis.detection.baseband import Whitened
from tanklab.analysis.detection.layout import Layout, of_most
from tanklab.analysis.validation import Floats

_MIN_POWER = 2.5  # times the noise, over two cells: weaker spikes pass no threshold
_MIN_CONTRAST = 5.0  # times the median around it: the fading echoes of a sound have no spikes
_REACH = 3  # cells on each side of a peak, over which shapes are compared
_MAX_NOISE_LEFT = 2.0  # times the noise, that may remain of a channel once the common shape is taken out
# The share of a channel's energy that may remain too. Empirical: the channels' filters differ a little.
_MAX_LEFT, _MAX_LEFT_IF_EQUIDISTANT = 0.2, 0.05
_MIN_ECHO, _MIN_ECHO_POWER = 0.01, 5.0  # of the peak, and times the noise: what tells a sound from a spike
_MIN_SHARPNESS = 0.5  # share of the energy nearby in one sample. Pulses within a band have 0.4 at most
_HEADROOM = 2.0  # by which the noise is raised over a spike's own power


def spike_power(signal: Whitened, layout: Layout, raw: Callable[[int, int], Floats]) -> Floats:
    """(L, N): what to add to the noise, so that no spike or its ringing stands out.

    ``raw(first, last)`` gives the live channels as they were recorded, between two of the signal's samples.
    """
    power = signal.samples.real**2 + signal.samples.imag**2
    added = np.zeros_like(power)
    common = of_most(ndimage.uniform_filter1d(power / signal.noise, layout.cells(2)))
    reach = layout.cells(_REACH)
    tops = ndimage.maximum_filter1d(common, 2 * reach + 1)
    peaks = np.flatnonzero((common > _MIN_POWER) & (common == tops))
    nearby = common.take(peaks[:, None] + np.linspace(-layout.hold, layout.hold, 65, dtype=int), mode="clip")
    level = np.median(nearby, axis=1)
    stand_out = common[peaks] > _MIN_CONTRAST * level
    peaks, level = peaks[stand_out], level[stand_out]
    around = np.clip(peaks[:, None] + np.arange(-reach, reach + 1), 0, len(common) - 1)
    noise = signal.noise[:, peaks] * np.maximum(level, 1)
    shapes = (signal.samples[:, around] / np.sqrt(noise[..., None])).transpose(1, 0, 2)
    usual_ringing = of_most(signal.ringing)
    # At the two ends, whatever lies outside the band breaks off and splashes into it.
    spikes = [0, len(common) - 1]
    for peak in peaks[_alike(shapes, layout)]:
        # A source as far from one receiver as from the next differs from a spike by its echoes and its band.
        may_be_sound = layout.equidistant and _has_echo(common, peak, usual_ringing, layout)
        if not may_be_sound or _is_sharp(raw(peak - reach, peak + reach)):
            spikes.append(peak)
    half = signal.ringing.shape[1] // 2
    for peak in spikes:
        first, last = max(peak - half, 0), min(peak + half, len(common))
        heights = power[:, max(peak - reach, 0) : peak + reach + 1].max(axis=1, keepdims=True)
        added[:, first:last] += (
            _HEADROOM * heights * signal.ringing[:, first - peak + half : last - peak + half]
        )
    return added


def _alike(shapes: np.ndarray, layout: Layout) -> np.ndarray:
    """(K,): whether most of (K, L, M) snippets are one shape, each at a size of its own."""
    energies = (np.abs(shapes) ** 2).sum(axis=2)
    units = shapes / np.sqrt(np.maximum(energies, 1e-30))[..., None]
    products = units @ units.conj().transpose(0, 2, 1)
    # Where sound too can arrive together, a shift of phase may be a small delay.
    weights = np.linalg.eigh(products.real if layout.equidistant else products)[1][..., -1]
    common = np.einsum("kl,klm->km", weights.conj(), units)
    common /= np.maximum(np.linalg.norm(common, axis=1, keepdims=True), 1e-30)
    sizes = np.einsum("klm,km->kl", shapes, common.conj())
    left = energies - np.abs(sizes.real if layout.equidistant else sizes) ** 2
    share = _MAX_LEFT_IF_EQUIDISTANT if layout.equidistant else _MAX_LEFT
    allowed = share * energies + _MAX_NOISE_LEFT * shapes.shape[2]
    return of_most((allowed - left).T) > 0


def _is_sharp(samples: Floats) -> bool:
    """Whether one and the same sample holds most of the energy on most of the (L, M) channels."""
    energy = (samples - np.median(samples, axis=1, keepdims=True)) ** 2
    return bool((of_most(energy - _MIN_SHARPNESS * energy.sum(axis=1, keepdims=True)) > 0).any())


def _has_echo(common: Floats, peak: int, ringing: Floats, layout: Layout) -> bool:
    """Whether most receivers hear something else nearby, which the filters' own ringing does not explain."""
    places = np.arange(max(peak - layout.hold, 0), min(peak + layout.hold, len(common)))
    own = ringing[np.clip(places - peak + len(ringing) // 2, 0, len(ringing) - 1)]
    return bool((common[places] > _MIN_ECHO_POWER + common[peak] * (_MIN_ECHO + _HEADROOM * own)).any())
