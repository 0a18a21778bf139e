"""The three-ray model: direct, off the surface and off the bottom, always in that order."""

from functools import lru_cache
from math import isqrt

import numpy as np

from tanklab.analysis.boundaries import Plate, reflection_of
from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.propagation.image_sources import THREE_RAYS, Box
from tanklab.analysis.scene import Scene
from tanklab.analysis.validation import Complexes, Floats

# A point exactly on a receiver must not divide by zero.
SHORTEST_RAY = 1e-9


@lru_cache(maxsize=8)
def _mirrored(scene: Scene) -> Floats:
    return Box.of(scene).images(scene.receivers, THREE_RAYS)


def mirrored_receivers(scene: Scene) -> Floats:
    """(L, 3 rays, 3): each receiver and its images in the surface and the bottom."""
    return _mirrored(scene).copy()


def ray_lengths(scene: Scene, points: Floats) -> Floats:
    """(..., 3) points -> (..., L, 3) metres."""
    offsets = points[..., None, None, :] - mirrored_receivers(scene)
    return np.sqrt(np.einsum("...i,...i->...", offsets, offsets))


def ray_delays(scene: Scene, points: Floats) -> Floats:
    """(..., 3) points -> (..., L, 3) seconds."""
    return ray_lengths(scene, points) / scene.sound_speed


def delay_gradients(scene: Scene, points: Floats) -> Floats:
    """(..., 3) points -> (..., L, 3 rays, 3 axes): seconds of delay for each metre that the source moves."""
    offsets = points[..., None, None, :] - mirrored_receivers(scene)
    lengths = np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), SHORTEST_RAY)
    return offsets / (lengths * scene.sound_speed)


def ray_coefficients(scene: Scene, points: Floats) -> np.ndarray:
    """(..., 3) points -> (..., L, 3) reflection coefficients; a plate's is that in the middle of the band."""
    bottom, lengths = scene.reflection.bottom, ray_lengths(scene, points)
    if not isinstance(bottom, Plate):
        return np.broadcast_to([1.0, scene.reflection.surface, bottom], lengths.shape)
    if scene.band is None:
        raise AnalysisError("A bottom that is a plate reflects by frequency. Give the scene a band.")
    heights = 2 * scene.depth - points[..., None, 2] - scene.receivers[:, 2]
    cosines = heights / np.maximum(lengths[..., 2], SHORTEST_RAY)
    floor = reflection_of(bottom, cosines.ravel(), [np.mean(scene.band)], scene.sound_speed)
    return np.stack(np.broadcast_arrays(1.0, scene.reflection.surface, floor.reshape(cosines.shape)), axis=-1)


def physical_gains(scene: Scene, points: Floats) -> np.ndarray:
    """(..., 3) points -> (..., L, 3): spherical spreading times the scene's reflection coefficients."""
    return ray_coefficients(scene, points) / np.maximum(ray_lengths(scene, points), SHORTEST_RAY)


def even_spacing(frequencies: Floats) -> float:
    """The step between (N,) frequencies, or 0 if it is not the same throughout."""
    count = len(frequencies)
    spacing = (frequencies[-1] - frequencies[0]) / max(count - 1, 1)
    unevenness = np.abs(frequencies - frequencies[0] - spacing * np.arange(count)).max()
    # Frequencies less their carrier keep the rounding error of the larger numbers.
    return float(spacing) if unevenness <= 1e-14 * np.abs(frequencies).max() else 0.0


def steering(delays: Floats, frequencies: Floats) -> Complexes:
    """(...) delays -> (..., N) factors exp(-j w tau), with the sign of NumPy's FFT."""
    phases = -2j * np.pi * delays[..., None]
    count, spacing = len(frequencies), even_spacing(frequencies)
    if delays.size * count < 1000 or not spacing:
        return np.exp(phases * frequencies)
    # For evenly spaced bins, a product of two short tables is several times faster.
    run = isqrt(count - 1) + 1
    factors = (
        np.exp(phases * frequencies[::run])[..., None]
        * np.exp(phases * spacing * np.arange(run))[..., None, :]
    )
    return factors.reshape(*delays.shape, -1)[..., :count]


def channel_responses(scene: Scene, source: Floats, frequencies: Floats, gains: np.ndarray) -> Complexes:
    """(..., L, N) responses to (..., 3) sources with (..., L, 3) gains; times a waveform, spectra."""
    return np.einsum("...r,...rn->...n", gains, steering(ray_delays(scene, source), frequencies))


@lru_cache(maxsize=8)
def longest_lag(scene: Scene) -> float:
    """Seconds that the delays of any two rays can differ by, wherever the source is."""
    images = mirrored_receivers(scene).reshape(-1, 3)
    return float(np.linalg.norm(images[:, None] - images, axis=-1).max()) / scene.sound_speed
