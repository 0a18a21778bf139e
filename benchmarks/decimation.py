"""``decimate`` by 2000 against ``scipy.signal.resample_poly``: speed, passband error and aliasing."""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.signal import resample_poly

from benchmarks.targets import verdict
from tanklab.analysis import decimate

RATE, FACTOR, POINTS = 2e9, 2000, 1_000_000
_SETTLED = slice(20, -20)  # the filter reaches 16 samples into a record's mirrored ends


def seconds_for(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def speed(dtype: type, repeats: int = 25) -> bool:
    random, times = np.random.default_rng(0), []
    for _ in range(repeats):
        record: Any = random.normal(0, 25, POINTS).clip(-127, 127).astype(dtype)
        ours = seconds_for(lambda: decimate(record, FACTOR))  # noqa: B023
        times.append((ours, seconds_for(lambda: resample_poly(record, 1, FACTOR))))  # noqa: B023
    ours, scipys = np.min(times, axis=0)
    print(
        f"{POINTS:,} samples of {np.dtype(dtype)}, best of {repeats}: {1e3 * ours:.2f} ms, "
        f"and {1e3 * scipys:.2f} ms for resample_poly"
    )
    return verdict("times as fast", scipys / ours, least=10)


def decimated_tone(frequency: float) -> tuple[np.ndarray, np.ndarray]:
    """A complex tone after decimation, and the tone itself at the same instants."""
    tone = np.exp(2j * np.pi * frequency / RATE * np.arange(50 * FACTOR))
    return decimate(tone, FACTOR)[_SETTLED], tone[::FACTOR][_SETTLED]


def response() -> bool:
    band = np.linspace(200e3, 400e3, 101)
    error = max(np.abs(np.subtract(*decimated_tone(frequency))).max() for frequency in band)
    # One long impulse response gives every frequency up to the scope's Nyquist, 1 kHz apart.
    taps = impulse_response()
    gains = np.abs(np.fft.rfft(taps, 2_000_000))
    kilohertz = np.arange(len(gains))
    folded = np.abs((kilohertz + 500) % 1000 - 500)
    worst = gains[(kilohertz > 500) & (folded >= 200) & (folded <= 400)].max()
    print("Tones from 200 to 400 kHz, and all that folds onto them from up to 1 GHz")
    results = [
        verdict("error in amplitude and phase, %", 100 * error, most=0.5),
        verdict("dB down", -20 * np.log10(worst), least=80),
    ]
    return all(results)


def impulse_response() -> np.ndarray:
    """The whole filter at the scope's rate, from an impulse at each place within one slow sample."""
    length = 40  # slow samples between impulses, which is longer than the filter
    phases = []
    for start in range(0, FACTOR, 100):
        record = np.zeros((100, length * FACTOR), np.float32)
        record[np.arange(100), length // 2 * FACTOR - start - np.arange(100)] = 1
        phases.append(decimate(record, FACTOR))
    return np.vstack(phases).T.ravel()


def main() -> int:
    results = [*(speed(dtype) for dtype in (np.float32, np.float64, np.int8)), response()]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
