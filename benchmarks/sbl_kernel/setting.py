"""The paper's line array in the open sea, and how the analysis benchmarks print a figure."""

import numpy as np

from tanklab.analysis import Scene
from tanklab.analysis.validation import Complexes, Floats

SOURCE = np.array([100.5976, 250.5837, 30.1131])
BOX = np.array([[50.0, 150.0], [150.0, 350.0], [2.0, 98.0]])
_SAMPLE_RATE = 1000.0
_REFLECTION = np.array([1.0, -1.0, 0.85])


def line_array(receivers: int = 4) -> Scene:
    """The paper's four receivers, or any other number on the same line."""
    return Scene(np.linspace([150, -250, 10], [-150, -250, 25], receivers), sound_speed=1535.0, depth=100.0)


def frequencies_of(bins: int) -> Floats:
    return np.arange(bins) * _SAMPLE_RATE / bins


def path_lengths(scene: Scene, points: Floats) -> Floats:
    """(..., 3) points -> (..., L, 3) metres; apart from the package, so that mistakes cannot cancel."""
    across = np.linalg.norm(points[..., None, :2] - scene.receivers[:, :2], axis=-1)
    z, depths = points[..., 2:], scene.receivers[:, 2]
    return np.hypot(across[..., None], np.stack([z - depths, z + depths, 2 * scene.depth - z - depths], -1))


def true_gains(scene: Scene) -> Floats:
    return _REFLECTION / path_lengths(scene, SOURCE)


def noise_variance(scene: Scene, snr_db: float) -> Floats:
    """(L,) in one bin, for a waveform of unit mean power."""
    return (true_gains(scene) ** 2).sum(axis=1) * 10 ** (-snr_db / 10)


def complex_normal(random: np.random.Generator, *shape: int) -> Complexes:
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


def observe(
    scene: Scene, frequencies: Floats, waveform: Complexes, snr_db: float, random: np.random.Generator
) -> Complexes:
    """(L, N) noisy spectra of the source."""
    delays = path_lengths(scene, SOURCE) / scene.sound_speed
    rays = np.exp(-2j * np.pi * delays[..., None] * frequencies)
    clean = (true_gains(scene)[..., None] * rays).sum(axis=1) * waveform
    return clean + complex_normal(random, *clean.shape) * np.sqrt(noise_variance(scene, snr_db))[:, None]
