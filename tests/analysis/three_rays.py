"""The three-ray model, written apart from the package so that a shared mistake cannot cancel."""

import numpy as np

from tanklab.analysis import Scene

SEA = Scene([[150, -250, 10], [50, -250, 15], [-50, -250, 20], [-150, -250, 25]], 1535.0, 100.0)
SEA_SOURCE = np.array([100.5976, 250.5837, 30.1131])
SEA_BINS = np.arange(100) * 10.0
SEA_BOX = np.array([[50.0, 150.0], [150.0, 350.0], [2.0, 98.0]])

TANK = Scene([[0.05, 0.05, 0.06], [0.1, 0.04, 0.06], [0.15, 0.05, 0.06], [0.2, 0.07, 0.06]], 1485.0, 0.15)
TANK_SOURCE = np.array([0.1113, 0.2207, 0.06])
TANK_BINS = 200e3 + 2e3 * np.arange(101)
TANK_BOX = np.array([[0.02, 0.23], [0.15, 0.30], [0.0, 0.15]])
TANK_PLANE = np.array([[0.02, 0.23], [0.15, 0.30], [0.06, 0.06]])


def lengths(scene, source):
    across = np.hypot(*(scene.receivers[:, :2] - source[:2]).T)
    z, depths = source[2], scene.receivers[:, 2]
    return np.hypot(across[:, None], np.stack([z - depths, z + depths, 2 * scene.depth - z - depths], axis=1))


def spreading(scene, source):
    return np.array([1, -1, 0.85]) / lengths(scene, source)


def rays(scene, source, frequencies):
    return np.exp(-2j * np.pi * lengths(scene, source)[..., None] / scene.sound_speed * frequencies)


def clean(scene, source, frequencies, waveform, gains):
    return (gains[..., None] * rays(scene, source, frequencies)).sum(axis=1) * waveform


def noise(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


def phases(random, *shape):
    return np.exp(2j * np.pi * random.random(shape))


def observe(scene, source, frequencies, *, snr_db=None, waveform=None, gains=None, seed=0):
    """Spectra of a flat waveform with physical gains, unless told otherwise. The SNR is the paper's."""
    random = np.random.default_rng(seed)
    waveform = phases(random, len(frequencies)) if waveform is None else waveform
    gains = spreading(scene, source) if gains is None else gains
    spectra = clean(scene, source, frequencies, waveform, gains)
    if snr_db is not None:
        spectra += noise(random, *spectra.shape) * np.sqrt(noise_variance(gains, snr_db))[:, None]
    return spectra


def noise_variance(gains, snr_db):
    return (np.abs(gains) ** 2).sum(axis=1) * 10 ** (-snr_db / 10)


def scattered(box, count, seed=0):
    return np.random.default_rng(seed).uniform(box[:, 0], box[:, 1], (count, 3))
