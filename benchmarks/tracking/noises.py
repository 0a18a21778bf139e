"""Simulated noises and sounds for the detector. Each noise is (L, N), with a Gaussian part of unit power."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from tanklab.analysis import Scene

Noise = Callable[[np.random.Generator, Scene, float, int], np.ndarray]

TANK = Scene(
    [[0.05, 0.05, 0.06], [0.10, 0.04, 0.06], [0.15, 0.05, 0.06], [0.20, 0.07, 0.06]],
    1485.0,
    0.15,
    band=(200e3, 400e3),
    search=[[0.02, 0.23], [0.15, 0.30], [0.06, 0.06]],
    walls=[[0, 0.25], [0, 0.32]],
)
SEA = Scene(
    [[-1, -1, 11], [1, -1, 9.5], [1, 1, 11], [-1, 1, 10], [0, 0.2, 9]],
    1500.0,
    12.0,
    band=(100, 1200),
    search=[[-5, 5], [-5, 5], [6, 12]],
)


def cells(scene: Scene, rate: float) -> float:
    """The samples in 1 / bandwidth."""
    assert scene.band is not None
    return rate / (scene.band[1] - scene.band[0])


def gaussian(rng, scene, rate, count):
    return rng.standard_normal((len(scene.receivers), count), np.float32)


def snaps(rng, scene, rate, count, every=300):
    """On each channel by itself, one in ``every`` cells, by a power law: a tenth are 20 dB higher."""
    noise = gaussian(rng, scene, rate, count)
    for row in noise:
        places = rng.integers(0, count, rng.poisson(count / cells(scene, rate) / every))
        row[places] += (
            3 * cells(scene, rate) ** 0.5 * rng.choice([-1, 1], len(places)) / rng.random(len(places))
        )
    return noise


def rare_snaps(rng, scene, rate, count):
    """Too few for the detector to learn their rate."""
    return snaps(rng, scene, rate, count, every=30_000)


def spikes(rng, scene, rate, count):
    """On all channels at once, each with a gain and a sign of its own, from 0 to 60 dB over the noise."""
    noise = gaussian(rng, scene, rate, count)
    places = rng.integers(0, count, rng.poisson(count / cells(scene, rate) / 3000))
    gains = rng.uniform(0.5, 1.5, (len(noise), 1)) * rng.choice([-1, 1], (len(noise), 1))
    noise[:, places] += gains * cells(scene, rate) ** 0.5 * 10 ** rng.uniform(0, 3, len(places))
    return noise


def coloured(rng, scene, rate, count):
    """Falling by 9 dB an octave, with an offset, and three tones of up to 30 dB over the band's noise."""
    low, high = scene.band
    slope = (np.maximum(fft.rfftfreq(count, 1 / rate), low / 10) / high) ** -1.5
    noise = fft.irfft(fft.rfft(gaussian(rng, scene, rate, count)) * slope, count) + 50
    for size in (1, 6, 30):
        phases = rng.uniform(0, 2 * np.pi, (len(noise), 1))
        noise += size * np.sin(2 * np.pi * rng.uniform(low, high) / rate * np.arange(count) + phases)
    return noise


def changing(rng, scene, rate, count):
    """All channels swell together by 12 dB every 20,000 cells, and step by 20 dB every 50,000."""
    time = np.arange(count) / cells(scene, rate) + rng.uniform(0, 1e5)
    decibels = 6 * np.sin(2 * np.pi * time / 20_000) + 20 * (time // 50_000 % 2)
    return gaussian(rng, scene, rate, count) * 10 ** (decibels / 20)


def faulty(rng, scene, rate, count):
    """Coarse codes that clip, a dead channel, and gaps of digital zeros of 100 to 10,000 cells."""
    noise = np.round(1.5 * gaussian(rng, scene, rate, count)).clip(-2, 2)
    noise[1] = 1
    for place in rng.integers(0, count, rng.poisson(count / cells(scene, rate) / 20_000)):
        noise[:, place : place + round(cells(scene, rate) * 10 ** rng.uniform(2, 4))] = 0
    return noise


def diffuse(rng, scene, rate, count):
    """From all directions, so that close receivers share much of it."""
    spectra = fft.rfft(gaussian(rng, scene, rate, count))
    apart = np.linalg.norm(scene.receivers[:, None] - scene.receivers, axis=-1) / scene.sound_speed
    for bins in np.array_split(np.arange(spectra.shape[1]), 2000):
        values, vectors = np.linalg.eigh(np.sinc(2 * apart * bins.mean() * rate / count))
        spectra[:, bins] = (vectors * values.clip(0) ** 0.5) @ vectors.T @ spectra[:, bins]
    return fft.irfft(spectra, count)


def pickup(rng, scene, rate, count):
    """Half of it is the same on every channel, as from a shared ground."""
    return gaussian(rng, scene, rate, count) + rng.standard_normal(count, np.float32)


NOISES: dict[str, Noise] = {
    noise.__name__.replace("_", " "): noise
    for noise in (gaussian, snaps, rare_snaps, spikes, coloured, changing, faulty, diffuse, pickup)
}


def in_open_water(scene: Scene, source: np.ndarray, sent: np.ndarray, rate: float) -> np.ndarray:
    """(L, N) by the direct ray, the surface's and the bottom's. The first arrival is at sample 0."""
    images = np.tile(source, (3, 1)).astype(float)
    images[1:, 2] = -source[2], 2 * scene.depth - source[2]
    ranges = np.linalg.norm(scene.receivers[:, None] - images, axis=-1)
    delays = (ranges - ranges.min()) / scene.sound_speed
    count = len(sent) + round(delays.max() * rate) + 64
    phases = np.exp(-2j * np.pi * delays[..., None] * fft.rfftfreq(count, 1 / rate))
    gains = np.array([1, -1, 0.4]) * np.median(ranges[:, 0]) / ranges
    heard = fft.irfft(np.einsum("lr,lrn->ln", gains, phases) * fft.rfft(sent, count), count)
    heard[:, -64:] *= np.hanning(128)[64:]  # where the start's ripples wrap round
    return heard


def grunt(rng: np.random.Generator, rate: float) -> np.ndarray:
    """A fish's call of unit peak: 1 to 8 damped pulses of 150 to 600 Hz, 6 to 20 ms apart."""
    pitch, period, pulses = rng.uniform(150, 600), rng.uniform(0.006, 0.02), rng.integers(1, 9)
    since = (
        np.arange(round((pulses * period + 0.03) * rate)) / rate - period * np.arange(pulses)[:, None]
    ).clip(0)
    sizes = np.hanning(pulses + 2)[1:-1, None] + 0.3
    call = (sizes * np.exp(-since * pitch / 1.5) * np.sin(2 * np.pi * pitch * since)).sum(axis=0)
    return call / np.abs(call).max()
