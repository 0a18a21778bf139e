"""Tracks against single shots: behind the cylinder, where two cross, and where the source jumps.

python -m benchmarks.tracking.accuracy [cylinder crossing jumps] [--first 1000] [--seeds 3]
"""

import argparse
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.accuracy_shots import scene_of
from benchmarks.targets import verdict
from benchmarks.tracking.paths import DEPTH, arc, noisy, pulses, write_recording, write_run
from tanklab import track
from tanklab.sim import Cylinder, Tank

TANK = Tank(cylinder=Cylinder())
SCENE = scene_of(TANK)


def rms(values: Iterable[float]) -> float:
    return 1e3 * float(np.sqrt(np.mean(np.square(list(values)))))


def compared(folder: Path, shots: np.ndarray, path: np.ndarray) -> np.ndarray:
    """(shots, 3): each event's miss, that of its raw estimate, and whether it is reliable."""
    events = track(write_run(folder, shots, path, SCENE), save=False, workers=1).events
    assert len(events) == len(path)
    return np.array([(event.error, event.raw.error, event.reliable) for event in events])


def show(title: str, runs: list[np.ndarray]) -> float:
    """Prints a line, and returns the ratio of the RMS misses."""
    tracked, single, reliable = np.vstack(runs).T
    each = ", ".join(f"{rms(run[:, 0]) / rms(run[:, 1]):.3f}" for run in runs)
    worst = [1e3 * misses[reliable > 0].max(initial=0) for misses in (tracked, single)]
    print(
        f"{title}: RMS miss {rms(tracked):.3f} mm against {rms(single):.3f} mm (by seed: {each}); of "
        f"{len(single)} shots, {np.sum(tracked > 3e-3)} against {np.sum(single > 3e-3)} miss by over 3 mm; "
        f"{reliable.sum():.0f} are reliable, the worst {worst[0]:.2f} against {worst[1]:.2f} mm"
    )
    return rms(tracked) / rms(single)


def cylinder(folder: Path, seeds: range) -> bool:
    runs: dict[float, list[np.ndarray]] = {snr: [] for snr in (-3.0, -5.0, -7.0)}
    for seed in seeds:
        random = np.random.default_rng(seed)
        (start, end), bulge = random.uniform(0.19, 0.23, 2), random.uniform(-0.03, -0.01)
        path = arc((0.035, start), (0.215, end), bulge, 60)
        clean = pulses(TANK, path)
        for snr, found in runs.items():
            found.append(compared(folder / f"cylinder{snr}-{seed}", noisy(clean, snr, random), path))
    ratios = {snr: show(f"Behind the cylinder at {snr:g} dB", found) for snr, found in runs.items()}
    # The last is beyond the target: it shows where tracking fails too.
    met = [verdict(f"at {snr:g} dB, over single shots", ratios[snr], most=0.5) for snr in (-3.0, -5.0)]
    return all(met)


def crossing(folder: Path, seeds: range) -> bool:
    """Two sources reach one place at one time. They call in turn, and then together."""
    met = True
    for sources, title in ((1, "in turn"), (2, "together")):
        apart, misses = 0, []
        for seed in seeds:
            random = np.random.default_rng(seed)
            rise, bulge = random.uniform(0.015, 0.05), random.uniform(-0.015, 0.015)
            paths = [
                arc((0.04, 0.225 - way * rise), (0.21, 0.225 + way * rise), bulge, 31) for way in (1, -1)
            ]
            first, second = (pulses(TANK, path, 1e-3) for path in paths)
            sounds = (
                first + second if sources == 2 else np.stack([first, second], 1).reshape(-1, *first.shape[1:])
            )
            file = folder / f"crossing{sources}-{seed}.wav"
            sent = write_recording(
                file, sounds, random.integers(9000, 9100, len(sounds)), first.std() / 3, random
            )
            results = track(file, scene=SCENE, sources=sources, workers=1)
            followed = []
            for number in range(1, len(results.tracks) + 1):
                events = [event for event in results.events if event.track == number]
                stops = (
                    np.abs(np.array([[event.time] for event in events]) - sent).argmin(axis=1) * sources // 2
                )
                places = np.array([event.position for event in events])
                errors = np.linalg.norm(np.array(paths)[:, stops] - places, axis=-1)
                own = int(errors.max(axis=1).argmin())
                misses += errors[own].tolist()
                if errors[own].max() < 2e-3 and stops.min() <= 2 and stops.max() >= 28:
                    followed.append(own)
            apart += sorted(followed) == [0, 1] and len(results.tracks) == 2
        print(
            f"Crossing, {title}: {len(misses)} of {62 * len(seeds)} on tracks, RMS miss {rms(misses):.3f} mm"
        )
        met &= verdict(
            "recordings with two whole tracks, each within 2 mm of one source", apart, least=len(seeds)
        )
    return met


def jumps(folder: Path, seeds: range) -> bool:
    def raster(step: float, across: int, rows: int) -> np.ndarray:
        stops = [(i if j % 2 == 0 else across - 1 - i, j, 0) for j in range(rows) for i in range(across)]
        return np.array([0.04, 0.17, DEPTH]) + step * np.array(stops)

    met = True
    for title, path_for in {
        "A raster of 35 mm": lambda _: raster(0.035, 6, 4),
        "A raster of 2 mm": lambda _: raster(0.002, 6, 4),
        "Three repeats, 1 mm apart": lambda _: raster(0.001, 4, 2).repeat(3, axis=0),
        "Random positions": lambda random: random.uniform([0.03, 0.16, DEPTH], [0.22, 0.29, DEPTH], (24, 3)),
    }.items():
        runs: dict[float, list[np.ndarray]] = {20.0: [], -3.0: []}
        for seed in seeds:
            random = np.random.default_rng(seed)
            clean = pulses(TANK, path := path_for(random))
            for snr, found in runs.items():
                found.append(compared(folder / f"{title}{snr}-{seed}", noisy(clean, snr, random), path))
        for snr, found in runs.items():
            met &= verdict("over single shots", round(show(f"{title} at {snr:g} dB", found), 2), most=1.0)
    return met


def main() -> int:
    parts = {part.__name__: part for part in (cylinder, crossing, jumps)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--first", type=int, default=1000, help="seed; thresholds were chosen below 1000")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.seeds)
    with tempfile.TemporaryDirectory() as folder:
        met = [parts[name](Path(folder), seeds) for name in options.parts]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
